import { realpathSync } from "node:fs";
import { readdir, readFile, realpath } from "node:fs/promises";
import { basename, dirname, join } from "node:path";
import { deviceText } from "../../base/bytes.js";
import { kindOf, type DeviceKind, type Identity } from "../../scsi/spc/inquiry.js";
import { decodeVpd } from "../../scsi/spc/vpd.js";

/** A device the kernel knows. Finding it sends no command. */
export interface DeviceListing extends Identity {
  /** Host, channel, target and LUN, such as `2:0:0:1`. */
  readonly hctl: string;
  readonly kind: DeviceKind;
  readonly serial?: string;
  /** Absent when the sg module is not loaded. */
  readonly sg?: string;
  /** Its other nodes, such as `/dev/sda` or `/dev/nst0`. */
  readonly nodes: string[];
}

/** Attributes come and go with drivers and hot-plugging, so a missing one is no error. */
export const entriesOf = (directory: string): Promise<string[]> => readdir(directory).catch(() => []);
export const bytesOf = (file: string): Promise<Uint8Array> => readFile(file).catch(() => new Uint8Array(0));
export const attribute = async (directory: string, name: string): Promise<string> =>
  deviceText((await bytesOf(join(directory, name))).filter((byte) => byte !== 0x0a));

export const BLOCK_CLASS = "/sys/class/block";

export const realPathOf = (path: string): Promise<string | undefined> => realpath(path).catch(() => undefined);

/** The names that a driver of this class has given the device. If the device's directory lacks them, the class is searched. */
async function namesIn(directory: string, className: string, sysfs = "/sys"): Promise<string[]> {
  const names = await entriesOf(join(directory, className));
  const own = names.length > 0 ? undefined : await realPathOf(directory);
  if (own === undefined) return names;
  const members = await entriesOf(join(sysfs, "class", className));
  const devices = await Promise.all(members.map((name) => realPathOf(join(sysfs, "class", className, name, "device"))));
  return members.filter((_, index) => devices[index] === own);
}

/** The block devices of a SCSI device, such as `sda`. */
export const disksOf = (hctl: string, sysfs = "/sys"): Promise<string[]> =>
  namesIn(deviceDirectory(hctl, sysfs), "block", sysfs);

/** A block device that does not say is treated as removable, which is the more careful of the two. */
export const isRemovable = async (directory: string): Promise<boolean> =>
  (await attribute(directory, "removable")) !== "0";

/** Whether the block or character device with this directory has this number, such as `8:0`. */
export async function hasDeviceNumber(directory: string, number: string): Promise<boolean> {
  const listed = await attribute(directory, "dev");
  if (listed !== "") return listed === number;
  const byNumber = await realPathOf(`/sys/dev/${dirname(directory) === BLOCK_CLASS ? "block" : "char"}/${number}`);
  return byNumber !== undefined && byNumber === (await realPathOf(directory));
}

async function serialOf(directory: string): Promise<string | undefined> {
  for (const name of ["vpd_pg80", "vpd_pg83"]) {
    const bytes = await bytesOf(join(directory, name));
    if (bytes.length < 4) continue;
    const { serial, designators } = decodeVpd(bytes);
    const found =
      serial ?? designators?.find((designator) => designator.association === 0 && designator.serial)?.serial;
    if (found) return found;
  }
  return undefined;
}

/** Undefined if `directory` is not that of a SCSI device. */
export async function describeDevice(directory: string, sysfs = "/sys"): Promise<DeviceListing | undefined> {
  const hctl = basename(await realpath(directory).catch(() => ""));
  if (!/^\d+:\d+:\d+:\d+$/.test(hctl)) return undefined;
  const text = (name: string) => attribute(directory, name);
  const type = await text("type");
  if (type === "") return undefined;
  const kind = kindOf(Number(type));
  const nodesIn = async (name: string) => (await namesIn(directory, name, sysfs)).map((node) => `/dev/${node}`);
  const [vendor, product, revision, serial, [sg], names] = await Promise.all([
    text("vendor"),
    text("model"),
    text("rev"),
    serialOf(directory),
    nodesIn("scsi_generic"),
    nodesIn(kind === "tape" ? "scsi_tape" : kind === "changer" ? "scsi_changer" : "block"),
  ]);
  // Each tape has six more nodes for st's alternative modes. The non-rewinding node sorts first.
  const nodes = kind === "tape" ? names.filter((node) => /\d$/.test(node)).sort() : names;
  return { hctl, type: Number(type), kind, vendor, product, revision, serial, sg, nodes };
}

export const deviceDirectory = (hctl: string, sysfs = "/sys"): string =>
  join(sysfs, "class/scsi_device", hctl, "device");

export async function scanDevices(sysfs: string): Promise<DeviceListing[]> {
  const names = await entriesOf(join(sysfs, "class/scsi_device"));
  names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const devices = await Promise.all(names.map((hctl) => describeDevice(deviceDirectory(hctl, sysfs), sysfs)));
  return devices.filter((device) => device !== undefined);
}

/** The SCSI devices of this machine. Empty where there is no sysfs. */
export const listDevices = (): Promise<DeviceListing[]> => scanDevices("/sys");

const BUSES = { usb: "USB", ata: "SATA", "end_device-": "SAS", session: "iSCSI", "rport-": "Fibre Channel" };

/** The bus, as the names of the directories that lead to the device show it. */
export function busOf(hctl: string, sysfs = "/sys"): string | undefined {
  try {
    const path = realpathSync(deviceDirectory(hctl, sysfs));
    return Object.entries(BUSES).find(([name]) => new RegExp(`/${name}\\d`).test(path))?.[1];
  } catch {
    return undefined;
  }
}
