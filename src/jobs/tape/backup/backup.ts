import { abortError, onAbort } from "../../../base/abort.js";
import { hasCode, invalidArgument, messageOf, requireInteger, ScsiError } from "../../../base/errors.js";
import { counted } from "../../../base/text.js";
import type { Operation } from "../../../devices/core/operation.js";
import { checkOptions } from "../../../devices/options.js";
import { checkBufferBytes } from "../../../devices/tape/buffer.js";
import { STANDARD_BLOCK_SIZE } from "../../../devices/tape/sizes.js";
import type { Tape } from "../../../devices/tape/tape.js";
import { WriteBuffer } from "../../../devices/tape/write-buffer.js";
import { JobDrive } from "../job-drive.js";
import { JOB_RULES, type BackupOptions, type BackupResult, type BackupSource } from "../options.js";
import { describeParts } from "../parts/cartridge.js";
import { withReason } from "../reasons.js";
import { runTapeJob } from "../run.js";
import { CartridgeSequence } from "./cartridge-sequence.js";
import { requireSameKey } from "./job-key.js";
import { ManifestKeeper } from "./manifest-keeper.js";
import { PartWriter } from "./part-writer.js";
import { checkSource, readEarlier } from "./resume.js";
import { SourceReader } from "./source-reader.js";
import { checkEarlierParts } from "./verification.js";

const RULES = {
  ...JOB_RULES,
  cartridges: "object",
  append: "boolean",
  overwrite: "boolean",
  verify: "boolean",
  manifest: "string",
  blockSize: "number",
  resume: "boolean",
  startInPlace: "boolean",
} as const;

function check(options: BackupOptions): void {
  const { changer, cartridges, append, overwrite, blockSize, bufferBytes } = checkOptions(options, RULES);
  if (blockSize !== undefined) requireInteger("blockSize", blockSize, 1);
  checkBufferBytes(bufferBytes);
  if (append && overwrite) throw invalidArgument("a job appends or overwrites, not both");
  if (options.resume && options.manifest === undefined)
    throw invalidArgument("a job is resumed from its manifest, so name that file");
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

/** How far a job that failed had come, in words. */
function describeProgress({ manifest, failedPart }: ManifestKeeper, hasWritten: boolean, isResumed: boolean): string {
  const { bytes, parts, complete } = manifest;
  const where = describeParts(parts).join(", ");
  const statements = [
    !hasWritten && `nothing was written${isResumed ? " this time" : ""}`,
    parts.length > 0 &&
      !complete &&
      `the job is not complete: its first ${counted(bytes, "byte")} are in closed files (${where})`,
    parts.length === 0 &&
      hasWritten &&
      `the job is not complete, and none of its data is in a ${failedPart ? "good" : "closed"} file`,
    failedPart && `${failedPart} was written, but failed its verification`,
  ];
  return statements.filter(Boolean).join("; ");
}

async function write(job: JobDrive, source: SourceReader, options: BackupOptions): Promise<BackupResult> {
  const { op, tape, notes } = job;
  const { resume, manifest: path } = options;
  const earlier = resume && path !== undefined ? await readEarlier(path) : undefined;
  const blockSize = options.blockSize ?? earlier?.blockSize ?? Math.min(STANDARD_BLOCK_SIZE, tape.maxTransferBytes);
  const keeper = new ManifestKeeper(job, path, earlier);
  const cartridges = new CartridgeSequence(job, options, blockSize, earlier);
  let buffer: WriteBuffer | undefined;
  const parts = new PartWriter(job, keeper, cartridges, { blockSize, verify: options.verify }, (done, cartridge) =>
    op.onProgress?.({ done, unit: "bytes", cartridge, buffer: buffer?.level }),
  );
  // A source that has stalled must not keep an abort waiting.
  const stopListening = onAbort(op.signal, () => source.stop(abortError(op.signal, tape.address)));
  try {
    await job.open(earlier?.complete ? [] : cartridges.required);
    if (earlier) {
      requireSameKey(job, earlier);
      keeper.manifest = { ...earlier, parts: await checkSource(op, source, earlier) };
      await job.lookAtDrive();
      await checkEarlierParts(job, keeper, options.verify);
    }
    buffer = new WriteBuffer(parts, source, blockSize, options.bufferBytes === 0 ? blockSize : options.bufferBytes);
    // The parts of a resumed job may already hold the whole stream, and then it needs no cartridge.
    if (!earlier?.parts.length) await parts.begin();
    for (let chunk; (chunk = await source.next());) await buffer.write(chunk);
    await buffer.finish();
    if (earlier?.complete) job.note("the manifest's job was complete already, so nothing was written");
    if (source.mayBeMangled)
      job.note("the source decodes its bytes as text, so the tape may not have the original ones; give it no encoding");
    return { manifest: keeper.manifest, notes, alerts: job.alerts };
  } catch (cause) {
    source.close(buffer !== undefined);
    parts.isCutShort = true;
    // A program such as tar may fail with all of its output given, and that output is worth having.
    const error = buffer ? await buffer.abandon(cause, hasCode(cause, "SOURCE_FAILED")) : cause;
    job.endEarly();
    await job.readAlerts(op.unstoppable, error);
    await keeper.recordAlerts().catch((failure: unknown) => job.note(messageOf(failure)));
    const { manifest } = keeper;
    const extent = describeProgress(keeper, parts.hasWritten, earlier !== undefined);
    // The source's error, or a callback's, is the caller's own and stays as it is.
    if (!(error instanceof ScsiError)) {
      op.warn(extent);
      throw error;
    }
    throw error.with(
      { completed: { bytes: manifest.bytes }, parts: manifest.parts, notes, alerts: job.alerts },
      extent,
    );
  } finally {
    stopListening();
    await job.close();
  }
}

async function run(tape: Tape, source: SourceReader, options: BackupOptions): Promise<BackupResult> {
  check(options);
  let endWatch: (() => void) | undefined;
  // `close` waits for the job, but not for a source that may never answer.
  const onClose = (closed: ScsiError) => void (endWatch ??= source.stopIfStalled(closed));
  const job = { name: "backup", destructive: "WRITE", options: RULES, onClose };
  const work = (op: Operation) => write(new JobDrive(tape, op, options, { notes: [], alerts: [] }), source, options);
  return source.whileHeld(() => runTapeJob(tape, job, options, work)).finally(() => endWatch?.());
}

/** Puts a stream on tape, across cartridges if need be. The tapes hold its bytes and nothing else. */
export async function backup(tape: Tape, source: BackupSource, options: BackupOptions = {}): Promise<BackupResult> {
  let reader: SourceReader | undefined;
  try {
    reader = new SourceReader(source);
    return await run(tape, reader, options);
  } catch (error) {
    reader?.close(false);
    throw withReason(error, { parts: (error as Partial<ScsiError> | undefined)?.parts ?? [] });
  }
}
