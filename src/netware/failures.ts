import { ScsiError, type ErrorCode } from "../base/errors.js";
import { conditionOf } from "../devices/changer/robot.js";
import { isIllegalRequest, isNoMedium, mayLackCommand, means, senseOf } from "../scsi/refusals.js";
import type { ChangerCondition } from "../scsi/smc/conditions.js";
import { SenseKey } from "../scsi/spc/sense.js";
import { CompletionCode as Code } from "./codes.js";
import { asError } from "./request-queue.js";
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
  readonly when: Test;
  /** For functions 0 and 1 and for reads and writes, then for function 2, then 3. A gap passes to the next row. */
  readonly codes: readonly [device: number | undefined, magazine: number | undefined, changer: number | undefined];
}

const always = (when: Test, completion: number): Row => ({ when, codes: [completion, completion, completion] });

/** The one table from failures to completion codes. The first row that fits wins. */
const TABLE: Row[] = [
  always(code("INVALID_ARGUMENT"), Code.SystemParameterError),
  always(code("UNSUPPORTED"), Code.NotSupportedByDevice),
  always(mayLackCommand, Code.NotSupportedByDevice),
  always(code("TRANSPORT_FAILED", "TIMEOUT", "OS_ERROR"), Code.AdapterCardError),
  always(code("DEVICE_GONE"), Code.DeviceFault),
  always(code("DESTRUCTIVE_REFUSED", "DEVICE_IN_USE"), Code.MediaWriteProtected),
  { when: changerSaid("sourceEmpty"), codes: [undefined, Code.MagazineSourceEmpty, Code.ChangerSourceEmpty] },
  {
    when: changerSaid("destinationFull"),
    codes: [undefined, Code.MagazineDestinationFull, Code.ChangerDestinationFull],
  },
  { when: changerSaid("jammed"), codes: [undefined, Code.MagazineJammed, Code.ChangerJammed] },
  {
    when: (error) => error instanceof NoMagazine || conditionOf(error) === "noMagazine",
    codes: [undefined, Code.MagazineNotPresent, Code.ChangerError],
  },
  { when: changerSaid("invalidAddress"), codes: [undefined, Code.DeviceParameterError, Code.DeviceParameterError] },
  { when: changerSaid("doorOpen", "locked", "notEjected"), codes: [undefined, Code.MagazineError, Code.ChangerError] },
  {
    when: (error) => isNoMedium(error) || error instanceof MediumSwapped || means(error, "mediumMayHaveChanged"),
    codes: [Code.NoMediaPresent, undefined, undefined],
  },
  { when: key(SenseKey.DataProtect), codes: [Code.MediaWriteProtected, undefined, undefined] },
  { when: key(SenseKey.HardwareError), codes: [Code.DeviceFault, undefined, undefined] },
  always(changerSaid("locked"), Code.NonMediaError),
  always(isIllegalRequest, Code.DeviceParameterError),
  { when: code("CHECK_CONDITION", "MOVE_IMPOSSIBLE"), codes: [undefined, Code.MagazineError, Code.ChangerError] },
];

/** Stand-ins for a cause that is not on a function's list, nearest first. */
const STAND_INS = [Code.NonMediaError, Code.MagazineError, Code.DeviceParameterError];

export type Completion = Diagnosis & { completionCode: number };

export function completionFor(error: unknown, functionNumber = 0, allowed?: readonly number[]): Completion {
  // The drive is formatting, though not for us, or no longer under our eyes.
  if (means(error, "formatInProgress")) return { completionCode: Code.DeviceNotActive, error: asError(error) };
  const column = functionNumber === 2 ? 1 : functionNumber === 3 ? 2 : 0;
  const cause =
    TABLE.find(({ when, codes }) => codes[column] !== undefined && when(error))?.codes[column] ?? Code.NonMediaError;
  if (!allowed || allowed.includes(cause)) return { completionCode: cause, error: asError(error) };
  return {
    completionCode: STAND_INS.find((standIn) => allowed.includes(standIn)) ?? cause,
    causeCode: cause,
    error: asError(error),
  };
}
