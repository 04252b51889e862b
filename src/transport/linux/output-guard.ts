// Decides from /sys and /proc, before the node is opened, whether data may be copied onto a storage device.
import { type BigIntStats } from "node:fs";
import { realpath } from "node:fs/promises";
import { basename, join } from "node:path";
import { ScsiError } from "../../base/errors.js";
import { storageKindOf, sysfsLinkOf } from "../../files/storage-nodes.js";
import { findReadOnly, findUser } from "./disk-users.js";
import { otherPathsTo } from "./paths.js";
import { resolveTarget } from "./resolve.js";
import { inUse } from "./siblings.js";
import { devicesBelow, wholeDeviceOf } from "./storage-stack.js";
import { describeDevice, deviceDirectory, entriesOf, type DeviceListing } from "./sysfs.js";

/** An open device whose data is being copied. */
interface Source {
  readonly address: string;
  readonly backend: string;
  serialNumber(): Promise<string | undefined>;
}

async function isAmong(source: Source, listings: DeviceListing[]): Promise<boolean> {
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
export async function permitOutput(
  name: string,
  node: BigIntStats,
  sources: Iterable<Source>,
  destructive?: boolean,
): Promise<string[]> {
  const refused = (why: string) => new ScsiError("DESTRUCTIVE_REFUSED", `refused, because ${name} ${why}`);
  if (storageKindOf(node) === "control")
    throw refused("takes commands, not data; name the device's block or tape node, or pipe the data into a write");
  if (!destructive) throw refused("is a storage device, and its data would be overwritten; pass --destructive");
  const directory = await realpath(sysfsLinkOf(node)).catch(() => undefined);
  if (directory === undefined) throw inUse(`/sys does not show ${name}, so there is no telling whether it is in use`);
  const below = await Promise.all(devicesBelow(directory).map((lowest) => describeDevice(join(lowest, "device"))));
  const listings = below.filter((listing) => listing !== undefined);
  for (const source of sources)
    if (await isAmong(source, listings)) throw inUse(`${name} is on ${source.address}, which is being read`);
  if (!node.isBlockDevice()) return [];
  const others = await otherPathsOf(directory);
  const user = await findUser([basename(directory), ...others]);
  if (user) throw inUse(`${user}; release it first`);
  const readOnly = await findReadOnly([basename(directory)]);
  if (readOnly) throw inUse(`the kernel has ${readOnly} as read-only`);
  return others;
}
