import { setTimeout as delay } from "node:timers/promises";
import { zeroedBytes } from "../scsi/bytes.js";
import type { CommandDefinition, Effect } from "../scsi/command.js";
import { hasCode, ScsiError } from "../scsi/errors.js";
import type { Fields, Values } from "../scsi/layout.js";
import { reportOpcodes, requestSense, testUnitReady } from "../scsi/spc/commands.js";
import { decodeTimeouts } from "../scsi/spc/opcodes.js";
import { decodeSense, decodeSenseIfAny, isIllegalRequest, SenseKey, senseIs, type Sense } from "../scsi/spc/sense.js";
import { Status, statusName } from "../scsi/status.js";
import { MAX_TIMEOUT_MS } from "../scsi/time.js";
import { isPending, type Reply } from "../transport/transport.js";
import type { Link } from "./link.js";
import { throwIfAborted, type CallOptions, type WorkOptions } from "./options.js";
import { isBecomingReady, readinessOf, type Readiness } from "./readiness.js";

export interface SendOptions extends CallOptions {
  dataIn?: Uint8Array;
  dataOut?: Uint8Array;
  /** For a caller that knows this use of the command does less than the command can. */
  effect?: Effect;
  /** Sense that is a result to this caller. NO SENSE and RECOVERED ERROR always are. */
  accept?: (sense: Sense) => boolean;
  /** Fail rather than go on against a medium that may be another one. */
  sameMedium?: boolean;
}

export interface Result {
  readonly status: number;
  readonly transferred: number;
  readonly sense?: Sense;
}

/** A device can queue several unit attentions; Linux's tape driver clears as many. */
const MAX_RETRIES = 10;
const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 1000;
const OPCODE_LIST_BYTES = 4096;
const NO_OPTIONS: SendOptions = {};

const itself = <T>(value: T) => value;
const isUnready = ({ key }: Sense) => key === SenseKey.NotReady || key === SenseKey.MediumError;
const readinessFrom = ({ sense }: Result) => readinessOf(sense);

const remedies: [asc: number, ascq: number | undefined, remedy: string][] = [
  [0x04, 0x02, "start or load the device first"],
  [0x27, undefined, "the medium's write protection is on"],
  [0x31, 0x00, "the medium needs a format"],
  [0x53, 0x02, "unlock the device first"],
  [0x53, 0x03, "unlock the drive first"],
];

/** Typed commands over a link: statuses become errors, and what is safe to repeat is retried. */
export class Session {
  #askedForTimeouts = false;
  #resets = 0;

  constructor(
    readonly link: Link,
    private readonly readyTimeoutMs: number,
  ) {
    link.observers.push({
      sense: (sense) => (this.#resets += sense.key === SenseKey.UnitAttention && senseIs(sense, 0x29) ? 1 : 0),
    });
  }

  get address(): string {
    return this.link.address;
  }

  error(code: ScsiError["code"], reason: string, command?: string): ScsiError {
    return new ScsiError(code, reason, { device: this.address, ...(command !== undefined && { command }) });
  }

  /** Runs a decoder or an encoder, and names the device and the command if it objects. */
  naming<T>(command: string, work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw error instanceof ScsiError ? error.with({ device: this.address, command }) : error;
    }
  }

  send<F extends Fields>(
    definition: CommandDefinition<F>,
    values: Partial<Values<F>>,
    options: SendOptions = NO_OPTIONS,
  ): Promise<Result> {
    return this.#exchange(definition, values, options, undefined, itself);
  }

  /** Sends a command that returns data, and decodes as much as arrived. */
  fetch<F extends Fields, T>(
    definition: CommandDefinition<F>,
    values: Partial<Values<F>>,
    length: number,
    decode: (bytes: Uint8Array, result: Result) => T,
    options: SendOptions = NO_OPTIONS,
  ): Promise<T> {
    const room = zeroedBytes(length);
    return this.#exchange(definition, values, options, room, (result) =>
      this.naming(definition.name, () => decode(room.subarray(0, result.transferred), result)),
    );
  }

  // Every typed command passes here, so it spreads no objects and awaits only what is still pending.
  async #exchange<F extends Fields, T>(
    definition: CommandDefinition<F>,
    values: Partial<Values<F>>,
    options: SendOptions,
    room: Uint8Array | undefined,
    finish: (result: Result) => T,
  ): Promise<T> {
    const { name, opcode, timeout } = definition;
    const { dataOut, effect = definition.effect } = options;
    const dataIn = room ?? options.dataIn;
    const cdb = this.naming(name, () => definition.encode(values, room?.length));
    const command = { cdb, dataIn, dataOut, timeoutMs: this.link.timeoutFor(opcode, timeout, options.timeoutMs) };
    const repeatable = effect === "none" || effect === "setting";
    for (let retries = 0; ; retries++) {
      throwIfAborted(options.signal, this.address);
      const carried = this.link.carry(command, { name, effect });
      const reply = isPending(carried) ? await carried : carried;
      const sense = decodeSenseIfAny(reply.sense);
      if (isResult(reply, sense, options))
        return finish({ status: reply.status, transferred: reply.transferred, sense });
      if (!repeatable || retries === MAX_RETRIES || !(await this.#clears(reply, sense, retries, options))) {
        throw this.#failure(name, cdb, reply, sense);
      }
      this.link.settings.logger.debug(
        { device: this.address, status: reply.status, sense: sense?.text },
        `repeating ${name}`,
      );
      dataIn?.fill(0);
    }
  }

  /** Waits out a passing condition. False if this is not one. */
  async #clears(reply: Reply, sense: Sense | undefined, retries: number, options: SendOptions): Promise<boolean> {
    if (reply.status === Status.Busy || reply.status === Status.TaskSetFull) {
      await this.#pause(retries, options);
      return true;
    }
    if (!sense || sense.deferred) return false;
    if (sense.key === SenseKey.UnitAttention)
      return !(options.sameMedium && (senseIs(sense, 0x28) || senseIs(sense, 0x2a, 0x09)));
    return !options.sameMedium && isBecomingReady(sense) && (await this.settle(options)).state !== "becomingReady";
  }

  #failure(command: string, cdb: Uint8Array, { status, hostStatus }: Reply, sense: Sense | undefined): ScsiError {
    const details = { device: this.address, command, cdb, status, ...(hostStatus !== undefined && { hostStatus }) };
    if (sense && (status === Status.CheckCondition || status === Status.Good)) return senseError(sense).with(details);
    const remark =
      status === Status.CheckCondition
        ? " without usable sense data"
        : status === Status.ReservationConflict
          ? "; another host has reserved it"
          : "";
    return new ScsiError("BAD_STATUS", `the device answered ${statusName(status)}${remark}`, details);
  }

  async #pause(round: number, { signal }: CallOptions): Promise<void> {
    // An abort only ends the pause; the next command reports it.
    await delay(Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** round), undefined, { signal }).catch(() => undefined);
  }

  readiness(options?: CallOptions): Promise<Readiness> {
    const sending = { signal: options?.signal, timeoutMs: options?.timeoutMs, accept: isUnready };
    return this.#exchange(testUnitReady, {}, sending, undefined, readinessFrom);
  }

  /** Clears unit attentions and waits while the device is becoming ready, asking nothing but TEST UNIT READY. */
  async settle(options: CallOptions & { readyTimeoutMs?: number } = {}): Promise<Readiness> {
    for (let round = 0, deadline; ; round++) {
      const readiness = await this.readiness(options);
      if (readiness.state !== "becomingReady") return readiness;
      deadline ??= performance.now() + (options.readyTimeoutMs ?? this.readyTimeoutMs);
      if (performance.now() >= deadline) return readiness;
      await this.#pause(round, options);
    }
  }

  requireReady({ ready, sense }: Readiness): void {
    if (!ready && sense)
      throw senseError(sense).with({
        device: this.address,
        command: testUnitReady.name,
        status: Status.CheckCondition,
      });
  }

  requestSense(options: CallOptions = {}): Promise<Sense> {
    return this.fetch(requestSense, {}, 252, decodeSense, options);
  }

  /** Follows work started with IMMED. Some devices show it only to TEST UNIT READY, others only to REQUEST SENSE. */
  async follow(work: string, limitMs: number, { signal, onProgress }: WorkOptions): Promise<void> {
    const deadline = performance.now() + limitMs;
    const resets = this.#resets;
    let percent = 0;
    try {
      for (let round = 0; ; round++) {
        const asked = await this.readiness({ signal });
        const told =
          asked.sense?.progress === undefined && (asked.ready || asked.state === "busy")
            ? readinessOf(await optional(this.requestSense()))
            : asked;
        if (![asked, told].some(({ state }) => state === "busy" || state === "becomingReady")) {
          this.requireReady(asked);
          if (this.#resets !== resets)
            throw this.error("CHECK_CONDITION", `the device was reset during the ${work}, which may not have finished`);
          if (told.sense?.deferred) this.requireReady(told);
          break;
        }
        if (told.sense?.progress !== undefined) percent = Math.floor(told.sense.progress * 1000) / 10;
        onProgress?.({ done: percent, total: 100, unit: "percent" });
        if (performance.now() >= deadline) throw this.error("TIMEOUT", `not finished after ${limitMs} ms`);
        await this.#pause(round, { signal });
      }
    } catch (error) {
      if (!hasCode(error, "ABORTED", "TIMEOUT")) throw error;
      throw error.with(
        { completed: { percent } },
        `the ${work} was ${percent}% done and goes on in the drive; do not reset it`,
      );
    }
    onProgress?.({ done: 100, total: 100, unit: "percent" });
  }

  /** Asks once for the timeouts that the device recommends. */
  async learnTimeouts({ signal }: CallOptions): Promise<void> {
    if (this.#askedForTimeouts) return;
    const length = Math.min(OPCODE_LIST_BYTES, this.link.maxTransferBytes);
    const reported = await this.fetch(reportOpcodes, { timeouts: true }, length, decodeTimeouts, { signal }).catch(
      (error: unknown) => {
        if (hasCode(error, "CHECK_CONDITION", "MALFORMED_REPLY", "PERMISSION_DENIED")) return [];
        throw error;
      },
    );
    this.link.reportedTimeouts = new Map([...reported].map(([opcode, ms]) => [opcode, Math.min(ms, MAX_TIMEOUT_MS)]));
    this.#askedForTimeouts = true;
  }
}

function isResult({ status }: Reply, sense: Sense | undefined, options: SendOptions): boolean {
  const good = status === Status.Good || status === Status.ConditionMet;
  if (!sense) return good;
  // A deferred error means that this command did not run.
  if (sense.deferred || (!good && status !== Status.CheckCondition)) return false;
  return sense.key <= SenseKey.RecoveredError || options.accept?.(sense) === true;
}

export function senseError(sense: Sense): ScsiError {
  const remedy =
    sense.key === SenseKey.UnitAttention
      ? "the command did not run"
      : remedies.find(([asc, ascq]) => senseIs(sense, asc, ascq))?.[2];
  return new ScsiError("CHECK_CONDITION", remedy === undefined ? sense.text : `${sense.text}; ${remedy}`, { sense });
}

/** Undefined when the device lacks the command, page or option. */
export async function optional<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isIllegalRequest(error) || hasCode(error, "UNSUPPORTED")) return undefined;
    throw error;
  }
}
