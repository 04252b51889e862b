import { constants, type BigIntStats } from "node:fs";
import { access, realpath, stat } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { ScsiError } from "../../base/errors.js";
import { openError } from "./os-errors.js";
import { areOneUnit } from "./paths.js";
import { attribute, describeDevice, deviceDirectory, entriesOf, listDevices, type DeviceListing } from "./sysfs.js";

const SG_MAJOR = 21n;

/** The node to open for an address. */
export interface Target {
  readonly path: string;
  /** The device number that `path` must still have when it is opened. */
  readonly rdev: bigint;
  readonly isSg: boolean;
  readonly isBsg?: boolean;
  /** Absent only for an sg node on a system without sysfs. */
  readonly listing?: DeviceListing;
}

const major = (rdev: bigint) => (rdev >> 8n) & 0xfffn;
const minor = (rdev: bigint) => (rdev & 0xffn) | ((rdev >> 12n) & 0xfff00n);
const isSg = (node: BigIntStats) => node.isCharacterDevice() && major(node.rdev) === SG_MAJOR;
export const deviceNumber = (rdev: bigint): string => `${major(rdev)}:${minor(rdev)}`;
/** As in /sys/dev, such as `block/8:0`. */
export const nodeNumber = (node: BigIntStats): string =>
  `${node.isBlockDevice() ? "block" : "char"}/${deviceNumber(node.rdev)}`;
const sysfsOf = (node: BigIntStats) => `/sys/dev/${nodeNumber(node)}`;
const exists = (path: string, mode?: number) =>
  access(path, mode).then(
    () => true,
    () => false,
  );

async function statNode(path: string): Promise<BigIntStats> {
  return stat(path, { bigint: true }).catch((error: unknown) => {
    throw openError(path, error);
  });
}

/** The sg nodes in /dev, which are there even without sysfs. */
export const sgNodes = async (): Promise<string[]> =>
  (await entriesOf("/dev")).filter((name) => /^sg\d+$/.test(name)).map((name) => `/dev/${name}`);

/** Not DEVICE_NOT_FOUND, since the device may well be there, and a fallback must not take its place. */
const notInSysfs = (what: string, device: string) =>
  new ScsiError("OS_ERROR", `${what}; mount /sys, or name the device's sg node`, { device });

async function bySerial(address: string): Promise<DeviceListing> {
  const serial = address.slice("serial:".length).trim();
  const [first, ...others] = (await listDevices()).filter((device) => device.serial === serial);
  if (!first) {
    if (!(await exists("/sys/class")) && (await sgNodes()).length > 0)
      throw notInSysfs("serial numbers are looked up in sysfs, which is not there", address);
    throw new ScsiError("DEVICE_NOT_FOUND", 'no device has this serial number; "scsi-bridge list" shows them', {
      device: address,
    });
  }
  if (!(await areOneUnit([first, ...others]))) {
    const nodes = [first, ...others].map((device) => device.sg ?? device.hctl).join(", ");
    throw new ScsiError("INVALID_ARGUMENT", `${nodes} all have this serial number; name one of them`, {
      device: address,
    });
  }
  for (const path of [first, ...others])
    if ((await attribute(deviceDirectory(path.hctl), "state")) === "running") return path;
  return first;
}

/** What a device node is, when it is not a SCSI device's. */
async function explain(node: BigIntStats): Promise<string> {
  const directory = await realpath(sysfsOf(node)).catch(() => "");
  if (await exists(join(sysfsOf(node), "partition")))
    return `this is a partition, and SCSI commands address the whole disk; name the disk, /dev/${basename(dirname(directory))}`;
  if (/\/nvme/.test(directory)) return "this is an NVMe device, which takes no SCSI commands; use nvme-cli or smartctl";
  if (/\/bsg\//.test(directory)) return "this bsg node is an adapter's or an expander's, not a logical unit's";
  const parts = await entriesOf(join(sysfsOf(node), "slaves"));
  if (parts.length === 0) return `this device node (${deviceNumber(node.rdev)}) does not belong to a SCSI device`;
  const listings = await Promise.all(parts.map((name) => describeDevice(join("/sys/class/block", name, "device"))));
  const names = parts
    .map((name, index) => `/dev/${name}${listings[index]?.sg ? ` (${listings[index].sg})` : ""}`)
    .join(", ");
  const isMultipath =
    (await attribute(directory, "dm/uuid")).startsWith("mpath-") ||
    (parts.length > 1 && listings.every((each) => each !== undefined) && (await areOneUnit(listings)));
  return isMultipath
    ? `this is a multipath disk, and a SCSI command goes down one path; name one of ${names}`
    : `this is a virtual disk, made of ${names}; name a whole SCSI disk`;
}

/** Prefers the sg node: opening or closing any other sends commands, and closing /dev/st0 rewinds. */
async function bestNode(listing: DeviceListing, address: string): Promise<Target> {
  // ch, the kernel's driver for changers, passes SG_IO only from Linux 5.15 on.
  const bsg = `/dev/bsg/${listing.hctl}`;
  const prefersBsg = listing.kind === "changer" && (await exists(bsg, constants.R_OK | constants.W_OK));
  for (const path of [listing.sg, prefersBsg ? bsg : undefined, listing.nodes[0], address]) {
    const node = path === undefined ? undefined : await stat(path, { bigint: true }).catch(() => undefined);
    if (path === undefined || node === undefined) continue;
    // A container can hold a node whose name says one device and whose number another.
    if ((await describeDevice(join(sysfsOf(node), "device")))?.hctl !== listing.hctl) continue;
    const directory = await realpath(sysfsOf(node));
    const isBsg = directory.includes("/bsg/");
    if (isBsg ? !prefersBsg : listing.kind === "tape" && !isSg(node) && !/\/nst\d+\w?$/.test(directory)) continue;
    return { path, rdev: node.rdev, isSg: isSg(node), isBsg, listing };
  }
  throw new ScsiError("DEVICE_NOT_FOUND", 'it has no node that is safe to open; run "modprobe sg"', {
    device: address,
  });
}

/** Finds the node for a hardware address, opening nothing. */
export async function resolveTarget(address: string): Promise<Target> {
  if (address.startsWith("serial:")) return bestNode(await bySerial(address), address);
  const node = await statNode(address);
  const refuse = (what: string) => new ScsiError("NOT_A_SCSI_DEVICE", what, { device: address });
  if (!node.isCharacterDevice() && !node.isBlockDevice()) {
    const what = node.isFile() ? "a regular file" : node.isDirectory() ? "a directory" : "a pipe or socket";
    throw refuse(`this is ${what}, not a device node such as /dev/sg0`);
  }
  const listing = await describeDevice(join(sysfsOf(node), "device"));
  if (isSg(node)) return { path: address, rdev: node.rdev, isSg: true, listing };
  if (listing) return bestNode(listing, address);
  if (!(await exists(sysfsOf(node))) && !(await exists("/sys/dev/char")))
    throw notInSysfs("sysfs is not there to say which device this node belongs to", address);
  if (await exists(join(sysfsOf(node), "device/scsi_device")))
    throw notInSysfs("sysfs does not say what type of SCSI device this is", address);
  throw refuse(await explain(node));
}
