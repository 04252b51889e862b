// What the jobs that work on a whole tape have in common.
import { messageOf, requireInteger } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import type { WorkOptions } from "../../../devices/options.js";
import { readPartitions } from "../../../devices/tape/partitions.js";
import { Tape } from "../../../devices/tape/tape.js";
import { optional } from "../../../scsi/refusals.js";

export interface TapeScanOptions extends WorkOptions {
  /** The job stops after this many unreadable records in a row. The default is 20. */
  maxErrors?: number;
}

export const maxErrorsOf = ({ maxErrors = 20 }: TapeScanOptions): number => requireInteger("maxErrors", maxErrors, 1);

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

export async function partitionNotes(op: Operation, partition: number | undefined): Promise<string[]> {
  const { count = 1 } = (await optional(readPartitions(op))) ?? {};
  if (count === 1 && !partition) return [];
  const which = partition === undefined ? "the present one" : `partition ${partition}`;
  return [`the tape has ${count > 1 ? count : "several"} partitions, and this covers only ${which}`];
}
