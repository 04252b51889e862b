// Why a device refused a command, for work that has another way to go on.
import { hasCode, ScsiError } from "../base/errors.js";
import type { Sense } from "./spc/sense-fields.js";
import { senseIs, SenseKey } from "./spc/sense.js";

export const senseOf = (error: unknown): Sense | undefined => (error instanceof ScsiError ? error.sense : undefined);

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

export const isNoMedium = (error: unknown): boolean => senseIs(senseOf(error), 0x3a);

export const isUnformatted = (error: unknown): boolean =>
  senseIs(senseOf(error), 0x31) || senseIs(senseOf(error), 0x30, 0x10);

/** Undefined when the device lacks the command, page or option. */
export async function optional<T>(work: Promise<T>): Promise<T | undefined> {
  try {
    return await work;
  } catch (error) {
    if (isIllegalRequest(error) || hasCode(error, "UNSUPPORTED")) return undefined;
    throw error;
  }
}
