import { throwIfAborted } from "../../base/abort.js";
import { spacedHex } from "../../base/bytes.js";
import { messageOf, ScsiError } from "../../base/errors.js";
import type { Logger } from "../../base/logger.js";
import { seconds } from "../../base/time.js";
import type { CommandInfo } from "../../scsi/command.js";
import { outcomeOf, outcomeOfSenseData, succeeded, type Outcome } from "../../scsi/outcomes.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { decodeSenseIfAny } from "../../scsi/spc/sense.js";
import {
  checkCommand,
  maxTransferOf,
  type Command,
  type CommandWithDefinition,
  type Decisions,
  type Reply,
  type Transport,
} from "../../transport/transport.js";
import { CommandLog, type SentCommand } from "./command-log.js";
import { mayBeTooLong, measureTransferLimit } from "./transfer-limit.js";
import type { Ticket, UnitLock } from "./unit-lock.js";
import type { UnitState } from "./unit-state.js";

/** As in Linux's st. */
const LEAST_TAPE_TIMEOUT_MS = seconds(900);

export interface HandleSettings {
  readonly address: string;
  readonly destructive?: boolean;
  readonly logger: Logger;
  /** Replaces every command's default timeout. */
  readonly timeoutMs?: number;
  readonly readyTimeoutMs: number;
  /** Replaces what READ CAPACITY says. */
  readonly capacity?: { readonly blocks: number; readonly blockSize: number };
}

/** Watches a handle's commands from outside. */
export interface Observer {
  /** For every command but a query. It may throw, to keep the command from being sent. */
  willSend?(info: CommandInfo): void;
  ended?(command: Command, info: CommandInfo, result: Result | ScsiError, ms: number): void;
  /** In place of `ended`, for a reply to a watch. */
  polled?(outcome: Outcome): void;
}

/** A reply, and what the outcome table makes of it. */
export interface Result {
  readonly reply: Reply;
  readonly status: number;
  readonly transferred: number;
  readonly sense?: Sense;
  readonly outcome: Outcome;
}

/** The operation that a command is part of. */
interface Sender {
  readonly ticket: Ticket;
  readonly signal?: AbortSignal;
  /** Throws if the command may no longer be sent. */
  readonly precondition?: () => void;
}

function sentCommand(device: string, { name }: CommandInfo, { cdb }: Command, ending: Result | ScsiError): SentCommand {
  if (ending instanceof ScsiError) return { device, name, cdb, error: ending.code };
  return { device, name, cdb, status: ending.status, ...(ending.sense && { sense: ending.sense }) };
}

/** Sends one handle's commands. Each passes here exactly once: the guard, the transport, the outcome table, the state and the log. */
export class CommandRunner {
  readonly observers = new Set<Observer>();
  /** One for each changer of this process that has the drive attached, and so waits for each load itself. */
  readonly attachments = new Set<{ detach(): void }>();
  /** What this handle has found out about its device. */
  readonly learned: {
    removable?: boolean;
    /** Milliseconds by opcode, as the device recommends. */
    timeouts?: Map<number, number>;
    modeSize?: 6 | 10;
    /** A tape drive has no log page 11h. */
    lacksActivity?: boolean;
    /** The size of READ and WRITE that a disk has carried out. */
    transferSize?: 6 | 10;
    /** Lowered when the kernel has no memory for a disk transfer. */
    affordableBytes?: number;
    /** The most blocks that a disk takes in one command, once it has refused a transfer. */
    blockLimit?: number;
    /** Whether a tape drive can be asked to report setmarks. */
    hasSetmarks?: boolean;
    /** What the adapter has proved to carry, where that is less than the transport says. */
    transferLimit?: number;
  } = {};
  /** How many commands other than queries have been sent. */
  changesSent = 0;
  /** Whether the transport has been asked to hold the device for writing. */
  hasClaimed = false;
  #measuring?: Promise<number | undefined>;

  constructor(
    readonly transport: Transport,
    readonly settings: HandleSettings,
    readonly state: UnitState,
    readonly lock: UnitLock,
  ) {}

  /** What one command is sure to carry. */
  get maxTransferBytes(): number {
    return Math.min(maxTransferOf(this.transport), this.learned.transferLimit ?? Infinity);
  }

  /** The longest tape record that is tried. */
  get maxRecordBytes(): number {
    return this.learned.transferLimit ?? this.transport.maxRecordBytes ?? this.maxTransferBytes;
  }

  /** Whether the guard has to ask the system before it can answer. */
  get guardMustWait(): boolean {
    return this.transport.claim !== undefined && this.transport.claimHolds?.() !== true;
  }

  /** The one place that decides whether a command that can destroy data may be sent. */
  guard(command: string): Promise<void> | undefined {
    const { backend } = this.transport;
    if (!(this.settings.destructive ?? (backend === "simulator" || backend === "replay"))) {
      const reason = "refused, because it may destroy data; open with { destructive: true }, or pass --destructive";
      throw this.#named(new ScsiError("DESTRUCTIVE_REFUSED", reason), command);
    }
    if (this.guardMustWait) return this.#claim(command);
    this.hasClaimed = this.transport.claim !== undefined;
    return undefined;
  }

  async #claim(command: string): Promise<void> {
    try {
      await this.transport.claim?.();
    } catch (error) {
      throw this.#named(error, command);
    }
    this.hasClaimed = true;
  }

  /** Gives `live`, except in a replay, which decides as the recorded run did. */
  decide<Name extends keyof Decisions>(name: Name, live: Decisions[Name]): Decisions[Name] {
    return this.transport.recordedDecision?.(name) ?? live;
  }

  timeoutFor({ opcode, timeout }: CommandInfo, asked?: number): number {
    // A drive's recommendation leaves out its error recovery, and running out resets it.
    const least = this.state.kind === "tape" ? LEAST_TAPE_TIMEOUT_MS : 0;
    return asked ?? this.settings.timeoutMs ?? Math.max(this.learned.timeouts?.get(opcode) ?? 0, timeout, least);
  }

  /** Resolves with whatever status comes back. */
  async execute(sender: Sender, info: CommandInfo, command: CommandWithDefinition): Promise<Result> {
    const { holder, access, alone } = sender.ticket;
    const turn = holder && { access, alone, handle: this, continues: true };
    try {
      checkCommand(command, Infinity);
      const claiming = info.effect === "destructive" ? this.guard(info.name) : undefined;
      if (claiming) await claiming;
      const waiting = turn && this.lock.acquire(turn);
      if (waiting) await waiting;
      this.#admit(sender, info);
    } catch (error) {
      if (turn) this.lock.release(turn);
      throw this.#named(error, info.name, command.cdb);
    }
    const { logger } = this.settings;
    const log = CommandLog.current;
    const started =
      this.observers.size > 0 || logger.isLevelEnabled?.("trace") !== false ? performance.now() : undefined;
    let ending: Result | ScsiError | undefined;
    try {
      const kept = command.isPoll ? undefined : this.state.polls.takeKept(command.cdb);
      return (ending = this.#judge(info, command, kept ?? (await this.transport.execute(command)), !kept));
    } catch (cause) {
      ending = this.#named(cause, info.name, command.cdb);
      this.state.commandUnanswered?.(info, ending);
      const bytes = (command.dataIn ?? command.dataOut)?.length ?? 0;
      if (mayBeTooLong(ending, bytes)) ending = await this.#withTransferLimit(ending, bytes);
      throw ending;
    } finally {
      if (turn) this.lock.release(turn);
      if (ending) log?.add(sentCommand(this.settings.address, info, command, ending));
      if (ending && started !== undefined) this.#report(info, command, ending, performance.now() - started);
    }
  }

  /** Finds out whether the system refused a command for its length. If it did, the error names the limit. */
  async #withTransferLimit(refusal: ScsiError, bytes: number): Promise<ScsiError> {
    const { learned, transport } = this;
    const isExplained = () => bytes > (learned.transferLimit ?? Infinity);
    if (!isExplained() && this.decide("measuresTransferLimit", true)) {
      const isFirst = !this.#measuring;
      const carried = await (this.#measuring ??= measureTransferLimit(transport, bytes));
      if (isFirst) this.#measuring = undefined;
      if (isFirst && carried !== undefined && carried < bytes) learned.transferLimit = carried;
    }
    if (!isExplained()) return refusal;
    return refusal.with({}, `the adapter carries at most ${learned.transferLimit} bytes in one command, not ${bytes}`);
  }

  #admit({ signal, precondition }: Sender, info: CommandInfo): void {
    throwIfAborted(signal, this.settings.address);
    precondition?.();
    if (info.effect === "none") return;
    for (const observer of this.observers) observer.willSend?.(info);
    this.state.commandSent(info);
    this.changesSent++;
  }

  /** A reply is not `isNew` if a poll got it first. */
  #judge(info: CommandInfo, { cdb, dataIn, isPoll }: CommandWithDefinition, reply: Reply, isNew: boolean): Result {
    const { state } = this;
    const { status, hostStatus, transferred } = reply;
    const sense = reply.sense && decodeSenseIfAny(reply.sense);
    const outcome = outcomeOf({ status, sense, hostStatus }, info, state.kind);
    if (isNew && state.polls.watchers.size > 0) state.polls.tell({ info, cdb, outcome, sense });
    if (isPoll) state.pollAnswered(reply, sense);
    else state.commandAnswered(this, info, cdb, outcome, sense);
    if (succeeded(outcome)) state.identity.commandSucceeded(cdb, dataIn, transferred);
    // REQUEST SENSE takes a unit attention as its data, and no later command gets it.
    const taken = info.category === "senseData" ? decodeSenseIfAny(dataIn?.subarray(0, transferred)) : undefined;
    if (taken) {
      const meaning = outcomeOfSenseData(taken, state.kind);
      state.polls.tell({ info, cdb, outcome: meaning, sense: taken });
      state.senseReported(meaning, taken);
    }
    return { reply, status, transferred, sense, outcome };
  }

  #named(cause: unknown, command: string, cdb?: Uint8Array): ScsiError {
    const details = { device: this.settings.address, command, ...(cdb && { cdb }) };
    if (cause instanceof ScsiError) return cause.with(details);
    return new ScsiError("TRANSPORT_FAILED", `${messageOf(cause)}; the outcome is unknown`, { ...details, cause });
  }

  #report(info: CommandInfo, command: CommandWithDefinition, result: Result | ScsiError, ms: number): void {
    for (const observer of this.observers) {
      if (command.isPoll && !(result instanceof ScsiError)) observer.polled?.(result.outcome);
      else observer.ended?.(command, info, result, ms);
    }
    const { logger, address: device } = this.settings;
    if (logger.isLevelEnabled?.("trace") === false) return;
    const ending =
      result instanceof ScsiError
        ? { error: result.code }
        : {
            ...result.reply,
            sense: result.reply.sense && spacedHex(result.reply.sense),
            senseText: result.sense?.text,
          };
    const { cdb, timeoutMs } = command;
    logger.trace({ device, cdb: spacedHex(cdb), timeoutMs, ...ending, durationMs: Number(ms.toFixed(3)) }, info.name);
  }
}
