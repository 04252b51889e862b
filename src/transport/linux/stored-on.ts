import { existsSync, readdirSync, realpathSync } from "node:fs";
import { dirname } from "node:path";
import { nodeAt } from "../../files/in-use.js";
import { storageKindOf, sysfsLinkOf } from "../../files/storage-nodes.js";

/** The sysfs directories of the devices below a block device, through partitions, RAID and the device mapper. */
function unitsBelow(link: string): string[] {
  if (!existsSync(link)) return [];
  const directory = realpathSync(link);
  const slaves = `${existsSync(`${directory}/partition`) ? dirname(directory) : directory}/slaves`;
  const below = existsSync(slaves) ? readdirSync(slaves) : [];
  if (below.length > 0) return below.flatMap((name) => unitsBelow(`${slaves}/${name}`));
  return [directory.replace(/\/(block|scsi_generic|bsg)\/.*/, "")];
}

/** Whether sysfs shows that the file at `path`, or a new one there, is in a file system on the disk that `node` names. */
export function isStoredOn(path: string, node: string): boolean {
  const disk = nodeAt(node);
  const file = nodeAt(path) ?? nodeAt(dirname(path));
  if (!disk || !file || !storageKindOf(disk)) return false;
  const major = (file.dev >> 8n) & 0xfffn;
  const minor = (file.dev & 0xffn) | ((file.dev >> 12n) & 0xfff00n);
  const holders = unitsBelow(`/sys/dev/block/${major}:${minor}`);
  return unitsBelow(sysfsLinkOf(disk)).some((unit) => holders.includes(unit));
}
