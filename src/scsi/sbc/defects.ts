import { concat } from "../../base/bytes.js";
import { requireOneOf } from "../../base/errors.js";
import { bit, bits, layout, u16, u24, u32, u64, u8 } from "../layout.js";

/** SBC-3 address descriptor formats. */
export const DefectFormat = {
  ShortBlock: 0,
  ExtendedBytesFromIndex: 1,
  ExtendedPhysicalSector: 2,
  LongBlock: 3,
  BytesFromIndex: 4,
  PhysicalSector: 5,
  Vendor: 6,
} as const;

const lists = { primary: bit(1, 4), grown: bit(1, 3), format: bits(1, 2, 0) };

/** SBC-3 READ DEFECT DATA headers. The length counts bytes; bytes 2-3 of the long one are a generation count. */
export const defectHeaders = {
  10: layout("defect list header", 4, { ...lists, length: u16(2) }),
  12: layout("defect list header", 8, { ...lists, length: u32(4) }),
};

export const TRANSLATE_ADDRESS_PAGE = 0x40;

/** SBC-3 Translate Address diagnostic page, both ways. Addresses of 8 bytes each follow it. */
export const translateAddressPage = layout("Translate Address page", 6, {
  code: u8(0),
  length: u16(2),
  suppliedFormat: bits(4, 2, 0),
  inReservedArea: bit(5, 7),
  translatedFormat: bits(5, 2, 0),
});

/** A 10-byte list this long has overflowed. */
export const SHORT_LIST_LIMIT = 0xfff8;

const shortBlock = layout("short block address", 4, { lba: u32(0) });
const longBlock = layout("long block address", 8, { lba: u64(0) });
const physical = layout("physical address", 8, { cylinder: u24(0), head: u8(3), place: u32(4) });
const EXTENDED_PLACE = 0x0fffffff;
const STARTS_RANGE = 0x80000000;

export interface PhysicalDefect {
  readonly cylinder: number;
  readonly head: number;
  /** Formats 2 and 5. With neither this nor `bytesFromIndex`, the whole track is bad. */
  readonly sector?: number;
  /** Formats 1 and 4. */
  readonly bytesFromIndex?: number;
  /** The defect runs from here to the next entry. */
  readonly startsRange?: boolean;
}

export type Defect = { readonly lba: number } | PhysicalDefect;

export interface DefectList {
  /** Which lists the device sent, which may not be those asked for. */
  readonly primary: boolean;
  readonly grown: boolean;
  /** See `DefectFormat`. A vendor's format has no entries we can read. */
  readonly format: number;
  /** How many entries the device announced; absent for a vendor's format, unless the list is empty. */
  readonly count?: number;
  readonly defects: Defect[];
  /** The device has more entries than these. */
  readonly truncated: boolean;
}

export const defectSize = (format: number): number | undefined =>
  format >= DefectFormat.Vendor ? undefined : format === DefectFormat.ShortBlock ? 4 : 8;

const countsSectors = (format: number) =>
  format === DefectFormat.PhysicalSector || format === DefectFormat.ExtendedPhysicalSector;

export function decodeDefect(entry: Uint8Array, format: number): Defect {
  if (format === DefectFormat.ShortBlock) return shortBlock.decode(entry);
  if (format === DefectFormat.LongBlock) return longBlock.decode(entry);
  const { cylinder, head, place: raw } = physical.decode(entry);
  const extended = format < DefectFormat.LongBlock;
  const place = extended ? raw & EXTENDED_PLACE : raw;
  const wholeTrack = place === (extended ? EXTENDED_PLACE : 0xffffffff);
  return {
    cylinder,
    head,
    ...(!wholeTrack && (countsSectors(format) ? { sector: place } : { bytesFromIndex: place })),
    ...(extended && raw >= STARTS_RANGE && { startsRange: true }),
  };
}

export function decodeDefects(reply: Uint8Array, size: 10 | 12): DefectList {
  requireOneOf("size", size, [10, 12]);
  const header = defectHeaders[size];
  const { length, ...list } = header.decode(reply);
  const body = reply.subarray(header.length, header.length + length);
  const truncated = body.length < length || (size === 10 && length >= SHORT_LIST_LIMIT);
  const step = defectSize(list.format);
  if (step === undefined) return { ...list, ...(length === 0 && { count: 0 }), defects: [], truncated };
  const defects = Array.from({ length: Math.floor(body.length / step) }, (_, index) =>
    decodeDefect(body.subarray(index * step, (index + 1) * step), list.format),
  );
  return { ...list, count: Math.floor(length / step), defects, truncated };
}

export function encodeDefects(defects: readonly Defect[], format: number): Uint8Array {
  const blockLayout = format === DefectFormat.ShortBlock ? shortBlock : longBlock;
  return concat(
    defects.map((defect) =>
      "lba" in defect
        ? blockLayout.encode(defect)
        : physical.encode({ ...defect, place: defect.sector ?? defect.bytesFromIndex }),
    ),
  );
}
