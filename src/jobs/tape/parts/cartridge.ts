// How a job tells cartridges apart.
import type { CartridgeId } from "../../../devices/tape/reports.js";

export type { CartridgeId };

export interface Cartridge extends CartridgeId {
  /** For messages. */
  readonly name: string;
}

export const nameOf = ({ barcode, serial }: CartridgeId, otherwise = "the cartridge"): string =>
  barcode ?? serial ?? otherwise;

/** Such as `file 2 of A00001L8`. */
export const describePart = (part: CartridgeId & { readonly file: number }, otherwise?: string): string =>
  `file ${part.file} of ${nameOf(part, otherwise)}`;

/** For all the parts of a job, whose cartridges may have no names. */
export const describeParts = (parts: readonly (CartridgeId & { readonly file: number })[]): string[] =>
  parts.map((part, index) => describePart(part, parts.length > 1 ? `the cartridge of part ${index + 1}` : undefined));

/** Undefined if only their contents can tell. Labels get replaced, and some emulators give every cartridge one serial number. */
export function isSameCartridge(a: CartridgeId, b: CartridgeId): boolean | undefined {
  const [bySerial, byBarcode] = (["serial", "barcode"] as const).map((key) =>
    a[key] && b[key] ? a[key] === b[key] : undefined,
  );
  return bySerial && byBarcode === false ? undefined : (bySerial ?? byBarcode);
}
