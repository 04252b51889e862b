// The trace format. docs/record-replay.md describes it.
import { createHash } from "node:crypto";
import { spacedHex } from "../../base/bytes.js";
import { classifyCdb } from "../../scsi/catalog.js";
import type { CommandInfo, Effect } from "../../scsi/command.js";
import { kindOf, type DeviceKind, type Identity } from "../../scsi/spc/inquiry.js";

export const TRACE_FORMAT = "scsi-bridge-trace";
export const TRACE_VERSION = 1;
/** The recording of a test bench, which adds names, times, moments and steps. */
export const BENCH_FORMAT = "scsi-bridge-bench";
/** Rises with each release that sends other commands for the same call. A trace that names none has revision 1. */
export const COMMAND_REVISION = 7;

/** One for each device opened. */
export interface OpenLine {
  readonly open: number;
  readonly address: string;
  readonly backend: string;
  readonly identity?: Identity;
  readonly maxTransferBytes?: number;
  readonly maxRecordBytes?: number;
  /** Whether the transport held the device for writing. Where a trace does not say, all but a custom one did. */
  readonly claims?: boolean;
  readonly bus?: string;
  readonly sasAddress?: string;
  /** On a bench. */
  readonly name?: string;
}

/** Something that a bench did beside sending commands, such as injecting a fault or asking its operator. */
export interface StepLine {
  readonly step: string;
  readonly moment: number;
  /** What an operator's step came to. */
  readonly barcode?: string;
  readonly error?: CommandLine["error"];
}

/** One for each command, written when it ends. Bytes are hex, apart from `bulk`. */
export interface CommandLine {
  readonly device: number;
  readonly cdb: string;
  readonly name?: string;
  /** Only for a command that the user has defined. */
  readonly effect?: Effect;
  /** The length of the buffer for data in. */
  readonly in?: number;
  /** The length of the data out. */
  readonly out?: number;
  /** The data, in whichever direction. */
  readonly data?: string;
  /** The same for the contents of a medium, in base64. It may be left out. */
  readonly bulk?: string;
  /** Of bulk data out, so that a replay can check it either way. */
  readonly sha256?: string;
  /** How many of the device's earlier lines ended while this command was running. */
  readonly overlaps?: number;
  /** On a bench: how many steps, and commands that move, set or write, had begun on all its devices. Such a command counts itself. */
  readonly moment?: number;
  /** On a bench: when it ended, in milliseconds from the start. */
  readonly at?: number;
  /** On a bench: a watch sent it. */
  readonly poll?: boolean;
  readonly status?: number;
  readonly transferred?: number;
  readonly sense?: string;
  readonly hostStatus?: number;
  readonly driverStatus?: number;
  /** In place of a status. */
  readonly error?: { readonly code: string; readonly message: string; readonly errno?: string };
}

export const sha256 = (bytes: Uint8Array): string => createHash("sha256").update(bytes).digest("hex");

/** READ, WRITE, VERIFY and WRITE AND VERIFY in all their sizes, and READ CD. */
const BULK_OPCODES = new Set([
  0x08, 0x0a, 0x13, 0x28, 0x2a, 0x2e, 0x2f, 0x88, 0x8a, 0x8e, 0x8f, 0xa8, 0xaa, 0xae, 0xaf, 0xbe,
]);

export const carriesBulk = (cdb: Uint8Array): boolean => BULK_OPCODES.has(cdb[0] ?? 0);

/** Learns the device's type as the commands go by, so that they can be named. */
export class CommandNamer {
  #type: number | undefined;

  constructor(identity: Identity | undefined) {
    this.#type = identity?.type;
  }

  saw(cdb: Uint8Array, dataIn: Uint8Array | undefined): void {
    if (cdb[0] === 0x12 && dataIn?.[0] !== undefined) this.#type ??= dataIn[0] & 0x1f;
  }

  get kind(): DeviceKind {
    return kindOf(this.#type ?? 0x1f);
  }

  classify(cdb: Uint8Array): CommandInfo {
    return classifyCdb(this.kind, cdb);
  }

  /** Whether the command only asks, and sends no data. `declared` is the effect of a command that the user has defined. */
  isQuery(cdb: Uint8Array, declared: Effect | undefined, bytesOut: number | undefined): boolean {
    return (declared ?? this.classify(cdb).effect) === "none" && !bytesOut;
  }

  nameOf(cdb: Uint8Array): string {
    return this.classify(cdb).name;
  }

  describe(cdb: Uint8Array, name = this.nameOf(cdb)): string {
    return `${name} [${spacedHex(cdb)}]`;
  }
}
