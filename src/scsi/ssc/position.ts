import { requireOneOf } from "../../base/errors.js";
import { bit, bits, layout, u16, u24, u32, u64, u8 } from "../layout.js";

export const SpaceCode = { blocks: 0, filemarks: 1, endOfData: 3, setmarks: 4 } as const;

export const PositionForm = { short: 0x00, shortVendor: 0x01, long: 0x06 } as const;

const ends = { atBeginning: bit(0, 7), pastEarlyWarning: bit(0, 6), pastProgrammedWarning: bit(0, 0) };

/** SSC-3 READ POSITION data, short form. */
export const shortPosition = layout("READ POSITION data", 20, {
  ...ends,
  blockUnknown: bit(0, 2),
  bufferedBytesUnknown: bit(0, 4),
  overflowed: bit(0, 1),
  partition: u8(1),
  block: u32(4),
  nextToMedium: u32(8),
  bufferedBytes: u32(16),
});

/** SSC-3 READ POSITION data, long form. */
export const longPosition = layout("READ POSITION data", 32, {
  ...ends,
  fileUnknown: bit(0, 3),
  blockUnknown: bit(0, 2),
  partition: u32(4),
  block: u64(8),
  file: u64(16),
});

/** SSC-3 READ BLOCK LIMITS data. A maximum of 0 means that the drive names none. */
export const blockLimits = layout("READ BLOCK LIMITS data", 6, {
  granularity: bits(0, 4, 0),
  max: u24(1),
  min: u16(4),
});

/** What the drive does not know is absent. */
export interface TapePosition {
  readonly partition?: number;
  /** Records and filemarks before this point in the partition. */
  readonly block?: number;
  /** Filemarks before this point in the partition. */
  readonly file?: number;
  readonly atBeginning: boolean;
  readonly pastEarlyWarning: boolean;
}

export function decodePosition(reply: Uint8Array, form: "short" | "long"): TapePosition {
  requireOneOf("form", form, ["short", "long"]);
  const data = form === "long" ? longPosition.decode(reply) : shortPosition.decode(reply);
  const { atBeginning, pastEarlyWarning, partition, block } = data;
  // tgt answers the long form with zeroes wherever the tape is. Block 0 is the beginning, so that shows.
  const contradictory = block === 0 && !atBeginning;
  const known = !data.blockUnknown && !contradictory && !("overflowed" in data && data.overflowed);
  return {
    ...(known && { partition, block }),
    ...("file" in data && !data.fileUnknown && !contradictory && { file: data.file }),
    atBeginning,
    pastEarlyWarning,
  };
}
