import type { Sense } from "../scsi/spc/sense-fields.js";

/** Stable across releases; later releases may add codes. docs/errors.md explains each. */
export type ErrorCode =
  // The caller asked for something impossible. Nothing was sent.
  | "INVALID_ARGUMENT"
  | "INVALID_FILE"
  | "WRONG_DEVICE_TYPE"
  | "CLOSED"
  // The guard refused. Nothing was sent.
  | "DESTRUCTIVE_REFUSED"
  | "DEVICE_IN_USE"
  // The operating system refused.
  | "ADDON_UNAVAILABLE"
  | "DEVICE_NOT_FOUND"
  | "NOT_A_SCSI_DEVICE"
  | "PERMISSION_DENIED"
  | "DEVICE_BUSY"
  | "OS_ERROR"
  // No status came back, so the outcome is unknown.
  | "TIMEOUT"
  | "TRANSPORT_FAILED"
  | "DEVICE_GONE"
  | "BUFFER_LOST"
  | "REPLAY_MISMATCH"
  // The device answered.
  | "BAD_STATUS"
  | "CHECK_CONDITION"
  | "MALFORMED_REPLY"
  // The work could not be finished.
  | "UNSUPPORTED"
  | "MISCOMPARE"
  | "END_OF_MEDIUM"
  | "END_OF_DATA"
  | "BEGINNING_OF_MEDIUM"
  | "FILEMARK"
  | "RECORD_TOO_LONG"
  | "POSITION_LOST"
  | "DRIVER_FAILED"
  | "NO_OPERATOR"
  | "MOVE_IMPOSSIBLE"
  | "SOURCE_FAILED"
  | "ABORTED";

/** How far long work had come. Each kind of work fills in its own. */
export interface Completed {
  /** Read, or on the medium. */
  readonly bytes?: number;
  /** In place of `bytes` when a tape drive failed: what it had taken, of which the last may be lost. */
  readonly accepted?: number;
  readonly blocks?: number;
  /** Of those blocks, how many a scan could not read. */
  readonly unreadable?: number;
  readonly filemarks?: number;
  readonly setmarks?: number;
  readonly moves?: number;
  readonly percent?: number;
}

export interface ErrorDetails extends JobFailure {
  device?: string;
  /** The command's name in its standard. */
  command?: string;
  cdb?: Uint8Array;
  status?: number;
  sense?: Sense;
  hostStatus?: number;
  driverStatus?: number;
  /** The operating system's name for its refusal, such as `EACCES`. */
  errno?: string;
  completed?: Completed;
  cause?: unknown;
}

/** Every failure of this package. Branch on `code`; messages may change. */
export class ScsiError extends Error implements ErrorDetails {
  override readonly name = "ScsiError";
  declare readonly device?: string;
  declare readonly command?: string;
  declare readonly cdb?: Uint8Array;
  declare readonly status?: number;
  declare readonly sense?: Sense;
  declare readonly hostStatus?: number;
  declare readonly driverStatus?: number;
  declare readonly errno?: string;
  declare readonly completed?: Completed;
  /** These five are a tape job's. */
  declare readonly reason?: JobReason;
  declare readonly parts?: readonly WrittenPart[];
  declare readonly missing?: readonly MissingRange[];
  declare readonly alerts?: readonly CartridgeAlert[];
  declare readonly notes?: readonly string[];
  readonly #text: string;
  readonly #details: ErrorDetails;

  constructor(
    readonly code: ErrorCode,
    reason: string,
    details: ErrorDetails = {},
  ) {
    const { cause, ...facts } = details;
    super([facts.device, facts.command, reason].filter(Boolean).join(": "), cause === undefined ? {} : { cause });
    Object.assign(this, facts);
    this.#text = reason;
    this.#details = details;
  }

  /** An error's message is not enumerable, and JSON would drop it. */
  toJSON(): object {
    return { ...this, message: this.message };
  }

  /** @internal The same failure, with what a higher layer knows about it. */
  with(details: ErrorDetails, remark?: string): ScsiError {
    const reason = remark === undefined ? this.#text : `${this.#text}; ${remark}`;
    return new ScsiError(this.code, reason, { ...this.#details, ...details });
  }
}

export const invalidArgument = (reason: string): ScsiError => new ScsiError("INVALID_ARGUMENT", reason);

export const malformed = (reason: string): ScsiError => new ScsiError("MALFORMED_REPLY", reason);

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is ScsiError {
  return error instanceof ScsiError && codes.includes(error.code);
}

/** Resolves with undefined if the work fails in a way that `isHarmless` accepts. */
export async function tolerate<T>(work: Promise<T>, isHarmless: (error: unknown) => boolean): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isHarmless(error)) return undefined;
    throw error;
  }
}

/** For `tolerate`. */
export const withCode =
  (...codes: ErrorCode[]) =>
  (error: unknown): boolean =>
    hasCode(error, ...codes);

/** True when the command may or may not have run. */
export const outcomeIsUnknown = (error: unknown): boolean =>
  hasCode(error, "TIMEOUT", "TRANSPORT_FAILED", "DEVICE_GONE", "BUFFER_LOST");

/** Under Jest, Node's own errors come from another realm, and are not instances of the `Error` that this code sees. */
export const isError = (thrown: unknown): thrown is Error =>
  thrown instanceof Error || Object.prototype.toString.call(thrown) === "[object Error]";

/** Anything can be thrown, including an object that cannot be made a string. */
export const messageOf = (error: unknown): string =>
  isError(error) ? error.message : typeof error === "string" ? error : `a thrown ${typeof error}`;

/** A caller's value, so that "1", 1n and 1 can be told apart. */
export function shown(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value === "bigint") return `${value}n`;
  return Object(value) === value ? "an object" : String(value);
}

export function requireInteger(name: string, value: number, min: number, max = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  throw invalidArgument(`${name} must be a whole number ${range}, not ${shown(value)}`);
}

export function requireOneOf(name: string, value: unknown, allowed: readonly unknown[]): void {
  if (!allowed.includes(value))
    throw invalidArgument(`${name} must be ${allowed.map(shown).join(" or ")}, not ${shown(value)}`);
}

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
