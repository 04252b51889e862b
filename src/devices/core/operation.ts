import { unlessAborted } from "../../base/abort.js";
import { sleep } from "../../base/clock.js";
import { hasCode, messageOf, ScsiError, type ErrorCode } from "../../base/errors.js";
import type { CommandDefinition, CommandInfo, Effect } from "../../scsi/command.js";
import type { Fields, Values } from "../../scsi/layout.js";
import { failureOf, outcomeOfError, succeeded, type Outcome } from "../../scsi/outcomes.js";
import {
  modeSelect10,
  modeSelect6,
  preventAllow,
  reserveIn,
  reserveOut,
  testUnitReady,
} from "../../scsi/spc/commands.js";
import { decodeHolder, ReserveIn } from "../../scsi/spc/reservations.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { Status } from "../../scsi/status.js";
import type { CommandWithDefinition } from "../../transport/transport.js";
import type { WorkOptions } from "../options.js";
import type { Cause, Change, Mark } from "./mark.js";
import { refreshIdentity } from "./refresh-identity.js";
import { pauseMs, Retries } from "./retries.js";
import type { CommandRunner, Result } from "./runner.js";
import type { Ticket } from "./unit-lock.js";
import type { UnitState } from "./unit-state.js";
import { knownEmpty, NOTICE_MS, NOTICING, poll, Wait, type PollLimit } from "./wait.js";

export interface SendOptions {
  dataIn?: Uint8Array;
  dataOut?: Uint8Array;
  /** For a caller that knows this use of the command does less than the command can. */
  effect?: Effect;
  /** The user has defined the command. */
  isDefined?: boolean;
  /** Readies `dataIn` for a repeat, once it has been zeroed. */
  onRepeat?: (() => void) | undefined;
  /** Failures that are a result to this caller. */
  accept?: (outcome: Outcome, sense: Sense) => boolean;
}

export interface ReadyWait {
  readyTimeoutMs?: number;
  /** Also wait for work of hours, such as a format. */
  patient?: boolean;
  /** How long to go on asking a drive that says it is empty. */
  noticeMs?: number;
}

/**
 * What work needs of the medium. `any` is nothing. `loaded` is that no changer of ours has exchanged it since the call
 * was made. `same` is the medium that was there then, and `position` is also the place on the tape.
 */
export type MediumNeed = "any" | "loaded" | "same" | "position";

/** What one kind of device adds to the sending of a command. */
export interface CommandHooks {
  /** Returns synchronously when there is nothing to do. */
  before?(op: Operation, info: CommandInfo): Promise<void> | undefined;
  /** Whether a move or a write that the device was too busy for is worth waiting for. */
  mayRepeatMotion?(op: Operation): boolean;
  /** Whether it has started a device that was stopped, so that the command may be sent again. */
  restart?(op: Operation, info: CommandInfo): Promise<boolean>;
  /** More that can be said of a failure. It never rejects. */
  remarkOn?(op: Operation, failure: ScsiError, info: CommandInfo): Promise<string | undefined>;
}

type Settings = WorkOptions & Partial<Pick<Operation, "precondition" | "onWait" | "medium" | "hooks">>;

/** These count as destructive, and concern the device rather than its medium. Raw `execute` is not checked either. */
const FOR_ANY_MEDIUM = [modeSelect6.opcode, modeSelect10.opcode, reserveOut.opcode];

/** One call's use of a device, for as long as it has the lock. All its commands are sent through here. */
export class Operation {
  readonly state: UnitState;
  readonly signal?: AbortSignal;
  readonly timeoutMs?: number;
  readonly onProgress?: WorkOptions["onProgress"];
  readonly onWait?: (waitingFor: string) => void;
  /** Checked just before each command. It throws if the medium or the position is no longer the one that the work began with. */
  readonly precondition?: () => void;
  /** What has been made sure of. Under `any`, a destructive command is refused. */
  readonly medium: MediumNeed;
  readonly hooks?: CommandHooks;

  constructor(
    readonly runner: CommandRunner,
    readonly ticket: Ticket,
    settings: Settings,
  ) {
    this.state = runner.state;
    this.signal = settings.signal;
    this.timeoutMs = settings.timeoutMs;
    this.onProgress = settings.onProgress;
    this.onWait = settings.onWait;
    this.precondition = settings.precondition;
    this.medium = settings.medium ?? "any";
    this.hooks = settings.hooks;
  }

  mark(): Mark {
    return this.state.mark();
  }

  get maxTransferBytes(): number {
    return this.runner.maxTransferBytes;
  }

  /** Another program may just have loaded an empty drive, unless one of our changers has it. It is waited for once. */
  get noticeMs(): number {
    return this.runner.attachments.size > 0 || knownEmpty.handles.has(this.runner) ? 0 : NOTICE_MS.unsure;
  }

  /** The same operation with other settings. */
  with(changes: Settings): Operation {
    return new Operation(this.runner, this.ticket, { ...this, ...changes });
  }

  /** For the commands that must follow one already sent, whatever the signal says. */
  get unstoppable(): Operation {
    return this.with({ signal: undefined });
  }

  /** For commands that hold whatever has happened to the medium. */
  get unconditional(): Operation {
    return this.precondition ? this.with({ precondition: undefined, medium: "any" }) : this;
  }

  /** The same operation, whose commands are also refused once one of these changes has followed the mark. */
  within(mark: Mark, changes: Change[], consequence: string): Operation {
    const precondition = () => {
      this.precondition?.();
      const cause = mark.changed(...changes);
      if (cause) throw this.errorFor(cause, consequence);
    };
    return this.with({ precondition });
  }

  error(code: ErrorCode, reason: string, command?: string): ScsiError {
    const device = this.runner.settings.address;
    return new ScsiError(code, reason, { device, ...(command !== undefined && { command }) });
  }

  errorFor(
    { text, sense }: Cause,
    consequence: string,
    code: ErrorCode = sense ? "CHECK_CONDITION" : "POSITION_LOST",
  ): ScsiError {
    return this.error(code, `${text}, so ${consequence}`).with(sense ? { sense } : {});
  }

  warn(message: string): void {
    const { logger, address } = this.runner.settings;
    logger.warn({ device: address }, message);
  }

  /** What the reply behind a failure came to. */
  outcomeOf(error: unknown): Outcome {
    return outcomeOfError(error, this.state.kind);
  }

  /** Runs a decoder or an encoder, and names the device and the command if it objects. */
  naming<T>(command: string | undefined, work: () => T): T {
    try {
      return work();
    } catch (error) {
      throw error instanceof ScsiError
        ? error.with({ device: this.runner.settings.address, ...(command && { command }) })
        : error;
    }
  }

  /** Throws, once, if data that this handle wrote may not have reached the medium. */
  reportDataLoss(command: string): void {
    const loss = this.state.dataLoss(this.runner);
    if (!loss) return;
    this.dataLossReported();
    throw this.errorFor(loss, "what was written since the last flush may be lost").with({ command });
  }

  /** For work whose own error tells the caller that the handle's buffered data may be lost. */
  dataLossReported(): void {
    this.state.dataLossReported(this.runner);
  }

  /** For a wait that may never end, such as on a pipe or a person. It rejects with ABORTED as soon as the signal aborts. */
  unlessAborted<T>(waiting: T | Promise<T>): Promise<T> {
    return unlessAborted(waiting, this.signal, this.runner.settings.address);
  }

  /** Sleeps between two polls, for longer with each round. Queries may run meanwhile. */
  pause(round: number): Promise<void> {
    return this.runner.lock.pause(this.ticket, sleep(pauseMs(round), this.signal, this.runner.transport.clock));
  }

  /** Calls `probe` until it has a result, with longer and longer pauses. Resolves with undefined once the time is up. */
  poll<T>(limit: PollLimit, probe: (round: number) => Promise<T | undefined>): Promise<T | undefined> {
    return poll(this, limit, probe);
  }

  /** Resolves only if the outcome table says that the command worked. */
  async send<F extends Fields>(
    definition: CommandDefinition<F>,
    values: Partial<Values<F>> = {},
    options: SendOptions = {},
  ): Promise<Result> {
    const { runner } = this;
    const { dataIn, dataOut, effect } = options;
    const info = effect ? { ...definition, effect } : definition;
    const cdb = this.naming(info.name, () => definition.encode(values, dataIn?.length));
    if (info.effect === "destructive" && this.medium === "any" && !FOR_ANY_MEDIUM.includes(info.opcode))
      throw this.error(
        "DESTRUCTIVE_REFUSED",
        "refused, because its call does not say which medium it is for",
        info.name,
      );
    const preparing = this.hooks?.before?.(this, info);
    if (preparing) await preparing;
    const command: CommandWithDefinition = {
      cdb,
      dataIn,
      dataOut,
      timeoutMs: runner.timeoutFor(info, this.timeoutMs),
      call: this.ticket,
    };
    if (options.isDefined) command.defined = { name: info.name, effect: info.effect };
    const isPoll = this.ticket.purpose === "poll";
    if (isPoll) command.isPoll = true;
    const retries = new Retries(command.timeoutMs, this.signal, runner.transport.clock);
    for (;;) {
      let result: Result | ScsiError;
      try {
        result = await runner.execute(this, info, command);
        const { status, sense, outcome, reply } = result;
        if (!succeeded(outcome) && !(sense && options.accept?.(outcome, sense))) {
          const failure = failureOf({ status, sense, hostStatus: reply.hostStatus }, outcome);
          result = failure.with({ device: runner.settings.address, command: info.name, cdb });
        }
      } catch (error) {
        const hadNoMemory = hasCode(error, "OS_ERROR") && error.errno === "ENOMEM";
        if (hadNoMemory && (await retries.afterNoMemory(info.category === "blockTransfer"))) continue;
        if (!hasCode(error, "TRANSPORT_FAILED")) throw error;
        result = error;
      }
      if (!isPoll && this.state.identity.doubt) await refreshIdentity(this);
      if (!isPoll && this.state.lockLapsed && info.opcode !== preventAllow.opcode) await this.#restoreLock();
      if (!(result instanceof ScsiError)) return result;
      if (!(await this.#mayRepeat(this.outcomeOf(result), info, retries))) throw await this.#explained(result, info);
      const fields = { device: runner.settings.address, status: result.status, sense: result.sense?.text };
      runner.settings.logger.debug(fields, `repeating ${info.name}`);
      dataIn?.fill(0);
      options.onRepeat?.();
    }
  }

  /** Sends a command that returns data, and decodes as much as arrived. */
  async fetch<F extends Fields, T>(
    definition: CommandDefinition<F>,
    values: Partial<Values<F>>,
    length: number,
    decode: (bytes: Uint8Array, result: Result) => T,
    options?: SendOptions,
  ): Promise<T> {
    const dataIn = new Uint8Array(length);
    const result = await this.send(definition, values, { ...options, dataIn });
    return this.naming(definition.name, () => decode(dataIn.subarray(0, result.transferred), result));
  }

  /** Clears unit attentions and waits while the device is becoming ready, asking nothing but TEST UNIT READY. */
  async awaitReady({ readyTimeoutMs, patient, noticeMs }: ReadyWait = {}): Promise<Result> {
    const noticing = Wait.atMost(this, Math.min(noticeMs ?? 0, readyTimeoutMs ?? Infinity));
    for (const wait = new Wait(this, readyTimeoutMs); ;) {
      this.ticket.hasSeenIdle = true;
      const result = await this.unconditional.send(testUnitReady, {}, { accept: ({ state }) => state !== undefined });
      const { verdict, lengthy, state } = result.outcome;
      if (state === "noMedium" && (await noticing.again(NOTICING))) continue;
      if (state !== "noMedium") knownEmpty.handles.delete(this.runner);
      else if (noticeMs) knownEmpty.handles.add(this.runner);
      this.ticket.hasSeenIdle = verdict !== "inProgress" && (state !== "noMedium" || noticeMs !== undefined);
      if (verdict !== "inProgress" || (lengthy && !patient)) return result;
      if (!(await wait.again(`the device to become ready (${result.sense?.text})`))) return result;
    }
  }

  /** A command is sent again only if it is known not to have run, or is harmless to repeat. */
  async #mayRepeat({ verdict, lengthy, state }: Outcome, info: CommandInfo, retries: Retries): Promise<boolean> {
    const harmless = info.effect === "none" || info.effect === "setting";
    if (state === "stopped") return retries.afterStop() && (await this.hooks?.restart?.(this, info)) === true;
    if (verdict === "retry") return retries.afterBusy();
    if (verdict === "unitAttention") return harmless && retries.afterAttention();
    if (verdict === "interrupted") return harmless && retries.afterInterruption();
    // Without a precondition, nothing would notice that the medium which became ready is another one.
    if (verdict !== "inProgress" || lengthy || !(harmless || this.precondition)) return false;
    if (!harmless && this.hooks?.mayRepeatMotion?.(this) === false) return false;
    const readyTimeoutMs = this.runner.settings.readyTimeoutMs - retries.elapsedMs();
    return (await this.awaitReady({ readyTimeoutMs })).outcome.verdict !== "inProgress" && retries.afterWaiting();
  }

  /** Adds what the failure means for the work, such as who holds the reservation, or that the precondition has gone. */
  async #explained(failure: ScsiError, info: CommandInfo): Promise<ScsiError> {
    const { command, cdb, status, sense } = failure;
    if (status === Status.ReservationConflict && info.opcode !== reserveIn.opcode) {
      const asked = this.unconditional.fetch(reserveIn, { action: ReserveIn.reservation }, 24, decodeHolder);
      const holder = await asked.catch(() => undefined);
      if (holder) return failure.with({}, `the holder's key is ${holder.key} (${holder.type ?? "an obsolete type"})`);
    }
    const remark = await this.hooks?.remarkOn?.(this, failure, info);
    if (remark) return failure.with({}, remark);
    try {
      if (sense?.deferred || this.outcomeOf(failure).verdict === "unitAttention") this.precondition?.();
      return failure;
    } catch (error) {
      return (error as ScsiError).with({ command, cdb, status });
    }
  }

  /** Failing to put back a lock that a reset dropped is no reason to fail the command that was told of the reset. */
  async #restoreLock(): Promise<void> {
    this.state.mediumLockChanged(false);
    await this.unconditional.unstoppable.send(preventAllow, { prevent: true }).then(
      () => this.state.mediumLockChanged(true),
      (error: unknown) => this.warn(`a reset dropped the lock, and it could not be restored: ${messageOf(error)}`),
    );
  }
}
