import type { Writable } from "node:stream";
import { hasCode, ScsiError } from "../../scsi/errors.js";
import { senseOf } from "../../scsi/spc/sense.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { shortPosition } from "../../scsi/ssc/position.js";
import { callOptions, withCompleted, type CallOptions, type WorkOptions } from "../options.js";
import { Reblocker } from "../reblocker.js";
import type { Session } from "../session.js";
import type { Sink } from "../streams.js";
import { STANDARD_BLOCK_SIZE, transferSizes, type Drive, type Sizes } from "./drive.js";
import { isEarlyWarning, isOverflow } from "./events.js";

export interface TapeWriteResult {
  /** The write did happen, and the end of the tape is near. */
  readonly earlyWarning: boolean;
}

export interface TapeWriteOptions extends WorkOptions {
  /** The size of each record; 256 KiB unless given. In fixed block mode, a multiple of the drive's block size. */
  blockSize?: number;
  /** End the file with a filemark; true unless given. */
  filemark?: boolean;
  /** Go on past early warning until the tape is full, which may leave no room for the filemark. */
  pastEarlyWarning?: boolean;
}

/** `completed.bytes` is how much of this write fitted. Below zero, buffered earlier writes were lost too. */
function asEndOfMedium(error: unknown, bytesOf: (residue: number | undefined) => number): unknown {
  const sense = senseOf(error);
  if (!(error instanceof ScsiError) || !sense || !isOverflow(sense)) return error;
  const { device, command, cdb, status } = error;
  return new ScsiError("END_OF_MEDIUM", "the tape is full", {
    device,
    command,
    cdb,
    status,
    sense,
    completed: { bytes: bytesOf(sense.information) },
  });
}

export function requireRecordFits(session: Session, length: number, limit: number): void {
  if (length <= limit) return;
  throw session.error(
    "INVALID_ARGUMENT",
    `a record of ${length} bytes is more than the ${limit} that the drive and adapter take, and a record is never split`,
  );
}

/** `blockSize` is 0 for one variable record. */
export async function writeRecords(
  session: Session,
  dataOut: Uint8Array,
  blockSize: number,
  options: CallOptions,
): Promise<TapeWriteResult> {
  const unit = blockSize || 1;
  const length = dataOut.length / unit;
  try {
    const { sense } = await session.send(ssc.write6, { fixed: blockSize > 0, length }, { ...options, dataOut });
    const earlyWarning = isEarlyWarning(sense);
    // An old drive stops at early warning, part of the way through a fixed transfer.
    if (earlyWarning && blockSize > 0 && sense?.information) {
      const details = {
        device: session.address,
        command: ssc.write6.name,
        sense,
        completed: { bytes: (length - sense.information) * unit },
      };
      throw new ScsiError("END_OF_MEDIUM", "the drive stopped at early warning", details);
    }
    return { earlyWarning };
  } catch (error) {
    throw asEndOfMedium(
      error,
      (residue) => (length - (blockSize > 0 ? (residue ?? length) : Math.max(length, residue ?? 0))) * unit,
    );
  }
}

/** Without IMMED this also empties the drive's buffer onto the tape; with a count of 0 it does only that. */
export async function writeFilemarks(
  session: Session,
  count: number,
  options: CallOptions,
  setmarks = false,
): Promise<TapeWriteResult> {
  try {
    const { sense } = await session.send(
      ssc.writeFilemarks,
      { count, setmarks },
      { ...options, effect: count === 0 ? "motion" : "destructive" },
    );
    return { earlyWarning: isEarlyWarning(sense) };
  } catch (error) {
    throw asEndOfMedium(error, () => 0);
  }
}

/** One tape file on its way out. */
class TapeSink implements Sink {
  bytesWritten = 0;
  paddingBytes = 0;
  readonly #reblocker: Reblocker;
  #warned = false;
  /** `full` is an overflow whose losses are known; after `failed`, what the drive had buffered may be lost. */
  #drive: "sound" | "full" | "failed" = "sound";

  constructor(
    private readonly drive: Drive,
    private readonly stream: Writable,
    private readonly sizes: Sizes,
    private readonly options: TapeWriteOptions,
  ) {
    this.#reblocker = new Reblocker(sizes.bytes);
  }

  async write(chunk: Uint8Array): Promise<void> {
    for (const record of this.#reblocker.add(chunk)) if (!this.stream.destroyed) await this.#put(record, 0);
  }

  async finish(): Promise<void> {
    const { data, padding } = this.#reblocker.finish(this.sizes.fixed || 1);
    if (data.length > 0) await this.#put(data, padding);
    await this.#close();
  }

  /** A cut file gets its filemark all the same, or the next file would run into it. */
  async abandon(cause: unknown): Promise<unknown> {
    let error = cause;
    const closes = this.#drive === "sound" && this.bytesWritten > 0;
    // If the buffer cannot be emptied, that matters more than why the stream ended.
    if (closes) await this.#close().catch((failure: unknown) => (error = failure));
    const bytes = this.bytesWritten;
    if (this.#drive === "failed" && bytes > 0) {
      return withCompleted(
        error,
        { accepted: bytes },
        `the drive had taken ${bytes} bytes, of which the last may not have reached the tape`,
      );
    }
    const marked = closes && this.#drive === "sound" && this.options.filemark !== false;
    return withCompleted(
      error,
      { bytes },
      `the first ${bytes} bytes are on the tape, ${marked ? "followed by a" : "and no"} filemark`,
    );
  }

  async #put(data: Uint8Array, padding: number): Promise<void> {
    const { session } = this.drive;
    if (this.#warned && !this.options.pastEarlyWarning)
      throw session.error("END_OF_MEDIUM", "the drive gave early warning, and more data is left");
    this.#warned = (
      await this.#onDrive(() => writeRecords(session, data, this.sizes.fixed, callOptions(this.options)))
    ).earlyWarning;
    this.bytesWritten += data.length - padding;
    this.paddingBytes = padding;
    this.options.onProgress?.({ done: this.bytesWritten, unit: "bytes" });
  }

  async #close(): Promise<void> {
    const { filemark = true, timeoutMs } = this.options;
    await this.#onDrive(() => writeFilemarks(this.drive.session, filemark ? 1 : 0, { timeoutMs }));
  }

  async #onDrive<T>(work: () => Promise<T>): Promise<T> {
    try {
      return await this.drive.tracker.relative({ by: this.stream }, work);
    } catch (error) {
      if (hasCode(error, "END_OF_MEDIUM")) await this.#countOverflow(error.completed?.bytes ?? 0);
      else if (!hasCode(error, "ABORTED")) this.#drive = "failed";
      throw error;
    }
  }

  /** What the drive still holds in its buffer will never reach the tape. It says so in the residue, or when asked. */
  async #countOverflow(fitted: number): Promise<void> {
    const position = await this.drive.session
      .fetch(ssc.readPosition, {}, shortPosition.length, (reply) => shortPosition.decode(reply))
      .catch(() => undefined);
    const buffered = position?.bufferedBytesUnknown === false ? position.bufferedBytes : undefined;
    this.#drive = buffered === undefined && fitted >= 0 ? "failed" : "full";
    this.bytesWritten = Math.max(
      0,
      this.bytesWritten + (fitted < 0 ? Math.min(fitted, -(buffered ?? 0)) : fitted - (buffered ?? 0)),
    );
  }
}

export async function openTapeSink(drive: Drive, stream: Writable, options: TapeWriteOptions): Promise<Sink> {
  const { blockSize } = options;
  const call = callOptions(options);
  await drive.turns.hold(stream);
  const sizes = await drive.tracker.relative({ ...call, by: stream, overwrites: ssc.write6.name }, () =>
    transferSizes(drive, blockSize, STANDARD_BLOCK_SIZE, call),
  );
  if (sizes.fixed === 0) requireRecordFits(drive.session, blockSize ?? 0, sizes.limit);
  return new TapeSink(drive, stream, sizes, options);
}
