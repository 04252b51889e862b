// The work of a restore, once it has the drive.
import { invalidArgument, messageOf, requireInteger, type ByteRange, type ScsiError } from "../../../base/errors.js";
import { counted } from "../../../base/text.js";
import type { Progress } from "../../../devices/options.js";
import { STANDARD_BUFFER_BYTES } from "../../../devices/tape/buffer.js";
import type { JobDrive } from "../job-drive.js";
import type { RestoreOptions, RestoreResult } from "../options.js";
import { describePart, isSameCartridge, nameOf, type Cartridge } from "../parts/cartridge.js";
import type { Manifest } from "../parts/manifest.js";
import { addRange, extentToRead, totalLength, type PartRange, type Piece } from "../parts/ranges.js";
import { readPart, withCartridgeOf } from "../parts/read-part.js";
import { hasReason, reasonOf, withReason } from "../reasons.js";

/** What a restore is to read. */
export interface Selection extends ByteRange {
  readonly manifest: Manifest;
  readonly ranges: readonly PartRange[];
  /** Whether the caller has asked for all that follows the offset, which an incomplete job cannot give. */
  readonly isToEnd: boolean;
}

export function select(manifest: Manifest, { offset = 0, length: asked, keepGoing }: RestoreOptions): Selection {
  const { bytes, complete, parts } = manifest;
  const end = requireInteger("offset", offset, 0) + requireInteger("length", asked ?? Math.max(0, bytes - offset), 0);
  if (end > bytes)
    throw invalidArgument(
      `the range ends at byte ${end}, and the manifest's ${complete ? "stream" : "unfinished job"} has only ${counted(bytes, "byte")}`,
    );
  const ranges = parts
    .map((part) => ({
      part,
      start: Math.max(0, offset - part.offset),
      end: Math.min(part.length, end - part.offset),
      keepGoing,
    }))
    .filter((range) => range.start < range.end || bytes === 0);
  return { manifest, ranges, offset, length: end - offset, isToEnd: asked === undefined };
}

/** These concern one cartridge, so the others can still be read. */
const isOfCartridge = (error: unknown): error is ScsiError =>
  hasReason(error, "cartridgeMissing", "wrongCartridge", "cartridgeReused", "dataDiffers", "mediumError");

async function* readRange(job: JobDrive, selection: Selection, range: PartRange, result: RestoreResult) {
  const { bufferBytes = STANDARD_BUFFER_BYTES, onProgress, nextCartridge } = job.options;
  const before = range.part.offset + range.start - selection.offset;
  async function begin(cartridge: Cartridge) {
    const op = job.op.with({
      onProgress: (progress: Progress) =>
        onProgress?.({
          ...progress,
          done: before + progress.done,
          total: selection.length,
          cartridge: cartridge.name,
        }),
    });
    const pieces = readPart(job, cartridge, range, { op, bufferBytes, unverified: result.unverified });
    const first = await pieces.next().catch((error: unknown) => {
      // A cartridge that is known only by its contents turns out to be the wrong one here.
      const mayBeOther = nextCartridge && hasReason(error, "dataDiffers") && !isSameCartridge(range.part, cartridge);
      throw mayBeOther ? withReason(error, { reason: "wrongCartridge" }) : error;
    });
    return { pieces, first };
  }
  const { pieces, first } = await withCartridgeOf(job, selection.manifest, range.part, begin);
  try {
    if (!first.done) yield first.value;
    yield* pieces;
  } finally {
    await pieces.return();
  }
}

/** Resolves with whether the part was read without a failure. */
async function* readOrFill(job: JobDrive, selection: Selection, range: PartRange, result: RestoreResult) {
  const { part, start, end, keepGoing } = range;
  const cartridge = nameOf(part, `cartridge ${selection.manifest.parts.indexOf(part) + 1}`);
  let offset = part.offset + start;
  function counting(piece: Piece): Piece {
    if (!(piece instanceof Uint8Array)) {
      const last = result.missing.at(-1);
      addRange(
        result.missing,
        { offset, ...piece, cartridge },
        last?.reason === piece.reason && last.cartridge === cartridge,
      );
    }
    offset += piece.length;
    return piece;
  }
  try {
    for await (const piece of readRange(job, selection, range, result)) yield counting(piece);
    return true;
  } catch (error) {
    if (!keepGoing || !isOfCartridge(error)) throw error;
    job.note(error.message);
    yield counting({ length: part.offset + end - offset, reason: reasonOf(error) ?? "dataMissing" });
    return false;
  }
}

/** The selected bytes in order, with gaps where `keepGoing` allows them. It fails after the last if there was one. */
export async function* readParts(
  job: JobDrive,
  selection: Selection,
  result: RestoreResult,
  putsTapeBack: boolean,
): AsyncGenerator<Piece, void> {
  const { manifest, ranges, isToEnd } = selection;
  const { nextCartridge, keepGoing }: RestoreOptions = job.options;
  let hasEnded = false;
  let isSound = true;
  let putBack: (() => Promise<void>) | undefined;
  try {
    await job.open(nextCartridge || keepGoing ? [] : ranges.flatMap(({ part }) => part.barcode ?? []));
    if (putsTapeBack && job.op.runner.decide("makesSureOfMedium", true)) putBack = await job.rememberPlace();
    for (const range of ranges) isSound = (yield* readOrFill(job, selection, range, result)) && isSound;
    const last = ranges.at(-1);
    hasEnded = isSound && result.missing.length + result.unverified.length === 0 && last?.end === last?.part.length;
  } finally {
    await putBack?.().catch((error: unknown) => {
      hasEnded = false;
      job.note(`the tape could not be put back where it was, so position it before writing: ${messageOf(error)}`);
    });
    if (!hasEnded) job.endEarly();
    await job.close();
  }
  for (const range of ranges) {
    const { from, to } = extentToRead(range);
    const { length, segmentCrcs } = range.part;
    if (to - from < length && segmentCrcs !== undefined)
      job.note(
        `${describePart(range.part)} was read in part, so its SHA-256 digest was not verified; ${result.unverified.length > 0 ? "at most" : "only"} CRC-32 checksums were compared`,
      );
  }
  const { missing } = result;
  const unfinished =
    isToEnd && !manifest.complete ? "the manifest's job did not finish, so the stream is incomplete" : "";
  if (missing.length > 0) {
    const lost = `${counted(totalLength(missing), "byte")} in ${counted(missing.length, "range")} could not be read`;
    throw job.refusal([lost, unfinished].filter(Boolean).join("; "), "dataMissing", "MISCOMPARE").with({ missing });
  }
  // Without checksums, the manifest never could have verified a range, and the result says so.
  if (result.unverified.length > 0 && ranges.some(({ part }) => part.segmentCrcs !== undefined) && isSound) {
    const unverified = counted(totalLength(result.unverified), "byte");
    const why = `the range was read, but ${unverified} of it could not be verified, since a record beside it is unreadable`;
    throw job.refusal(why, "mediumError", "MISCOMPARE").with({ missing });
  }
  if (!isSound)
    throw job.refusal("every byte was read, but a part is not what was written", "dataDiffers", "MISCOMPARE");
  if (unfinished) throw job.refusal(unfinished, "jobIncomplete", "END_OF_DATA");
}
