// Gives every failure of a job its `reason`.
import { ScsiError, type ErrorCode, type JobFailure, type JobReason } from "../../base/errors.js";
import { means } from "../../scsi/refusals.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { Status } from "../../scsi/status.js";

const BY_CODE: Partial<Record<ErrorCode, JobReason>> = {
  ABORTED: "aborted",
  CLOSED: "aborted",
  INVALID_ARGUMENT: "invalidRequest",
  INVALID_FILE: "invalidRequest",
  WRONG_DEVICE_TYPE: "invalidRequest",
  DESTRUCTIVE_REFUSED: "invalidRequest",
  DEVICE_BUSY: "driveInUse",
  DEVICE_IN_USE: "driveInUse",
  POSITION_LOST: "positionLost",
};

function reasonOfSense({ sense, status }: ScsiError): JobReason | undefined {
  if (status === Status.ReservationConflict) return "driveInUse";
  if (means(sense, "securityError")) return "wrongKey";
  if (means(sense, "noMedium")) return "cartridgeMissing";
  if (means(sense, "incompatibleMedium")) return "wrongCartridge";
  if (sense?.key === SenseKey.DataProtect) return "writeProtected";
  return sense?.key === SenseKey.MediumError || sense?.key === SenseKey.VolumeOverflow ? "mediumError" : undefined;
}

/** Undefined for the caller's own errors. */
export const reasonOf = (error: unknown): JobReason | undefined =>
  error instanceof ScsiError
    ? (error.reason ?? BY_CODE[error.code] ?? reasonOfSense(error) ?? "driveFailed")
    : undefined;

/** The source's error, or a callback's, is the caller's own and stays as it is. */
export const withReason = (error: unknown, facts: JobFailure = {}): unknown =>
  error instanceof ScsiError ? error.with({ reason: reasonOf(error), ...facts }) : error;

/** For `catch`: gives this reason to the failures of one step, unless they have one or the job was stopped. */
export const failsAs =
  (reason: JobReason) =>
  (error: unknown): never => {
    const keeps = !(error instanceof ScsiError) || error.reason !== undefined || reasonOf(error) === "aborted";
    throw keeps ? error : error.with({ reason });
  };

export const hasReason = (error: unknown, ...reasons: JobReason[]): boolean =>
  reasons.some((reason) => reason === reasonOf(error));
