// The nodes that the kernel's own drivers have for a device that we reach through sg.
import { constants } from "node:fs";
import { open, stat, type FileHandle } from "node:fs/promises";
import { basename } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { ScsiError } from "../../base/errors.js";
import { errnoName, openError } from "./os-errors.js";
import { deviceNumber } from "./resolve.js";
import { hasDeviceNumber } from "./sysfs.js";

export const inUse = (why: string): ScsiError => new ScsiError("DEVICE_IN_USE", `refused, because ${why}`);

const OUT_OF_REACH = ["EACCES", "EPERM", "ENOENT"];
/** There is no medium, or no working path, that anyone could be using. */
const UNUSABLE = ["ENXIO", "ENOMEDIUM", "EIO"];

/** Long enough for a passing `mt status`, or udev's scan of a disk, to let go. */
const BUSY_TRIES = 5;
const BUSY_PAUSE_MS = 100;

type Sibling = FileHandle | "busy" | "forbidden" | "unusable";

/** `openSibling`, which waits a little for a node that is busy. */
export async function awaitSibling(directory: string, flags = 0): Promise<Sibling> {
  for (let tries = 1; ; tries++) {
    const file = await openSibling(directory, flags);
    if (file !== "busy" || tries === BUSY_TRIES) return file;
    await delay(BUSY_PAUSE_MS);
  }
}

/** Opens the node whose directory in sysfs this is, for reading unless `flags` say otherwise. */
export async function openSibling(directory: string, flags = 0): Promise<Sibling> {
  const node = `/dev/${basename(directory)}`;
  try {
    // In a container, that name may belong to another device.
    const { rdev } = await stat(node, { bigint: true });
    if (!(await hasDeviceNumber(directory, deviceNumber(rdev)))) return "forbidden";
    return await open(node, constants.O_RDONLY | constants.O_NONBLOCK | flags);
  } catch (error) {
    const errno = errnoName(error) ?? "";
    if (errno === "EBUSY") return "busy";
    if (OUT_OF_REACH.includes(errno)) return "forbidden";
    if (UNUSABLE.includes(errno)) return "unusable";
    throw openError(node, error);
  }
}
