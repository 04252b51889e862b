// Reads a tape as it is, a record or a filemark at a time, and goes on past what cannot be read.
import { tolerate } from "../../base/errors.js";
import { isUnexplainedMediumError, senseOf } from "../../scsi/refusals.js";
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

/** A record, or a filemark, that the drive cannot read. */
export function isDamage(op: Operation, error: unknown): boolean {
  const sense = senseOf(error);
  const { verdict } = op.outcomeOf(error);
  if (sense?.key !== SenseKey.MediumError || sense.deferred) return false;
  return verdict === "badBlocks" || verdict === "failed" || isUnexplainedMediumError(error);
}

export class ItemReader {
  /** The records and filemarks before the next item. Unknown after `skipFile` on a drive that gives no position. */
  block: number | undefined = 0;
  /** The filemarks before the next item. */
  file = 0;
  #longest = 0;
  #hasEnded = false;
  readonly #opened: Mark;
  /** The last two records since the position was confirmed, the latest first. */
  #unconfirmed: Buffer[] = [];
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

  /** The tape has just been rewound. */
  static async open(unchecked: Operation, drive: TapeDrive): Promise<ItemReader> {
    const op = await drive.fromPosition(unchecked, "read");
    const sizes = await transferSizes(op, drive.settings, undefined, Infinity);
    return new ItemReader(op, drive, sizes, (await confirmPosition(op)).partition);
  }

  async next(): Promise<TapeItem> {
    if (this.#hasEnded) return { kind: "end" };
    const { op } = this;
    let reading: Reading;
    try {
      reading = await this.#read(op);
    } catch (error) {
      if (!isDamage(op, error) || this.block === undefined) throw error;
      return this.#passed({ kind: await this.#passDamage(this.block) });
    }
    const { data, event } = reading;
    if (data.length > 0) {
      this.#longest = Math.max(this.#longest, data.length);
      return this.#passed({ kind: "record", data });
    }
    await confirmPosition(op.unstoppable);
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
    this.#hasRepeat = item.kind === "record" && (this.#hasRepeat || this.#unconfirmed[0]?.equals(item.data) === true);
    this.#unconfirmed = item.kind === "record" ? [item.data, ...this.#unconfirmed.slice(0, 1)] : [];
    if (this.block !== undefined) this.block++;
    if (item.kind === "filemark") this.file++;
    return item;
  }

  /**
   * Drives differ in which side of a bad record they stop on, so the position there would hide a move by one record. Until
   * the side is known, a record before it is read again. Resolves with the block at which the tape then is.
   */
  async #confirmRecordsBefore(op: Operation, block: number, stop: number | undefined): Promise<number | undefined> {
    if (stop === undefined || this.#unconfirmed.length === 0) return stop;
    // Only a move back could end at this block, and that would have given a record twice.
    const isSure = stop - block === this.#stopsAfterDamage || (stop === block && !this.#hasRepeat);
    if (isSure || !op.runner.decide("makesSureOfMedium", true)) return stop;
    for (const [index, record] of this.#unconfirmed.entries()) {
      const place = block - 1 - index;
      await locate(op, { block: place });
      // A failing tape may have lost the record since it was read.
      const again = await tolerate(this.#read(op), (error) => isDamage(op, error));
      if (!again) continue;
      if (!again.data.equals(record)) throw losePosition(op, `block ${place} is not the record that was read there`);
      this.#stopsAfterDamage = stop - block;
      break;
    }
    return (await readPosition(op)).block;
  }

  /** The damaged item may also be a filemark. */
  async #passDamage(block: number): Promise<"filemark" | "unreadable"> {
    let isFilemark = false;
    const { file } = await this.#reposition(async (op) => {
      const stop = (await readPosition(op)).block;
      if (stop !== undefined && stop < block)
        throw losePosition(op, `the drive is at block ${stop}, and should be at block ${block}`);
      const found = await this.#confirmRecordsBefore(op, block, stop);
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
    return isFilemark || file === this.file + 1 ? "filemark" : "unreadable";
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
    this.#unconfirmed = [];
    this.op = await drive.fromPosition(op.unconditional, "read");
    return confirmPosition(this.op);
  }
}
