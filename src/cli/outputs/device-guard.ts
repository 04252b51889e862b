// Decides from /sys and /proc, before the node is opened, whether data may be copied onto a storage device.
import { existsSync, type BigIntStats } from "node:fs";
import { realpath } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { ScsiError } from "../../base/errors.js";
import type { AnyDevice } from "../../devices/create.js";
import { nodeAt } from "../../files/in-use.js";
import { storageKindOf, sysfsLinkOf } from "../../files/storage-nodes.js";
import { findReadOnly, findUser } from "../../transport/linux/disk-users.js";
import { otherPathsTo } from "../../transport/linux/paths.js";
import { resolveTarget } from "../../transport/linux/resolve.js";
import { inUse } from "../../transport/linux/siblings.js";
import {
  attribute,
  describeDevice,
  deviceDirectory,
  entriesOf,
  type DeviceListing,
} from "../../transport/linux/sysfs.js";
import type { Context } from "../context.js";

const wholeDeviceOf = (directory: string) =>
  existsSync(join(directory, "partition")) ? dirname(directory) : directory;

/** The SCSI devices that a write ends up on, through partitions, device mapper, md and loop devices. */
async function devicesBehind(link: string): Promise<DeviceListing[]> {
  const directory = wholeDeviceOf(await realpath(link));
  const listing = await describeDevice(join(directory, "device"));
  if (listing) return [listing];
  const lower = (await entriesOf(join(directory, "slaves"))).map((name) => join(directory, "slaves", name));
  const backing = nodeAt(await attribute(directory, "loop/backing_file"));
  if (backing?.isBlockDevice()) lower.push(sysfsLinkOf(backing));
  return (await Promise.all(lower.map(devicesBehind))).flat();
}

async function isAmong(source: AnyDevice, listings: DeviceListing[]): Promise<boolean> {
  if (listings.length === 0 || source.backend !== "hardware") return false;
  if (/^iscsi:/i.test(source.address)) {
    // The kernel may be logged in to the same target, and then only the serial number shows it.
    const serial = await source.serialNumber();
    return serial !== undefined && listings.some((listing) => listing.serial === serial);
  }
  const { listing } = await resolveTarget(source.address);
  const paths = listing ? [listing, ...(await otherPathsTo(listing.hctl)).map((path) => path.listing)] : [];
  return listings.some(({ hctl }) => paths.some((path) => path.hctl === hctl));
}

/** The block devices of the other paths to the same disk. */
async function otherPathsOf(directory: string): Promise<string[]> {
  const listing = await describeDevice(join(wholeDeviceOf(directory), "device"));
  const others = listing ? await otherPathsTo(listing.hctl) : [];
  return (
    await Promise.all(others.map(({ listing: { hctl } }) => entriesOf(join(deviceDirectory(hctl), "block"))))
  ).flat();
}

/** Resolves with the names of a disk's other paths, which the caller has to hold too. */
export async function permitOutput(name: string, node: BigIntStats, context: Context): Promise<string[]> {
  const refused = (why: string) => new ScsiError("DESTRUCTIVE_REFUSED", `refused, because ${name} ${why}`);
  if (storageKindOf(node) === "control")
    throw refused("takes commands, not data; name the device's block or tape node, or pipe the data into a write");
  if (!context.options.destructive)
    throw refused("is a storage device, and its data would be overwritten; pass --destructive");
  const directory = await realpath(sysfsLinkOf(node)).catch(() => undefined);
  if (directory === undefined) throw inUse(`/sys does not show ${name}, so there is no telling whether it is in use`);
  const listings = await devicesBehind(directory);
  for (const source of context.devices)
    if (await isAmong(source, listings)) throw inUse(`${name} is on ${source.address}, which is being read`);
  if (!node.isBlockDevice()) return [];
  const others = await otherPathsOf(directory);
  const user = await findUser([basename(directory), ...others]);
  if (user) throw inUse(`${user}; release it first`);
  const readOnly = await findReadOnly([basename(directory)]);
  if (readOnly) throw inUse(`the kernel has ${readOnly} as read-only`);
  return others;
}
