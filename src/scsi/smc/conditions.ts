import type { SenseFields } from "../spc/sense-fields.js";
import { SenseKey } from "../spc/sense.js";

/** Why a changer refused, in the words that makers' many codes come down to. */
export type ChangerCondition =
  "sourceEmpty" | "destinationFull" | "noMagazine" | "doorOpen" | "jammed" | "invalidAddress" | "locked" | "notEjected";

/** By ASC and ASCQ, since the key varies between makers. Codes from 80h up are makers' own. */
const conditions: Record<ChangerCondition, number[]> = {
  sourceEmpty: [0x3b0e, 0x8083],
  destinationFull: [0x3b0d, 0x8082, 0x3ba0],
  noMagazine: [0x3b11, 0x3b12, 0x3b15],
  doorOpen: [0x0418, 0x0483, 0x0484, 0x0485, 0x0403, 0x5381, 0x8080, 0x8275, 0x3a02],
  jammed: [0x1501, 0x3b16, 0x1581, 0x1583, 0x3b80, 0x3b87, 0x5300, 0x8071, 0x8273],
  invalidAddress: [0x2101, 0x3b1a, 0x3b81, 0x3b82, 0x8005, 0x8006, 0x8304],
  locked: [0x5302, 0x5303],
  notEjected: [0x3b83, 0x3b90, 0x5301],
};

/** `fromFullDrive` settles 3A/00, which means "not ejected" from a loaded drive and "empty" from anywhere else, and an old changer's refusal without a code. */
export function changerCondition({ key, asc, ascq }: SenseFields, fromFullDrive = false): ChangerCondition | undefined {
  const code = (asc << 8) | ascq;
  if (code === 0x3a00) return fromFullDrive ? "notEjected" : "sourceEmpty";
  if (code === 0 && key === SenseKey.IllegalRequest && fromFullDrive) return "notEjected";
  if (code === 0x0403 && key === SenseKey.HardwareError) return "jammed";
  return (Object.keys(conditions) as ChangerCondition[]).find((condition) => conditions[condition].includes(code));
}

/** Refusals that pass by themselves, and after which nothing has moved. */
const PASSING: Record<number, string> = {
  0x3003: "the library to finish cleaning a drive",
  0x0488: "the library's drive, which is busy",
  0x4481: "the source to become ready",
  0x4482: "the destination to become ready",
};

/** What there is to wait for before the motion is asked for again, if anything. */
export const passingRefusal = ({ key, asc, ascq, deferred }: SenseFields): string | undefined =>
  !deferred && (key === SenseKey.NotReady || key === SenseKey.IllegalRequest) ? PASSING[(asc << 8) | ascq] : undefined;

/** The exception of an element whose contents the changer does not know. The code is a custom of libraries, and not in SMC. */
export const STATUS_QUESTIONABLE = { asc: 0x83, ascq: 0x03 };
