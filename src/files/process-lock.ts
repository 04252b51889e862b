import { createHash } from "node:crypto";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type * as Lockfile from "proper-lockfile";
import { messageOf, ScsiError } from "../base/errors.js";
import { requireDependency } from "../base/installed.js";

/** Long enough for another process's single command, such as a rewind of a tape that is rewound, to end. */
const TRIES = 5;
const PAUSE_MS = 100;

type Release = () => void;

/** A name in Linux's abstract socket namespace needs no file and no rights, and the kernel frees it when its process dies. */
function takeSocket(name: string): Promise<Release> {
  return new Promise((resolve, reject) => {
    const server = createServer((connection) => connection.destroy()).unref();
    server.on("error", reject).listen({ path: `\0${name}`, exclusive: true }, () => resolve(() => void server.close()));
  });
}

/** Other systems have no such names. There, the lock of a killed process lapses after a few seconds. */
function takeFile(name: string): Release {
  const { lockSync } = requireDependency("proper-lockfile") as typeof Lockfile;
  return lockSync(join(tmpdir(), name), { stale: 5000, realpath: false, onCompromised: () => undefined });
}

/** Keeps every other scsi-bridge process on this host from moving or writing one tape drive. */
export class ProcessLock {
  readonly #name: string;
  #release?: Release;

  /** `drive` is the same text in every process. */
  constructor(drive: string) {
    this.#name = `scsi-bridge-${createHash("sha256").update(drive).digest("hex").slice(0, 32)}`;
  }

  /** Does nothing if this process has the lock. */
  async acquire(device: string): Promise<void> {
    for (let tries = 1; !this.#release; tries++) {
      try {
        this.#release = process.platform === "linux" ? await takeSocket(this.#name) : takeFile(this.#name);
      } catch (cause) {
        const errno = (cause as NodeJS.ErrnoException).code;
        if (errno !== "EADDRINUSE" && errno !== "ELOCKED")
          throw new ScsiError("OS_ERROR", `the drive cannot be locked: ${messageOf(cause)}`, { device, errno, cause });
        if (tries === TRIES)
          throw new ScsiError("DEVICE_IN_USE", "refused, because another scsi-bridge process is using the drive", {
            device,
          });
        await delay(PAUSE_MS);
      }
    }
  }

  release(): void {
    this.#release?.();
    this.#release = undefined;
  }
}
