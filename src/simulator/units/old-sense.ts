import { encodeNonExtendedSense } from "../../scsi/spc/non-extended-sense.js";
import type { SenseFields } from "../../scsi/spc/sense-fields.js";
import { encodeSense } from "../../scsi/spc/sense.js";
import type { Quirk } from "../quirk-names.js";

/** The sense in one of SCSI-1's forms, for a unit that has such a quirk. */
export function encodeOldSense(unit: { has(quirk: Quirk): boolean }, sense: SenseFields): Uint8Array | undefined {
  if (unit.has("nonExtendedSense")) return encodeNonExtendedSense(sense);
  return unit.has("senseWithoutAsc") ? encodeSense(sense).slice(0, 8).fill(0, 7) : undefined;
}
