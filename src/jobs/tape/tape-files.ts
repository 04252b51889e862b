// What is on a tape, found out in ways that also work on drives which report little.
import { ScsiError, tolerate } from "../../base/errors.js";
import type { Operation } from "../../devices/core/operation.js";
import type { TapeDrive } from "../../devices/tape/drive.js";
import { isDamage } from "../../devices/tape/item-reader.js";
import { readRecord, type TapeReadResult } from "../../devices/tape/reader.js";
import { means } from "../../scsi/refusals.js";
import { SpaceCode, type TapePosition } from "../../scsi/ssc/position.js";

const MOST_FILES = 1_000_000;

/** For `catch`. A record that cannot be read for this reason is a record all the same, and comes with no data. */
const emptyIf =
  (isReason: (error: ScsiError) => boolean) =>
  (error: unknown): TapeReadResult => {
    if (error instanceof ScsiError && isReason(error)) return { data: Buffer.alloc(0) };
    throw error;
  };

/** A record that is too long to read comes with no data. */
export const readNextWithKey = async (op: Operation, drive: TapeDrive): Promise<TapeReadResult> =>
  readRecord(await drive.fromPosition(op, "read"), drive).catch(emptyIf(({ code }) => code === "RECORD_TOO_LONG"));

/** A record that is too long to read, or is under another key, comes with no data. */
export const readNext = (op: Operation, drive: TapeDrive): Promise<TapeReadResult> =>
  readNextWithKey(op, drive).catch(emptyIf((error) => means(error, "securityError")));

export async function nextObject(op: Operation, drive: TapeDrive): Promise<"record" | "filemark" | "nothing"> {
  const { event } = await readNext(op, drive);
  return event === undefined ? "record" : event === "filemark" ? event : "nothing";
}

/** It moves the tape. Some drives pass a filemark without reporting it, so what was passed is read. */
async function followsRecord(op: Operation, drive: TapeDrive): Promise<boolean> {
  const { event } = await drive.space(op, SpaceCode.blocks, -1);
  return event === undefined && (await nextObject(op, drive)) === "record";
}

/** False where the drive does not tell its position, since the tape could not be put back after looking. */
export async function standsInsideFile(op: Operation, drive: TapeDrive, block: number | undefined): Promise<boolean> {
  if (!block) return false;
  // Left a step back, the tape would lose its last record or filemark to the next write.
  return followsRecord(op.unstoppable, drive).finally(() => drive.locate(op.unstoppable, { block }));
}

/** If it is not, the tape is put back at `block` or, where the drive does not tell its position, left at the end of data. */
export async function isAtEndOfData(op: Operation, drive: TapeDrive, block: number | undefined): Promise<boolean> {
  if ((await nextObject(op, drive)) === "nothing") return true;
  await (block === undefined ? drive.spaceToEndOfData(op.unstoppable) : drive.locate(op.unstoppable, { block }));
  return false;
}

/** Whether a record or a filemark is known to follow `block`, where the tape is and stays. */
export async function hasDataAfter({ unstoppable: op }: Operation, drive: TapeDrive, block: number): Promise<boolean> {
  // An erased or damaged tape may give a medium error, and can still be written.
  const passed = await tolerate(drive.space(op, SpaceCode.blocks, 1), (error) => isDamage(op, error));
  await drive.locate(op, { block });
  return passed !== undefined && passed.event !== "endOfData";
}

/** Goes to the end of data. True if the last file there has no filemark. */
export async function endsUnclosed(op: Operation, drive: TapeDrive): Promise<boolean> {
  await drive.spaceToEndOfData(op);
  const isUnclosed = await followsRecord(op, drive);
  await drive.spaceToEndOfData(op);
  return isUnclosed;
}

/** How many filemarks come before the end of data, where the tape is, and where the drive has just said `end`. */
export async function countFiles(op: Operation, drive: TapeDrive, end: TapePosition): Promise<number> {
  if (end.file && end.block) return end.file;
  await drive.rewind(op);
  for (let count = 0; count < MOST_FILES; count++) {
    if ((await drive.space(op, SpaceCode.filemarks, 1)).event === undefined) continue;
    await drive.spaceToEndOfData(op);
    const { block = end.block } = drive.expected;
    if (count > 0 && (end.block === undefined || block === end.block)) return count;
    break;
  }
  throw op.error("MALFORMED_REPLY", "the files on the tape cannot be counted");
}
