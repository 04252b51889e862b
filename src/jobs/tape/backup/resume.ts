// What a backup establishes before it continues a manifest.
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { ScsiError } from "../../../base/errors.js";
import { counted } from "../../../base/text.js";
import type { Operation } from "../../../devices/core/operation.js";
import { PartDigests, segmentAt } from "../parts/digests.js";
import { manifestFiles } from "../parts/manifest-files.js";
import type { Manifest, ManifestPart } from "../parts/manifest.js";
import type { SourceReader } from "./source-reader.js";

/** A mistyped name must not start the job afresh, over the parts that it has written. */
export async function readEarlier(path: string): Promise<Manifest> {
  if (existsSync(path)) return (await manifestFiles()).readManifest(path);
  throw new ScsiError(
    "INVALID_FILE",
    `${path}: there is no manifest to resume; a job that has not written anything yet leaves none, and is simply started again`,
  );
}

const differs = (op: Operation, how: string) =>
  op
    .error("MISCOMPARE", `the source is not the one that the manifest's job had: ${how}`)
    .with({ reason: "sourceDiffers" });

/** Resolves with the part and every digest that this release keeps, since an earlier one kept fewer. */
async function checkPart(
  op: Operation,
  source: SourceReader,
  part: ManifestPart,
  total: number,
): Promise<ManifestPart> {
  const { offset, length, blockSize, segmentCrcs } = part;
  const differsBetween = (start: number, end: number) =>
    differs(op, `it differs between bytes ${offset + start} and ${offset + end}`);
  const firstRecord = createHash("sha256");
  const digests = new PartDigests(blockSize);
  while (digests.length < length) {
    const before = { length: digests.length, crcs: digests.crcs };
    const chunk = await source.atMost(length - before.length);
    if (!chunk)
      throw differs(op, `it ends after ${counted(offset + before.length, "byte")}, and ${total} were written`);
    firstRecord.update(chunk.subarray(0, Math.max(0, blockSize - before.length)));
    digests.add(chunk);
    // A part may take hours to check, so a difference is reported at the end of its segment.
    const added = digests.crcs.length > before.crcs.length ? digests.crcs.slice(before.crcs.length) : "";
    if (segmentCrcs?.startsWith(added, before.crcs.length) === false)
      throw differsBetween(segmentAt(before.length, blockSize).start, digests.length);
    op.onProgress?.({ done: offset + digests.length, total, unit: "bytes" });
  }
  if (digests.fields.sha256 !== part.sha256) throw differsBetween(0, length);
  if (length < blockSize) firstRecord.update(new Uint8Array(part.padding ?? 0));
  return { ...part, ...digests.fields, ...(length > 0 && { firstRecordSha256: firstRecord.digest("hex") }) };
}

/** Reads the source as far as the manifest's parts go, and rejects unless it has the same bytes. */
export async function checkSource(op: Operation, source: SourceReader, manifest: Manifest): Promise<ManifestPart[]> {
  const parts = [];
  for (const part of manifest.parts) parts.push(await checkPart(op, source, part, manifest.bytes));
  if (manifest.complete && (await source.atMost(1)))
    throw differs(op, `that job is complete with ${counted(manifest.bytes, "byte")}, and the source has more`);
  return parts;
}
