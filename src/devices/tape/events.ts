import { SenseKey, senseIs, type Sense } from "../../scsi/spc/sense.js";

/** What ended a read or a movement before its count ran out. */
export type TapeEvent = "filemark" | "endOfData" | "endOfMedium" | "beginningOfMedium";

export function eventOf(sense: Sense | undefined): TapeEvent | undefined {
  if (!sense) return undefined;
  if (sense.key === SenseKey.BlankCheck || senseIs(sense, 0x00, 0x05)) return "endOfData";
  if (sense.key === SenseKey.MediumError) return senseIs(sense, 0x00, 0x02) ? "endOfMedium" : undefined;
  if (sense.key > SenseKey.RecoveredError) return undefined;
  if (sense.filemark || senseIs(sense, 0x00, 0x01)) return "filemark";
  if (senseIs(sense, 0x00, 0x04)) return "beginningOfMedium";
  return isEarlyWarning(sense) ? "endOfMedium" : undefined;
}

export const isEvent = (sense: Sense): boolean => eventOf(sense) !== undefined;

/** On a write: the data was written, and the end is near. */
export const isEarlyWarning = (sense: Sense | undefined): boolean =>
  sense !== undefined && (sense.endOfMedium || senseIs(sense, 0x00, 0x02) || senseIs(sense, 0x00, 0x07));

/** On a write: the data did not fit. */
export const isOverflow = (sense: Sense | undefined): boolean =>
  sense?.key === SenseKey.VolumeOverflow || (sense?.key === SenseKey.MediumError && senseIs(sense, 0x00, 0x02));

export const isEndOfData = (sense: Sense): boolean => eventOf(sense) === "endOfData";
