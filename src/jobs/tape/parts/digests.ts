// What a manifest keeps in order to recognize a part's bytes.
import { createHash } from "node:crypto";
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

/** The digests of a part so far. */
export class PartDigests {
  length = 0;
  /** Of the segments that are complete. */
  crcs = "";
  readonly #hash = createHash("sha256");
  /** Of the segment that is not, if one has begun. */
  #crc?: number;
  #segmentEnd = 0;

  constructor(private readonly blockSize: number) {}

  add(bytes: Uint8Array): void {
    this.#hash.update(bytes);
    for (let done = 0; done < bytes.length;) {
      if (this.#crc === undefined) this.#segmentEnd = segmentAt(this.length, this.blockSize).end;
      const count = Math.min(bytes.length - done, this.#segmentEnd - this.length);
      this.#crc = crc32(count === bytes.length ? bytes : bytes.subarray(done, done + count), this.#crc ?? 0);
      done += count;
      this.length += count;
      if (this.length < this.#segmentEnd) return;
      this.crcs += crcText(this.#crc);
      this.#crc = undefined;
    }
  }

  get fields(): { sha256: string; segmentCrcs: string } {
    const open = this.#crc === undefined ? "" : crcText(this.#crc);
    return { sha256: this.#hash.copy().digest("hex"), segmentCrcs: this.crcs + open };
  }
}
