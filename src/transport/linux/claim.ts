import { constants } from "node:fs";
import { open, readFile, stat, type FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { ScsiError } from "../../scsi/errors.js";
import { errnoName, openError } from "./os-errors.js";
import { deviceNumber } from "./resolve.js";
import { attribute, entriesOf } from "./sysfs.js";

const RECHECK_MS = 1000;

/** The block node is out of our reach, or has no medium that anyone could be using. */
const CANNOT_ASK = ["EACCES", "EPERM", "ENOENT", "ENXIO", "ENOMEDIUM"];

const inUse = (why: string) => new ScsiError("DEVICE_IN_USE", `refused, because ${why}`);

const rowsOf = async (file: string) =>
  (await readFile(file, "utf8").catch(() => "")).split("\n").map((line) => line.split(/\s+/));

async function btrfsMembers(): Promise<string[]> {
  return (
    await Promise.all((await entriesOf("/sys/fs/btrfs")).map((id) => entriesOf(join("/sys/fs/btrfs", id, "devices"))))
  ).flat();
}

/** Who uses a disk or one of its partitions, as far as an unprivileged process can see. */
async function findUser(disk: string): Promise<string | undefined> {
  const [mounts, swaps, btrfs] = await Promise.all([
    rowsOf("/proc/self/mountinfo"),
    rowsOf("/proc/swaps"),
    btrfsMembers(),
  ]);
  const partitions = (await entriesOf(join("/sys/class/block", disk))).filter((name) => name.startsWith(disk));
  for (const name of [disk, ...partitions]) {
    const directory = join("/sys/class/block", name);
    const node = `/dev/${name}`;
    const number = await attribute(directory, "dev");
    // Some file systems mount under a made-up device number, so the source column counts too.
    const mount = mounts.find((row) => row[2] === number || row[row.indexOf("-") + 2] === node);
    if (mount) return `${node} is mounted on ${mount[4]}`;
    if (btrfs.includes(name)) return `${node} is part of a mounted btrfs`;
    if (swaps.some((row) => row[0] === node)) return `${node} is in use as swap`;
    const [holder] = await entriesOf(join(directory, "holders"));
    if (holder !== undefined) return `${node} is part of ${holder}`;
  }
  return undefined;
}

/** Undefined where there is no node of ours to open: in a container, that name may belong to another disk. */
async function openExclusively(disk: string): Promise<FileHandle | undefined> {
  const node = `/dev/${disk}`;
  try {
    if (
      deviceNumber((await stat(node, { bigint: true })).rdev) !==
      (await attribute(join("/sys/class/block", disk), "dev"))
    )
      return undefined;
    return await open(node, constants.O_RDONLY | constants.O_EXCL | constants.O_NONBLOCK);
  } catch (error) {
    if (errnoName(error) === "EBUSY") throw inUse(`another program or a file system holds ${node}; release it first`);
    if (CANNOT_ASK.includes(errnoName(error) ?? "")) return undefined;
    throw openError(node, error);
  }
}

/**
 * Keeps writes away from a disk that is in use. An exclusive open of its block node is the kernel's own test, and
 * holding it stops anyone mounting the disk under us. Without access to that node, /proc and /sys must do.
 */
export class DiskClaim {
  #held?: FileHandle;
  #checking?: Promise<void>;
  #checkedAt = -Infinity;
  #released = false;

  /** `directory` is the device's in sysfs, if there is a sysfs. */
  constructor(private readonly directory: string | undefined) {}

  async take(): Promise<void> {
    if (this.#released) throw new ScsiError("CLOSED", "the device is closed");
    if (this.#held || performance.now() - this.#checkedAt < RECHECK_MS) return;
    await (this.#checking ??= this.#check().finally(() => (this.#checking = undefined)));
  }

  async #check(): Promise<void> {
    if (this.directory === undefined)
      throw inUse("without sysfs there is no telling whether the device is in use; mount /sys");
    // Looked up each time: just after a hot-plug, the disk driver may not have arrived yet.
    const [disk] = await entriesOf(join(this.directory, "block"));
    const user = disk && (await findUser(disk));
    if (user) throw inUse(`${user}; release it first`);
    this.#held = disk ? await openExclusively(disk) : undefined;
    this.#checkedAt = performance.now();
  }

  async release(): Promise<void> {
    this.#released = true;
    await this.#checking?.catch(() => undefined);
    await this.#held?.close();
  }
}
