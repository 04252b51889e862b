import { realpathSync } from "node:fs";
import { readdir, readFile, realpath } from "node:fs/promises";
import { basename, join } from "node:path";
import { deviceText } from "../../scsi/bytes.js";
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
const bytesOf = (file: string): Promise<Uint8Array> => readFile(file).catch(() => new Uint8Array(0));
export const attribute = async (directory: string, name: string): Promise<string> =>
  deviceText((await bytesOf(join(directory, name))).filter((byte) => byte !== 0x0a));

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
export async function describeDevice(directory: string): Promise<DeviceListing | undefined> {
  const hctl = basename(await realpath(directory).catch(() => ""));
  if (!/^\d+:\d+:\d+:\d+$/.test(hctl)) return undefined;
  const nodesIn = async (name: string) => (await entriesOf(join(directory, name))).map((node) => `/dev/${node}`);
  const text = (name: string) => attribute(directory, name);
  const [type, vendor, product, revision, serial, [sg], blocks, tapes, changers] = await Promise.all([
    text("type"),
    text("vendor"),
    text("model"),
    text("rev"),
    serialOf(directory),
    nodesIn("scsi_generic"),
    nodesIn("block"),
    nodesIn("scsi_tape"),
    nodesIn("scsi_changer"),
  ]);
  if (type === "") return undefined;
  // Each tape has six more nodes for st's alternative modes. The non-rewinding node sorts first.
  const nodes = [...blocks, ...tapes.filter((node) => /\d$/.test(node)).sort(), ...changers];
  return { hctl, type: Number(type), kind: kindOf(Number(type)), vendor, product, revision, serial, sg, nodes };
}

export const deviceDirectory = (hctl: string, sysfs = "/sys"): string =>
  join(sysfs, "class/scsi_device", hctl, "device");

export async function scanDevices(sysfs: string): Promise<DeviceListing[]> {
  const names = await entriesOf(join(sysfs, "class/scsi_device"));
  names.sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  const devices = await Promise.all(names.map((hctl) => describeDevice(deviceDirectory(hctl, sysfs))));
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
