import { accessSync, constants, lstatSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, join } from "node:path";
import { isError, messageOf, ScsiError } from "../base/errors.js";
import { Draft, withFile, writeAll, type DraftOptions } from "./draft.js";
import { refuseLocked } from "./in-use.js";
import { refuseStorageDevice } from "./storage-nodes.js";

/** /dev/stdout leads here. It names an open file, which a rename would take away from whoever has it open. */
const DESCRIPTORS = /^\/(proc\/\d+(\/task\/\d+)?|dev)\/fd$/;

/** The regular file that `path` leads to or would create. Undefined for what can only be written in place. */
export function regularFileAt(path: string): string | undefined {
  // This also throws for a loop of links.
  if (statSync(path, { throwIfNoEntry: false })?.isFile() === false) return undefined;
  if (path === "" || path.endsWith("/")) return undefined;
  const directory = realpathSync.native(dirname(path));
  if (DESCRIPTORS.test(directory)) return undefined;
  const file = join(directory, basename(path));
  if (!lstatSync(file, { throwIfNoEntry: false })?.isSymbolicLink()) return file;
  const link = readlinkSync(file);
  return regularFileAt(isAbsolute(link) ? link : `${directory}/${link}`);
}

/** Names the file in a refusal by the operating system. Other errors pass unchanged. */
export function cannotWrite(path: string, cause: unknown): unknown {
  if (!(isError(cause) && "syscall" in cause)) return cause;
  const errno = (cause as NodeJS.ErrnoException).code;
  return new ScsiError("OS_ERROR", `${path} cannot be written: ${messageOf(cause)}`, { errno, cause });
}

/** Throws what `replaceFile` would, as far as that is known before the contents are. It changes nothing. */
export function requireReplaceable(path: string, options?: DraftOptions): void {
  refuseStorageDevice(path);
  refuseLocked(path);
  try {
    const file = regularFileAt(path);
    if (file !== undefined) new Draft(file, options).discard();
    // A directory is opened only for the error. Closing a pipe would end its reader.
    else if (statSync(path).isDirectory()) withFile(path, constants.O_WRONLY, () => undefined);
    else accessSync(path, constants.W_OK);
  } catch (error) {
    throw cannotWrite(path, error);
  }
}

/** Replaces a file whole or not at all, and syncs it. A pipe or a terminal is written to, and a storage device refused. */
export function replaceFile(
  path: string,
  contents: string | Uint8Array | Iterable<Uint8Array>,
  options: DraftOptions & { own?: string } = {},
): void {
  refuseStorageDevice(path, options);
  refuseLocked(path);
  const chunks =
    typeof contents === "string" ? [Buffer.from(contents)] : contents instanceof Uint8Array ? [contents] : contents;
  const fill = (fd: number) => {
    for (const chunk of chunks) writeAll(fd, chunk);
  };
  try {
    const file = regularFileAt(path);
    if (file === undefined) return withFile(path, options.mustBeNew ? "wx" : "w", fill);
    const draft = new Draft(file, options);
    try {
      fill(draft.fd);
      draft.commit();
    } finally {
      draft.discard();
    }
  } catch (error) {
    throw cannotWrite(path, error);
  }
}
