import { statSync, utimesSync } from "node:fs";
import { basename, dirname } from "node:path";
import { ScsiError } from "../../base/errors.js";
import { ProcessLock, takeLockFile } from "../../files/process-lock.js";

const PATIENCE_MS = 60_000;

const pause = new Int32Array(new SharedArrayBuffer(4));

/**
 * Held for one command, so the wait is short enough to block for. The process lock holds even while its owner is stopped.
 * The lock file also reaches other containers and earlier releases, but lapses unless long work calls `keepAlive`.
 */
export function withLock<T>(path: string, work: (keepAlive: () => void) => T): T {
  const { dev, ino } = statSync(dirname(path), { bigint: true });
  const processLock = new ProcessLock(`${dev}:${ino}/${basename(path)}`);
  const deadline = Date.now() + PATIENCE_MS;
  let release: (() => void) | undefined;
  try {
    while (!(processLock.tryAcquire() && (release = takeLockFile(path)))) {
      if (Date.now() > deadline)
        throw new ScsiError("DEVICE_BUSY", `another process has kept ${path} locked for a minute`);
      Atomics.wait(pause, 0, 0, 1 + Math.random() * 2);
    }
    return work(() => utimesSync(`${path}.lock`, new Date(), new Date()));
  } finally {
    release?.();
    processLock.release();
  }
}
