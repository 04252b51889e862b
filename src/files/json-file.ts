import type { ZodType } from "zod";
import { ScsiError } from "../base/errors.js";
import { decodeText, readNamedFile } from "./text-file.js";

/** Reads one of our own JSON files, and says what is wrong with one that is damaged or from a later release. */
export function readVersionedJson<T>(
  path: string,
  what: string,
  format: { version: number; oldestVersion?: number; maxBytes: number; schema: ZodType<T> },
): T {
  const refusal = (why: string) => new ScsiError("INVALID_FILE", `${path}: ${why}`);
  const text = decodeText(readNamedFile(path, what, format.maxBytes));
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw refusal(`the ${what} is damaged: it is not JSON`);
  }
  const version = (value as { version?: unknown } | null)?.version;
  if (typeof version !== "number") throw refusal(`this is no ${what}, since it has no version`);
  if (!Number.isInteger(version) || version > format.version || version < (format.oldestVersion ?? format.version))
    throw refusal(`this ${what} has version ${version}, and this release reads ${format.version}; upgrade scsi-bridge`);
  const { data, error } = format.schema.safeParse(value);
  if (error)
    throw refusal(
      `the ${what} is damaged: ${error.issues
        .slice(0, 3)
        .map((issue) => `${issue.path.join(".")}: ${issue.message}`)
        .join("; ")}`,
    );
  return data;
}
