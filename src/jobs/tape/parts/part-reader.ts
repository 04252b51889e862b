// Reads a part's records from the cartridge in the drive.
import { hasCode, ScsiError, type JobReason } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import type { WorkOptions } from "../../../devices/options.js";
import { isDamage } from "../../../devices/tape/item-reader.js";
import { confirmPosition } from "../../../devices/tape/position-check.js";
import { positionLostError, readPosition } from "../../../devices/tape/positioning.js";
import { readAhead } from "../../../devices/tape/read-ahead.js";
import { readFile } from "../../../devices/tape/reader.js";
import { SpaceCode } from "../../../scsi/ssc/position.js";
import type { JobDrive } from "../job-drive.js";
import { readNextWithKey } from "../tape-files.js";
import { isSameCartridge, type Cartridge } from "./cartridge.js";
import { sha256Of } from "./digests.js";
import type { ManifestPart } from "./manifest.js";
import { extentToRead, type PartRange, type Piece } from "./ranges.js";

const beginsWith = ({ firstRecordSha256, blockSize }: ManifestPart, data: Uint8Array) =>
  firstRecordSha256 === undefined || firstRecordSha256 === sha256Of(data.subarray(0, blockSize));

const BESIDE_RANGE =
  "the record is outside the range, but one checksum covers both; ask to keep going (--keep-going) to get the range unverified";

export class PartReader {
  /** The bytes of the tape file that come before the tape's position. */
  #at = 0;
  /** The position of the part's first record, if the drive tells it. */
  #firstBlock?: number;
  #hasReadSinceSeek = false;
  readonly #from: number;
  readonly #to: number;

  constructor(
    private readonly job: JobDrive,
    private readonly cartridge: Cartridge,
    private readonly range: PartRange,
  ) {
    ({ from: this.#from, to: this.#to } = extentToRead(range));
  }

  get #place(): string {
    return `file ${this.range.part.file} of ${this.cartridge.name}`;
  }

  differs(how: string, reason: JobReason = "dataDiffers"): ScsiError {
    return this.job.refusal(`${this.#place} is not what was written: ${how}`, reason, "MISCOMPARE");
  }

  /** For a cartridge on which the part does not even begin. */
  notThere(how = "it begins with other data"): ScsiError {
    return isSameCartridge(this.range.part, this.cartridge)
      ? this.differs(`${how}, so the cartridge has been reused`, "cartridgeReused")
      : this.differs(`${how}, so this is the wrong cartridge, or it has been reused`, "wrongCartridge");
  }

  async #goToStart(op: Operation): Promise<void> {
    const { file, partition } = this.range.part;
    const { partition: current = 0 } = await readPosition(op);
    await this.job.tape.drive.locate(op, { file, partition: partition === current ? undefined : partition });
    this.#firstBlock = this.job.tape.drive.expected.block;
  }

  /** Whether the part's first record is in its place. It leaves the tape after that record, and rejects if that has another key. */
  async isThere(op = this.job.op): Promise<boolean> {
    try {
      await this.#goToStart(op);
    } catch (error) {
      if (hasCode(error, "END_OF_DATA")) return false;
      throw error;
    }
    return beginsWith(this.range.part, (await readNextWithKey(op, this.job.tape.drive)).data);
  }

  /** Goes to the record that begins at `#at`. */
  async #seek(op: Operation): Promise<void> {
    const { drive } = this.job.tape;
    const { blockSize, file } = this.range.part;
    const records = this.#at / blockSize;
    this.#hasReadSinceSeek = false;
    if (this.#firstBlock === undefined) {
      await this.#goToStart(op);
      if (!(await drive.space(op, SpaceCode.blocks, records)).event) return;
    } else {
      await drive.locate(op, { block: this.#firstBlock + records });
      // Some drives give 0 for every file.
      if ((this.job.tape.drive.expected.file || file) === file) return;
    }
    throw this.differs(`it ends before byte ${this.#at}`);
  }

  /** What is wanted of a chunk that has just been read at `#at`. */
  #take(chunk: Uint8Array, hasSought: boolean): Uint8Array {
    const { part } = this.range;
    const from = this.#at;
    const padded = part.length + (part.padding ?? 0);
    if (from === 0 && !beginsWith(part, chunk)) throw this.notThere();
    this.#hasReadSinceSeek = true;
    const to = (this.#at += chunk.length);
    if (to > padded) throw this.differs(`it is longer than ${padded} bytes`);
    // A record's number gives its offset only if the records have the manifest's size.
    if (hasSought && to < padded && chunk.length % part.blockSize !== 0)
      throw this.differs(`it has a record of ${chunk.length} bytes, not ${part.blockSize}`);
    if (chunk.subarray(Math.max(0, part.length - from)).some((byte) => byte !== 0))
      throw this.differs("its last block is not filled with zeroes");
    return chunk.subarray(0, Math.max(0, this.#to - from));
  }

  /** Reads on from the tape's position, to the end of the range or the first error. */
  async *#records(op: Operation, hasSought: boolean): AsyncGenerator<Uint8Array, void> {
    const { part, start, end } = this.range;
    const padded = part.length + (part.padding ?? 0);
    const recordBytes = Math.min(part.blockSize, padded || Infinity);
    const { drive } = this.job.tape;
    const inPlace = await drive.fromPosition(op.with({ onProgress: undefined }), "read");
    for await (const chunk of readFile(inPlace, drive, undefined, recordBytes)) {
      const data = this.#take(chunk, hasSought);
      op.onProgress?.({ done: Math.max(0, Math.min(this.#at, end) - start), unit: "bytes" });
      if (data.length > 0) yield data;
      if (this.#at >= this.#to && this.#to < part.length) return void (await confirmPosition(op));
    }
    if (this.#at === 0 && padded > 0) throw this.notThere("it is empty");
    if (this.#at < padded) throw this.differs(`it has ${this.#at} bytes, not ${padded}`);
  }

  /** A range that does not include the part's first record still has that record checked. */
  async #begin(op: Operation): Promise<void> {
    const { part, keepGoing } = this.range;
    if (this.#from === 0 || part.firstRecordSha256 === undefined) await this.#goToStart(op);
    else {
      const isThere = await this.isThere(op).catch((error: unknown) => {
        if (!isDamage(op, error) || (this.#firstBlock === undefined && !keepGoing)) throw error;
        this.job.note(
          `the first record of ${this.#place} is unreadable, so a reuse of the cartridge would not show there`,
        );
        return true;
      });
      if (!isThere) throw this.notThere();
    }
    this.#at = this.#from;
  }

  async *#pieces(op: Operation): AsyncGenerator<Piece, void> {
    const { part, start, end, keepGoing } = this.range;
    const mark = op.mark();
    await this.#begin(op);
    for (;;) {
      try {
        if (this.#at > 0) await this.#seek(op);
        // Positioning accepts another cartridge, and a restore must not.
        const swap = mark.changed("medium");
        if (swap) throw positionLostError(op, swap);
        return yield* this.#records(op, this.#at > 0);
      } catch (error) {
        if (!isDamage(op, error)) throw error;
        await this.#confirmPlaceOfDamage(op);
        const isWanted = (this.#at < end && this.#at + part.blockSize > start) || end - start === part.length;
        if (isWanted && !keepGoing) throw error;
        if (this.#at >= part.length) return this.job.note(`the filemark after ${this.#place} is unreadable`);
        if (!keepGoing) throw error instanceof ScsiError ? error.with({}, BESIDE_RANGE) : error;
        if (this.#at % part.blockSize !== 0) throw error;
      }
      yield { length: Math.min(part.blockSize, this.#to - this.#at), reason: "mediumError" };
      if ((this.#at += part.blockSize) >= this.#to) return;
    }
  }

  /** The records before a bad one have no checksum to show that the tape was moved while they were read. */
  async #confirmPlaceOfDamage(op: Operation): Promise<void> {
    if (this.#firstBlock === undefined || !this.#hasReadSinceSeek) return;
    const expected = this.#firstBlock + Math.ceil(this.#at / this.range.part.blockSize);
    const { block = expected } = await readPosition(op);
    if (block < expected)
      throw positionLostError(op, { text: `the drive is at block ${block}, and should be at block ${expected}` });
  }

  /** The range's whole segments, as they are on the tape. Nothing is given before the first record has been recognized. */
  async *read(op: Operation, bufferBytes: number): AsyncGenerator<Piece, void> {
    const read = ({ onProgress }: WorkOptions) => this.#pieces(op.with({ onProgress }));
    try {
      yield* bufferBytes > 0 ? readAhead(read, bufferBytes, op) : read(op);
    } catch (error) {
      const { length, padding = 0 } = this.range.part;
      if (hasCode(error, "END_OF_DATA")) {
        const how = `the data ends ${this.#hasReadSinceSeek || this.#at === 0 ? "after" : "before"} ${this.#at} of its ${length + padding} bytes`;
        throw this.#at === 0 ? this.notThere(how) : this.differs(how);
      }
      throw error instanceof ScsiError && error.code !== "MISCOMPARE"
        ? error.with({}, `this was ${this.#place}`)
        : error;
    }
  }
}
