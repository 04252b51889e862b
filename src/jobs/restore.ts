import type { Readable } from "node:stream";
import { checkOptions } from "../devices/check-options.js";
import type { Operation } from "../devices/core/operation.js";
import { readableFrom, readWithLock } from "../devices/device-reader.js";
import { abortError, callOptions, withCompleted, type Progress } from "../devices/options.js";
import { checkBufferBytes, STANDARD_BUFFER_BYTES } from "../devices/tape/buffer.js";
import { readEncryption } from "../devices/tape/encryption.js";
import type { Tape } from "../devices/tape/tape.js";
import { invalidArgument } from "../scsi/errors.js";
import { checkChanger, JobDrive } from "./job-drive.js";
import { JobLock } from "./job-lock.js";
import type { Manifest, ManifestPart } from "./manifest.js";
import { JOB_RULES, type JobOptions } from "./options.js";
import { readPart } from "./tape-files.js";

const barcodesOf = ({ parts }: Manifest) => parts.flatMap(({ barcode }) => barcode ?? []);

/** Brings a part's cartridge into the drive, and resolves with its name. */
async function mountPart(
  job: JobDrive,
  { barcode, serial }: ManifestPart,
  index: number,
  options: JobOptions,
): Promise<string> {
  const wanted = barcode ?? serial ?? `cartridge ${index + 1}`;
  if (options.changer && barcode !== undefined) await job.load(barcode);
  else if (index > 0 && !(await job.ask({ part: index, barcode, serial })))
    throw job.refusal(`${wanted} was not supplied`);
  const found = await job.mount(index + 1);
  const isOther =
    serial && found.serial ? serial !== found.serial : barcode && found.barcode && barcode !== found.barcode;
  if (!isOther) return wanted;
  throw job.refusal(
    `this is the wrong cartridge: the manifest has ${wanted} with the serial number ${serial ?? "unknown"}, and the drive holds ${found.name} with ${found.serial ?? "none"}`,
    "MISCOMPARE",
  );
}

async function* readParts(job: JobDrive, manifest: Manifest, options: JobOptions): AsyncGenerator<Uint8Array, void> {
  const { op, tape } = job;
  const { parts, bytes: total, complete, encrypted, keyLabel } = manifest;
  const { bufferBytes = STANDARD_BUFFER_BYTES } = options;
  let [bytes, hasEnded] = [0, false];
  try {
    await job.open(barcodesOf(manifest));
    for (const [index, part] of parts.entries()) {
      const name = await mountPart(job, part, index, options);
      if (encrypted && !(await readEncryption(op)).decrypting)
        throw job.refusal(
          `${name} is encrypted, and the drive has no key; give the key${keyLabel ? ` labelled "${keyLabel}"` : ""}`,
          "INVALID_ARGUMENT",
        );
      const onProgress = (progress: Progress) =>
        options.onProgress?.({ ...progress, done: part.offset + progress.done, total, cartridge: name });
      for await (const chunk of readPart(op.with({ onProgress }), tape.drive, part, name, bufferBytes)) {
        bytes += chunk.length;
        yield chunk;
      }
    }
    hasEnded = true;
    if (!complete) throw job.refusal("the manifest's job did not finish, so the stream is incomplete", "END_OF_DATA");
  } catch (error) {
    throw withCompleted(error, { bytes }, `${bytes} bytes were restored`);
  } finally {
    if (!hasEnded) job.distrustPosition();
    await job.close();
  }
}

async function* runRestore(
  tape: Tape,
  source: string | Manifest,
  options: JobOptions,
  destroyed: AbortSignal,
): AsyncGenerator<Uint8Array> {
  const { changer, nextCartridge, signal, bufferBytes } = checkOptions(options, JOB_RULES);
  checkChanger(options);
  checkBufferBytes(bufferBytes);
  // Loaded only now, since the manifest's checker is slow to load.
  const manifest = (await import("./manifest.js")).readManifest(source);
  const [count, barcodes] = [manifest.parts.length, barcodesOf(manifest)];
  if (count > 1 && !(changer ? barcodes.length === count : nextCartridge))
    throw invalidArgument(
      changer
        ? "the manifest lacks the bar codes by which a changer would find its cartridges"
        : `the stream is on ${count} cartridges (${barcodes.join(", ")}), so name a changer`,
    );
  let stopReading: (() => void) | undefined;
  // The consumer of an aborted restore may never ask for more, so the next call that needs the drive ends it.
  const lock = new JobLock(() => destroyed.aborted || (signal?.aborted === true && (stopReading?.(), true)));
  async function* read(op: Operation, stopping: AbortController) {
    stopReading = () => stopping.abort(abortError(signal, tape.address));
    const leaveChanger = changer?.addJob(lock, () =>
      stopping.abort(changer.unit.error("CLOSED", "the device is closed")),
    );
    try {
      const stoppable = op.with({ signal: AbortSignal.any([stopping.signal, destroyed, ...(signal ? [signal] : [])]) });
      yield* readParts(new JobDrive(tape, stoppable, lock, options), manifest, options);
    } finally {
      leaveChanger?.();
    }
  }
  yield* readWithLock(tape.unit, { access: "exclusive", purpose: "job", holder: lock }, callOptions(options), read);
}

/** The stream of a manifest, or of the one in a file. It can be trusted only once it has ended without an error. */
export function restore(tape: Tape, manifest: string | Manifest, options: JobOptions = {}): Readable {
  const destroyed = new AbortController();
  const stream = readableFrom(runRestore(tape, manifest, options, destroyed.signal));
  // Node waits for the generator before it emits `close`, and the generator may be waiting for an operator.
  const destroy = stream._destroy.bind(stream);
  stream._destroy = (error, done) => (destroyed.abort(), destroy(error, done));
  return stream;
}
