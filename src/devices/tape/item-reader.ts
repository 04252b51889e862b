// Reads a tape as it is, a record or a filemark at a time, and goes on past what cannot be read.
import { hasCode, tolerate } from "../../base/errors.js";
import { isUnexplainedMediumError, means, senseOf } from "../../scsi/refusals.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { SpaceCode, type TapePosition } from "../../scsi/ssc/position.js";
import type { Mark } from "../core/mark.js";
import type { Operation } from "../core/operation.js";
import type { TapeDrive } from "./drive.js";
import { confirmPosition } from "./position-check.js";
import { locate, losePosition, positionLostError, readPosition, space } from "./positioning.js";
import { readFixed, readVariable, type Reading } from "./reader.js";
import { transferSizes, type Sizes } from "./sizes.js";
import { tapeState } from "./state.js";

export type TapeItem =
  { readonly kind: "record"; readonly data: Buffer } | { readonly kind: "filemark" | "unreadable" | "end" };

/** How many unreadable records in a row end the reading of a tape. */
export const STANDARD_MAX_ERRORS = 20;

/** A record, or a filemark, that the drive cannot read. */
export function isDamage(op: Operation, error: unknown): boolean {
  const sense = senseOf(error);
  const { verdict } = op.outcomeOf(error);
  if (sense?.key !== SenseKey.MediumError || sense.deferred) return false;
  if (means(sense, "incompatibleMedium") && !op.runner.decide("readsPastAnyDamage", true)) return false;
  return verdict === "badBlocks" || verdict === "failed" || isUnexplainedMediumError(error);
}

export class ItemReader {
  /** The records and filemarks before the next item. Unknown after `skipFile` on a drive that gives no position. */
  block: number | undefined = 0;
  /** The filemarks before the next item. */
  file = 0;
  /** How many have been passed. They count as blocks. */
  setmarks = 0;
  #longest = 0;
  #hasEnded = false;
  readonly #opened: Mark;
  /** The last record, unless the position has been confirmed since. */
  #unconfirmed?: Buffer;
  /** Whether one of the records since then was equal to the one before it. */
  #hasRepeat = false;
  /** How many blocks past the start of a bad record the drive has been seen to stop. */
  #stopsAfterDamage?: number;

  private constructor(
    private op: Operation,
    private readonly drive: TapeDrive,
    private readonly sizes: Sizes,
    readonly partition: number | undefined,
  ) {
    this.#opened = op.mark();
  }

  /** The tape has just been rewound, unless `isInPlace` says to read from wherever it is. */
  static async open(unchecked: Operation, drive: TapeDrive, isInPlace = false): Promise<ItemReader> {
    const op = await drive.fromPosition(unchecked, "read");
    const sizes = await transferSizes(op, drive.settings, undefined, Infinity);
    const reader = new ItemReader(op, drive, sizes, (await confirmPosition(op)).partition);
    if (isInPlace) Object.assign(reader, { block: drive.expected.block, file: drive.expected.file ?? 0 });
    return reader;
  }

  /** Rejects if the tape is not after the item that was last given. */
  async confirm(): Promise<void> {
    await confirmPosition(this.op.unstoppable);
  }

  async next(): Promise<TapeItem> {
    try {
      return await this.#next();
    } catch (error) {
      // A drive also seems to contradict itself when another program has moved the tape.
      if (hasCode(error, "MALFORMED_REPLY")) await confirmPosition(this.op.unstoppable);
      throw error;
    }
  }

  async #next(): Promise<TapeItem> {
    if (this.#hasEnded) return { kind: "end" };
    const { op } = this;
    let reading: Reading;
    try {
      reading = await this.#read(op);
    } catch (error) {
      if (!isDamage(op, error) || this.block === undefined) throw error;
      return this.#passed(await this.#passDamage(this.block));
    }
    const { data, event, isSetmark } = reading;
    if (data.length > 0) {
      this.#longest = Math.max(this.#longest, data.length);
      return this.#passed({ kind: "record", data });
    }
    await confirmPosition(op.unstoppable);
    if (isSetmark && op.runner.decide("readsPastAnyDamage", true)) {
      this.setmarks++;
      this.#unconfirmed = undefined;
      if (this.block !== undefined) this.block++;
      return this.#next();
    }
    if (event === "filemark") return this.#passed({ kind: "filemark" });
    // Everything after a false end would be left out, so the drive has to say it twice.
    const again = (await space(op, SpaceCode.blocks, 1)).event;
    if (again !== "endOfData" && again !== "endOfMedium")
      throw op.error("MALFORMED_REPLY", "the drive reported the end of data, and then moved past it");
    this.#hasEnded = true;
    return { kind: "end" };
  }

  /** Goes to an item whose numbers are known. Resolves with whether the drive has that many filemarks before it. */
  async seek(block: number, file: number): Promise<boolean> {
    if (block === this.block) return file === this.file;
    const found = await this.#reposition((op) => locate(op, { block }).then(() => block));
    this.block = block;
    this.file = file;
    this.#hasEnded = false;
    // Some drives give 0 for every file.
    return !found.file || found.file === file;
  }

  /** Passes the rest of this file unread. Resolves with how many records that was, if the drive says. */
  async skipFile(): Promise<{ records?: number; hasFilemark: boolean }> {
    const { block } = await this.#reposition(async (op) => {
      this.#hasEnded = (await space(op, SpaceCode.filemarks, 1)).event !== undefined;
      return undefined;
    });
    const from = this.block;
    const filemarks = this.#hasEnded ? 0 : 1;
    this.block = block;
    this.file += filemarks;
    if (block === undefined || from === undefined) return { hasFilemark: filemarks > 0 };
    if (block <= from) throw positionLostError(this.op, { text: `the drive has gone back to block ${block}` });
    return { records: block - from - filemarks, hasFilemark: filemarks > 0 };
  }

  /** One block to a command, so that an error belongs to a known block. */
  #read(op: Operation): Promise<Reading> {
    const { fixed, limit, bytes } = this.sizes;
    return fixed > 0 ? readFixed(op, fixed, 1) : readVariable(op, this.drive, limit, this.#longest || bytes);
  }

  #passed(item: TapeItem): TapeItem {
    const record = item.kind === "record" ? item.data : undefined;
    this.#hasRepeat = record !== undefined && (this.#hasRepeat || this.#unconfirmed?.equals(record) === true);
    this.#unconfirmed = record;
    if (this.block !== undefined) this.block++;
    if (item.kind === "filemark") this.file++;
    return item;
  }

  /** Drives differ in which side of a bad record they stop on, so until that is known, `stop` can hide a move by one record. */
  #isDamageAt(block: number, stop: number): boolean {
    // A move back would also end at this block, but it would have given a record twice.
    if (stop === block && !this.#hasRepeat) this.#stopsAfterDamage ??= 0;
    return stop - block === this.#stopsAfterDamage;
  }

  /** Reads the record before `block` again, and then `block`. Resolves with the latter, unless it is damaged. */
  async #readAgain(op: Operation, block: number, stop: number): Promise<Reading | undefined> {
    const readAt = async (place: number) => {
      await locate(op, { block: place });
      const reading = await tolerate(this.#read(op), (error) => isDamage(op, error));
      // Some medium errors leave the position in doubt, and the next step asks for it or sets it.
      if (!reading) tapeState(op).positionAccepted();
      return reading;
    };
    if (this.#unconfirmed) {
      const before = await readAt(block - 1);
      // A failing tape may have lost the record since it was read.
      if (before ? !before.data.equals(this.#unconfirmed) : this.#hasRepeat)
        throw losePosition(op, `block ${block - 1} is not the record that was read there`);
    }
    const reading = await readAt(block);
    if (!reading) this.#stopsAfterDamage = stop - block;
    else if (stop > block + 1) throw losePosition(op, `the read that failed was not of block ${block}`);
    return reading;
  }

  /** The damaged item may also be a filemark. */
  async #passDamage(block: number): Promise<TapeItem> {
    let isFilemark = false;
    let again: Reading | undefined;
    const { file } = await this.#reposition(async (op) => {
      let found = (await readPosition(op)).block;
      if (found !== undefined && found < block)
        throw losePosition(op, `the drive is at block ${found}, and should be at block ${block}`);
      if (found !== undefined && !this.#isDamageAt(block, found) && op.runner.decide("makesSureOfMedium", true)) {
        again = await this.#readAgain(op, block, found);
        if (again?.data.length) return block + 1;
        isFilemark = again?.event === "filemark";
        found = (await readPosition(op)).block;
      }
      if (found === block + 1) return found;
      if (found !== block) await locate(op, { block });
      try {
        const { event } = await space(op, SpaceCode.blocks, 1);
        isFilemark = event === "filemark";
        this.#hasEnded = event !== undefined && !isFilemark;
      } catch (error) {
        if (!isDamage(op, error)) throw error;
        // A drive that cannot space over the damage may still find the block after it.
        const positioned = op.unconditional;
        if ((await readPosition(positioned)).block !== block + 1) await locate(positioned, { block: block + 1 });
        tapeState(op).positionAccepted();
      }
      return this.#hasEnded ? block : block + 1;
    });
    if (again?.data.length) return { kind: "record", data: again.data };
    return { kind: isFilemark || file === this.file + 1 ? "filemark" : "unreadable" };
  }

  /** `move` resolves with the block at which it should have left the tape, if it knows. */
  async #reposition(move: (op: Operation) => Promise<number | undefined>): Promise<TapePosition> {
    const { op, drive, partition } = this;
    const mark = op.mark();
    await drive.setPosition(op.unconditional, async (checked) => {
      const block = await move(checked);
      tapeState(op).positionLearned({ partition, ...(block !== undefined && { block }) });
    });
    // Positioning accepts a reset or another cartridge, and this work must not.
    const swap = this.#opened.changed("medium") ?? mark.changed("reset");
    if (swap) throw positionLostError(op, swap);
    this.#unconfirmed = undefined;
    this.op = await drive.fromPosition(op.unconditional, "read");
    return confirmPosition(this.op);
  }
}
