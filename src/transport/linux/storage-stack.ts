// Which devices a block device, or a file, is stored on.
import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { nodeAt } from "../../files/in-use.js";
import { storageKindOf, sysfsLinkOf } from "../../files/storage-nodes.js";

export const wholeDeviceOf = (directory: string): string =>
  existsSync(join(directory, "partition")) ? dirname(directory) : directory;

/** The sysfs directories of the lowest devices, through partitions, device mapper, md and loop devices. */
export function devicesBelow(link: string): string[] {
  if (!existsSync(link)) return [];
  const directory = wholeDeviceOf(realpathSync(link));
  const [slaves, backingFile] = [join(directory, "slaves"), join(directory, "loop/backing_file")];
  const lower = existsSync(slaves) ? readdirSync(slaves).map((name) => join(slaves, name)) : [];
  const backing = existsSync(backingFile) ? nodeAt(readFileSync(backingFile, "utf8").trim()) : undefined;
  if (backing?.isBlockDevice()) lower.push(sysfsLinkOf(backing));
  return lower.length > 0 ? lower.flatMap(devicesBelow) : [directory];
}

const unitsBelow = (link: string) =>
  devicesBelow(link).map((path) => path.replace(/\/(block|scsi_generic|bsg)\/.*/, ""));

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
