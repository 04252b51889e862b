import { hasCode, requireInteger } from "../../scsi/errors.js";
import { readPosition, write6 } from "../../scsi/ssc/commands.js";
import { shortPosition } from "../../scsi/ssc/position.js";
import { callOptions, withCompleted, type WorkOptions } from "../options.js";
import { Reblocker } from "../reblocker.js";
import { optional, type Session } from "../session.js";
import type { Sink } from "../streams.js";
import { readFixed, readVariable, writeFilemarks, writeRecords } from "./records.js";
import type { TapeSettings } from "./settings.js";
import type { PositionTracker } from "./tracker.js";

export interface TapeReadOptions extends WorkOptions {
  /** The longest record to accept. By default, the most that the drive and the adapter allow. */
  blockSize?: number;
}

export interface TapeWriteOptions extends WorkOptions {
  /** The size of each record; 256 KiB unless given. In fixed block mode, a multiple of the drive's block size. */
  blockSize?: number;
  /** End the file with a filemark; true unless given. */
  filemark?: boolean;
  /** Go on past early warning until the tape is full, which may leave no room for the filemark. */
  pastEarlyWarning?: boolean;
}

export interface Drive {
  readonly session: Session;
  readonly tracker: PositionTracker;
  readonly settings: TapeSettings;
}

const STANDARD_BLOCK_SIZE = 256 * 1024;

/** `fixed` is the drive's block size or 0; `bytes` is the most for one command. */
export async function transferSize(
  { session, settings }: Drive,
  asked: number | undefined,
  standard: number,
  options: WorkOptions,
) {
  const call = callOptions(options);
  const fixed = await settings.blockSize(call);
  const limit = fixed > 0 ? session.link.maxTransferBytes : await settings.longestRecord(call);
  const refuse = (why: string) => session.error("INVALID_ARGUMENT", why);
  if (asked !== undefined) requireInteger("blockSize", asked, 1);
  if (fixed > limit)
    throw refuse(`the drive's block size, ${fixed}, is more than the ${limit} bytes that the adapter carries`);
  if (fixed > 0 && asked !== undefined && asked % fixed !== 0) {
    throw refuse(
      `the drive is set to fixed blocks of ${fixed} bytes, and ${asked} is not a multiple; set its block size to 0 for variable blocks`,
    );
  }
  const bytes = Math.min(asked ?? standard, limit);
  return { fixed, limit, bytes: fixed > 0 ? Math.max(fixed, bytes - (bytes % fixed)) : bytes };
}

/** The records of one tape file. It leaves the tape after the filemark. */
export async function* readFile(drive: Drive, options: TapeReadOptions): AsyncGenerator<Uint8Array> {
  const { session, tracker } = drive;
  const call = callOptions(options);
  const { fixed, bytes: limit } = await tracker.relative(call, async () =>
    transferSize(
      drive,
      options.blockSize,
      (await drive.settings.blockSize(call)) > 0 ? STANDARD_BLOCK_SIZE : Infinity,
      options,
    ),
  );
  let bytes = 0;
  // Asking for exactly a record's length spares the drive a CHECK CONDITION and the kernel a long copy.
  let longest = 0;
  try {
    for (;;) {
      const { data, event } = await tracker.relative(call, () =>
        fixed > 0
          ? readFixed(session, fixed, limit / fixed, call)
          : readVariable(session, limit, longest || limit, call),
      );
      longest = Math.max(longest, data.length);
      bytes += data.length;
      if (data.length > 0) {
        options.onProgress?.({ done: bytes, unit: "bytes" });
        yield data;
      }
      if (event === "filemark") return;
      if (event === undefined) continue;
      const reason =
        bytes === 0
          ? "there is no file here: the tape is at the end of data"
          : "the data ends without a filemark, so the file may be incomplete";
      throw session.error("END_OF_DATA", reason);
    }
  } catch (error) {
    throw withCompleted(error, { bytes }, `${bytes} bytes were read`);
  }
}

export async function openTapeSink(drive: Drive, options: TapeWriteOptions): Promise<Sink> {
  const { session, tracker } = drive;
  const { filemark = true, blockSize } = options;
  const call = callOptions(options);
  const regardless = { timeoutMs: options.timeoutMs };
  const {
    fixed,
    limit,
    bytes: size,
  } = await tracker.relative({ ...call, overwrites: write6.name }, () =>
    transferSize(drive, blockSize, STANDARD_BLOCK_SIZE, options),
  );
  if (fixed === 0 && blockSize !== undefined && blockSize > limit) {
    throw session.error(
      "INVALID_ARGUMENT",
      `a record of ${blockSize} bytes is more than the ${limit} that the drive and adapter take, and a record is never split`,
    );
  }
  const reblocker = new Reblocker(size);
  let warned = false;
  /** Cleared while the drive is asked for something, so it stays cleared if that fails. */
  let driveIsSound = true;

  async function onDrive<T>(work: () => Promise<T>): Promise<T> {
    driveIsSound = false;
    try {
      const result = await tracker.relative(regardless, work);
      driveIsSound = true;
      return result;
    } catch (error) {
      driveIsSound = hasCode(error, "ABORTED");
      if (hasCode(error, "END_OF_MEDIUM")) await countOverflow(error.completed?.bytes ?? 0);
      throw error;
    }
  }

  /** What the drive still holds in its buffer will never reach the tape. */
  async function countOverflow(fitted: number): Promise<void> {
    const buffered = await optional(
      session.fetch(readPosition, {}, shortPosition.length, (reply) => shortPosition.decode(reply).bufferedBytes),
    );
    sink.bytesWritten = Math.max(
      0,
      sink.bytesWritten + (fitted < 0 ? Math.min(fitted, -(buffered ?? 0)) : fitted - (buffered ?? 0)),
    );
  }

  async function put(data: Uint8Array, padding: number): Promise<void> {
    if (warned && !options.pastEarlyWarning)
      throw session.error("END_OF_MEDIUM", "the drive gave early warning, and more data is left");
    warned = (await onDrive(() => writeRecords(session, data, fixed, call))).earlyWarning;
    sink.bytesWritten += data.length - padding;
    sink.paddingBytes = padding;
    options.onProgress?.({ done: sink.bytesWritten, unit: "bytes" });
  }

  const close = () => onDrive(() => writeFilemarks(session, filemark ? 1 : 0, regardless));

  const sink = {
    bytesWritten: 0,
    paddingBytes: 0,

    async write(chunk: Uint8Array) {
      for (const record of reblocker.add(chunk)) await put(record, 0);
    },

    async finish() {
      const { data, padding } = reblocker.finish(fixed || 1);
      if (data.length > 0) await put(data, padding);
      await close();
    },

    // A cut file gets its filemark all the same, or the next file would run into it.
    async abandon(error: unknown) {
      const closed =
        driveIsSound &&
        sink.bytesWritten > 0 &&
        (await close().then(
          () => true,
          () => false,
        ));
      const bytes = sink.bytesWritten;
      const remark = closed
        ? `the first ${bytes} bytes are on the tape${filemark ? ", followed by a filemark" : ""}`
        : hasCode(error, "END_OF_MEDIUM") || bytes === 0
          ? `${bytes} bytes are on the tape, and no filemark`
          : `the drive had taken ${bytes} bytes, of which the last may not have reached the tape`;
      return withCompleted(error, { bytes }, remark);
    },
  };
  return sink;
}
