import type { Readable } from "node:stream";
import { abortError, throwIfAborted } from "../../../base/abort.js";
import { invalidArgument } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import { readableFrom, readWithLock, type Reader } from "../../../devices/device-reader.js";
import { requireDevice } from "../../../devices/device.js";
import { callOptions, checkOptions, withCompleted } from "../../../devices/options.js";
import { checkBufferBytes } from "../../../devices/tape/buffer.js";
import type { Tape } from "../../../devices/tape/tape.js";
import { JobDrive } from "../job-drive.js";
import { JOB_RULES, type RestoreOptions, type RestoreResult } from "../options.js";
import { manifestFiles } from "../parts/manifest-files.js";
import type { Manifest } from "../parts/manifest.js";
import type { Piece } from "../parts/ranges.js";
import { sharesCartridge } from "../parts/read-part.js";
import { withReason } from "../reasons.js";
import { beginTapeJob } from "../run.js";
import { readParts, select, type Selection } from "./restore-parts.js";

const RULES = { ...JOB_RULES, offset: "number", length: "number", keepGoing: "boolean" } as const;
const ZEROES_BYTES = 2 ** 20;

/** Refuses a restore that would stop half way for want of a cartridge. */
function checkSupply({ ranges }: Selection, { changer, nextCartridge, keepGoing }: RestoreOptions): void {
  const cartridges = ranges
    .map(({ part }) => part)
    .filter((part, index, parts) => !sharesCartridge(part, parts[index - 1]));
  const barcodes = cartridges.flatMap(({ barcode }) => barcode ?? []);
  if (cartridges.length < 2 || nextCartridge || keepGoing || (changer && barcodes.length === cartridges.length)) return;
  throw invalidArgument(
    changer
      ? "the manifest lacks the bar codes by which a changer would find its cartridges"
      : `the stream is on ${cartridges.length} cartridges (${barcodes.join(", ")}), so name a changer, or a way to ask for them`,
  );
}

interface Run {
  readonly name: "restore" | "verifyBackup";
  readonly tape: Tape;
  readonly source: string | Manifest;
  readonly options: RestoreOptions;
  readonly result: RestoreResult;
  /** Aborted once the consumer has let go. */
  readonly destroyed: AbortSignal;
}

async function* readPieces({ name, tape, source, options, result, destroyed }: Run): AsyncGenerator<Piece> {
  requireDevice(name, tape, "tape");
  const { changer, signal, bufferBytes } = checkOptions(options, RULES);
  checkBufferBytes(bufferBytes);
  const selection = select((await manifestFiles()).readManifest(source), options);
  checkSupply(selection, options);
  let stopReading: (() => void) | undefined;
  // The consumer of an aborted restore may never ask for more, so the next call that needs the drive ends it.
  function isEnding(): boolean {
    if (destroyed.aborted) return true;
    if (signal?.aborted) stopReading?.();
    return signal?.aborted === true;
  }
  function read(op: Operation, stopping: AbortController) {
    stopReading = () => stopping.abort(abortError(signal, tape.address));
    const stoppable = op.with({ signal: AbortSignal.any([stopping.signal, destroyed, ...(signal ? [signal] : [])]) });
    return readParts(new JobDrive(tape, stoppable, options, result), selection, result, name === "verifyBackup");
  }
  const begin: Reader["begin"] = ({ stop }, call) =>
    beginTapeJob(
      tape,
      { name, isEnding, onClose: () => void stop(), options: { changer: "object" } },
      { ...call, changer },
    );
  yield* readWithLock(tape.unit, { begin }, callOptions(options), read);
}

const newResult = (): RestoreResult => ({ bytes: 0, missing: [], unverified: [], alerts: [], notes: [] });

async function* readBytes(run: Run): AsyncGenerator<Uint8Array> {
  const { result, options, tape } = run;
  try {
    for await (const piece of readPieces(run))
      for (let left = piece.length; left > 0;) {
        throwIfAborted(options.signal, tape.address);
        const chunk = piece instanceof Uint8Array ? piece : Buffer.alloc(Math.min(left, ZEROES_BYTES));
        left -= chunk.length;
        result.bytes += chunk.length;
        yield chunk;
      }
  } catch (error) {
    const { bytes, notes, alerts, missing } = result;
    const given = missing.length > 0 ? "given out, with zeroes for those that are missing" : "restored";
    throw withReason(withCompleted(error, { bytes }, `${bytes} bytes were ${given}`), { notes, alerts });
  }
}

/** The stream of a manifest, or of the one in a file. It can be trusted only once it has ended without an error. */
export function restore(
  tape: Tape,
  manifest: string | Manifest,
  options: RestoreOptions = {},
): Readable & { readonly result: RestoreResult } {
  const destroyed = new AbortController();
  const result = newResult();
  const stream = readableFrom(
    readBytes({ name: "restore", tape, source: manifest, options, result, destroyed: destroyed.signal }),
  );
  // Node waits for the generator before it emits `close`, and the generator may be waiting for an operator.
  const destroy = stream._destroy.bind(stream);
  stream._destroy = (error, done) => {
    destroyed.abort();
    destroy(error, done);
  };
  return Object.assign(stream, { result });
}

/** Reads every part of a manifest and compares it with its digests. It resolves only if the whole stream can be restored. A tape that stays in the drive is put back where it was. */
export async function verifyBackup(
  tape: Tape,
  manifest: string | Manifest,
  options: Omit<RestoreOptions, "offset" | "length"> = {},
): Promise<RestoreResult> {
  const result = newResult();
  try {
    checkOptions(options, { ...JOB_RULES, keepGoing: "boolean" });
    const run: Run = {
      name: "verifyBackup",
      tape,
      source: manifest,
      options,
      result,
      destroyed: new AbortController().signal,
    };
    for await (const piece of readPieces(run)) if (piece instanceof Uint8Array) result.bytes += piece.length;
    return result;
  } catch (error) {
    const { bytes, notes, alerts } = result;
    throw withReason(withCompleted(error, { bytes }, "the set is not verified"), { notes, alerts });
  }
}
