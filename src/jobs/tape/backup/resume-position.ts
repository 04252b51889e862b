// Where a resumed backup goes on, on a cartridge that it may have written to before.
import { confirmPosition } from "../../../devices/tape/position-check.js";
import { readPosition } from "../../../devices/tape/positioning.js";
import { SpaceCode } from "../../../scsi/ssc/position.js";
import type { JobDrive } from "../job-drive.js";
import { isSameCartridge, type Cartridge } from "../parts/cartridge.js";
import { sha256Of } from "../parts/digests.js";
import type { ManifestPart, OpenPart } from "../parts/manifest.js";
import { PartReader } from "../parts/part-reader.js";
import { checkEnds } from "../parts/read-part.js";
import { hasReason } from "../reasons.js";
import { endsUnclosed, readNext } from "../tape-files.js";

/** The last of these parts that the cartridge holds. It rejects if the cartridge should hold one, and does not. */
export async function findPart(
  job: JobDrive,
  cartridge: Cartridge,
  parts: readonly ManifestPart[],
): Promise<ManifestPart | undefined> {
  for (const part of parts.toReversed()) {
    const isSame = isSameCartridge(part, cartridge);
    if (isSame === false || (!isSame && part.length === 0)) continue;
    const reader = new PartReader(job, cartridge, { part, start: 0, end: part.length });
    const isThere = await reader.isThere().catch((error: unknown) => {
      // The job has the key of its own parts, so this is another job's record.
      if (!isSame && hasReason(error, "wrongKey")) return false;
      throw error;
    });
    if (isThere) return part;
    if (isSame) throw reader.notThere();
  }
  return undefined;
}

/** `findPart`, which also rejects unless the part ends as it was written. */
export async function checkEarlierPart(
  job: JobDrive,
  cartridge: Cartridge,
  parts: readonly ManifestPart[],
): Promise<ManifestPart | undefined> {
  const part = await findPart(job, cartridge, parts);
  if (part) await checkEnds(job, cartridge, part);
  return part;
}

export async function goToPartition({ op, tape }: JobDrive, partition: number | undefined): Promise<void> {
  if (partition !== undefined && partition !== ((await readPosition(op)).partition ?? 0))
    await tape.drive.locate(op, { partition });
}

const beginsHere = async ({ op, tape }: JobDrive, { firstRecordSha256 }: OpenPart) =>
  firstRecordSha256 === sha256Of((await readNext(op, tape.drive)).data);

/** Whether the part that was open when the job stopped may be on this cartridge, after data that has to be kept or not. */
export async function mayHoldOpenPart(job: JobDrive, cartridge: Cartridge, open: OpenPart): Promise<boolean> {
  if (isSameCartridge(open, cartridge) === false) return false;
  if (!open.atBeginning) return true;
  await goToPartition(job, open.partition);
  await job.tape.drive.rewind(job.op);
  return beginsHere(job, open);
}

async function goToStartOfFile({ op, tape: { drive } }: JobDrive): Promise<void> {
  if ((await drive.space(op, SpaceCode.filemarks, -1)).event) await drive.rewind(op);
  else await drive.space(op, SpaceCode.filemarks, 1);
}

/** If the tape ends with the open part's records and no filemark, goes to the first of them and resolves with true. */
export async function goToOpenPart(job: JobDrive, open: OpenPart): Promise<boolean> {
  const { op, tape } = job;
  if (!(await endsUnclosed(op, tape.drive))) return false;
  await goToStartOfFile(job);
  const { block } = await confirmPosition(op);
  if (block === undefined || !(await beginsHere(job, open))) return false;
  // A drive that stops at the wrong place may have found an earlier file that begins alike, and a filemark follows that.
  if ((await tape.drive.space(op, SpaceCode.filemarks, 1)).event !== "endOfData") return false;
  await tape.drive.locate(op, { block });
  return true;
}
