import { existsSync, statSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { z } from "zod";
import { ScsiError, type CartridgeAlert } from "../../../base/errors.js";
import { readVersionedJson } from "../../../files/json-file.js";
import { replaceFile } from "../../../files/replace-file.js";
import { crcsLength } from "./digests.js";

/** One closed tape file. */
export interface ManifestPart {
  readonly barcode?: string;
  /** From the cartridge's memory. */
  readonly serial?: string;
  /** Absent where the drive does not tell it. */
  readonly partition?: number;
  /** From 0, within its partition. */
  readonly file: number;
  readonly blockSize: number;
  /** Where in the stream it starts. */
  readonly offset: number;
  readonly length: number;
  /** The zeroes that follow on the tape to fill a fixed block. They are in neither `length` nor `sha256`. */
  readonly padding?: number;
  readonly sha256: string;
  readonly verified: boolean;
  /** Whether the cartridge had no room left after it. This and the rest are absent from earlier releases' manifests. */
  readonly full?: boolean;
  /** The source is known to go on after it. */
  readonly continued?: boolean;
  /** A resumed job could not read it back. The job is not completed until one can. */
  readonly failedVerification?: boolean;
  readonly firstRecordSha256?: string;
  /** The CRC-32 of each segment of the part, as eight hex digits each. */
  readonly segmentCrcs?: string;
}

/** The part that was being written. It lets a resumed job recognize its own unclosed file. */
export interface OpenPart {
  readonly barcode?: string;
  readonly serial?: string;
  readonly partition?: number;
  /** Whether it begins at the beginning of its partition. */
  readonly atBeginning: boolean;
  /** Absent until the first record is about to be written. */
  readonly firstRecordSha256?: string;
  /** The drive has taken the first record, so other data in its place is a later job's. */
  readonly hasRecords?: boolean;
}

export interface Manifest {
  readonly version: 1;
  readonly created: string;
  /** Whether the parts hold the whole stream. */
  readonly complete: boolean;
  /** Of the parts together. */
  readonly bytes: number;
  readonly encrypted: boolean;
  readonly keyLabel?: string;
  /** It tells the key from others, and reveals nothing of it. */
  readonly keyCheck?: string;
  /** What one WRITE carries, which on a drive with fixed blocks is more than a part's `blockSize`. */
  readonly blockSize?: number;
  readonly parts: readonly ManifestPart[];
  readonly openPart?: OpenPart;
  /** The cartridges on which an unfinished job has left an open part, and no closed one. It never overwrites them. */
  readonly abandoned?: readonly Pick<OpenPart, "barcode" | "serial">[];
  readonly alerts?: readonly CartridgeAlert[];
}

const count = z.int().min(0);
const name = z
  .string()
  .regex(/^[ -~]*$/)
  .optional();
const digest = z.string().regex(/^[\da-f]{64}$/);
const cartridge = { barcode: name, serial: name, partition: count.max(255).optional() };
const part = z
  .object({
    ...cartridge,
    file: count,
    blockSize: count.min(1),
    offset: count,
    length: count,
    padding: count.optional(),
    sha256: digest,
    verified: z.boolean(),
    full: z.boolean().optional(),
    continued: z.boolean().optional(),
    failedVerification: z.boolean().optional(),
    firstRecordSha256: digest.optional(),
    segmentCrcs: z
      .string()
      .regex(/^[\da-f]*$/)
      .optional(),
  })
  .refine(
    ({ length, blockSize, segmentCrcs }) =>
      segmentCrcs === undefined || segmentCrcs.length === crcsLength(length, blockSize),
    { path: ["segmentCrcs"], message: "there has to be one for each segment" },
  );
const alert = z.object({
  cartridge: z.string(),
  flag: count,
  name: z.string(),
  severity: z.enum(["information", "warning", "critical"]).optional(),
  advice: z.string().optional(),
});
const schema = z
  .object({
    version: z.literal(1),
    created: z.string(),
    complete: z.boolean(),
    bytes: count,
    encrypted: z.boolean(),
    keyLabel: name,
    keyCheck: name,
    blockSize: count.min(1).optional(),
    parts: z.array(part),
    openPart: z
      .object({
        ...cartridge,
        atBeginning: z.boolean(),
        firstRecordSha256: digest.optional(),
        hasRecords: z.boolean().optional(),
      })
      .optional(),
    abandoned: z.array(z.object({ barcode: name, serial: name })).optional(),
    alerts: z.array(alert).optional(),
  })
  .refine(
    ({ parts, bytes, complete }) =>
      (parts.length > 0 || !complete) &&
      parts.reduce((end, { offset, length }) => (offset === end ? end + length : NaN), 0) === bytes,
    { path: ["parts"], message: "they do not join up to the stream's length" },
  )
  .refine(({ complete, parts, openPart }) => !(complete && (openPart ?? parts.at(-1)?.continued)), {
    path: ["complete"],
    message: "the job is marked as complete, but its stream goes on after the last part",
  });

export function readManifest(source: string | Manifest): Manifest {
  if (typeof source === "string")
    return readVersionedJson(source, "manifest", { version: 1, maxBytes: 256 * 2 ** 20, schema });
  const { data, error } = schema.safeParse(source);
  if (data) return data;
  throw new ScsiError("INVALID_ARGUMENT", `the manifest is damaged: ${z.prettifyError(error)}`);
}

/** A manifest may be the only guide to an earlier job's tapes. Resolves with the name under which it is kept. */
export async function keepEarlier(path: string): Promise<string | undefined> {
  if (!existsSync(path)) return undefined;
  if (!statSync(path).isFile())
    throw new ScsiError("INVALID_FILE", `${path} is not a file, and so cannot be the manifest`);
  if (statSync(path).size === 0) return undefined;
  let number = 1;
  while (existsSync(`${path}.~${number}~`)) number++;
  replaceFile(`${path}.~${number}~`, await readFile(path), { mustBeNew: true, mode: statSync(path).mode & 0o777 });
  return `${path}.~${number}~`;
}

/** The file is always one whole manifest, even after a kill or a power cut. */
export function writeManifest(path: string, manifest: Manifest): Promise<void> {
  return Promise.resolve().then(() => replaceFile(path, `${JSON.stringify(manifest, null, 2)}\n`));
}
