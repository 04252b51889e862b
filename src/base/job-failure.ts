// What the error of a tape job adds to its code.

/** Stable across releases; later releases may add reasons. docs/tape-jobs.md explains each. */
export type JobReason =
  | "outOfCartridges"
  | "cartridgeMissing"
  | "wrongCartridge"
  | "cartridgeHoldsData"
  | "cartridgeReused"
  | "writeProtected"
  | "sourceFailed"
  | "sourceEmpty"
  | "sourceDiffers"
  | "wrongKey"
  | "mediumError"
  | "verifyFailed"
  | "dataDiffers"
  | "dataMissing"
  | "jobIncomplete"
  | "positionLost"
  | "changerFailed"
  | "driveFailed"
  | "driveInUse"
  | "fileFailed"
  | "invalidRequest"
  | "aborted";

/** Bytes of a job's stream. */
export interface ByteRange {
  readonly offset: number;
  readonly length: number;
}

/** Bytes that a restore has filled with zeroes. */
export interface MissingRange extends ByteRange {
  readonly cartridge: string;
  readonly reason: JobReason;
}

/** A closed tape file, and the bytes that it holds. */
export interface WrittenPart extends ByteRange {
  readonly barcode?: string;
  /** From the cartridge's memory. */
  readonly serial?: string;
  /** From 0, within its partition. */
  readonly file: number;
}

/** A TapeAlert flag that the drive had raised when the job was done with a cartridge. */
export interface CartridgeAlert {
  readonly cartridge: string;
  readonly flag: number;
  readonly name: string;
  readonly severity?: "information" | "warning" | "critical";
  readonly advice?: string;
}

export interface JobFailure {
  reason?: JobReason;
  /** Of a backup: those in its manifest. */
  parts?: readonly WrittenPart[];
  /** Of a restore that kept going. */
  missing?: readonly MissingRange[];
  alerts?: readonly CartridgeAlert[];
  notes?: readonly string[];
}
