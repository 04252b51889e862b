import { isError, messageOf, ScsiError, type ErrorCode } from "../base/errors.js";
import { conditionOf } from "../devices/changer/robot.js";
import { isIllegalRequest, isNoMedium, mayLackCommand, means, senseOf } from "../scsi/refusals.js";
import type { ChangerCondition } from "../scsi/smc/conditions.js";
import { SenseKey } from "../scsi/spc/sense.js";
import { CompletionCode as Code, describeCode } from "./codes.js";
import type { Diagnosis } from "./structures.js";

type Test = (error: unknown) => boolean;

const code =
  (...codes: ErrorCode[]): Test =>
  (error) =>
    error instanceof ScsiError && codes.includes(error.code);
const key =
  (senseKey: number): Test =>
  (error) =>
    senseOf(error)?.key === senseKey;
const changerSaid =
  (...conditions: (ChangerCondition | undefined)[]): Test =>
  (error) =>
    conditions.includes(conditionOf(error));

/** The handler found the magazine out without the changer having to refuse anything. */
export class NoMagazine extends ScsiError {}

/** The medium that the caller was using is no longer the one in the drive. */
export class MediumSwapped extends ScsiError {}

interface Row {
  /** For `rule`. */
  readonly cause: string;
  readonly when: Test;
  /** For functions 0 and 1 and for reads and writes, then for function 2, then 3. A gap passes to the next row. */
  readonly codes: readonly [device: number | undefined, magazine: number | undefined, changer: number | undefined];
}

const always = (cause: string, when: Test, code: number): Row => ({ cause, when, codes: [code, code, code] });
const ofDrive = (cause: string, when: Test, code: number): Row => ({
  cause,
  when,
  codes: [code, undefined, undefined],
});
const ofRobot = (cause: string, when: Test, magazine: number, changer: number): Row => ({
  cause,
  when,
  codes: [undefined, magazine, changer],
});

const lacksMagazine: Test = (error) => error instanceof NoMagazine || conditionOf(error) === "noMagazine";
const lacksMedium: Test = (error) =>
  isNoMedium(error) || error instanceof MediumSwapped || means(error, "mediumMayHaveChanged");

/** The one table from failures to completion codes. The first row that fits wins. */
const TABLE: Row[] = [
  always("a bad handle, buffer or option", code("INVALID_ARGUMENT"), Code.SystemParameterError),
  always("a function that the device cannot do", code("UNSUPPORTED"), Code.NotSupportedByDevice),
  always("a command that the device lacks", mayLackCommand, Code.NotSupportedByDevice),
  always("a command without a status", code("TRANSPORT_FAILED", "TIMEOUT", "OS_ERROR"), Code.AdapterCardError),
  always("an aborted call", code("ABORTED"), Code.NonMediaError),
  always("a device that has gone", code("DEVICE_GONE"), Code.DeviceFault),
  always("a refusal by the guard", code("DESTRUCTIVE_REFUSED", "DEVICE_IN_USE"), Code.MediaWriteProtected),
  ofRobot("an empty source", changerSaid("sourceEmpty"), Code.MagazineSourceEmpty, Code.ChangerSourceEmpty),
  ofRobot(
    "a full destination",
    changerSaid("destinationFull"),
    Code.MagazineDestinationFull,
    Code.ChangerDestinationFull,
  ),
  ofRobot("a jam", changerSaid("jammed"), Code.MagazineJammed, Code.ChangerJammed),
  ofRobot("a missing magazine", lacksMagazine, Code.MagazineNotPresent, Code.ChangerError),
  ofRobot("an invalid element", changerSaid("invalidAddress"), Code.DeviceParameterError, Code.DeviceParameterError),
  ofRobot("an open door", changerSaid("doorOpen"), Code.MagazineError, Code.ChangerError),
  ofRobot("a medium that is held in", changerSaid("locked", "notEjected"), Code.MagazineError, Code.ChangerError),
  ofDrive("an absent or changed medium", lacksMedium, Code.NoMediaPresent),
  ofDrive("DATA PROTECT", key(SenseKey.DataProtect), Code.MediaWriteProtected),
  ofDrive("HARDWARE ERROR", key(SenseKey.HardwareError), Code.DeviceFault),
  always("a locked medium", changerSaid("locked"), Code.NonMediaError),
  always("ILLEGAL REQUEST", isIllegalRequest, Code.DeviceParameterError),
  ofRobot("any other refusal", code("CHECK_CONDITION", "MOVE_IMPOSSIBLE"), Code.MagazineError, Code.ChangerError),
];

/** Stand-ins for a cause that is not on a function's list, nearest first. */
const STAND_INS = [Code.NonMediaError, Code.MagazineError, Code.DeviceParameterError];

export type Completion = Diagnosis & { completionCode: number };

export const asError = (thrown: unknown): Error =>
  isError(thrown) ? thrown : new Error(messageOf(thrown), { cause: thrown });

export const completion = (cause: string, completionCode: number): Completion => ({
  completionCode,
  rule: `${cause} gives ${describeCode(completionCode)}`,
});

export function completionFor(thrown: unknown, functionNumber = 0, allowed?: readonly number[]): Completion {
  const error = asError(thrown);
  // The drive is formatting, though not for us, or no longer under our eyes.
  if (means(error, "formatInProgress")) return { ...completion("a format in progress", Code.DeviceNotActive), error };
  const column = functionNumber === 2 ? 1 : functionNumber === 3 ? 2 : 0;
  const row = TABLE.find(({ when, codes }) => codes[column] !== undefined && when(error));
  const causeCode = row?.codes[column] ?? Code.NonMediaError;
  const direct = { ...completion(row?.cause ?? "any other failure", causeCode), error };
  if (!allowed || allowed.includes(causeCode)) return direct;
  const completionCode = STAND_INS.find((standIn) => allowed.includes(standIn)) ?? causeCode;
  const rule = `${direct.rule}, which this function may not return, so ${describeCode(completionCode)} stands in`;
  return { completionCode, causeCode, error, rule };
}

/** For a driver that has given a code and no error of ours. */
export function errorFor({ completionCode, error }: Completion): ScsiError {
  if (error instanceof ScsiError) return error;
  const isUnsupported = completionCode === Code.NotSupportedByDriver || completionCode === Code.NotSupportedByDevice;
  const reason = error?.message ?? `the request completed with ${describeCode(completionCode)}`;
  return new ScsiError(isUnsupported ? "UNSUPPORTED" : "DRIVER_FAILED", reason, { cause: error });
}
