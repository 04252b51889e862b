import { constants } from "node:fs";
import type { FileHandle } from "node:fs/promises";
import { join } from "node:path";
import { ScsiError } from "../../scsi/errors.js";
import type { Transport } from "../transport.js";
import { CapacityCheck } from "./capacity-check.js";
import { findReadOnly, findUser } from "./disk-users.js";
import { otherPathsTo } from "./paths.js";
import { deviceNumber } from "./resolve.js";
import { inUse, openSibling } from "./siblings.js";
import { attribute, deviceDirectory, entriesOf } from "./sysfs.js";

const RECHECK_MS = 1000;

/**
 * Keeps writes away from a disk that is in use, by any path to it. An exclusive open of each path's block node is the
 * kernel's own test, and holding it stops anyone mounting the disk under us. Without access to those nodes, only
 * /proc and /sys are checked.
 */
export class DiskClaim {
  readonly #held = new Map<string, FileHandle>();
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
      /** The number of the node that we already have exclusively, for want of sg. */
      ownDisk?: bigint;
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
    await Promise.all([...this.#held.values()].map((file) => file.close()));
    this.#held.clear();
    this.#capacities.forget();
  }

  async #check(): Promise<void> {
    if (this.hctl === undefined)
      throw inUse("without sysfs there is no telling whether the device is in use; mount /sys");
    // Looked up each time: a path can arrive later, and just after a hot-plug so can the disk driver.
    const others = await this.#capacities.filter(await otherPathsTo(this.hctl));
    const paths = [this.hctl, ...others.map(({ listing }) => listing.hctl)];
    const remark = others.some(({ isDoubtful }) => isDoubtful)
      ? ", and has this disk's WWN, so it may be the same disk"
      : ", and leads to this same disk";
    const disks = (await Promise.all(paths.map((path) => entriesOf(join(deviceDirectory(path), "block"))))).flat();
    try {
      await this.#hold(
        disks.filter((disk) => !this.#held.has(disk)),
        disks.length > 1 ? remark : "",
      );
      const readOnly = await findReadOnly(disks);
      if (readOnly)
        throw inUse(
          `the kernel has ${readOnly} as read-only; lift the medium's write protection, or run "blockdev --setrw ${readOnly}"`,
        );
    } catch (error) {
      await this.#closeNodes();
      throw error;
    }
    this.#checkedAt = performance.now();
  }

  async #hold(disks: string[], remark: string): Promise<void> {
    const user = disks.length > 0 && (await findUser(disks));
    if (user) throw inUse(`${user}${remark}; release it first`);
    for (const disk of disks) {
      const directory = join("/sys/class/block", disk);
      const { ownDisk, beforeOpening } = this.settings;
      if (ownDisk !== undefined && deviceNumber(ownDisk) === (await attribute(directory, "dev"))) continue;
      if ((await attribute(directory, "removable")) === "1") await beforeOpening();
      const file = await openSibling(directory, constants.O_EXCL);
      if (file === "busy")
        throw inUse(`another program or a file system holds /dev/${disk}${remark}; release it first`);
      if (typeof file === "object") this.#held.set(disk, file);
      else if (file === "forbidden" && !this.#warned) {
        this.#warned = true;
        this.settings.warn(
          `the disk looks free, but a mount or a program that /proc and /sys do not show would be missed; read access to /dev/${disk} would make it sure`,
        );
      }
    }
  }
}
