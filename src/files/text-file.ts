import { closeSync, fstatSync, openSync, readFileSync, statSync } from "node:fs";
import { messageOf, ScsiError } from "../base/errors.js";

export type Encoding = "utf-8" | "utf-16le" | "utf-16be";

/** The encoding that an editor or a shell saved a file in, judged by its first 32 bytes. */
export function encodingOf(content: Uint8Array): Encoding {
  const hasMark = (...mark: number[]) => mark.every((byte, index) => content[index] === byte);
  const everyOtherIsZero = (start: number) =>
    content.length >= 4 && content.subarray(0, 32).every((byte, index) => (index % 2 === start) === (byte === 0));
  return hasMark(0xff, 0xfe) || everyOtherIsZero(1)
    ? "utf-16le"
    : hasMark(0xfe, 0xff) || everyOtherIsZero(0)
      ? "utf-16be"
      : "utf-8";
}

/** Decodes UTF-8 or UTF-16. Bytes that fit neither become U+FFFD. */
export const decodeText = (content: Uint8Array): string => new TextDecoder(encodingOf(content)).decode(content);

/** The error for a file that a user named and that cannot be read. `what` is such as "rig file". */
export function fileError(path: string, what: string, error: unknown): ScsiError {
  if (error instanceof ScsiError) return error;
  const errno = (error as NodeJS.ErrnoException).code;
  return new ScsiError(
    "INVALID_FILE",
    `${path}: ${errno === "ENOENT" ? `there is no such ${what}` : messageOf(error)}`,
    { errno },
  );
}

/** Opens for reading a regular file that a user named. */
export function openNamedFile(path: string, what: string): number {
  try {
    // Checked first, because opening a pipe waits for a writer and closing a tape node may rewind it.
    if (statSync(path).isFile()) return openSync(path, "r");
  } catch (error) {
    throw fileError(path, what, error);
  }
  throw new ScsiError("INVALID_FILE", `${path}: a ${what} is a regular file, and this is not`);
}

/** The whole of a regular file that a user named. */
export function readNamedFile(path: string, what: string, maxBytes: number): Buffer {
  const fd = openNamedFile(path, what);
  try {
    if (fstatSync(fd).size > maxBytes)
      throw new ScsiError("INVALID_FILE", `${path}: a ${what} may have ${maxBytes / 2 ** 20} MiB at most`);
    return readFileSync(fd);
  } catch (error) {
    throw fileError(path, what, error);
  } finally {
    closeSync(fd);
  }
}
