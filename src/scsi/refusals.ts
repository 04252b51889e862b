// Why a device refused a command, for work that has another way to go on.
import { hasCode, isError, ScsiError, tolerate } from "../base/errors.js";
import type { Sense } from "./spc/sense-fields.js";
import { senseIs, SenseKey } from "./spc/sense.js";

export const senseOf = (error: unknown): Sense | undefined => (error instanceof ScsiError ? error.sense : undefined);

/** The sense codes that code above this layer acts on, as ASC, or ASC and ASCQ. The names follow SPC-5. */
// prettier-ignore
const CONDITIONS = {
  noAdditionalSense: [[0x00, 0x00]],
  setmark: [[0x00, 0x03]],
  initializingCommandRequired: [[0x04, 0x02]],
  formatInProgress: [[0x04, 0x04]],
  warning: [[0x0b]],
  endOfDataNotFound: [[0x14, 0x03]],
  defectListError: [[0x19]],
  defectListNotAvailable: [[0x19, 0x01]],
  defectListNotFound: [[0x1c]],
  unitNotSupported: [[0x25, 0x00]],
  invalidParameter: [[0x26]],
  writeProtected: [[0x27]],
  mediumMayHaveChanged: [[0x28, 0x00]],
  reset: [[0x29]],
  incompatibleMedium: [[0x30]],
  cleaningCartridgeInstalled: [[0x30, 0x03]],
  cleaningFailed: [[0x30, 0x07], [0x30, 0x0a], [0x30, 0x13]],
  cleaningCartridgeExpired: [[0x30, 0x13]],
  formatCorrupted: [[0x31]],
  unformatted: [[0x31], [0x30, 0x10]],
  noMedium: [[0x3a]],
  noMediumWithoutDetail: [[0x3a, 0x00]],
  mediumLoadable: [[0x3a, 0x03], [0x3a, 0x04]],
  destinationFull: [[0x3b, 0x0d]],
  sourceEmpty: [[0x3b, 0x0e]],
  loadOrEjectFailed: [[0x53]],
  removalPrevented: [[0x53, 0x02]],
  failurePredicted: [[0x5d]],
  securityError: [[0x74]],
  lacksKey: [[0x74, 0x01], [0x74, 0x03]],
} satisfies Record<string, [asc: number, ascq?: number][]>;

/** Whether this sense, or the sense of this error, reports one of the conditions. */
export function means(senseOrError: unknown, ...conditions: (keyof typeof CONDITIONS)[]): boolean {
  const sense = isError(senseOrError) ? senseOf(senseOrError) : (senseOrError as Sense | undefined);
  return conditions.some((name) => CONDITIONS[name].some(([asc, ascq]) => senseIs(sense, asc, ascq)));
}

/** The device objects to the command as it was put. A unit that is not there objects to everything, and so says nothing of it. */
export function isIllegalRequest(error: unknown): boolean {
  const sense = senseOf(error);
  return sense?.key === SenseKey.IllegalRequest && !sense.deferred && !senseIs(sense, 0x25);
}

/** 5/20/00: the device lacks the command. */
export const isUnknownOpcode = (error: unknown): boolean =>
  isIllegalRequest(error) && senseIs(senseOf(error), 0x20, 0x00);

/** 5/24/00: the device lacks an option of the command. */
export const isInvalidField = (error: unknown): boolean =>
  isIllegalRequest(error) && senseIs(senseOf(error), 0x24, 0x00);

/** 5/00/00: a SCSI-1 device objects, and has no code with which to say whether to the command or to a field. */
export const isUnexplainedRefusal = (error: unknown): boolean =>
  isIllegalRequest(error) && senseIs(senseOf(error), 0x00, 0x00);

/** For work whose other way is safe even if the device has the command after all. */
export const mayLackCommand = (error: unknown): boolean => isUnknownOpcode(error) || isUnexplainedRefusal(error);

/** 3/00/00, which is all that a SCSI-1 device says of a bad block. */
export function isUnexplainedMediumError(error: unknown): boolean {
  const sense = senseOf(error);
  return sense?.key === SenseKey.MediumError && !sense.deferred && senseIs(sense, 0x00, 0x00);
}

export const isNoMedium = (error: unknown): boolean => means(error, "noMedium");

/** The device lacks the command, page or option. */
export const isUnsupported = (error: unknown): boolean => isIllegalRequest(error) || hasCode(error, "UNSUPPORTED");

/** A unit attention or a deferred error is not about the query that got it, and nor is an empty drive. */
function isFailureOfQuery(error: unknown): boolean {
  const sense = senseOf(error);
  if (!sense) return hasCode(error, "UNSUPPORTED", "MALFORMED_REPLY");
  return (
    hasCode(error, "CHECK_CONDITION") &&
    !sense.deferred &&
    sense.key !== SenseKey.UnitAttention &&
    !means(sense, "noMedium", "unitNotSupported")
  );
}

/** Undefined when the device answers with any failure. For a query that only helps other work, and so must not stop it. */
export const ifAnswered = <T>(work: Promise<T>, onFailure?: (error: unknown) => void): Promise<T | undefined> =>
  work.catch((error: unknown) => {
    if (!isFailureOfQuery(error)) throw error;
    return void onFailure?.(error);
  });

/** Undefined when the device lacks the command, page or option. */
export const optional = <T>(work: Promise<T>): Promise<T | undefined> => tolerate(work, isUnsupported);
