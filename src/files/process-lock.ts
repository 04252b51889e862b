import { createHash, randomUUID } from "node:crypto";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type * as Lockfile from "proper-lockfile";
import { ScsiError } from "../base/errors.js";
import { requireDependency } from "../base/installed.js";

/** Long enough for another process's single command, such as a rewind of a tape that is rewound, to end. */
const TRIES = 5;
const PAUSE_MS = 100;

type Release = () => void;

/**
 * A name in Linux's abstract socket namespace needs no file and no rights, and the kernel frees it when its process dies.
 * Node binds before `listen` returns, and gives the reason for a failure only later.
 */
function takeSocket(name: string): Release | undefined {
  const server = createServer((connection) => connection.destroy()).unref();
  server.on("error", () => undefined).listen({ path: `\0${name}`, exclusive: true });
  return server.listening ? () => void server.close() : undefined;
}

/** A lock file that has not been touched for this long belongs to a process that was killed. */
const STALE_MS = 3000;

/** Undefined if another process has it. `path` itself need not exist. */
export function takeLockFile(path: string): Release | undefined {
  // Loaded on first use, since loading it installs signal handlers.
  const { lockSync } = requireDependency("proper-lockfile") as typeof Lockfile;
  try {
    return lockSync(path, { stale: STALE_MS, realpath: false, onCompromised: () => undefined });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "ELOCKED") throw error;
  }
}

let hasSocketNames: boolean | undefined;

/** Other systems have no such names, and a sandbox may forbid them. */
function canTakeSockets(): boolean {
  const release = process.platform === "linux" ? takeSocket(`scsi-bridge-${randomUUID()}`) : undefined;
  release?.();
  return release !== undefined;
}

/** Keeps every other scsi-bridge process on this host from using one drive or file. */
export class ProcessLock {
  readonly #name: string;
  #release?: Release;

  /** `key` is the same text in every process. */
  constructor(key: string) {
    this.#name = `scsi-bridge-${createHash("sha256").update(key).digest("hex").slice(0, 32)}`;
  }

  /** True if this object has the lock now. */
  tryAcquire(): boolean {
    hasSocketNames ??= canTakeSockets();
    this.#release ??= hasSocketNames ? takeSocket(this.#name) : takeLockFile(join(tmpdir(), this.#name));
    return this.#release !== undefined;
  }

  isHeldElsewhere(): boolean {
    if (this.#release) return false;
    const isFree = this.tryAcquire();
    this.release();
    return !isFree;
  }

  /** `what` is such as "the drive". */
  async acquire(what: string): Promise<void> {
    for (let tries = 1; !this.tryAcquire(); tries++) {
      if (tries === TRIES)
        throw new ScsiError("DEVICE_IN_USE", `refused, because another scsi-bridge process is using ${what}`);
      await delay(PAUSE_MS);
    }
  }

  release(): void {
    this.#release?.();
    this.#release = undefined;
  }
}
