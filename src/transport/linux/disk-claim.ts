import { constants } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { ScsiError } from "../../base/errors.js";
import type { Transport } from "../transport.js";
import { loadAddon } from "./addon.js";
import { CapacityCheck } from "./capacity-check.js";
import { findReadOnly, findUser, partitionsOf } from "./disk-users.js";
import { otherPathsTo } from "./paths.js";
import { deviceNumber } from "./resolve.js";
import { awaitSibling, inUse, openSibling } from "./siblings.js";
import { BLOCK_CLASS, disksOf, hasDeviceNumber, isRemovable } from "./sysfs.js";

// While any program has a block node open, the kernel caches its pages, and SG_IO goes past that cache. A dirty page would
// later be written over our data, and a clean one would be read in place of it.

/** Has the kernel write out and forget what it has cached of a disk, whose node we hold, and of its partitions. */
export async function emptyPageCache(disk: string, fd: number): Promise<void> {
  const addon = loadAddon();
  await addon.emptyPageCache(fd);
  for (const partition of await partitionsOf(disk)) {
    const node = await openSibling(join(BLOCK_CLASS, partition));
    if (typeof node === "object") await addon.emptyPageCache(node.fd).finally(() => node.close());
  }
}

const RECHECK_MS = 1000;

/**
 * Keeps writes away from a disk that is in use, by any path to it. An exclusive open of each path's block node is the
 * kernel's own test, and holding it stops anyone mounting the disk under us. Without access to those nodes, only
 * /proc and /sys are checked.
 */
export class DiskClaim {
  /** The block device of each path, as of the last check that passed. */
  disks: readonly string[] = [];
  readonly #held = new Map<string, Pick<FileHandle, "fd" | "close">>();
  readonly #capacities: CapacityCheck;
  #checking?: Promise<void>;
  #checkedAt = -Infinity;
  #released = false;
  #warned = false;

  /** `hctl` is absent where there is no sysfs. */
  constructor(
    private readonly hctl: string | undefined,
    private readonly settings: {
      warn: (message: string) => void;
      /** Opening a removable disk's node sends it commands. */
      beforeOpening: () => Promise<void>;
      /** Sends a command to our own device. */
      execute: Transport["execute"];
      /** The node that we already have exclusively, for want of sg. */
      ownDisk?: { rdev: bigint; fd: number };
    },
  ) {
    this.#capacities = new CapacityCheck(settings.execute, settings.beforeOpening);
  }

  get holds(): boolean {
    return !this.#released && performance.now() - this.#checkedAt < RECHECK_MS;
  }

  async take(): Promise<void> {
    if (this.#released) throw new ScsiError("CLOSED", "the device is closed");
    if (this.holds) return;
    await (this.#checking ??= this.#check().finally(() => (this.#checking = undefined)));
  }

  async release(): Promise<void> {
    this.#released = true;
    await this.#checking?.catch(() => undefined);
    await this.#closeNodes();
  }

  async #closeNodes(): Promise<void> {
    for (const [disk, file] of this.#held) await emptyPageCache(disk, file.fd).finally(() => file.close());
    this.#held.clear();
    this.#capacities.forget();
  }

  async #check(): Promise<void> {
    if (this.hctl === undefined)
      throw inUse("sysfs does not show the device, so there is no telling whether it is in use; mount /sys");
    // Looked up each time: a path can arrive later, and just after a hot-plug so can the disk driver.
    const others = await this.#capacities.filter(await otherPathsTo(this.hctl));
    const paths = [this.hctl, ...others.map(({ listing }) => listing.hctl)];
    const remark = others.some(({ isDoubtful }) => isDoubtful)
      ? ", and has this disk's WWN, so it may be the same disk"
      : ", and leads to this same disk";
    const disks = (await Promise.all(paths.map((path) => disksOf(path)))).flat();
    try {
      await this.#hold(
        disks.filter((disk) => !this.#held.has(disk)),
        disks.length > 1 ? remark : "",
      );
      const readOnly = await findReadOnly(disks);
      if (readOnly)
        throw inUse(
          /\/sr\d/.test(readOnly)
            ? `the kernel has ${readOnly} as read-only, as it does a drive that is empty or cannot write`
            : `the kernel has ${readOnly} as read-only; lift the medium's write protection, or run "blockdev --setrw ${readOnly}"`,
        );
    } catch (error) {
      await this.#closeNodes();
      throw error;
    }
    this.disks = disks;
    this.#checkedAt = performance.now();
  }

  async #open(directory: string) {
    const { ownDisk, beforeOpening } = this.settings;
    if (ownDisk && (await hasDeviceNumber(directory, deviceNumber(ownDisk.rdev))))
      return { fd: ownDisk.fd, close: () => Promise.resolve() };
    if (await isRemovable(directory)) await beforeOpening();
    return awaitSibling(directory, constants.O_EXCL);
  }

  async #hold(disks: string[], remark: string): Promise<void> {
    const user = disks.length > 0 && (await findUser(disks));
    if (user) throw inUse(`${user}${remark}; release it first`);
    for (const disk of disks) {
      const directory = join(BLOCK_CLASS, disk);
      const file = await this.#open(directory);
      if (file === "busy")
        throw inUse(`another program or a file system holds /dev/${disk}${remark}; release it first`);
      if (typeof file === "object") {
        this.#held.set(disk, file);
        await emptyPageCache(disk, file.fd);
      } else if (file === "forbidden" && !this.#warned) {
        this.#warned = true;
        this.settings.warn(
          `the disk looks free, but a mount or a program that /proc and /sys do not show would be missed; read access to /dev/${disk} would make it sure`,
        );
      }
    }
  }
}
