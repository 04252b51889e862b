// What a manifest keeps in order to recognize a part's bytes.
import { createHash, type Hash } from "node:crypto";
import { crc32 } from "node:zlib";

/** A restore holds a segment in memory until its checksum has matched. */
export const MAX_SEGMENT_BYTES = 64 * 2 ** 20;

const SEGMENTS_OF_EACH_SIZE = 128;
const CRC_DIGITS = 8;

/** The bytes of a part that one checksum covers. The last one ends with the part. */
export interface Segment {
  readonly index: number;
  readonly start: number;
  readonly end: number;
}

/**
 * The first 256 segments have one record each, and then the size doubles after every 128. So a manifest stays small, and
 * a range is checked by reading less than 2% of the part beyond it. Stored manifests depend on this rule.
 */
export function segmentAt(offset: number, blockSize: number): Segment {
  let index = 0;
  let start = 0;
  let size = blockSize;
  let count = 2 * SEGMENTS_OF_EACH_SIZE;
  while (2 * size <= MAX_SEGMENT_BYTES && offset >= start + count * size) {
    index += count;
    start += count * size;
    size *= 2;
    count = SEGMENTS_OF_EACH_SIZE;
  }
  const more = Math.floor((offset - start) / size);
  return { index: index + more, start: start + more * size, end: start + (more + 1) * size };
}

export const sha256Of = (bytes: Uint8Array): string => createHash("sha256").update(bytes).digest("hex");

export const crcText = (crc: number): string => crc.toString(16).padStart(CRC_DIGITS, "0");

/** The checksum of one segment, out of a part's `segmentCrcs`. */
export const crcOf = (crcs: string, { index }: Segment): string =>
  crcs.slice(index * CRC_DIGITS, (index + 1) * CRC_DIGITS);

export const crcsLength = (length: number, blockSize: number): number =>
  length === 0 ? 0 : CRC_DIGITS * (segmentAt(length - 1, blockSize).index + 1);

/** The digests of a part so far. `after` leaves them as they are, since the drive may not take the bytes. */
export class PartDigests {
  constructor(
    private readonly blockSize: number,
    private readonly hash: Hash = createHash("sha256"),
    readonly length = 0,
    /** Of the segments that are complete. */
    readonly crcs = "",
    /** Of the one that is not, if it has begun. */
    private readonly crc?: number,
  ) {}

  after(bytes: Uint8Array): PartDigests {
    let { length, crcs, crc } = this;
    for (let rest = bytes; rest.length > 0;) {
      const { end } = segmentAt(length, this.blockSize);
      const piece = rest.subarray(0, end - length);
      rest = rest.subarray(piece.length);
      crc = crc32(piece, crc ?? 0);
      length += piece.length;
      if (length === end) {
        crcs += crcText(crc);
        crc = undefined;
      }
    }
    return new PartDigests(this.blockSize, this.hash.copy().update(bytes), length, crcs, crc);
  }

  get fields(): { sha256: string; segmentCrcs: string } {
    const { hash, crcs, crc } = this;
    return { sha256: hash.copy().digest("hex"), segmentCrcs: crc === undefined ? crcs : crcs + crcText(crc) };
  }
}
