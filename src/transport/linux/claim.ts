import { constants } from "node:fs";
import { open, readFile, type FileHandle } from "node:fs/promises";
import { basename, join } from "node:path";
import { ScsiError } from "../../scsi/errors.js";
import { errnoName } from "./os-errors.js";
import { attribute, entriesOf } from "./sysfs.js";

const RECHECK_MS = 1000;

const rowsOf = async (file: string) =>
  (await readFile(file, "utf8").catch(() => "")).split("\n").map((line) => line.split(/\s+/));

/** Who uses a disk or one of its partitions, as far as an unprivileged process can see. */
async function findUser(disk: string): Promise<string | undefined> {
  const [mounts, swaps] = await Promise.all([rowsOf("/proc/self/mountinfo"), rowsOf("/proc/swaps")]);
  const partitions = (await entriesOf(join("/sys/class/block", disk))).filter((name) => name.startsWith(disk));
  for (const name of [disk, ...partitions]) {
    const directory = join("/sys/class/block", name);
    const node = `/dev/${name}`;
    const number = await attribute(directory, "dev");
    // btrfs mounts under a made-up device number, so the source column counts too.
    const mount = mounts.find((row) => row[2] === number || row[row.indexOf("-") + 2] === node);
    if (mount) return `${node} is mounted on ${mount[4]}`;
    if (swaps.some((row) => row[0] === node)) return `${node} is in use as swap`;
    const [holder] = await entriesOf(join(directory, "holders"));
    if (holder !== undefined) return `${node} is part of ${holder}`;
  }
  return undefined;
}

/**
 * Keeps writes away from a disk that is in use. An exclusive open of its block node is the kernel's own test, and
 * holding it stops anyone mounting the disk under us. Without access to that node, /proc and /sys must do.
 */
export class DiskClaim {
  #held?: FileHandle;
  #checking?: Promise<void>;
  #checkedAt = -Infinity;

  constructor(private readonly blockNode: string) {}

  async take(): Promise<void> {
    if (this.#held || performance.now() - this.#checkedAt < RECHECK_MS) return;
    await (this.#checking ??= this.#check().finally(() => (this.#checking = undefined)));
  }

  async #check(): Promise<void> {
    const inUse = (why: string) => new ScsiError("DEVICE_IN_USE", `refused, because ${why}; release it first`);
    const user = await findUser(basename(this.blockNode));
    if (user !== undefined) throw inUse(user);
    try {
      this.#held = await open(this.blockNode, constants.O_RDONLY | constants.O_EXCL | constants.O_NONBLOCK);
    } catch (error) {
      if (errnoName(error) === "EBUSY") throw inUse(`another program or a file system holds ${this.blockNode}`);
      this.#checkedAt = performance.now();
    }
  }

  async release(): Promise<void> {
    await this.#checking?.catch(() => undefined);
    await this.#held?.close();
    this.#held = undefined;
  }
}
