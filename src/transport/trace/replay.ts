import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import { deviceText, spacedHex, toHex } from "../../scsi/bytes.js";
import { ScsiError, type ErrorCode } from "../../scsi/errors.js";
import type { Logger } from "../logger.js";
import { readNamedFile } from "../text-file.js";
import { checkCommand, type Command, type Reply, type Transport } from "../transport.js";
import { CommandNamer, sha256 } from "./format.js";
import { parseTrace, type RecordedDevice } from "./read.js";

type Recorded = RecordedDevice["commands"][number];

/** A little under the longest string that Node can hold. */
const MAX_TRACE_BYTES = 500 * 2 ** 20;

const fromHex = (text: string) => new Uint8Array(Buffer.from(text, "hex"));
const dataOf = ({ data, bulk }: Recorded) =>
  data !== undefined ? fromHex(data) : bulk !== undefined ? Buffer.from(bulk, "base64") : undefined;

const hasSameShape = (recorded: Recorded, { cdb, dataIn, dataOut }: Command) =>
  recorded.cdb.toLowerCase() === toHex(cdb) &&
  (recorded.in ?? 0) === (dataIn?.length ?? 0) &&
  (recorded.out ?? 0) === (dataOut?.length ?? 0);

/** How the data out differs, if it does. */
function dataDifference(recorded: Recorded, { dataOut }: Command): string | undefined {
  if (!dataOut) return undefined;
  const expected = dataOf(recorded);
  if (!expected)
    return recorded.sha256 === undefined || recorded.sha256 === sha256(dataOut)
      ? undefined
      : "its data has another SHA-256";
  if (Buffer.compare(expected, dataOut) === 0) return undefined;
  const at = dataOut.findIndex((byte, index) => byte !== expected[index]);
  return `its data from byte ${at} is ${spacedHex(dataOut.subarray(at, at + 8))}, and ${spacedHex(expected.subarray(at, at + 8))} was expected`;
}

class Replay implements Transport {
  readonly backend = "replay";
  readonly identity;
  readonly maxTransferBytes;
  readonly maxRecordBytes;
  readonly #namer: CommandNamer;
  readonly #used = new Set<number>();
  /** The first command not yet sent. */
  #next = 0;
  readonly #reach: number;
  readonly #waiting = new Map<number, () => void>();
  #mismatch?: ScsiError;
  #closed = false;
  #warnedOfZeroes = false;

  constructor(
    readonly address: string,
    private readonly recorded: RecordedDevice,
    private readonly logger: Logger,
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
    this.maxRecordBytes = recorded.maxRecordBytes;
    this.#namer = new CommandNamer(identity);
    this.#reach = recorded.commands.reduce((most, { overlaps = 0 }) => Math.max(most, overlaps), 0);
  }

  /** Commands that ran side by side may be sent in any order. */
  #find(command: Command): number {
    const { commands } = this.recorded;
    for (let index = this.#next; index <= Math.min(this.#next + this.#reach, commands.length - 1); index++) {
      const candidate = commands[index];
      if (!candidate || this.#used.has(index) || index - (candidate.overlaps ?? 0) > this.#next) continue;
      if (hasSameShape(candidate, command) && !dataDifference(candidate, command)) return index;
    }
    throw (this.#mismatch = new ScsiError("REPLAY_MISMATCH", this.#explain(commands[this.#next], command)));
  }

  #explain(expected: Recorded | undefined, command: Command): string {
    const describe = (cdb: Uint8Array, lengthIn = 0, lengthOut = 0) =>
      `${this.#namer.nameOf(cdb)} [${spacedHex(cdb)}]${lengthIn ? ` with ${lengthIn} bytes in` : ""}${lengthOut ? ` with ${lengthOut} bytes out` : ""}`;
    const sent = describe(command.cdb, command.dataIn?.length, command.dataOut?.length);
    if (!expected) return `the trace ends after ${this.#next} commands, and ${sent} was sent`;
    const place = `command ${this.#next + 1} (line ${expected.line})`;
    if (hasSameShape(expected, command))
      return `${place} is ${sent} as expected, but ${dataDifference(expected, command)}`;
    return `for ${place}, ${describe(fromHex(expected.cdb), expected.in, expected.out)} was expected, and ${sent} was sent`;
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
    const index = this.#find(command);
    const recorded = this.recorded.commands[index] as Recorded;
    for (this.#used.add(index); this.#used.delete(this.#next);) this.#next++;
    if (command.dataIn && !recorded.error) this.#fill(command, command.dataIn, recorded);
    await this.#awaitTurn(index);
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

  #fill({ cdb }: Command, dataIn: Uint8Array, recorded: Recorded): void {
    const data = dataOf(recorded);
    if (data) dataIn.set(data);
    else dataIn.fill(0);
    this.#namer.saw(cdb, data);
    if (data || this.#warnedOfZeroes) return;
    this.#warnedOfZeroes = true;
    this.logger.warn({ device: this.address }, "the trace was recorded without bulk data, so reads return zeroes");
  }

  async close(): Promise<void> {
    const left = this.recorded.commands.length - this.#next - this.#used.size;
    if (!this.#closed && !this.#mismatch && left > 0)
      this.logger.warn({ device: this.address, left }, `${left} recorded commands were never sent`);
    this.#closed = true;
    while (this.#waiting.size > 0) await nextTurn();
  }
}

/** How often each address has been opened, for a device that the recorded program opened more than once. */
const timesOpened = new Map<string, number>();

/** `replay:FILE`, or `replay:FILE#DEVICE` with the device's recorded address or its number. */
export function openReplay(address: string, logger: Logger): Transport {
  const whole = address.slice("replay:".length);
  const cut = existsSync(whole) ? -1 : whole.indexOf("#");
  const [file, wanted] = cut < 0 ? [whole] : [whole.slice(0, cut), whole.slice(cut + 1)];
  const devices = parseTrace(readNamedFile(file, "trace", MAX_TRACE_BYTES), file);
  const matching = devices.filter(
    (device) => device.address === (wanted ?? devices[0]?.address) || String(device.open) === wanted,
  );
  const key = `${resolve(file)}#${wanted}`;
  const times = timesOpened.get(key) ?? 0;
  const chosen = matching[times % matching.length];
  if (!chosen) {
    const known = devices.map((device) => `${device.open} (${device.address})`).join(", ");
    throw new ScsiError("INVALID_ARGUMENT", `the trace has no device "${wanted}"; it has ${known}`, {
      device: address,
    });
  }
  timesOpened.set(key, times + 1);
  return new Replay(address, chosen, logger);
}
