// Where on a cartridge a backup may begin.
import { createHash } from "node:crypto";
import { confirmPosition } from "../devices/tape/position-check.js";
import { readStatus } from "../devices/tape/reports.js";
import { writeFilemarks } from "../devices/tape/writer.js";
import type { Cartridge, JobDrive } from "./job-drive.js";
import type { BackupOptions } from "./options.js";
import { endsUnclosed, isAtEndOfData, nextObject, readNext, standsInsideFile } from "./tape-files.js";

export const digestOf = (record: Uint8Array): string => createHash("sha256").update(record).digest("hex");

interface Situation {
  readonly cartridge: Cartridge;
  /** The job has the one cartridge that its caller loaded. It then writes where the tape stands, as a stream does. */
  readonly isCallers: boolean;
  /** The digests of the first records of the job's earlier parts. */
  readonly firstRecords: ReadonlySet<string>;
  note(message: string): void;
}

/** Positions the tape for a part, or rejects if that would destroy data that the caller has not given up. */
export async function goToStart(
  job: JobDrive,
  { append, overwrite, changer }: BackupOptions,
  situation: Situation,
): Promise<void> {
  const { op } = job;
  const { drive } = job.tape;
  const { name, serial, barcode } = situation.cartridge;
  const { writeProtected, worm } = await readStatus(op, drive.settings);
  const refusal = (why: string) => job.refusal(`${name} ${why}`, "DESTRUCTIVE_REFUSED");
  const holdsData = () =>
    refusal(
      worm
        ? "is a WORM cartridge that has been used; it can only be appended to"
        : "holds data; ask to append (--append) or to overwrite it (--overwrite)",
    );
  if (writeProtected) throw refusal("is write-protected");
  if (append) {
    if (!(await endsUnclosed(op, drive))) return;
    await writeFilemarks(await drive.fromPosition(op, "write"), 1);
    return situation.note(
      `the last file on ${name} had no filemark, as after a job that was killed; it has been given one`,
    );
  }
  if (situation.isCallers) {
    const { block } = await confirmPosition(await drive.fromPosition(op, "write"));
    job.startBlock = block;
    // A changer leaves a cartridge at its beginning, which is no sign that the caller means to write there.
    if (changer && !overwrite && !(await isAtEndOfData(op, drive, block))) throw holdsData();
    if (!(await standsInsideFile(op, drive, block))) return;
    throw refusal(
      "stands inside a file, which the stream would become a part of; go to the start of a file, or ask to append (--append)",
    );
  }
  await drive.rewind(op);
  if (overwrite && !worm) {
    if (serial || barcode || situation.firstRecords.size === 0) return;
    // Only its contents can tell that a cartridge with no name is one that the operator has put back in.
    if (situation.firstRecords.has(digestOf((await readNext(op, drive)).data)))
      throw job.refusal(`${name} seems to hold a part of this job already`);
    return drive.rewind(op);
  }
  if ((await nextObject(op, drive)) !== "nothing") throw holdsData();
  await drive.rewind(op);
  op.state.positionLearned({ atEndOfData: true });
}
