import { malformed, requireOneOf } from "../../base/errors.js";
import { bit, bits, layout, u32, u64 } from "../layout.js";

/** SBC-3 READ CAPACITY(10) parameter data. */
export const capacity10Data = layout("READ CAPACITY(10) data", 8, { lastLba: u32(0), blockSize: u32(4) });

/** SBC-3 READ CAPACITY(16) parameter data. */
export const capacity16Data = layout("READ CAPACITY(16) data", 32, {
  lastLba: u64(0),
  blockSize: u32(8),
  protectionCode: bits(12, 3, 1),
  isProtected: bit(12, 0),
  physicalExponent: bits(13, 3, 0),
  thinlyProvisioned: bit(14, 7),
  unmappedReadsZero: bit(14, 6),
});

/** The last address in the 10-byte form when the true one needs the 16-byte form. */
export const NEEDS_LONG_CAPACITY = 0xffffffff;

/** @internal */
export const MAX_BLOCK_SIZE = 1 << 20;

export interface Capacity {
  readonly blocks: number;
  readonly blockSize: number;
  readonly bytes: number;
  /** 0 for none, or 1 to 3. This and the next come from READ CAPACITY(16), and are absent without it. */
  readonly protectionType?: number;
  readonly physicalBlockSize?: number;
}

export function decodeCapacity(reply: Uint8Array, size: 10 | 16): Capacity {
  requireOneOf("size", size, [10, 16]);
  const { lastLba, blockSize } = (size === 10 ? capacity10Data : capacity16Data).decode(reply);
  const blocks = lastLba + 1;
  if (blockSize === 0 || blockSize > MAX_BLOCK_SIZE || !Number.isSafeInteger(blocks)) {
    throw malformed(`a capacity of ${blocks} blocks of ${blockSize} bytes cannot be right`);
  }
  const capacity = { blocks, blockSize, bytes: blocks * blockSize };
  if (size === 10) return capacity;
  const { isProtected, protectionCode, physicalExponent } = capacity16Data.decode(reply);
  return {
    ...capacity,
    protectionType: isProtected ? protectionCode + 1 : 0,
    physicalBlockSize: blockSize * 2 ** physicalExponent,
  };
}
