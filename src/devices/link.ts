import { spacedHex } from "../scsi/bytes.js";
import { classifyCdb } from "../scsi/catalog.js";
import type { CommandInfo } from "../scsi/command.js";
import { messageOf, ScsiError } from "../scsi/errors.js";
import { kindOf } from "../scsi/spc/inquiry.js";
import { decodeSenseIfAny, type Sense } from "../scsi/spc/sense.js";
import type { Logger } from "../transport/logger.js";
import { Serial } from "../transport/serial.js";
import {
  checkCommand,
  isPending,
  quickStarts,
  type Command,
  type Reply,
  type Start,
  type Transport,
} from "../transport/transport.js";
import { permitDestructive } from "./guard.js";

export type Known = Pick<CommandInfo, "name" | "effect">;

/** A command with the timeout left open. */
export type RawCommand = Omit<Command, "timeoutMs"> & { timeoutMs?: number };

export interface LinkSettings {
  readonly address: string;
  readonly destructive?: boolean;
  readonly logger: Logger;
  /** Replaces every command's default timeout. */
  readonly timeoutMs?: number;
}

/** Told of what may have changed the device behind a caller's back, whichever command met it. */
export interface Observer {
  /** May throw, to keep the command from being sent. */
  willSend?(command: Known): void;
  ended?(command: Command, known: Known, result: Reply | ScsiError, ms: number): void;
  sense?(sense: Sense): void;
  noStatus?(error: ScsiError, command: Known): void;
}

/** What a transport that names no limit is assumed to carry. */
const ASSUMED_TRANSFER_BYTES = 2 ** 20;
const NOT_A_CDB = new Uint8Array(1);

/** Every command to a device passes here exactly once, and in order: the guard, the log, and names on errors. */
export class Link {
  readonly observers: Observer[] = [];
  /** Milliseconds by opcode, as the device itself recommends. */
  reportedTimeouts?: Map<number, number>;
  /** Whether anything but a query has been sent. */
  mayHaveChanged = false;
  /** Whether the transport has been asked to hold the device for writing. */
  hasClaimed = false;
  readonly #line = new Serial();
  #inLine = 0;
  /** A tape's next command is judged by the answer to the one before it. */
  readonly #oneAtATime: boolean;
  readonly #start: Start;
  #closing?: Promise<void>;

  constructor(
    readonly transport: Transport,
    readonly settings: LinkSettings,
    readonly deviceType = 0x1f,
  ) {
    this.#oneAtATime = ["tape", "changer"].includes(kindOf(deviceType));
    this.#start = quickStarts.get(transport) ?? ((command) => Promise.resolve(transport.execute(command)));
  }

  get address(): string {
    return this.settings.address;
  }

  get maxTransferBytes(): number {
    return this.transport.maxTransferBytes ?? ASSUMED_TRANSFER_BYTES;
  }

  timeoutFor(opcode: number, standard: number, asked?: number): number {
    return asked ?? this.settings.timeoutMs ?? this.reportedTimeouts?.get(opcode) ?? standard;
  }

  execute(raw: RawCommand): Promise<Reply> {
    const { cdb, dataIn, dataOut, timeoutMs } = raw ?? {};
    const bytes = cdb instanceof Uint8Array ? cdb : NOT_A_CDB;
    const known = classifyCdb(this.deviceType, bytes);
    const command = { cdb, dataIn, dataOut, timeoutMs: this.timeoutFor(bytes[0] ?? 0, known.timeout, timeoutMs) };
    try {
      return Promise.resolve(this.carry(command, known));
    } catch (error) {
      return Promise.reject(error as ScsiError);
    }
  }

  #requireOpen(): void {
    if (this.#closing) throw new ScsiError("CLOSED", "the device is closed");
  }

  async #guard(): Promise<void> {
    await permitDestructive(this.transport, this.settings.destructive);
    this.hasClaimed = this.transport.claim !== undefined;
  }

  /** For work that must be refused before its first, harmless, command has any effect. */
  async permitDestructive(name: string): Promise<void> {
    try {
      this.#requireOpen();
      await this.#guard();
    } catch (error) {
      throw this.#named(error, { name, effect: "destructive" });
    }
  }

  /** May throw, and may have the reply at once. */
  carry(command: Command, known: Known): Reply | Promise<Reply> {
    try {
      this.#requireOpen();
      checkCommand(command, Infinity);
    } catch (error) {
      throw this.#named(error, known);
    }
    const mustWait = this.#oneAtATime || this.#inLine > 0 || known.effect === "destructive";
    // What is sent later must be what the guard saw, whatever the caller does with its CDB meanwhile.
    return mustWait
      ? this.#sendInTurn({ ...command, cdb: new Uint8Array(command.cdb) }, known)
      : this.#send(command, known);
  }

  /** The guard takes time, and nothing may overtake a write that is waiting for it. */
  async #sendInTurn(command: Command, known: Known): Promise<Reply> {
    const length = (command.dataIn ?? command.dataOut)?.length;
    this.#inLine++;
    const { reply } = await this.#line.run(async () => {
      try {
        if (known.effect === "destructive") await this.#guard();
        if ((command.dataIn ?? command.dataOut)?.length !== length)
          throw new ScsiError("BUFFER_LOST", "its buffer was transferred or resized before the command was sent");
      } catch (error) {
        throw this.#named(error, known, command.cdb);
      } finally {
        this.#inLine--;
      }
      const sent = this.#send(command, known);
      if (this.#oneAtATime) await sent;
      return { reply: sent };
    });
    return reply;
  }

  #send(command: Command, known: Known): Reply | Promise<Reply> {
    if (known.effect !== "none") this.#announce(command, known);
    const started = this.#isWatched() ? performance.now() : undefined;
    let reply;
    try {
      reply = this.#start(command);
    } catch (cause) {
      throw this.#unanswered(command, known, started, cause);
    }
    return isPending(reply)
      ? this.#await(command, known, started, reply)
      : this.#answered(command, known, started, reply);
  }

  #await(command: Command, known: Known, started: number | undefined, pending: Promise<Reply>): Promise<Reply> {
    return pending.then(
      (reply) => this.#answered(command, known, started, reply),
      (cause: unknown) => Promise.reject(this.#unanswered(command, known, started, cause)),
    );
  }

  #answered(command: Command, known: Known, started: number | undefined, reply: Reply): Reply {
    if (started !== undefined) this.#report(command, known, reply, performance.now() - started);
    const sense = reply.sense && decodeSenseIfAny(reply.sense);
    if (sense) for (const observer of this.observers) observer.sense?.(sense);
    return reply;
  }

  #unanswered(command: Command, known: Known, started: number | undefined, cause: unknown): ScsiError {
    const error = this.#named(cause, known, command.cdb);
    if (started !== undefined) this.#report(command, known, error, performance.now() - started);
    for (const observer of this.observers) observer.noStatus?.(error, known);
    return error;
  }

  #announce({ cdb }: Command, known: Known): void {
    try {
      for (const observer of this.observers) observer.willSend?.(known);
    } catch (error) {
      throw this.#named(error, known, cdb);
    }
    this.mayHaveChanged = true;
  }

  /** Reading the clock twice is a noticeable part of a quick command, so it is done only for someone. */
  #isWatched(): boolean {
    for (const observer of this.observers) if (observer.ended) return true;
    return this.settings.logger.isLevelEnabled?.("trace") !== false;
  }

  #named(cause: unknown, { name }: Known, cdb?: Uint8Array): ScsiError {
    const details = { device: this.address, command: name, ...(cdb && { cdb }) };
    if (cause instanceof ScsiError) return cause.with(details);
    return new ScsiError("TRANSPORT_FAILED", `${messageOf(cause)}; the outcome is unknown`, { ...details, cause });
  }

  #report(command: Command, known: Known, result: Reply | ScsiError, ms: number): void {
    for (const observer of this.observers) observer.ended?.(command, known, result, ms);
    const outcome =
      result instanceof ScsiError
        ? { error: result.code }
        : {
            ...result,
            sense: result.sense && spacedHex(result.sense),
            senseText: decodeSenseIfAny(result.sense)?.text,
          };
    const { cdb, timeoutMs } = command;
    this.settings.logger.trace(
      { device: this.address, cdb: spacedHex(cdb), timeoutMs, ...outcome, durationMs: Number(ms.toFixed(3)) },
      known.name,
    );
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#line.idle().then(() => this.transport.close()));
  }
}
