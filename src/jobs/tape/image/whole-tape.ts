// What the jobs that work on a whole tape have in common.
import { messageOf, requireInteger } from "../../../base/errors.js";
import { counted } from "../../../base/text.js";
import type { Operation } from "../../../devices/core/operation.js";
import type { WorkOptions } from "../../../devices/options.js";
import { ItemReader, STANDARD_MAX_ERRORS } from "../../../devices/tape/item-reader.js";
import { readPartitions } from "../../../devices/tape/partitions.js";
import { reportSetmarks } from "../../../devices/tape/setmarks.js";
import { Tape } from "../../../devices/tape/tape.js";
import { ifAnswered, optional } from "../../../scsi/refusals.js";

export interface TapeScanOptions extends WorkOptions {
  /** The job stops after this many unreadable records in a row. The default is 20. */
  maxErrors?: number;
}

export const maxErrorsOf = ({ maxErrors = STANDARD_MAX_ERRORS }: TapeScanOptions): number =>
  requireInteger("maxErrors", maxErrors, 1);

export const stoppedNote = (errors: number): string =>
  `the limit of unreadable records in a row (${errors}) was reached, so the rest of the tape was not read`;

/** Rewinds, and runs `work` in variable block mode if the drive has one. The drive gets its block size back afterwards. */
export async function fromBeginning<T>(op: Operation, tape: Tape, work: () => Promise<T>): Promise<T> {
  const { drive } = tape;
  await drive.rewind(op);
  const blockSize = (await drive.settings.header(op)).descriptor?.blockSize ?? 0;
  if (blockSize === 0) return work();
  const restore = async () => {
    if ((await drive.settings.blockSize(op.unstoppable)) !== blockSize)
      await drive.settings.changeDescriptor(op.unstoppable, { blockSize });
  };
  let result: T;
  try {
    await optional(drive.settings.changeDescriptor(op, { blockSize: 0 }));
    result = await work();
  } catch (error) {
    await restore().catch((later: unknown) =>
      op.warn(`the drive's block size could not be set back to ${blockSize}: ${messageOf(later)}`),
    );
    throw error;
  }
  await restore();
  return result;
}

/** What a job says of the parts of the tape that it leaves out. */
export interface Omissions {
  readonly notes: string[];
  /** The tape's other partitions. Absent if it has none. */
  readonly omittedPartitions?: number[];
}

async function otherPartitions(op: Operation, partition: number | undefined): Promise<Omissions> {
  const { count = 1 } = (await ifAnswered(readPartitions(op))) ?? {};
  if (count === 1 && !partition) return { notes: [] };
  const which = partition === undefined ? "the present one" : `partition ${partition}`;
  const note = `the tape has ${count > 1 ? count : "several"} partitions, and this covers only ${which}`;
  if (partition === undefined) return { notes: [note] };
  const omittedPartitions = [...Array(Math.max(count, partition + 1)).keys()].filter((each) => each !== partition);
  return { notes: [note], omittedPartitions };
}

/** Runs `read` from the beginning of the present partition. */
export function readPartition<T extends { notes: string[] }>(
  op: Operation,
  tape: Tape,
  read: (reader: ItemReader) => Promise<T>,
  isOneOfAll = false,
): Promise<T & Omissions> {
  return fromBeginning(op, tape, async () => {
    const putBack = await reportSetmarks(op);
    try {
      const reader = await ItemReader.open(op, tape.drive);
      const omissions = isOneOfAll ? { notes: [] } : await otherPartitions(op, reader.partition);
      const result = await read(reader);
      const passed =
        reader.setmarks > 0
          ? [`${counted(reader.setmarks, "setmark")} passed, which neither a listing nor an image shows`]
          : [];
      return { ...result, ...omissions, notes: [...omissions.notes, ...result.notes, ...passed] };
    } finally {
      await putBack?.();
    }
  });
}
