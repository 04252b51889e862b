// Brings a part's cartridge into the drive, and reads the part with its checks.
import type { ByteRange } from "../../../base/errors.js";
import { drain } from "../../../devices/block/ranges.js";
import type { Operation } from "../../../devices/core/operation.js";
import type { Progress } from "../../../devices/options.js";
import { readEncryption } from "../../../devices/tape/encryption.js";
import type { JobDrive } from "../job-drive.js";
import { askForCartridge, needsOperator } from "../operator.js";
import { hasReason } from "../reasons.js";
import { isSameCartridge, nameOf, type Cartridge, type CartridgeId } from "./cartridge.js";
import { segmentAt } from "./digests.js";
import type { Manifest, ManifestPart } from "./manifest.js";
import { PartCheck } from "./part-check.js";
import { PartReader } from "./part-reader.js";
import type { PartRange, Piece } from "./ranges.js";

export function readPart(
  job: JobDrive,
  cartridge: Cartridge,
  range: PartRange,
  { op, bufferBytes, unverified }: { op: Operation; bufferBytes: number; unverified: ByteRange[] },
): AsyncGenerator<Piece, void> {
  const reader = new PartReader(job, cartridge, range);
  return new PartCheck(range, (how) => reader.differs(how), unverified).check(reader.read(op, bufferBytes));
}

/** Reads a part back for a backup, and rejects unless it is what was written. */
export async function readBack(job: JobDrive, cartridge: Cartridge, part: ManifestPart): Promise<void> {
  const { op } = job;
  const onProgress = ({ done }: Progress) =>
    op.onProgress?.({ done, total: part.length, unit: "bytes", cartridge: cartridge.name });
  // No byte is given out, so none has to be held back for its segment's checksum.
  const range = { part: { ...part, segmentCrcs: undefined }, start: 0, end: part.length };
  const bufferBytes = Math.max(16 * part.blockSize, 2 ** 20);
  try {
    await drain(readPart(job, cartridge, range, { op: op.with({ onProgress }), bufferBytes, unverified: [] }));
  } catch (error) {
    // Left before the part's end, the tape would lose the part to the next program that writes.
    const { drive } = job.tape;
    if (!drive.isPositionLost) await drive.spaceToEndOfData(op.unstoppable).catch(() => undefined);
    throw error;
  }
}

/** Rejects unless the part's first record and last segment are as they were written. What lies between is not read. */
export async function checkEnds(job: JobDrive, cartridge: Cartridge, part: ManifestPart): Promise<void> {
  const range = { part, start: segmentAt(Math.max(0, part.length - 1), part.blockSize).start, end: part.length };
  const op = job.op.with({ onProgress: undefined });
  await drain(readPart(job, cartridge, range, { op, bufferBytes: 0, unverified: [] }));
}

const withSerial = (name: string, { serial }: CartridgeId) =>
  serial === undefined || serial === name ? name : `${name} (serial number ${serial})`;

async function mountFor(job: JobDrive, manifest: Manifest, part: ManifestPart, index: number): Promise<Cartridge> {
  const name = nameOf(part, `cartridge ${index + 1}`);
  const found = await job.mount(index + 1);
  if (isSameCartridge(part, found) === false)
    throw job.refusal(
      `this is the wrong cartridge: the drive holds ${withSerial(found.name, found)}, and ${withSerial(name, part)} is needed`,
      "wrongCartridge",
      "MISCOMPARE",
    );
  const { encrypted, keyLabel } = manifest;
  if (encrypted && !(await readEncryption(job.op)).decrypting)
    throw job.refusal(
      `${name} is encrypted, and the drive has no key; give the key${keyLabel ? ` labelled "${keyLabel}"` : ""}`,
      "wrongKey",
      "INVALID_ARGUMENT",
    );
  return { ...found, name };
}

/** Whether a resumed job may have put the part on the cartridge of the one before. Its first record then shows whether it did. */
export const sharesCartridge = (part: ManifestPart, previous: ManifestPart | undefined): boolean =>
  previous !== undefined &&
  !previous.full &&
  part.file > previous.file &&
  part.firstRecordSha256 !== undefined &&
  isSameCartridge(part, previous) !== false;

/** Whether to look for the part on the cartridge that the drive holds, before the operator is asked. */
function mayBeLoaded({ mounted, options }: JobDrive, part: ManifestPart, previous: ManifestPart | undefined): boolean {
  if (!mounted || sharesCartridge(part, previous)) return true;
  return !options.nextCartridge && (isSameCartridge(part, mounted) ?? part.firstRecordSha256 !== undefined);
}

/** Calls `accept` with the cartridge of a manifest's part in the drive. If that finds it to be the wrong one, the operator is asked. */
export async function withCartridgeOf<T>(
  job: JobDrive,
  manifest: Manifest,
  part: ManifestPart,
  accept: (cartridge: Cartridge) => Promise<T>,
): Promise<T> {
  const index = manifest.parts.indexOf(part);
  const { barcode, serial } = part;
  const request = { part: index, barcode, serial };
  const tryLoaded = async () => accept(await mountFor(job, manifest, part, index));
  if (!(job.changer && barcode !== undefined) && !mayBeLoaded(job, part, manifest.parts[index - 1])) {
    const failure = job.refusal(`${nameOf(part, `cartridge ${index + 1}`)} was not supplied`, "cartridgeMissing");
    return askForCartridge(job, { request, failure, accept: tryLoaded });
  }
  try {
    if (barcode !== undefined) await job.changer?.load(barcode);
    return await tryLoaded();
  } catch (failure) {
    if (!needsOperator(failure)) throw failure;
    const problem = hasReason(failure, "cartridgeMissing") ? {} : { problem: failure.message };
    return askForCartridge(job, { request: { ...request, ...problem }, failure, accept: tryLoaded });
  }
}
