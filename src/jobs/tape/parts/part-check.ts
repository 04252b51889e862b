// Compares what is read of a part with the manifest's digests.
import { createHash, type Hash } from "node:crypto";
import { crc32 } from "node:zlib";
import type { ByteRange, ScsiError } from "../../../base/errors.js";
import { hasReason } from "../reasons.js";
import { crcOf, crcText, MAX_SEGMENT_BYTES, segmentAt, type Segment } from "./digests.js";
import { addRange, extentToRead, slice, type PartRange, type Piece } from "./ranges.js";

/** Two backups of the same files often begin alike, so this much has to match before the first byte is given out. */
const FIRST_RELEASE_BYTES = MAX_SEGMENT_BYTES;

interface Held {
  readonly offset: number;
  readonly piece: Piece;
  isVerified?: boolean;
}

/** Gives out bytes only once their checksum has been compared. A manifest without checksums has only the digest at the part's end. */
export class PartCheck {
  readonly #from: number;
  readonly #to: number;
  #at: number;
  /** Of the whole part, for as long as all of it has been read. */
  #hash?: Hash;
  /** The segment that is being read. Its `crc` is undefined once it has a gap. */
  #open?: { segment: Segment; crc?: number; pieces: Held[] };
  #checked: Held[] = [];
  /** The last checksum did not match, so bytes that have none are more likely another backup's than this one's. */
  #isInOtherData = false;
  /** What has been given out with no checksum to vouch for it. */
  readonly #unchecked: ByteRange[] = [];

  constructor(
    private readonly range: PartRange,
    private readonly differs: (how: string) => ScsiError,
    private readonly unverified: ByteRange[],
  ) {
    const { from, to } = extentToRead(range);
    this.#from = from;
    this.#at = from;
    this.#to = to;
    this.#hash = from === 0 && to === range.part.length ? createHash("sha256") : undefined;
  }

  async *check(pieces: AsyncIterable<Piece>): AsyncGenerator<Piece, void> {
    const { part, end, keepGoing } = this.range;
    try {
      for await (const piece of pieces) {
        this.#add(piece);
        if (part.segmentCrcs === undefined || (this.#at - this.#from >= FIRST_RELEASE_BYTES && this.#at < this.#to))
          yield* this.#release();
      }
      if (this.#hash && this.#hash.digest("hex") !== part.sha256)
        throw this.differs("its SHA-256 digest is not the manifest's");
      if (this.#hash) this.#unchecked.length = 0;
      yield* this.#release();
    } catch (error) {
      // What came before a bad record is good, even where no checksum can show it.
      if (hasReason(error, "mediumError") || (keepGoing && hasReason(error, "dataDiffers"))) {
        const isBesideRange = !keepGoing && this.#at >= end;
        if (!this.#isInOtherData && !isBesideRange) this.#checked = this.#checked.concat(this.#open?.pieces ?? []);
        yield* this.#release();
      }
      throw error;
    } finally {
      for (const range of this.#unchecked) addRange(this.unverified, range);
    }
  }

  #add(whole: Piece): void {
    const { blockSize, segmentCrcs, length } = this.range.part;
    if (whole instanceof Uint8Array) this.#hash?.update(whole);
    else this.#hash = undefined;
    const first = this.#at;
    if (segmentCrcs === undefined) {
      this.#at += whole.length;
      return void this.#checked.push({ offset: first, piece: whole });
    }
    while (this.#at < first + whole.length) {
      const open = (this.#open ??= { segment: segmentAt(this.#at, blockSize), crc: 0, pieces: [] });
      const piece = slice(whole, this.#at - first, Math.min(whole.length, open.segment.end - first));
      open.crc = piece instanceof Uint8Array && open.crc !== undefined ? crc32(piece, open.crc) : undefined;
      open.pieces.push({ offset: this.#at, piece });
      this.#at += piece.length;
      if (this.#at < Math.min(open.segment.end, length)) continue;
      this.#open = undefined;
      const matches = open.crc === undefined ? undefined : crcText(open.crc) === crcOf(segmentCrcs, open.segment);
      this.#isInOtherData = matches === undefined ? this.#isInOtherData : !matches;
      if (this.#isInOtherData) this.#reject(open.segment.start);
      else for (const held of open.pieces) this.#checked.push({ ...held, isVerified: matches });
    }
  }

  #reject(start: number): void {
    if (!this.range.keepGoing)
      throw this.differs(`the checksum of its bytes from ${start} to ${this.#at} is not the manifest's`);
    this.#hash = undefined;
    this.#checked.push({ offset: start, piece: { length: this.#at - start, reason: "dataDiffers" } });
  }

  /** What the range wants of the pieces that have been checked. */
  *#release(): Generator<Piece> {
    const { part, start, end } = this.range;
    for (const { offset, piece, isVerified } of this.#checked.splice(0)) {
      const first = Math.max(start, offset);
      const last = Math.min(end, offset + piece.length);
      if (first >= last) continue;
      if (piece instanceof Uint8Array && !isVerified)
        addRange(this.#unchecked, { offset: part.offset + first, length: last - first });
      yield slice(piece, first - offset, last - offset);
    }
  }
}
