// ACS Device Statistics, log 04h. Unlike the SMART attributes, these figures mean the same on every drive.
import { asBuffer } from "../../base/bytes.js";
import { SECTOR_BYTES } from "./identify.js";

export const STATISTICS_LOG = 0x04;

export const STATISTICS = {
  powerOnHours: { page: 1, offset: 0x10, bytes: 4 },
  uncorrectableErrors: { page: 4, offset: 0x08, bytes: 4 },
  enduranceUsedPercent: { page: 7, offset: 0x08, bytes: 1 },
} as const;

export type Statistics = Partial<Record<keyof typeof STATISTICS, number>>;

/** The top bits of a statistic's last byte. */
export const SUPPORTED_AND_VALID = 0xc0;

/** A page starts with a revision that is not zero, and its own number. */
const isPage = (sector: Uint8Array, page: number) =>
  sector.length === SECTOR_BYTES && asBuffer(sector).readUInt16LE(0) !== 0 && sector[2] === page;

/** Those pages in page 0's list that hold one of `STATISTICS`, in ascending order. */
export function usefulPages(list: Uint8Array): number[] {
  const listed = isPage(list, 0) ? list.subarray(9, 9 + (list[8] ?? 0)) : undefined;
  return Object.values(STATISTICS).flatMap(({ page }) => (listed?.includes(page) ? page : []));
}

/** `sectors` is indexed by page number. */
export function decodeStatistics(sectors: readonly (Uint8Array | undefined)[]): Statistics {
  return Object.fromEntries(
    Object.entries(STATISTICS).flatMap(([name, { page, offset, bytes }]) => {
      const sector = sectors[page];
      const flags = sector?.[offset + 7] ?? 0;
      if (!sector || !isPage(sector, page) || (flags & SUPPORTED_AND_VALID) !== SUPPORTED_AND_VALID) return [];
      return [[name, asBuffer(sector).readUIntLE(offset, bytes)]];
    }),
  );
}
