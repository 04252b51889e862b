import { fstatSync, ftruncateSync } from "node:fs";
import { finished, Writable } from "node:stream";
import { hasCode, invalidArgument } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import { withCompleted } from "../../../devices/options.js";
import { ItemReader, type TapeItem } from "../../../devices/tape/item-reader.js";
import type { Tape } from "../../../devices/tape/tape.js";
import { writeAll } from "../../../files/draft.js";
import { nodeAt } from "../../../files/in-use.js";
import { openOutput } from "../../../files/output.js";
import { cannotWrite } from "../../../files/replace-file.js";
import { END_OF_MEDIUM, recordWord, TAPE_MARK, WORD_BYTES } from "../../../files/simh.js";
import { refuseStorageDevice } from "../../../files/storage-nodes.js";
import { runTapeJob } from "../run.js";
import { fileBytes } from "./image-parser.js";
import { examineImage, otherTape, seekToEndOf, type ExistingImage, type ImageCounts } from "./resume.js";
import { fromBeginning, maxErrorsOf, partitionNotes, stoppedNote, type TapeScanOptions } from "./whole-tape.js";

export interface ReadImageOptions extends TapeScanOptions {
  /** Continues the image in the file, if there is one. */
  resume?: boolean;
}

/** The counts are of the whole image, with what an earlier run has read. */
export interface ReadImageResult extends Readonly<ImageCounts> {
  /** False if too many errors in a row stopped the job before the end of data. */
  readonly complete: boolean;
  readonly notes: string[];
}

interface ImageOutput {
  write(bytes: Buffer): Promise<void>;
  /** Takes back the last bytes, which a stream cannot do. */
  drop?(bytes: number): true;
}

/** The format allows a bad record without data, but mtdump takes that for two tape marks. */
const BAD_RECORD_DATA = Buffer.alloc(2);

function encode(item: TapeItem): Buffer {
  if (item.kind === "filemark" || item.kind === "end") {
    const mark = Buffer.alloc(WORD_BYTES);
    mark.writeUInt32LE(item.kind === "end" ? END_OF_MEDIUM : TAPE_MARK);
    return mark;
  }
  const data = item.kind === "record" ? item.data : BAD_RECORD_DATA;
  const word = recordWord(data.length, item.kind === "unreadable");
  const bytes = Buffer.alloc(2 * WORD_BYTES + data.length + (data.length % 2));
  bytes.writeUInt32LE(word);
  bytes.set(data, WORD_BYTES);
  bytes.writeUInt32LE(word, bytes.length - WORD_BYTES);
  return bytes;
}

function copyTape(op: Operation, tape: Tape, maxErrors: number, output: ImageOutput, existing?: ExistingImage) {
  return fromBeginning(op, tape, async (): Promise<ReadImageResult> => {
    const reader = await ItemReader.open(op, tape.drive);
    const notes = await partitionNotes(op, reader.partition);
    if (existing) await seekToEndOf(op, existing, reader);
    const counts = { records: 0, filemarks: 0, bytes: 0, unreadable: 0, ...existing?.counts };
    let confirmed = { block: reader.block, bytes: counts.bytes, writtenSince: 0 };
    for (let errors = 0; errors < maxErrors;) {
      const { block, file } = reader;
      const item = await reader.next().catch((error: unknown) => {
        // The drive has not said when the tape was moved, so the records since the last check may be any.
        const isDropped = hasCode(error, "POSITION_LOST") && !error.sense && output.drop?.(confirmed.writtenSince);
        const kept = isDropped ? confirmed : { block, bytes: counts.bytes };
        throw withCompleted(error, { bytes: kept.bytes }, `the image ends before block ${kept.block}`);
      });
      const bytes = encode(item);
      await output.write(bytes);
      if (item.kind === "end") return { ...counts, complete: true, notes };
      errors = item.kind === "unreadable" ? errors + 1 : 0;
      if (errors > 0) op.warn(`block ${block}, in file ${file}, is unreadable`);
      counts[item.kind === "record" ? "records" : item.kind === "filemark" ? "filemarks" : "unreadable"]++;
      if (item.kind === "record") {
        counts.bytes += item.data.length;
        confirmed.writtenSince += bytes.length;
      } else confirmed = { block: reader.block, bytes: counts.bytes, writtenSince: 0 };
      op.onProgress?.({ done: counts.bytes, unit: "bytes" });
    }
    return { ...counts, complete: false, notes: [...notes, stoppedNote(maxErrors)] };
  });
}

/** Nothing in the file changes before the first item, by which time the tape has been compared with it. */
function appending(op: Operation, { name, fd, end, cutBytes }: ExistingImage): ImageOutput {
  let isFirst = true;
  return {
    async write(bytes) {
      if (isFirst) {
        // Otherwise a damaged length, or a file that is no image, would pass for a cut record and be removed.
        const cut = await fileBytes(op, name, fd, end).read(Math.min(cutBytes, bytes.length + 1));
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

async function toFile(op: Operation, tape: Tape, path: string, maxErrors: number, resume = false) {
  refuseStorageDevice(path);
  if (nodeAt(path)?.isFile() === false) throw invalidArgument(`${path} is not a regular file`);
  const file = await openOutput(path, "a+");
  const { handle } = file;
  try {
    if (!resume && fstatSync(handle.fd).size > 0)
      throw invalidArgument(`${path} exists and is not replaced; resume it, or name another file`);
    const existing = await examineImage(op, path, handle.fd);
    const result = await copyTape(op, tape, maxErrors, appending(op, existing), existing);
    await handle.datasync();
    return result;
  } catch (error) {
    // The first failure is the one to report.
    await handle.datasync().catch(() => undefined);
    throw error;
  } finally {
    await file.close();
  }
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
    return await copyTape(op, tape, maxErrors, { write: (bytes) => op.unlessAborted(write(bytes)) });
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
  const job = { name: "readTapeImage", options: { maxErrors: "number", resume: "boolean" } } as const;
  return runTapeJob(tape, job, options, (op) => {
    const maxErrors = maxErrorsOf(options);
    if (options.resume && !isFile) throw invalidArgument("only an image in a regular file can be resumed");
    const copying = isFile
      ? toFile(op, tape, output, maxErrors, options.resume)
      : toStream(op, tape, output, maxErrors);
    return copying.catch((error: unknown) => {
      throw cannotWrite(isFile ? output : "the image", error);
    });
  });
}
