import { spacedHex } from "../scsi/bytes.js";
import { classifyCdb } from "../scsi/catalog.js";
import type { CommandInfo } from "../scsi/command.js";
import { messageOf, ScsiError } from "../scsi/errors.js";
import { decodeSenseIfAny, type Sense } from "../scsi/spc/sense.js";
import type { Logger } from "../transport/logger.js";
import { checkCommand, type Command, type Reply, type Transport } from "../transport/transport.js";
import { permitDestructive } from "./guard.js";

export type Known = Pick<CommandInfo, "name" | "effect">;

/** A command with the timeout left open. */
export type RawCommand = Omit<Command, "timeoutMs"> & { timeoutMs?: number };

export interface LinkSettings {
  readonly address: string;
  readonly destructive: boolean;
  readonly logger: Logger;
  /** Replaces every command's default timeout. */
  readonly timeoutMs?: number;
}

/** Told of what may have changed the device behind a caller's back, whichever command met it. */
export interface Observer {
  /** May throw, to keep the command from being sent. */
  willSend?(command: Known): void;
  sense?(sense: Sense): void;
  noStatus?(error: ScsiError, command: Known): void;
}

/** What a transport that names no limit is assumed to carry. */
const ASSUMED_TRANSFER_BYTES = 2 ** 20;

/** Every command to a device passes here exactly once: the guard, the log, and names on errors. */
export class Link {
  readonly observers: Observer[] = [];
  /** Milliseconds by opcode, as the device itself recommends. */
  reportedTimeouts = new Map<number, number>();
  deviceType = 0x1f;
  /** Whether anything but a query has been sent. */
  mayHaveChanged = false;
  #closing?: Promise<void>;

  constructor(
    readonly transport: Transport,
    readonly settings: LinkSettings,
  ) {}

  get address(): string {
    return this.settings.address;
  }

  get maxTransferBytes(): number {
    return this.transport.maxTransferBytes ?? ASSUMED_TRANSFER_BYTES;
  }

  timeoutFor(opcode: number, standard: number, asked?: number): number {
    return asked ?? this.settings.timeoutMs ?? this.reportedTimeouts.get(opcode) ?? standard;
  }

  async execute({ cdb, dataIn, dataOut, timeoutMs }: RawCommand): Promise<Reply> {
    const known = classifyCdb(this.deviceType, cdb instanceof Uint8Array ? cdb : new Uint8Array(6));
    const command = { cdb, dataIn, dataOut, timeoutMs: this.timeoutFor(cdb?.[0] ?? 0, known.timeout, timeoutMs) };
    return this.carry(command, known);
  }

  /** For work that must be refused before its first, harmless, command has any effect. */
  async permitDestructive(command: string): Promise<void> {
    try {
      await permitDestructive(this.transport, this.settings.destructive);
    } catch (error) {
      throw this.#named(error, { name: command, effect: "destructive" });
    }
  }

  async carry(command: Command, known: Known): Promise<Reply> {
    const started = this.settings.logger.isLevelEnabled?.("trace") === false ? undefined : performance.now();
    let reply: Reply;
    try {
      if (this.#closing) throw new ScsiError("CLOSED", "the device is closed");
      checkCommand(command, this.transport.maxTransferBytes ?? Infinity);
      if (known.effect === "destructive") {
        // The guard takes time, and what is sent must be what it saw.
        command = { ...command, cdb: new Uint8Array(command.cdb) };
        await permitDestructive(this.transport, this.settings.destructive);
      }
      for (const observer of this.observers) observer.willSend?.(known);
      this.mayHaveChanged ||= known.effect !== "none";
      reply = await this.transport.execute(command);
    } catch (cause) {
      const error = this.#named(cause, known, command.cdb);
      if (started !== undefined && error.cdb) this.#trace(command, known, started, { error: error.code });
      for (const observer of this.observers) observer.noStatus?.(error, known);
      throw error;
    }
    const sense = reply.sense && decodeSenseIfAny(reply.sense);
    if (started !== undefined) {
      const { status, transferred } = reply;
      this.#trace(command, known, started, {
        status,
        transferred,
        sense: reply.sense && spacedHex(reply.sense),
        senseText: sense?.text,
      });
    }
    if (sense) for (const observer of this.observers) observer.sense?.(sense);
    return reply;
  }

  #named(cause: unknown, { name }: Known, cdb?: Uint8Array): ScsiError {
    const details = { device: this.address, command: name, ...(cdb instanceof Uint8Array && { cdb }) };
    if (cause instanceof ScsiError) return cause.with(details);
    return new ScsiError("TRANSPORT_FAILED", `${messageOf(cause)}; the outcome is unknown`, { ...details, cause });
  }

  #trace({ cdb, timeoutMs }: Command, { name }: Known, started: number, result: object): void {
    const durationMs = Math.round((performance.now() - started) * 1000) / 1000;
    this.settings.logger.trace({ device: this.address, cdb: spacedHex(cdb), timeoutMs, ...result, durationMs }, name);
  }

  close(): Promise<void> {
    return (this.#closing ??= this.transport.close());
  }
}
