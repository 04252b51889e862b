import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { deviceText } from "../../base/bytes.js";
import type { Clock } from "../../base/clock.js";
import { hasCode, ScsiError, type ErrorCode } from "../../base/errors.js";
import type { Logger } from "../../base/logger.js";
import { noteInUse } from "../../files/in-use.js";
import { checkCommand, type Command, type Decisions, type Reply, type Transport } from "../transport.js";
import { decisionsOf, type RecordedDecisions } from "./decisions.js";
import { carriesBulk, COMMAND_REVISION, CommandNamer } from "./format.js";
import { LineFile } from "./line-file.js";
import { dataOf, fromHex, Matcher, type Match, type Recorded } from "./matcher.js";
import { OtherRevisionMatcher } from "./other-revision.js";
import { PollingMatcher } from "./polling-matcher.js";
import { parseTrace, type RecordedDevice } from "./read.js";
import type { Timeline } from "./timeline.js";

/** What the devices of one bench share. */
export interface BenchReplay {
  readonly timeline: Timeline;
  readonly clock?: Clock;
}

export class Replay implements Transport {
  readonly backend = "replay";
  readonly identity;
  readonly maxTransferBytes;
  readonly bus?: string;
  readonly sasAddress?: string;
  readonly maxRecordBytes;
  readonly clock?: Clock;
  /** Nothing is held. But a program that held its disk unlocks it before an eject, and has to again. */
  readonly claim?: () => Promise<void>;
  readonly #decisions: RecordedDecisions;
  readonly #namer: CommandNamer;
  readonly #matcher: Matcher;
  readonly #waiting = new Map<number, () => void>();
  #mismatch?: ScsiError;
  #closed = false;
  #warnedOfZeroes = false;
  #warnedOfRevision = false;

  constructor(
    readonly address: string,
    recorded: RecordedDevice,
    readonly unit: object,
    private readonly lines: Pick<LineFile, "close">,
    private readonly logger: Logger,
    private readonly isStrict: boolean,
    bench?: BenchReplay,
  ) {
    const { identity } = recorded;
    const clean = (text: string) => deviceText(Buffer.from(text));
    this.identity = identity && {
      type: identity.type,
      vendor: clean(identity.vendor),
      product: clean(identity.product),
      revision: clean(identity.revision),
    };
    this.maxTransferBytes = recorded.maxTransferBytes;
    this.bus = recorded.bus;
    this.sasAddress = recorded.sasAddress;
    this.maxRecordBytes = recorded.maxRecordBytes;
    if (recorded.claims ?? recorded.backend !== "custom") this.claim = () => Promise.resolve();
    this.#namer = new CommandNamer(identity);
    this.clock = bench?.clock;
    const { commands, revision } = recorded;
    if (revision !== COMMAND_REVISION)
      this.#matcher = new OtherRevisionMatcher(commands, this.#namer, (name) => this.#warnOfRevision(name));
    else if (bench) this.#matcher = new PollingMatcher(commands, this.#namer, bench.timeline, bench.clock);
    else this.#matcher = new Matcher(commands, this.#namer);
    this.#decisions = decisionsOf(recorded, this.#matcher);
  }

  recordedDecision<Name extends keyof Decisions>(name: Name): Decisions[Name] | undefined {
    return this.#decisions[name]();
  }

  #warnOfRevision(command: string): void {
    if (this.#warnedOfRevision) return;
    this.#warnedOfRevision = true;
    this.logger.warn(
      { device: this.address, command },
      `the trace is from another release, and lacks a ${command}; such queries get its last answer, or none. Record it again to replay it exactly`,
    );
  }

  #match(command: Command): Match {
    try {
      return this.#matcher.match(command);
    } catch (error) {
      if (hasCode(error, "REPLAY_MISMATCH")) this.#mismatch = error;
      throw error;
    }
  }

  /** Replies come one a turn, in the order they came when recorded, so that the program takes the same course. */
  async #awaitTurn(index: number): Promise<void> {
    const isIdle = this.#waiting.size === 0;
    const turn = new Promise<void>((resolve) => this.#waiting.set(index, resolve));
    if (isIdle) void this.#deliver();
    await turn;
  }

  async #deliver(): Promise<void> {
    do {
      await nextTurn();
      const earliest = [...this.#waiting.keys()].reduce((a, b) => Math.min(a, b));
      this.#waiting.get(earliest)?.();
      this.#waiting.delete(earliest);
    } while (this.#waiting.size > 0);
  }

  async execute(command: Command): Promise<Reply> {
    if (this.#closed) throw new ScsiError("CLOSED", "the device is closed");
    if (this.#mismatch) throw this.#mismatch;
    checkCommand(command, this.maxRecordBytes ?? this.maxTransferBytes ?? Infinity);
    const { line: recorded, index } = this.#match(command);
    if (command.dataIn && !recorded.error) this.#fill(command, command.dataIn, recorded);
    await (index === undefined ? nextTurn() : this.#awaitTurn(index));
    const { error, status = 0, transferred = 0, sense, hostStatus, driverStatus } = recorded;
    const flags = {
      ...(hostStatus !== undefined && { hostStatus }),
      ...(driverStatus !== undefined && { driverStatus }),
    };
    if (error)
      throw new ScsiError(error.code as ErrorCode, error.message, {
        ...flags,
        ...(error.errno !== undefined && { errno: error.errno }),
      });
    return { status, transferred, ...(sense !== undefined && { sense: fromHex(sense) }), ...flags };
  }

  #fill({ cdb }: Command, dataIn: Uint8Array, recorded: Match["line"]): void {
    const data = dataOf(recorded);
    if (data) dataIn.set(data);
    else dataIn.fill(0);
    this.#namer.saw(cdb, data);
    if (data || !carriesBulk(cdb) || this.#warnedOfZeroes) return;
    this.#warnedOfZeroes = true;
    this.logger.warn({ device: this.address }, "the trace was recorded without bulk data, so reads return zeroes");
  }

  /** A mismatch counts even if the program has caught it. */
  #strictFailure(unsent: Recorded[]): ScsiError | undefined {
    const [first, ...later] = unsent.filter(
      ({ cdb, effect }) => (effect ?? this.#namer.classify(fromHex(cdb)).effect) !== "none",
    );
    const reasons = this.#mismatch ? [`the replay had failed: ${this.#mismatch.message}`] : [];
    if (first) {
      const others = later.length > 0 ? `, nor ${later.length} more that move, set or write` : "";
      reasons.unshift(
        `${this.#namer.describe(fromHex(first.cdb), first.name)} (line ${first.line}) was never sent${others}`,
      );
    }
    if (reasons.length === 0) return undefined;
    return new ScsiError("REPLAY_MISMATCH", reasons.join("; "), { device: this.address });
  }

  async close(): Promise<void> {
    const { unsent } = this.#matcher;
    const left = unsent.length;
    const failure = this.isStrict && !this.#closed ? this.#strictFailure(unsent) : undefined;
    if (!this.#closed && !this.#mismatch && !failure && left > 0)
      this.logger.warn({ device: this.address, left }, `${left} recorded commands were never sent`);
    this.#closed = true;
    this.lines.close();
    while (this.#waiting.size > 0) await nextTurn();
    if (failure) throw failure;
  }
}

/** How often each address has been opened, for a device that the recorded program opened more than once. */
const timesOpened = new Map<string, number>();

/** By file and recorded address: which of the trace's devices have been opened as handles on that unit. */
const units = new Map<string, Set<number>>();

/** Handles that shared a unit when they were recorded share one again. A device that is opened anew begins another replay. */
function unitOf(file: string, { address, open }: RecordedDevice): object {
  const key = `${resolve(file)}#${address}`;
  const earlier = address === "custom transport" ? undefined : units.get(key);
  const unit = earlier && !earlier.has(open) ? earlier : new Set<number>();
  units.set(key, unit.add(open));
  return unit;
}

/** `replay:FILE`, or `replay:FILE#DEVICE` with the device's recorded address or its number. */
export function openReplay(address: string, logger: Logger, isStrict = false): Transport {
  const whole = address.slice("replay:".length);
  const cut = existsSync(whole) ? -1 : whole.indexOf("#");
  const [file, wanted] = cut < 0 ? [whole] : [whole.slice(0, cut), whole.slice(cut + 1)];
  const trace = new LineFile(file, "trace");
  noteInUse(file, "a trace");
  try {
    const device = chooseDevice(trace, wanted, address);
    return new Replay(address, device, unitOf(file, device), trace, logger, isStrict);
  } catch (error) {
    trace.close();
    throw error;
  }
}

function chooseDevice(trace: LineFile, wanted: string | undefined, address: string): RecordedDevice {
  const { devices } = parseTrace(trace);
  const matching = devices.filter(
    (device) =>
      device.address === (wanted ?? devices[0]?.address) || [String(device.open), device.name].includes(wanted ?? ""),
  );
  const key = `${resolve(trace.path)}#${wanted}`;
  const times = timesOpened.get(key) ?? 0;
  const chosen = matching[times % matching.length];
  if (!chosen) {
    const known = devices.map((device) => `${device.open} (${device.address})`).join(", ");
    throw new ScsiError("INVALID_ARGUMENT", `the trace has no device "${wanted}"; it has ${known}`, {
      device: address,
    });
  }
  timesOpened.set(key, times + 1);
  return chosen;
}
