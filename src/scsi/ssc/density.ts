import { concat } from "../../base/bytes.js";
import { bit, items, layout, text, u16, u24, u32, u8 } from "../layout.js";

const header = layout("density support header", 4, { length: u16(0) });

/** SSC-3 density support data block descriptor. */
const descriptor = layout("density descriptor", 52, {
  code: u8(0),
  secondaryCode: u8(1),
  writable: bit(2, 7),
  isDefault: bit(2, 5),
  bitsPerMm: u24(5),
  widthTenthsMm: u16(8),
  tracks: u16(10),
  capacityMegabytes: u32(12),
  organization: text(16, 8),
  name: text(24, 8),
  description: text(32, 20),
});

export interface Density {
  readonly code: number;
  readonly secondaryCode: number;
  readonly writable: boolean;
  readonly isDefault: boolean;
  readonly bitsPerMm: number;
  readonly widthTenthsMm: number;
  readonly tracks: number;
  readonly capacityMegabytes: number;
  readonly organization: string;
  readonly name: string;
  readonly description: string;
}

export function decodeDensities(reply: Uint8Array): Density[] {
  const list = reply.subarray(4, 2 + header.decode(reply).length);
  return Array.from(
    items(list, descriptor.length, () => descriptor.length),
    (item) => descriptor.decode(item),
  );
}

/** SSC-3 medium type descriptor. */
const mediumType = layout("medium type descriptor", 56, {
  mediumType: u8(0),
  length: u16(2),
  count: u8(4),
  widthTenthsMm: u16(14),
  lengthMetres: u16(16),
  organization: text(20, 8),
  name: text(28, 8),
  description: text(36, 20),
});

export interface MediumType {
  readonly mediumType: number;
  readonly densities: number[];
  readonly widthTenthsMm: number;
  readonly lengthMetres: number;
  readonly organization: string;
  readonly name: string;
  readonly description: string;
}

/** Each states a length of 52, where a density descriptor has its flags and reserved bytes. */
export const holdsMediumTypes = (reply: Uint8Array): boolean =>
  (header.decode(reply).length - 2) % mediumType.length === 0 &&
  mediumType.decodePresent(reply.subarray(4)).length === 52;

export function decodeMediumTypes(reply: Uint8Array): MediumType[] {
  const list = reply.subarray(4, 2 + header.decode(reply).length);
  return Array.from(
    items(list, mediumType.length, () => mediumType.length),
    (item) => {
      const {
        mediumType: type,
        count,
        widthTenthsMm,
        lengthMetres,
        organization,
        name,
        description,
      } = mediumType.decode(item);
      const densities = [...item.subarray(5, 5 + Math.min(count, 9))];
      return { mediumType: type, densities, widthTenthsMm, lengthMetres, organization, name, description };
    },
  );
}

export function encodeDensities(densities: readonly Partial<Density>[]): Uint8Array {
  const list = concat(densities.map((density) => descriptor.encode(density)));
  return concat([header.encode({ length: list.length + 2 }), list]);
}

/** Tape widths in tenths of a millimetre, as REPORT DENSITY SUPPORT gives them. */
export const TapeWidth = { halfInch: 127, quarterInch: 63, mm8: 80, mm4: 38 } as const;

const { halfInch, quarterInch, mm8, mm4 } = TapeWidth;

/** Vendors reuse codes, so a drive's own report comes first. */
const commonDensities: Record<number, readonly [name: string, widthTenthsMm: number]> = {
  0x05: ["QIC-24", quarterInch],
  0x09: ["X3B5/87-099", halfInch],
  0x0a: ["X3B5/86-199", halfInch],
  0x0c: ["HI-TC1", halfInch],
  0x0d: ["HI-TC2", halfInch],
  0x0f: ["QIC-120", quarterInch],
  0x10: ["QIC-150", quarterInch],
  0x11: ["QIC-320", quarterInch],
  0x12: ["QIC-1350", quarterInch],
  0x13: ["DDS", mm4],
  0x14: ["EXB-8200", mm8],
  0x15: ["EXB-8500", mm8],
  0x16: ["X3.193-1990", halfInch],
  0x17: ["X3B5/91-174", halfInch],
  0x1e: ["QIC-1000", quarterInch],
  0x1f: ["QIC-2100C", quarterInch],
  0x24: ["DDS-2", mm4],
  0x25: ["DDS-3", mm4],
  0x26: ["DDS-4", mm4],
  0x40: ["LTO-1", halfInch],
  0x42: ["LTO-2", halfInch],
  0x44: ["LTO-3", halfInch],
  0x46: ["LTO-4", halfInch],
  0x4a: ["T10000A", halfInch],
  0x4b: ["T10000B", halfInch],
  0x4c: ["T10000C", halfInch],
  0x4d: ["T10000D", halfInch],
  0x51: ["3592 J1A", halfInch],
  0x52: ["3592 E05", halfInch],
  0x53: ["3592 E06", halfInch],
  0x54: ["3592 E07", halfInch],
  0x55: ["3592 E08", halfInch],
  0x56: ["3592 55F", halfInch],
  0x57: ["3592 60F", halfInch],
  0x58: ["LTO-5", halfInch],
  0x59: ["3592 70F", halfInch],
  0x5a: ["LTO-6", halfInch],
  0x5c: ["LTO-7", halfInch],
  0x5d: ["LTO-7 M8", halfInch],
  0x5e: ["LTO-8", halfInch],
  0x60: ["LTO-9", halfInch],
  0x62: ["LTO-10", halfInch],
  0x63: ["LTO-10 premium", halfInch],
  0x71: ["3592 J1A encrypted", halfInch],
  0x72: ["3592 E05 encrypted", halfInch],
  0x73: ["3592 E06 encrypted", halfInch],
  0x74: ["3592 E07 encrypted", halfInch],
  0x75: ["3592 E08 encrypted", halfInch],
  0x76: ["3592 55F encrypted", halfInch],
  0x77: ["3592 60F encrypted", halfInch],
  0x79: ["3592 70F encrypted", halfInch],
  0x8c: ["EXB-8500C", mm8],
  0x90: ["EXB-8205", mm8],
};

export const commonDensityName = (code: number): string | undefined => commonDensities[code]?.[0];

export const commonDensityWidth = (code: number): number | undefined => commonDensities[code]?.[1];

/** LTO-1 to LTO-4 cartridges, which refuse FORMAT MEDIUM even in a later drive. */
export const refusesFormatMedium = (code: number): boolean => code >= 0x40 && code <= 0x46;

export const commonDensityCodes = (): number[] => Object.keys(commonDensities).map(Number);
