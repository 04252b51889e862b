// The kernel does not see what SG_IO writes. Until it is asked to look, /dev/sda1 keeps the offsets of the old table.
import { constants, existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { classifyCdb } from "../../scsi/catalog.js";
import { write10, write16 } from "../../scsi/sbc/commands.js";
import { loadAddon } from "./addon.js";
import { partitionsOf } from "./disk-users.js";
import { describeErrno } from "./os-errors.js";
import { openSibling } from "./siblings.js";
import { BLOCK_CLASS } from "./sysfs.js";

/** A table that makes a disk's first partition lies before this block. */
const TABLE_BLOCKS = 2048;
/** udev opens each partition for a moment after an event, and the kernel refuses meanwhile. */
const BUSY_TRIES = 20;
const UDEV_TRIES = 100;
const PAUSE_MS = 100;

/** Resolves with the reason if the kernel has not read the table. */
async function reread(disk: string, ownFd: number | undefined): Promise<string | undefined> {
  const directory = join(BLOCK_CLASS, disk);
  const node = ownFd === undefined ? await openSibling(directory) : { fd: ownFd, close: () => undefined };
  if (typeof node !== "object") return `/dev/${disk} cannot be opened`;
  let result = await loadAddon().rereadPartitions(node.fd);
  for (let tries = 1; describeErrno(result).name === "EBUSY" && tries < BUSY_TRIES; tries++) {
    await delay(PAUSE_MS);
    result = await loadAddon().rereadPartitions(node.fd);
  }
  await node.close();
  if (result === 0) return undefined;
  const { name, text } = describeErrno(result);
  return name === "EACCES" && existsSync("/run/udev/control") ? askUdev(disk) : `${text} (${name})`;
}

/** The ioctl needs CAP_SYS_ADMIN, but udev sends it when a node that was open for writing is closed. */
async function askUdev(disk: string): Promise<string | undefined> {
  const [partition] = await partitionsOf(disk);
  // Reading the table replaces each partition's directory.
  const inode = () => partition && statSync(join(BLOCK_CLASS, partition), { throwIfNoEntry: false })?.ino;
  const before = inode();
  const node = await openSibling(join(BLOCK_CLASS, disk), constants.O_WRONLY);
  if (typeof node !== "object") return `that needs root, or write access to /dev/${disk}`;
  await node.close();
  for (let tries = 1; before !== undefined && inode() === before; tries++) {
    if (tries === UDEV_TRIES) return "udev was asked, and has not been seen to do it";
    await delay(PAUSE_MS);
  }
  return undefined;
}

/** Notes what a handle may have overwritten, and has the kernel read the table again afterwards. */
export class PartitionTable {
  #overwritten: "nothing" | "laterBlocks" | "firstBlocks" = "nothing";

  constructor(private readonly warn: (message: string) => void) {}

  sent(cdb: Uint8Array): void {
    if (this.#overwritten === "firstBlocks" || classifyCdb("disk", cdb).effect !== "destructive") return;
    const write = cdb[0] === write10.opcode ? write10 : cdb[0] === write16.opcode ? write16 : undefined;
    this.#overwritten = write && write.decode(cdb).lba >= TABLE_BLOCKS ? "laterBlocks" : "firstBlocks";
  }

  /** Those of the paths to our disk whose partitions may be out of date. An extended partition's table can be anywhere. */
  async outdatedAmong(disks: readonly string[]): Promise<string[]> {
    if (this.#overwritten !== "laterBlocks") return this.#overwritten === "nothing" ? [] : [...disks];
    const partitions = await Promise.all(disks.map(partitionsOf));
    return disks.filter((_, index) => partitions[index]?.length);
  }

  /** `ownFd` is the disk's node, where we have it open for want of sg. */
  async reread(disk: string, ownFd?: number): Promise<void> {
    const failure = await reread(disk, ownFd);
    if (failure !== undefined) await this.leftOutdated(disk, failure);
  }

  async leftOutdated(disk: string, why: string): Promise<void> {
    if ((await partitionsOf(disk)).length === 0) return;
    this.warn(
      `the kernel has not read the partition table again: ${why}. Run "blockdev --rereadpt /dev/${disk}" before you use a partition`,
    );
  }
}
