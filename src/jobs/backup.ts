import { checkOptions } from "../devices/check-options.js";
import type { Operation } from "../devices/core/operation.js";
import { abortError, type Progress } from "../devices/options.js";
import { checkBufferBytes } from "../devices/tape/buffer.js";
import { STANDARD_BLOCK_SIZE } from "../devices/tape/sizes.js";
import type { Tape } from "../devices/tape/tape.js";
import { WriteBuffer } from "../devices/tape/write-buffer.js";
import { invalidArgument, requireInteger, ScsiError } from "../scsi/errors.js";
import { counted } from "../scsi/text.js";
import { checkChanger, JobDrive } from "./job-drive.js";
import { JobLock } from "./job-lock.js";
import { JOB_RULES, type BackupOptions, type BackupResult } from "./options.js";
import { PartWriter } from "./part-writer.js";
import { SourceReader } from "./source-reader.js";

const RULES = {
  ...JOB_RULES,
  cartridges: "object",
  append: "boolean",
  overwrite: "boolean",
  verify: "boolean",
  manifest: "string",
  blockSize: "number",
} as const;

function check(options: BackupOptions): void {
  const { changer, cartridges, append, overwrite, blockSize, bufferBytes } = checkOptions(options, RULES);
  checkChanger(options);
  if (blockSize !== undefined) requireInteger("blockSize", blockSize, 1);
  checkBufferBytes(bufferBytes);
  if (append && overwrite) throw invalidArgument("a job appends or overwrites, not both");
  if (cartridges === undefined) return;
  if (!changer) throw invalidArgument("cartridges are loaded by a changer, so name one");
  if (
    !Array.isArray(cartridges) ||
    cartridges.length === 0 ||
    !cartridges.every((each) => typeof each === "string" && each !== "")
  )
    throw invalidArgument("cartridges is a list of at least one bar code");
  const twice = (cartridges as string[]).find((barcode, index) => cartridges.indexOf(barcode) !== index);
  if (twice !== undefined) throw invalidArgument(`the cartridge ${twice} is named twice`);
}

/** Adds how far the job had come. The source's error, or a callback's, is the caller's own and stays as it is. */
function withExtent(
  op: Operation,
  error: unknown,
  { manifest: { bytes, parts }, hasWritten, failedPart }: PartWriter,
): unknown {
  const where = parts.map(({ barcode, serial, file }) => `file ${file} of ${barcode ?? serial ?? "the cartridge"}`);
  const closed =
    parts.length > 0
      ? `the job is not complete: its first ${counted(bytes, "byte")} are in closed files (${where.join(", ")})`
      : hasWritten
        ? `the job is not complete, and none of its data is in a ${failedPart ? "good" : "closed"} file`
        : "nothing was written";
  const extent = failedPart ? `${closed}; ${failedPart} was written, but failed its verification` : closed;
  if (error instanceof ScsiError) return error.with({ completed: { bytes } }, extent);
  op.warn(extent);
  return error;
}

async function write(job: JobDrive, source: SourceReader, options: BackupOptions): Promise<BackupResult> {
  const { op, tape } = job;
  const blockSize = options.blockSize ?? Math.min(STANDARD_BLOCK_SIZE, tape.maxTransferBytes);
  let buffer: WriteBuffer | undefined;
  const parts = new PartWriter(job, blockSize, options, (progress: Progress) =>
    op.onProgress?.({ ...progress, buffer: buffer?.level }),
  );
  // A source that has stalled must not keep an abort waiting.
  const onAbort = () => source.stop(abortError(op.signal, tape.address));
  op.signal?.addEventListener("abort", onAbort);
  try {
    await job.open(options.cartridges ?? []);
    const earlier =
      options.manifest !== undefined && (await (await import("./manifest.js")).keepEarlier(options.manifest));
    if (earlier) parts.note(`the manifest that was there is kept as ${earlier}`);
    buffer = new WriteBuffer(parts, source, blockSize, options.bufferBytes === 0 ? blockSize : options.bufferBytes);
    await parts.begin();
    for (let chunk; (chunk = await source.next());) await buffer.write(chunk);
    await buffer.finish();
    return { manifest: parts.manifest, notes: parts.notes };
  } catch (error) {
    if (buffer) source.close();
    const failure = buffer ? await buffer.abandon(error) : error;
    job.distrustPosition();
    throw withExtent(op, failure, parts);
  } finally {
    op.signal?.removeEventListener("abort", onAbort);
    parts.notes.push(...(await job.close()));
  }
}

/** Puts a stream on tape, across cartridges if need be. The tapes hold its bytes and nothing else. */
export async function backup(
  tape: Tape,
  source: AsyncIterable<Uint8Array | string>,
  options: BackupOptions = {},
): Promise<BackupResult> {
  const reader = new SourceReader(source);
  check(options);
  tape.unit.requireOpen();
  const lock = new JobLock(() => options.signal?.aborted === true);
  const stop = () => lock.stopWaiting(tape.unit.error("CLOSED", "the device is closed"));
  const leaveChanger = options.changer?.addJob(lock, stop);
  const needs = {
    access: "exclusive",
    purpose: "job",
    holder: lock,
    destructive: "WRITE",
    options: RULES,
    stop,
  } as const;
  const work = (op: Operation) => write(new JobDrive(tape, op, lock, options), reader, options);
  return reader.whileHeld(() => tape.unit.run(needs, options, work)).finally(leaveChanger);
}
