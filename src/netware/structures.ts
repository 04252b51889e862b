import type { SentCommand } from "../devices/core/command-log.js";
import type { TapePosition } from "../scsi/ssc/position.js";

/** What `addDiskSystem` returned. Never 0. */
export type CardHandle = number;

/** What `addDiskDevice` returned. Never 0. */
export type DeviceHandle = number;

/** `3.11` drains its own queues on deactivation and has only function 0, with 1.0 to 1.2 at 0.17 to 0.19. NetWare 3.12 behaves as `4.x`. */
export type Dialect = "3.11" | "4.x";

/** Whose buffers functions 2 and 3 use: this project's, or those of Novell's later interface. */
export type Layouts = "scsi-bridge" | "novell";

/** Not in the specification. */
export interface CallSignal {
  /** Withdraws the request, which then completes with an error code and an ABORTED `error`. A command already sent runs to its end. */
  readonly signal?: AbortSignal;
}

/** What a driver adds to a completion code that cannot say everything. Not in the specification. */
export interface Diagnosis {
  /** The code for what really happened, when that code is not on the function's list. */
  causeCode?: number;
  error?: Error;
  /** What turned the last reply, or the error, into the completion code. */
  rule?: string;
}

/** IOCTLRequestStructure, figure 5-1. */
export interface IOCTLRequest extends Diagnosis, CallSignal {
  /** The driver's own. */
  driverLink: unknown;
  /** 0 until `getIOCTL` has acquired the request. */
  cardHandle: CardHandle;
  completionCode: number;
  readonly function: number;
  readonly subFunction: number;
  /** Usually a device handle; 0 when not used. */
  readonly ioctlParameter: number;
  /** A buffer, or for Format Device the interleave itself; 0 when not used. */
  ioctlBuffer: Uint8Array | number;
  /** Not in the specification: the SCSI commands that the driver sent for this request. */
  commands?: SentCommand[];
  /** How many are missing from the middle of `commands`, which holds at most 1,000. */
  omittedCommands?: number;
}

/** A read or write request. The chapter names these calls without giving a structure, so this one is ours. */
export interface IORequest extends Diagnosis, CallSignal {
  driverLink: unknown;
  readonly deviceHandle: DeviceHandle;
  completionCode: number;
  /** All but the first two are for tapes. */
  readonly operation:
    | "read"
    | "write"
    | "writeFilemarks"
    | "writeSetmarks"
    | "spaceBlocks"
    | "spaceFilemarks"
    | "spaceConsecutiveFilemarks"
    | "spaceSetmarks"
    | "spaceToEndOfData"
    | "rewind"
    | "locate"
    | "position"
    | "erase";
  /** In the device's transfer units. A tape works where it stands, and takes this only as the block to locate. */
  readonly sector: number;
  /** How many marks to write, or how many to space over; a negative count goes backwards. */
  readonly count?: number;
  /** The partition to locate in. */
  readonly partition?: number;
  /** Its length is a whole number of transfer units. */
  readonly buffer: Uint8Array;
  /** Bytes moved. A tape read gives fewer for a short record. */
  transferred: number;
  /** Tapes only, with No Error: why a read moved nothing or a space fell short, or that a write which did happen is near the end. */
  event?: "filemark" | "endOfData" | "earlyWarning" | "endOfMedium" | "beginningOfMedium";
  /** How much of a space's count was left. */
  residue?: number;
  /** What a position request found. */
  position?: TapePosition;
}

export type AlertReason = "mediaChanged" | "mediaRemoved" | "deviceFailed";
