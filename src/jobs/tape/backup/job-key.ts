// One key has to read all the parts of a job, however often it was resumed.
import { createHmac } from "node:crypto";
import type { EncryptionKey } from "../../../devices/tape/encryption.js";
import type { JobDrive } from "../job-drive.js";
import type { Manifest } from "../parts/manifest.js";

type KeyFields = Pick<Manifest, "encrypted" | "keyLabel" | "keyCheck">;

/** It tells two keys apart, and does not help to find either. */
const keyCheckOf = ({ key }: EncryptionKey, created: string) =>
  createHmac("sha256", key).update(`scsi-bridge manifest ${created}`).digest("hex").slice(0, 16);

const describe = ({ encrypted, keyLabel }: KeyFields) =>
  !encrypted ? "no key" : keyLabel ? `the key labelled "${keyLabel}"` : "a key without a label";

/** What a manifest says of the key that this job uses. */
export function keyFields({ options: { encryption }, key: inDrive }: JobDrive, { created }: Manifest): KeyFields {
  const key = inDrive ?? encryption;
  return {
    encrypted: key !== undefined,
    // A drive drops the spaces around a label, and an empty one is none.
    keyLabel: key?.label?.trim() || undefined,
    keyCheck: encryption?.key instanceof Uint8Array ? keyCheckOf(encryption, created) : undefined,
  };
}

/** Of a key that was set in the drive by other means, only the label is known. Then only reading a part can tell. */
export const isKeyInDoubt = (job: JobDrive, manifest: Manifest): boolean =>
  manifest.encrypted && !(manifest.keyCheck && keyFields(job, manifest).keyCheck);

export function requireSameKey(job: JobDrive, manifest: Manifest): void {
  const fields = keyFields(job, manifest);
  const isSame =
    manifest.keyCheck && fields.keyCheck
      ? manifest.keyCheck === fields.keyCheck
      : manifest.encrypted === fields.encrypted && manifest.keyLabel === fields.keyLabel;
  // Before the first part is closed, any key will do, but a job that was encrypted does not go on in the clear.
  if (isSame || (manifest.parts.length === 0 && (fields.encrypted || !manifest.encrypted))) return;
  const then = describe(manifest);
  const now = describe(fields);
  throw job.refusal(
    `the manifest's job was written with ${then}, and this job has ${then === now ? "another key" : now}`,
    "wrongKey",
    "INVALID_ARGUMENT",
  );
}
