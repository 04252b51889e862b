// Reads one tape file past its bad records, with no manifest to say how long those were.
import { ScsiError, type MissingRange } from "../../base/errors.js";
import { counted } from "../../base/text.js";
import type { Operation } from "../core/operation.js";
import { withCompleted } from "../options.js";
import type { TapeDrive } from "./drive.js";
import { ItemReader, STANDARD_MAX_ERRORS } from "./item-reader.js";
import { SETMARK_NOTE } from "./setmarks.js";

/** A bad record is taken to be as long as the one before it, or at the start of the file as the first good one. */
export async function* readDamagedFile(op: Operation, drive: TapeDrive): AsyncGenerator<Uint8Array, void> {
  const reader = await ItemReader.open(op, drive, true);
  const missing: MissingRange[] = [];
  const lengths = new Set<number>();
  let bytes = 0;
  let unreadable = 0;
  /** The bad records in a row whose zeroes have yet to be given. */
  let unfilled = 0;
  let previousLength = 0;

  function* fill(length: number): Generator<Uint8Array> {
    if (unfilled > 0 && length > 0)
      missing.push({ offset: bytes, length: unfilled * length, cartridge: "the cartridge", reason: "mediumError" });
    for (; unfilled > 0 && length > 0; unfilled--) {
      bytes += length;
      yield new Uint8Array(length);
    }
  }

  let item;
  try {
    while (unfilled < STANDARD_MAX_ERRORS && (item = await reader.next()).kind !== "filemark" && item.kind !== "end") {
      if (item.kind !== "record") {
        unfilled++;
        unreadable++;
        continue;
      }
      yield* fill(previousLength || item.data.length);
      // The last record of a file is often shorter, so it does not count.
      if (previousLength > 0) lengths.add(previousLength).add(Math.max(previousLength, item.data.length));
      previousLength = item.data.length;
      bytes += item.data.length;
      op.onProgress?.({ done: bytes, unit: "bytes" });
      yield item.data;
    }
  } catch (error) {
    const failure = withCompleted(error, { bytes }, `${bytes} bytes were read`);
    throw failure instanceof ScsiError && missing.length > 0 ? failure.with({ missing }) : failure;
  } finally {
    if (reader.setmarks > 0) op.warn(SETMARK_NOTE);
  }
  const hasStopped = unfilled >= STANDARD_MAX_ERRORS;
  const endsInDamage = unfilled > 0;
  yield* fill(previousLength);
  const reasons = [
    unreadable > 0 && `${counted(unreadable, "record")} could not be read`,
    hasStopped && `reading stopped after ${STANDARD_MAX_ERRORS} of them in a row, so the rest of the file is left out`,
    missing.length > 0 &&
      (lengths.size > 1 || endsInDamage) &&
      "their lengths are a guess, so offsets after the first may be wrong",
    item?.kind === "end" &&
      (bytes + unreadable > 0
        ? "the data ends without a filemark, so the file may be incomplete"
        : "there is no file here: the tape is at the end of data"),
  ].filter((reason) => reason !== false);
  if (reasons.length === 0) return;
  const facts = { missing, completed: { bytes }, ...(unreadable > 0 && { reason: "dataMissing" as const }) };
  throw op.error(unreadable > 0 ? "MISCOMPARE" : "END_OF_DATA", reasons.join("; ")).with(facts);
}
