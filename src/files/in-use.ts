// The files that this process's devices are made from or recorded in. No other output of ours may go to one.
import { statSync, type BigIntStats } from "node:fs";
import { resolve } from "node:path";
import { ScsiError } from "../base/errors.js";
import { ProcessLock } from "./process-lock.js";

/** What each is, such as "a rig file", by its path. */
const files = new Map<string, string>();

export const noteInUse = (path: string, what: string): void => void files.set(resolve(path), what);

/** Follows symbolic links. A path that cannot be examined cannot be opened either, and the open says why. */
export function nodeAt(path: string): BigIntStats | undefined {
  try {
    return statSync(path, { bigint: true });
  } catch {
    return undefined;
  }
}

/** Whether two names, or a name and an open file, lead to one file. */
export function isSameFile(path: string, other: string | BigIntStats): boolean {
  const [one, two] = [nodeAt(path), typeof other === "string" ? nodeAt(other) : other];
  return one !== undefined && one.dev === two?.dev && one.ino === two.ino;
}

/** `own` is what the caller itself is about to write, and so may. */
export function refuseInUse(path: string, own?: string): void {
  for (const [used, what] of files)
    if (what !== own && isSameFile(path, used))
      throw new ScsiError("DESTRUCTIVE_REFUSED", `refused, because ${path} is ${what}; name another file`);
}

/** Throws if a job of any process is writing the file. */
export function lockFile(path: string, { dev, ino }: BigIntStats): ProcessLock {
  const lock = new ProcessLock(`file ${dev}:${ino}`);
  if (lock.tryAcquire()) return lock;
  throw new ScsiError("DEVICE_IN_USE", `refused, because another scsi-bridge job is writing ${path}`);
}

export function refuseLocked(path: string): void {
  const node = nodeAt(path);
  if (node?.isFile()) lockFile(path, node).release();
}
