// Tells several paths to one logical unit from several units that share a WWN.
import { existsSync } from "node:fs";
import { join } from "node:path";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import { attribute, busOf, describeDevice, deviceDirectory, disksOf, entriesOf, type DeviceListing } from "./sysfs.js";

/** Another device that is, or may be, the same logical unit. */
export interface OtherPath {
  readonly listing: DeviceListing;
  /** Sysfs neither confirms that it is the same unit nor rules that out. */
  readonly isDoubtful: boolean;
  /** Set if the kernel has two sizes for them. Either they are two disks, or one path has not noticed a resize. */
  readonly conflictingSizes?: readonly [own: number, other: number];
}

interface Device extends DeviceListing {
  /** The kernel's size in sectors, or 0 if it has none. */
  readonly sectors: number;
  readonly bus: string | undefined;
}

/** A WWN of zeroes or of ones, with or without its NAA digit, and a T10 identifier that has only a vendor. */
const BLANK_WWID = /^$|^(naa|eui)\.[\da-f]?(0+|f+)$|^t10\..{0,8}([ 0]|\\0)*$/i;
/** Bridges ship with these, but someone may also have given one to a real multipath disk. */
const SAMPLE_WWID = /^(naa|eui)\.([\da-f]0+1|.*123456789abcde.*)$/i;

/** A device on these buses has one port. A dock often reports its own WWN and serial number for every bay. */
const SINGLE_PATH_BUSES: (string | undefined)[] = ["USB", "SATA"];

async function describe(hctl: string, sysfs: string): Promise<Device | undefined> {
  const directory = deviceDirectory(hctl, sysfs);
  const listing = await describeDevice(directory, sysfs);
  const [disk] = await disksOf(hctl, sysfs);
  const sectors = disk === undefined ? 0 : Number(await attribute(join(directory, "block", disk), "size")) || 0;
  return listing && { ...listing, sectors, bus: busOf(hctl, sysfs) };
}

/** A value that is missing on either side is no evidence. */
const differ = <T>(a: T | undefined, b: T | undefined) => Boolean(a) && Boolean(b) && a !== b;

function areDistinct(a: Device, b: Device): boolean {
  if (SINGLE_PATH_BUSES.includes(a.bus) || SINGLE_PATH_BUSES.includes(b.bus)) return true;
  if (a.type !== b.type || differ(a.vendor, b.vendor) || differ(a.product, b.product)) return true;
  // An array may report the serial number of the controller that answers. An ATA disk has only its own.
  return a.vendor === "ATA" && differ(a.serial, b.serial);
}

function compare(own: Device, other: Device, wwid: string): OtherPath {
  const sizesAgree = own.sectors === other.sectors && (own.sectors > 0 || own.type !== DeviceType.Disk);
  return {
    listing: other,
    isDoubtful: !sizesAgree || own.serial !== other.serial || SAMPLE_WWID.test(wwid) || wwid === own.serial,
    conflictingSizes: differ(own.sectors, other.sectors) ? [own.sectors, other.sectors] : undefined,
  };
}

/** The other devices that may be the logical unit at `hctl`. This reads only sysfs, and sends no command. */
export async function otherPathsTo(hctl: string, sysfs = "/sys"): Promise<OtherPath[]> {
  // A kernel without this file leaves only the serial number to go by.
  const hasWwids = existsSync(join(deviceDirectory(hctl, sysfs), "wwid"));
  const wwidOf = async (path: string) =>
    hasWwids ? attribute(deviceDirectory(path, sysfs), "wwid") : ((await describe(path, sysfs))?.serial ?? "");
  const wwid = await wwidOf(hctl);
  if (BLANK_WWID.test(wwid)) return [];
  const names = (await entriesOf(join(sysfs, "class/scsi_device"))).filter((name) => name !== hctl);
  const wwids = await Promise.all(names.map(wwidOf));
  const sharing = names.filter((_, index) => wwids[index] === wwid);
  if (sharing.length === 0) return [];
  const [own, ...others] = await Promise.all([hctl, ...sharing].map((name) => describe(name, sysfs)));
  return others.flatMap((other) => (own && other && !areDistinct(own, other) ? [compare(own, other, wwid)] : []));
}

/** Whether all of these are beyond doubt paths to one logical unit. */
export async function areOneUnit([first, ...rest]: readonly DeviceListing[], sysfs = "/sys"): Promise<boolean> {
  const paths = first && rest.length > 0 ? await otherPathsTo(first.hctl, sysfs) : [];
  return rest.every(({ hctl }) => paths.some(({ listing, isDoubtful }) => listing.hctl === hctl && !isDoubtful));
}
