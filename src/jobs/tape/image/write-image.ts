import { closeSync } from "node:fs";
import { invalidArgument, messageOf, ScsiError } from "../../../base/errors.js";
import { counted } from "../../../base/text.js";
import type { Operation } from "../../../devices/core/operation.js";
import { withCompleted, type WorkOptions } from "../../../devices/options.js";
import { readBlockLimits } from "../../../devices/tape/settings.js";
import type { Tape } from "../../../devices/tape/tape.js";
import { writeFilemarks, writeRecords } from "../../../devices/tape/writer.js";
import { strayNote, type ImageItem } from "../../../files/tape-image/items.js";
import { openNamedFile } from "../../../files/text-file.js";
import { optional } from "../../../scsi/refusals.js";
import * as ssc from "../../../scsi/ssc/commands.js";
import { runTapeJob } from "../run.js";
import { damageError, fileBytes, imageError, imageItems, streamBytes, type ImageBytes } from "./image-source.js";
import { fromBeginning } from "./whole-tape.js";

export interface WriteImageOptions extends WorkOptions {
  /** Leaves out the records that the image marks as bad. Otherwise such an image is refused. */
  skipBad?: boolean;
}

export interface WriteImageResult {
  readonly records: number;
  readonly filemarks: number;
  /** In those records. */
  readonly bytes: number;
  /** The bad records that were left out. */
  readonly skipped: number;
  /** The whole image is on the tape, and the end of the tape is near. */
  readonly earlyWarning: boolean;
  readonly notes: string[];
}

interface Limits {
  readonly min: number;
  readonly max: number;
  readonly skipBad: boolean;
}

/** The image's items, up to the first that cannot be written as it is. */
async function* checkedItems(op: Operation, source: ImageBytes, { min, max, skipBad }: Limits, withData: boolean) {
  let isEmpty = true;
  for await (const item of imageItems(op, source, withData ? max : 0)) {
    const { kind, offset, length } = item;
    const refusal = (reason: string) => imageError(source.name, offset, reason);
    if (kind === "cut") throw refusal("the image ends in the middle of a record");
    if (kind === "damaged") throw damageError(source.name, item);
    if (kind === "badRecord" && !skipBad)
      throw refusal(
        "a record is marked as bad, which a tape cannot hold; --skip-bad (skipBad) leaves such records out",
      );
    if (kind === "record" && (length < min || length > max))
      throw refusal(
        `a record has ${counted(length, "byte")}, and the drive and adapter take ${min === max ? `only ${max}` : `${min} to ${max}`}`,
      );
    isEmpty &&= kind !== "record" && kind !== "tapeMark";
    yield item;
  }
  if (isEmpty) throw new ScsiError("INVALID_FILE", `${source.name} has no record or tape mark to write`);
}

async function writeItems(op: Operation, tape: Tape, items: AsyncIterable<ImageItem>, fixed: number, total?: number) {
  const written = { records: 0, filemarks: 0, bytes: 0, skipped: 0, earlyWarning: false };
  let last: ImageItem | undefined;
  try {
    for await (last of items) {
      const { kind, data } = last;
      if (kind === "badRecord") written.skipped++;
      if (!data && kind !== "tapeMark") continue;
      const { earlyWarning } = await (data ? writeRecords(op, data, fixed) : writeFilemarks(op, 1));
      written.earlyWarning ||= earlyWarning;
      written[data ? "records" : "filemarks"]++;
      written.bytes += data?.length ?? 0;
      op.onProgress?.({ done: written.bytes, total, unit: "bytes" });
    }
    await writeFilemarks(op, 0);
    return { written, last };
  } catch (error) {
    const { records, filemarks, bytes } = written;
    if (records + filemarks === 0) throw error;
    await tape.drive.flush(op.unstoppable).catch((later: unknown) => op.warn(messageOf(later)));
    const taken = `${counted(records, "record")} and ${counted(filemarks, "filemark")}`;
    const remark = `the tape has only part of the image: the drive had taken ${taken}`;
    throw withCompleted(error, { accepted: bytes, filemarks }, remark);
  }
}

/** `canReread` says that `open` gives the image from its beginning each time. */
function writeImage(op: Operation, tape: Tape, open: () => ImageBytes, canReread: boolean, skipBad = false) {
  return fromBeginning(op, tape, async (): Promise<WriteImageResult> => {
    const { drive } = tape;
    const fixed = await drive.settings.blockSize(op);
    const min = fixed || Math.max(1, (await optional(readBlockLimits(op)))?.min ?? 1);
    const limits = { min, max: fixed || (await drive.settings.longestRecord(op)), skipBad };
    let total: number | undefined;
    if (canReread)
      for await (const { kind, length } of checkedItems(op, open(), limits, false))
        total = (total ?? 0) + (kind === "record" ? length : 0);
    const checked = await drive.fromPosition(op, "write");
    const { written, last } = await writeItems(checked, tape, checkedItems(op, open(), limits, true), fixed, total);
    const notes: string[] = [];
    if (written.earlyWarning) notes.push("the tape is past early warning, and the whole image is on it");
    if (last?.kind === "stray") notes.push(strayNote(last));
    else if (last?.kind !== "endOfMedium" && !last?.isOfOtherFormat)
      notes.push("the image has no end-of-medium marker; if read-image made it, it is not of the whole tape");
    return { ...written, notes };
  });
}

/** Replaces the present partition with an image. A file is checked whole before the first write, and a stream as it arrives. */
export async function writeTapeImage(
  tape: Tape,
  input: string | AsyncIterable<Uint8Array>,
  options: WriteImageOptions = {},
): Promise<WriteImageResult> {
  if (typeof input !== "string" && !(Symbol.asyncIterator in Object(input)))
    throw invalidArgument("the input is a path or a readable stream");
  const job = { name: "writeTapeImage", destructive: ssc.write6.name, options: { skipBad: "boolean" } } as const;
  return runTapeJob(tape, job, options, async (op) => {
    if (typeof input === "string") {
      const fd = openNamedFile(input, "image");
      return writeImage(op, tape, () => fileBytes(op, input, fd), true, options.skipBad).finally(() => closeSync(fd));
    }
    const chunks = input[Symbol.asyncIterator]();
    try {
      return await writeImage(op, tape, () => streamBytes(op, "the image", chunks), false, options.skipBad);
    } finally {
      // Not awaited, since it waits for a chunk that may never come.
      chunks.return?.().catch(() => undefined);
    }
  });
}
