// The SAS addresses that the kernel has found. A SATA disk's is the expander's choice, which the disk itself does not know.
import { join } from "node:path";
import { decodeVpd, portNamesOf } from "../../scsi/spc/vpd.js";
import type { SasDevice } from "../transport.js";
import { attribute, bytesOf, deviceDirectory, realPathOf, scanDevices } from "./sysfs.js";

/** In hex. The SAS transport class has it, and some drivers without that class show it beside the device. */
export async function sasAddressOf(hctl: string, sysfs = "/sys"): Promise<string | undefined> {
  const directory = deviceDirectory(hctl, sysfs);
  const name = /\/(end_device-[\d:]+)\//.exec((await realPathOf(directory)) ?? "")?.[1];
  const text = await attribute(name ? join(sysfs, "class/sas_device", name) : directory, "sas_address");
  return /^(?:0x)?([\da-f]{16})$/i.exec(text)?.[1]?.toLowerCase();
}

export async function listSasDevices(sysfs = "/sys"): Promise<SasDevice[]> {
  const disks = (await scanDevices(sysfs)).filter(({ kind }) => kind === "disk");
  return Promise.all(
    disks.map(async ({ hctl, serial, sg, nodes }) => {
      const page = await bytesOf(join(deviceDirectory(hctl, sysfs), "vpd_pg83"));
      const own = page.length < 4 ? [] : portNamesOf(decodeVpd(page).designators);
      const given = await sasAddressOf(hctl, sysfs);
      return { address: nodes[0] ?? sg ?? hctl, serial, sasAddresses: given ? [...own, given] : own };
    }),
  );
}
