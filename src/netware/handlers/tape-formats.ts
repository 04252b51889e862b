import type { Tape } from "../../devices/tape/tape.js";
import { optional } from "../../scsi/refusals.js";
import { commonDensityWidth, TapeWidth } from "../../scsi/ssc/density.js";
import { MediaCartridge, UNKNOWN } from "../buffers.js";

/**
 * Format bits by cartridge and density code. A bit whose code no source confirms is left out: QIC-3010, QIC-3020,
 * X3B5/91-227, X3.266, X3B5/94-354, Exabyte 9500 and Data DAT. QIC-320 and QIC-525 share a code.
 */
const FORMAT_BITS: Record<number, Record<number, number>> = {
  [MediaCartridge.QuarterInchTape]: {
    0x05: 0x01,
    0x0f: 0x02,
    0x10: 0x04,
    0x11: 0x08 | 0x10,
    0x12: 0x20,
    0x1f: 0x40,
    0x1e: 0x80,
  },
  [MediaCartridge.HalfInchTape]: { 0x09: 0x01, 0x0a: 0x02, 0x0c: 0x04, 0x0d: 0x08, 0x16: 0x10, 0x17: 0x20 },
  [MediaCartridge.Tape8mm]: { 0x14: 0x01, 0x15: 0x02, 0x8c: 0x04, 0x90: 0x08 },
  [MediaCartridge.Tape4mm]: { 0x13: 0x01, 0x24: 0x04 },
};

const CARTRIDGES = [
  [TapeWidth.halfInch, MediaCartridge.HalfInchTape],
  [TapeWidth.quarterInch, MediaCartridge.QuarterInchTape],
  [TapeWidth.mm8, MediaCartridge.Tape8mm],
  [TapeWidth.mm4, MediaCartridge.Tape4mm],
] as const;

/** Drives round their widths differently: 4 mm tape is 3.81 mm wide. */
const cartridgeOf = (widthTenthsMm = 0) => CARTRIDGES.find(([width]) => Math.abs(width - widthTenthsMm) <= 2)?.[1];

export interface TapeFormats {
  readonly mediaCartridge: number;
  readonly mediaReadFormat: number;
  readonly mediaWriteFormat: number;
}

/** From the drive's list of densities or, where it has none, from the one it is set to. */
export async function tapeFormats(tape: Tape): Promise<TapeFormats> {
  const listed = await optional(tape.densities());
  const code = listed?.length
    ? 0
    : ((await optional(tape.unit.query((op) => tape.drive.settings.header(op))))?.descriptor?.density ?? 0);
  const densities = listed?.length ? listed : [{ code, writable: true, widthTenthsMm: 0 }];
  const mediaCartridge =
    densities
      .map((density) => cartridgeOf(density.widthTenthsMm || commonDensityWidth(density.code)))
      .findLast(Boolean) ?? UNKNOWN;
  const maskOf = (writableOnly: boolean) =>
    densities.reduce(
      (mask, density) =>
        writableOnly && !density.writable ? mask : mask | (FORMAT_BITS[mediaCartridge]?.[density.code] ?? 0),
      0,
    );
  return { mediaCartridge, mediaReadFormat: maskOf(false), mediaWriteFormat: maskOf(true) };
}

export function densityFor(mediaCartridge: number, formatBit: number): number | undefined {
  const [code] = Object.entries(FORMAT_BITS[mediaCartridge] ?? {}).find(([, bits]) => (bits & formatBit) !== 0) ?? [];
  return code === undefined ? undefined : Number(code);
}
