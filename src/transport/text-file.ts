import { readFileSync, statSync } from "node:fs";
import { messageOf, ScsiError } from "../scsi/errors.js";

/** Undoes whichever of UTF-8 and UTF-16 an editor or a shell saved a file in. Bytes that fit neither become U+FFFD. */
export function decodeText(content: Uint8Array): string {
  const hasMark = (...mark: number[]) => mark.every((byte, index) => content[index] === byte);
  const everyOtherIsZero = (start: number) =>
    content.length >= 4 && content.subarray(0, 32).every((byte, index) => (index % 2 === start) === (byte === 0));
  const encoding =
    hasMark(0xff, 0xfe) || everyOtherIsZero(1)
      ? "utf-16le"
      : hasMark(0xfe, 0xff) || everyOtherIsZero(0)
        ? "utf-16be"
        : "utf-8";
  return new TextDecoder(encoding).decode(content);
}

/** The whole of a regular file that a user named. `what` is such as "rig file". */
export function readNamedFile(path: string, what: string, maxBytes: number): Buffer {
  try {
    const file = statSync(path);
    if (!file.isFile()) throw new ScsiError("INVALID_FILE", `${path}: a ${what} is a regular file, and this is not`);
    if (file.size > maxBytes)
      throw new ScsiError("INVALID_FILE", `${path}: a ${what} may have ${maxBytes / 2 ** 20} MiB at most`);
    return readFileSync(path);
  } catch (error) {
    if (error instanceof ScsiError) throw error;
    const errno = (error as NodeJS.ErrnoException).code;
    throw new ScsiError(
      "INVALID_FILE",
      `${path}: ${errno === "ENOENT" ? `there is no such ${what}` : messageOf(error)}`,
      { errno },
    );
  }
}
