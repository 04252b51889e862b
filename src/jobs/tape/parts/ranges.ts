// The bytes of a part that a restore wants, and those that it has to read for them.
import type { ByteRange, JobReason } from "../../../base/errors.js";
import { segmentAt } from "./digests.js";
import type { ManifestPart } from "./manifest.js";

/** Bytes that could not be had. */
export interface Gap {
  readonly length: number;
  readonly reason: JobReason;
}

export type Piece = Uint8Array | Gap;

export const slice = (piece: Piece, start: number, end: number): Piece =>
  piece instanceof Uint8Array ? piece.subarray(start, end) : { ...piece, length: end - start };

/** The bytes from `start` up to `end` of a part, counted from its beginning. */
export interface PartRange {
  readonly part: ManifestPart;
  readonly start: number;
  readonly end: number;
  /** Whether an unreadable record becomes a gap. */
  readonly keepGoing?: boolean;
}

/** The whole segments that a range touches, or without checksums its whole records. */
export function extentToRead({ part, start, end }: PartRange): { from: number; to: number } {
  const { blockSize, length, segmentCrcs } = part;
  if (segmentCrcs === undefined || length === 0)
    return { from: start - (start % blockSize), to: Math.min(length, Math.ceil(end / blockSize) * blockSize) };
  return { from: segmentAt(start, blockSize).start, to: Math.min(length, segmentAt(end - 1, blockSize).end) };
}

/** Adds a range to a list in the order of the stream. It joins the last one if it follows that and `matches` it. */
export function addRange<Range extends ByteRange>(list: Range[], range: Range, matches = true): void {
  const last = list.at(-1);
  if (last && matches && last.offset + last.length === range.offset)
    list[list.length - 1] = { ...last, length: last.length + range.length };
  else if (range.length > 0) list.push(range);
}

export const totalLength = (ranges: readonly ByteRange[]): number =>
  ranges.reduce((sum, { length }) => sum + length, 0);
