import { hasCode, ScsiError } from "../../base/errors.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { shortPosition, type TapePosition } from "../../scsi/ssc/position.js";
import type { Operation } from "../core/operation.js";
import { withCompleted } from "../options.js";
import type { TapeDrive } from "./drive.js";
import { confirmPosition, dataFollows } from "./position-check.js";
import { requireRecordFits, STANDARD_BLOCK_SIZE, transferSizes, type Sizes } from "./sizes.js";
import { tapeState } from "./state.js";
import { writeFilemarks, writeRecords } from "./writer.js";

/** Writes one tape file, a record at a time, for a stream or a job. */
export class TapeFileWriter {
  /** What the drive has taken, without padding. */
  bytesWritten = 0;
  earlyWarning = false;
  /** Whether a WRITE has reached the drive, whatever came of it. */
  hasSentData = false;
  /** `full` is an overflow whose losses are known. After `failed`, what the drive had buffered may be lost. */
  #status: "open" | "closed" | "full" | "failed" = "open";

  private constructor(
    private readonly op: Operation,
    readonly sizes: Sizes,
    /** Where the file begins, as far as the drive says. */
    readonly start: TapePosition,
  ) {}

  /** The file begins where the tape is now, however late its first record comes. */
  static async open(op: Operation, drive: TapeDrive, blockSize?: number): Promise<TapeFileWriter> {
    const sizes = await transferSizes(op, drive.settings, blockSize, STANDARD_BLOCK_SIZE);
    if (sizes.fixed === 0) requireRecordFits(op, blockSize ?? 0, sizes.limit);
    return new TapeFileWriter(op, sizes, await confirmPosition(op));
  }

  /** Whether the records so far can still be given their filemark. */
  get canClose(): boolean {
    return this.#status === "open" && this.bytesWritten > 0;
  }

  /**
   * The last `padding` bytes of `data` only fill a fixed block. Resolves with how many of the others the drive took,
   * which is all of them unless it `mayStop` at early warning.
   */
  async write(data: Uint8Array, padding = 0, mayStop = false): Promise<number> {
    try {
      const { earlyWarning, unwritten = padding } = await writeRecords(this.op, data, this.sizes.fixed, mayStop);
      this.earlyWarning = earlyWarning;
      this.hasSentData = true;
      this.bytesWritten += data.length - unwritten;
      return data.length - unwritten;
    } catch (error) {
      this.hasSentData ||= error instanceof ScsiError && error.command === ssc.write6.name && error.code !== "ABORTED";
      await this.#failed(error);
      throw error;
    }
  }

  /** Resolves once the file is on the tape, with the position after it. Without `filemark` it only flushes. */
  async close(filemark = true): Promise<TapePosition> {
    const op = this.op.unstoppable;
    // A program that failed before its first byte looks just like this.
    if (this.bytesWritten === 0 && filemark && !tapeState(op).position.expected.atEndOfData && (await dataFollows(op)))
      throw op.error(
        "DESTRUCTIVE_REFUSED",
        "the source is empty, and an empty file here would erase the data that follows",
      );
    try {
      const { earlyWarning, position } = await writeFilemarks(op, filemark ? 1 : 0);
      this.earlyWarning ||= earlyWarning;
      this.#status = "closed";
      return position;
    } catch (error) {
      await this.#failed(error);
      throw error;
    }
  }

  /** Gives a cut file its filemark, or the next file would run into it. Returns the error to report, with how much is on the tape. */
  async abandon(cause: unknown, filemark = true): Promise<unknown> {
    let error = cause;
    // If the buffer cannot be emptied, that matters more than why the file was cut.
    if (this.canClose) await this.close(filemark).catch((failure: unknown) => (error = failure));
    const bytes = this.bytesWritten;
    if (this.#status === "failed" && bytes > 0) {
      this.op.dataLossReported();
      const remark = `the drive had taken ${bytes} bytes, of which the last may not have reached the tape`;
      return withCompleted(error, { accepted: bytes }, remark);
    }
    const ending = this.#status === "closed" && filemark ? "followed by a filemark" : "and no filemark";
    return withCompleted(
      error,
      { bytes },
      bytes === 0 ? "nothing was written" : `the first ${bytes} bytes are on the tape, ${ending}`,
    );
  }

  async #failed(error: unknown): Promise<void> {
    if (hasCode(error, "END_OF_MEDIUM")) await this.#countOverflow(error.completed?.bytes ?? 0);
    else if (!hasCode(error, "ABORTED")) this.#status = "failed";
  }

  /** What the drive still holds in its buffer will never reach the tape. It says so in the residue, or when asked. */
  async #countOverflow(fitted: number): Promise<void> {
    const position = await this.op.unstoppable.unconditional
      .fetch(ssc.readPosition, {}, shortPosition.length, (reply) => shortPosition.decode(reply))
      .catch(() => undefined);
    const buffered = position?.bufferedBytesUnknown === false ? position.bufferedBytes : undefined;
    this.#status = buffered === undefined && fitted >= 0 ? "failed" : "full";
    const change = fitted < 0 ? Math.min(fitted, -(buffered ?? 0)) : fitted - (buffered ?? 0);
    this.bytesWritten = Math.max(0, this.bytesWritten + change);
  }
}
