// Where on a cartridge a backup may begin.
import type { JobReason } from "../../../base/errors.js";
import { confirmPosition } from "../../../devices/tape/position-check.js";
import { readStatus } from "../../../devices/tape/reports.js";
import { writeFilemarks } from "../../../devices/tape/writer.js";
import type { JobDrive } from "../job-drive.js";
import type { BackupOptions } from "../options.js";
import type { Cartridge } from "../parts/cartridge.js";
import type { Manifest, ManifestPart } from "../parts/manifest.js";
import { endsUnclosed, hasDataAfter, isAtEndOfData, nextObject, standsInsideFile } from "../tape-files.js";
import { checkEarlierPart, findPart, goToOpenPart, goToPartition, mayHoldOpenPart } from "./resume-position.js";

export interface Situation {
  readonly cartridge: Cartridge;
  /** The job has the one cartridge that its caller loaded. It then writes where the tape stands, as a stream does. */
  readonly startsInPlace?: boolean;
  /** Why `overwrite` does not apply to this cartridge. */
  readonly protectedBecause?: string;
  /** An earlier run has written records to it that are in no part. */
  readonly isAbandoned: boolean;
  /** The manifest that the job resumes. */
  readonly earlier?: Manifest;
  /** Those that this run has written. */
  readonly parts: readonly ManifestPart[];
}

async function goToEndOfData(job: JobDrive, { cartridge: { name }, isAbandoned }: Situation): Promise<void> {
  const { op, tape } = job;
  if (isAbandoned)
    job.note(
      `what an earlier run left on ${name} stays there and is no part of the stream; a restore with dd has to skip it`,
    );
  if (!(await endsUnclosed(op, tape.drive))) return;
  await writeFilemarks(await tape.drive.fromPosition(op, "write"), 1);
  job.note(`the last file on ${name} had no filemark, as after a job that was killed; it has been given one`);
}

/** False if the job has not used this cartridge before. Otherwise nothing on it is overwritten but the job's own unclosed file. */
async function goToResume(
  job: JobDrive,
  options: BackupOptions,
  situation: Situation,
  worm: boolean,
): Promise<boolean> {
  const { cartridge, earlier, parts } = situation;
  if (!earlier) return false;
  const part = await checkEarlierPart(job, cartridge, earlier.parts);
  // Earlier releases kept no open part. A job that began in place may have come after files that have to stay.
  const mayFollowFiles = earlier.parts.length === 0 && options.cartridges === undefined;
  const { openPart = mayFollowFiles ? { atBeginning: false } : undefined } = earlier;
  const open =
    openPart && parts.length === 0 && (await mayHoldOpenPart(job, cartridge, openPart)) ? openPart : undefined;
  if (!part && !open) return false;
  await goToPartition(job, (open ?? part)?.partition);
  if (open && !worm && (await goToOpenPart(job, open)))
    job.note(`the unclosed file that the job had left on ${cartridge.name} is written again`);
  else await goToEndOfData(job, situation);
  return true;
}

/** Positions the tape for a part, or rejects if that would destroy data that the caller has not given up. */
export async function goToStart(job: JobDrive, options: BackupOptions, situation: Situation): Promise<void> {
  const { op } = job;
  const { drive } = job.tape;
  const { append, overwrite, changer } = options;
  const { cartridge, protectedBecause } = situation;
  const { name, serial, barcode } = cartridge;
  const { writeProtected, worm } = await readStatus(op, drive.settings);
  const refusal = (why: string, reason: JobReason = "cartridgeHoldsData") =>
    job.refusal(`${name} ${why}`, reason, "DESTRUCTIVE_REFUSED");
  const holdsData = () =>
    refusal(
      worm
        ? "is a WORM cartridge that has been used; it can only be appended to"
        : "holds data; ask to append (--append) or to overwrite it (--overwrite)",
    );
  if (writeProtected) throw refusal("is write-protected", "writeProtected");
  if (await goToResume(job, options, situation, worm === true)) return;
  if (append) return goToEndOfData(job, situation);
  if (situation.startsInPlace) {
    const { block } = await confirmPosition(await drive.fromPosition(op, "write"));
    job.startBlock = block;
    // A changer leaves a cartridge at its beginning, which is no sign that the caller means to write there.
    if (changer && !overwrite && !(await isAtEndOfData(op, drive, block))) throw holdsData();
    if (overwrite && block)
      job.note(
        `${name} was not at its beginning, so only what follows block ${block} is overwritten; rewind first to replace it all`,
      );
    const mayReplace = !overwrite && !drive.expected.atEndOfData && op.runner.decide("makesSureOfMedium", true);
    if (await standsInsideFile(op, drive, block))
      throw refusal(
        "stands inside a file, which the stream would become a part of; go to the start of a file, or ask to append (--append)",
      );
    if (mayReplace && block !== undefined && (await hasDataAfter(op, drive, block)))
      job.note(
        `the job replaces the data that ${name} held from block ${block} on; to keep such data, ask to append (--append)`,
      );
    return;
  }
  await drive.rewind(op);
  if (overwrite && !worm && !protectedBecause) {
    if (serial || barcode || situation.parts.length === 0) return;
    // Only its contents can tell that a cartridge with no name is one that the operator has put back in.
    if (await findPart(job, cartridge, situation.parts))
      throw job.refusal(`${name} seems to hold a part of this job already`, "wrongCartridge");
    return drive.rewind(op);
  }
  if ((await nextObject(op, drive)) !== "nothing") {
    if (!overwrite || worm) throw holdsData();
    // Left where it was looked at, the tape would lose its data to the next program that writes.
    await drive.spaceToEndOfData(op);
    throw refusal(`holds data, and ${protectedBecause}`);
  }
  await drive.rewind(op);
  drive.expectEndOfData();
}
