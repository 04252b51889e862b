// Reads a backup's parts back, and records in its manifest what came of that.
import { hasCode, ScsiError } from "../../../base/errors.js";
import type { JobDrive } from "../job-drive.js";
import { needsOperator } from "../operator.js";
import { describeParts, isSameCartridge, type Cartridge } from "../parts/cartridge.js";
import type { ManifestPart, OpenPart } from "../parts/manifest.js";
import { checkEnds, readBack, withCartridgeOf } from "../parts/read-part.js";
import { hasReason } from "../reasons.js";
import { isKeyInDoubt, keyFields } from "./job-key.js";
import type { ManifestKeeper } from "./manifest-keeper.js";

/**
 * `open` is given for a part that this run has written. The last part of an unfinished job that fails is taken out of the
 * manifest and counts as open again, so that a resumed job writes it anew.
 */
export async function verifyPart(
  job: JobDrive,
  keeper: ManifestKeeper,
  { cartridge, part, open }: { cartridge: Cartridge; part: ManifestPart; open?: OpenPart },
): Promise<void> {
  const { parts, openPart, complete } = keeper.manifest;
  const replace = (changed: ManifestPart) => keeper.recordParts(parts.with(parts.indexOf(part), changed), openPart);
  try {
    await readBack(job, cartridge, part);
  } catch (error) {
    // A part of an earlier run is given up only for what is on the tape.
    const isBad = open
      ? !hasReason(error, "aborted")
      : hasReason(error, "dataDiffers", "cartridgeReused", "mediumError");
    if (!isBad) throw error;
    keeper.failedPart = `file ${part.file} of ${cartridge.name}`;
    const { barcode, serial, partition } = part;
    if (part === parts.at(-1) && !complete)
      await keeper.recordParts(parts.slice(0, -1), open ?? { barcode, serial, partition, atBeginning: false });
    else if (!complete) await replace({ ...part, verified: false, failedVerification: true });
    throw error instanceof ScsiError ? error.with({ reason: "verifyFailed" }) : error;
  }
  await replace({ ...part, verified: true, ...(part.failedVerification && { failedVerification: false }) });
}

/** For `catch`. A lone drive usually holds the next cartridge by now, so the message says why an earlier one is wanted. */
const neededForKey = (error: unknown): never => {
  if (!needsOperator(error)) throw error;
  throw error.with(
    {},
    "the manifest does not identify the key, since a run had no key file or was an earlier release's, so that part has to be read to show that the key is the same; to change cartridges after that, use a terminal or --on-cartridge",
  );
};

/** For `catch`. A tape that lost its power while it was written may have no end of data. */
const ignoreSense = (error: unknown): void => {
  if (!hasCode(error, "CHECK_CONDITION")) throw error;
};

const earlierPartIsBad = (error: unknown): never => {
  if (!(error instanceof ScsiError && hasReason(error, "mediumError"))) throw error;
  throw error.with(
    {},
    "an earlier run's part is damaged; start the job again, or take that cartridge away to resume in spite of it",
  );
};

/**
 * For a resumed job. It reads back the parts that have failed a verification and, if it verifies, those that have had
 * none. It makes sure that the others are still there, if the drive or the changer has their cartridges.
 */
export async function checkEarlierParts(
  job: JobDrive,
  keeper: ManifestKeeper,
  verifies: boolean | undefined,
): Promise<void> {
  const { parts, complete } = keeper.manifest;
  const readsBack = (part: ManifestPart) => part.failedVerification === true || (verifies === true && !part.verified);
  const isInChanger = ({ barcode }: ManifestPart) => barcode !== undefined && job.changer?.canLoad(barcode) === true;
  // These come first, while their cartridge is still there.
  const inLoneDrive = parts.filter((part) => !job.changer && job.found && isSameCartridge(part, job.found));
  const toRead = [...new Set([...inLoneDrive, ...parts.filter((part) => readsBack(part) || isInChanger(part))])];
  const forKey = !complete && toRead.length === 0 && isKeyInDoubt(job, keeper.manifest) ? parts.at(-1) : undefined;
  for (const part of forKey ? [forKey] : toRead)
    await withCartridgeOf(job, keeper.manifest, part, (cartridge) =>
      readsBack(part)
        ? verifyPart(job, keeper, { cartridge, part })
        : checkEnds(job, cartridge, part).catch(earlierPartIsBad),
    ).catch(forKey && neededForKey);
  // The job may have nothing more to write, and the next program that does would destroy the files after the part.
  if (job.mounted) await job.tape.drive.spaceToEndOfData(job.op).catch(ignoreSense);
  const { keyCheck } = keyFields(job, keeper.manifest);
  if (keyCheck && !keeper.manifest.keyCheck && parts.length > 0 && !complete) await keeper.record({ keyCheck });
  const unread = describeParts(parts).filter((_, index) => !readsBack(parts[index] as ManifestPart));
  if (unread.length > 0)
    job.note(
      `what an earlier run wrote (${unread.join(", ")}) was not read back by this one; "tape verify" checks the whole set`,
    );
}
