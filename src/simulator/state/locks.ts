import { utimesSync } from "node:fs";
import type * as Lockfile from "proper-lockfile";
import { ScsiError } from "../../base/errors.js";
import { requireDependency } from "../../base/installed.js";

/** A lock that has not been touched for this long belongs to a process that was killed. */
const STALE_MS = 3000;
const PATIENCE_MS = 60_000;

const pause = new Int32Array(new SharedArrayBuffer(4));
let lockfile: typeof Lockfile | undefined;

// Loaded on first use, since loading it installs signal handlers.
const library = () => (lockfile ??= requireDependency("proper-lockfile") as typeof Lockfile);

const isHeld = (error: unknown) => (error as NodeJS.ErrnoException).code === "ELOCKED";
const options = { stale: STALE_MS, realpath: false, onCompromised: () => undefined };

/** Held for one command, so the wait is short enough to block for. Long work calls `keepAlive` as it goes. */
export function withLock<T>(path: string, work: (keepAlive: () => void) => T): T {
  const deadline = Date.now() + PATIENCE_MS;
  let release: (() => void) | undefined;
  while (!release) {
    try {
      release = library().lockSync(path, options);
    } catch (error) {
      if (!isHeld(error)) throw error;
      if (Date.now() > deadline)
        throw new ScsiError("DEVICE_BUSY", `another process has kept ${path} locked for a minute`);
      Atomics.wait(pause, 0, 0, 1 + Math.random() * 2);
    }
  }
  try {
    return work(() => utimesSync(`${path}.lock`, new Date(), new Date()));
  } finally {
    release();
  }
}
