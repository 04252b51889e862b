import { fstatSync, ftruncateSync } from "node:fs";
import { extname } from "node:path";
import { finished, Writable } from "node:stream";
import { hasCode, invalidArgument, requireInteger, tolerate, withCode } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import { withCompleted } from "../../../devices/options.js";
import type { ItemReader, TapeItem } from "../../../devices/tape/item-reader.js";
import { readPartitions } from "../../../devices/tape/partitions.js";
import { positionLostError } from "../../../devices/tape/positioning.js";
import type { Tape } from "../../../devices/tape/tape.js";
import { writeAll } from "../../../files/draft.js";
import { nodeAt } from "../../../files/in-use.js";
import { openOutput } from "../../../files/output.js";
import { cannotWrite } from "../../../files/replace-file.js";
import { refuseStorageDevice } from "../../../files/storage-nodes.js";
import { runTapeJob } from "../run.js";
import { fileBytes } from "./image-source.js";
import { ImageWriter, type ImageOutput } from "./image-writer.js";
import {
  examineImage,
  otherTape,
  requireSameTape,
  seekToEndOf,
  type ExistingImage,
  type ImageCounts,
} from "./resume.js";
import { retryBadRecords } from "./retry.js";
import { maxErrorsOf, readPartition, stoppedNote, type Omissions, type TapeScanOptions } from "./whole-tape.js";

export interface ReadImageOptions extends TapeScanOptions {
  /** Continues the image in the file, if there is one. */
  resume?: boolean;
  /** How many more times to try each bad record of the file, with those of earlier runs. It implies `resume`. */
  retries?: number;
  /** Also makes an image of each other partition: `old.p1.tap` beside `old.tap`. */
  allPartitions?: boolean;
}

/** The counts are of the whole image, with what an earlier run has read. */
export interface ReadImageResult extends Readonly<ImageCounts>, Omissions {
  /** False if too many errors in a row stopped the job before the end of data. */
  readonly complete: boolean;
  /** With `retries`: how many bad records have now been read. */
  readonly recovered?: number;
  /** With `allPartitions`: each image's own result. The other counts are their sums. */
  readonly partitions?: (ReadImageResult & { readonly partition: number; readonly file: string })[];
}

async function copyItems(
  op: Operation,
  reader: ItemReader,
  maxErrors: number,
  writer: ImageWriter,
  earlier?: ImageCounts,
): Promise<ReadImageResult> {
  const counts = { records: 0, filemarks: 0, bytes: 0, unreadable: 0, ...earlier };
  let confirmed = { block: reader.block, bytes: counts.bytes, imageBytes: 0 };
  for (let errors = 0; errors < maxErrors;) {
    const { block, file } = reader;
    let item: TapeItem;
    try {
      item = await reader.next();
    } catch (error) {
      await tolerate(writer.flush(), withCode("ABORTED"));
      // The drive has not said when the tape was moved, so the records since the last check may be any.
      const isDropped =
        hasCode(error, "POSITION_LOST") && !error.sense && writer.output.drop?.(writer.bytes - confirmed.imageBytes);
      const kept = isDropped ? confirmed : { block, bytes: counts.bytes };
      throw withCompleted(error, { bytes: kept.bytes }, `the image ends before block ${kept.block}`);
    }
    const writing = writer.add(item);
    if (writing) await writing;
    if (item.kind === "end") return { ...counts, complete: true, notes: [] };
    errors = item.kind === "unreadable" ? errors + 1 : 0;
    if (errors > 0) op.warn(`block ${block}, in file ${file}, is unreadable`);
    counts[item.kind === "record" ? "records" : item.kind === "filemark" ? "filemarks" : "unreadable"]++;
    if (item.kind === "record") counts.bytes += item.data.length;
    else confirmed = { block: reader.block, bytes: counts.bytes, imageBytes: writer.bytes };
    op.onProgress?.({ done: counts.bytes, unit: "bytes" });
  }
  return { ...counts, complete: false, notes: [stoppedNote(maxErrors)] };
}

async function copyTape(
  op: Operation,
  reader: ItemReader,
  maxErrors: number,
  output: ImageOutput,
  existing?: ExistingImage,
): Promise<ReadImageResult> {
  if (existing) await seekToEndOf(op, existing, reader);
  const writer = new ImageWriter(output);
  // Whatever ends the work, the records that were read are kept, and the first failure is the one to report.
  return copyItems(op, reader, maxErrors, writer, existing?.counts).finally(() =>
    writer.flush().catch(() => undefined),
  );
}

/** Nothing in the file changes before the first item, by which time the tape has been compared with it. */
function appending(op: Operation, { name, fd, end, cutBytes }: ExistingImage): ImageOutput {
  let isFirst = true;
  return {
    async write(bytes) {
      if (isFirst) {
        // Otherwise a damaged length, or a file that is no image, would pass for a cut record and be removed.
        const cut = await fileBytes(op, name, fd).read(end, Math.min(cutBytes, bytes.length + 1));
        if (!cut.equals(bytes.subarray(0, cut.length)))
          throw otherTape(op, name, `what follows offset ${end} is not the beginning of the tape's next record`);
        ftruncateSync(fd, end);
        isFirst = false;
      }
      writeAll(fd, bytes);
    },
    drop(bytes) {
      ftruncateSync(fd, fstatSync(fd).size - bytes);
      return true;
    },
  };
}

interface FileOptions {
  readonly maxErrors: number;
  readonly resume: boolean;
  readonly retries: number;
  readonly allPartitions?: boolean;
}

const notReplaced = (path: string) =>
  invalidArgument(`${path} exists and is not replaced; resume it, or name another file`);

function checkOutput(path: string, resume: boolean): void {
  refuseStorageDevice(path);
  const node = nodeAt(path);
  if (node?.isFile() === false) throw invalidArgument(`${path} is not a regular file`);
  if (!resume && node?.size) throw notReplaced(path);
}

async function continueImage(
  op: Operation,
  reader: ItemReader,
  existing: ExistingImage,
  { maxErrors, retries }: FileOptions,
): Promise<ReadImageResult> {
  if (retries > 0 && existing.isComplete) {
    await requireSameTape(op, existing, reader);
    return { ...(await retryBadRecords(op, existing, reader, retries)), complete: true, notes: [] };
  }
  const result = await copyTape(op, reader, maxErrors, appending(op, existing), existing);
  if (retries === 0) return result;
  return {
    ...result,
    ...(await retryBadRecords(op, await examineImage(op, existing.name, existing.fd), reader, retries)),
  };
}

async function toFile(op: Operation, tape: Tape, path: string, options: FileOptions): Promise<ReadImageResult> {
  checkOutput(path, true);
  const file = await openOutput(path, "a+");
  const { handle } = file;
  try {
    if (!options.resume && fstatSync(handle.fd).size > 0) throw notReplaced(path);
    const existing = await examineImage(op, path, handle.fd);
    const result = await readPartition(
      op,
      tape,
      (reader) => continueImage(op, reader, existing, options),
      options.allPartitions,
    );
    await handle.datasync();
    return result;
  } catch (error) {
    // The first failure is the one to report.
    await handle.datasync().catch(() => undefined);
    throw cannotWrite(path, error);
  } finally {
    await file.close();
  }
}

/** The tape ends at the beginning of the partition that it was in. */
async function toFiles(op: Operation, tape: Tape, path: string, options: FileOptions): Promise<ReadImageResult> {
  const { drive } = tape;
  await drive.rewind(op);
  const { partition: before = 0 } = drive.expected;
  const mark = op.mark();
  const { count } = await readPartitions(op);
  const stem = path.slice(0, path.length - extname(path).length);
  const files = Array.from({ length: count }, (_, partition) =>
    partition === 0 ? path : `${stem}.p${partition}${extname(path)}`,
  );
  for (const file of files) checkOutput(file, options.resume);
  // Positioning accepts another cartridge, and the images have to be of one.
  const requireSameCartridge = () => {
    const swap = mark.changed("medium", "reset");
    if (swap) throw positionLostError(op, swap);
  };
  const partitions: NonNullable<ReadImageResult["partitions"]> = [];
  for (const [partition, file] of files.entries()) {
    if (count > 1) await drive.locate(op, { partition });
    requireSameCartridge();
    partitions.push({ partition, file, ...(await toFile(op, tape, file, options)) });
    requireSameCartridge();
  }
  if (count > 1) await drive.locate(op, { partition: before });
  const sum = (name: keyof ImageCounts | "recovered") =>
    partitions.reduce((total, each) => total + (each[name] ?? 0), 0);
  return {
    ...{ records: sum("records"), filemarks: sum("filemarks"), bytes: sum("bytes"), unreadable: sum("unreadable") },
    ...(options.retries > 0 && { recovered: sum("recovered") }),
    complete: partitions.every(({ complete }) => complete),
    notes: partitions.flatMap(({ partition, notes }) => notes.map((note) => `partition ${partition}: ${note}`)),
    partitions,
  };
}

async function toStream(op: Operation, tape: Tape, stream: Writable, maxErrors: number) {
  // A stream that is destroyed may never answer the write that it has.
  let failWrite: ((error: Error) => void) | undefined;
  const stopWatching = finished(stream, { readable: false }, (error) => error && failWrite?.(error));
  const write = (bytes: Buffer) =>
    new Promise<void>((done, fail) => {
      failWrite = fail;
      stream.write(bytes, (error) => (error ? fail(stream.errored ?? error) : done()));
    });
  try {
    return await readPartition(op, tape, (reader) =>
      copyTape(op, reader, maxErrors, { write: (bytes) => op.unlessAborted(write(bytes)) }),
    );
  } finally {
    // A stream that has failed may have its `error` event still to come.
    if (!stream.errored) stopWatching();
  }
}

/** Copies the present partition, from its beginning, to a SIMH image in a file or a stream. The stream is not ended. */
export async function readTapeImage(
  tape: Tape,
  output: string | Writable,
  options: ReadImageOptions = {},
): Promise<ReadImageResult> {
  const isFile = typeof output === "string";
  if (!isFile && !(output instanceof Writable)) throw invalidArgument("the output is a path or a writable stream");
  const job = {
    name: "readTapeImage",
    options: { maxErrors: "number", resume: "boolean", retries: "number", allPartitions: "boolean" },
  } as const;
  return runTapeJob(tape, job, options, (op) => {
    const maxErrors = maxErrorsOf(options);
    const { retries = 0, allPartitions } = options;
    const resume = requireInteger("retries", retries, 0) > 0 || options.resume === true;
    if (resume && !isFile) throw invalidArgument("only an image in a regular file can be resumed");
    if (allPartitions && !isFile)
      throw invalidArgument("each partition needs a file of its own, so the output is a path");
    const copying = isFile
      ? (allPartitions ? toFiles : toFile)(op, tape, output, { maxErrors, resume, retries, allPartitions })
      : toStream(op, tape, output, maxErrors);
    return copying.catch((error: unknown) => {
      throw cannotWrite(isFile ? output : "the image", error);
    });
  });
}
