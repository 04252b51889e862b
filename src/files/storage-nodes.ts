// Tells the device nodes that lead to stored data from those that do not, without opening them.
import { readlinkSync, type BigIntStats } from "node:fs";
import { basename } from "node:path";
import { ScsiError } from "../base/errors.js";
import { nodeAt, refuseInUse } from "./in-use.js";

/** A `control` node takes commands, and would take the bytes written to it for commands too. */
export type StorageKind = "block" | "tape" | "flash" | "control";

const BY_SUBSYSTEM: Partial<Record<string, StorageKind>> = {
  scsi_tape: "tape",
  lin_tape: "tape",
  mtd: "flash",
  ubi: "flash",
  dax: "flash",
  scsi_generic: "control",
  scsi_changer: "control",
  bsg: "control",
  nvme: "control",
  "nvme-generic": "control",
  mmc_rpmb: "control",
};

/** Linux's fixed major numbers, for a system without sysfs: st, sg, ch and mtd. */
const BY_MAJOR: Partial<Record<number, StorageKind>> = { 9: "tape", 21: "control", 86: "control", 90: "flash" };

const major = ({ rdev }: BigIntStats) => Number((rdev >> 8n) & 0xfffn);
const minor = ({ rdev }: BigIntStats) => Number((rdev & 0xffn) | ((rdev >> 12n) & 0xfff00n));

export const sysfsLinkOf = (node: BigIntStats): string =>
  `/sys/dev/${node.isBlockDevice() ? "block" : "char"}/${major(node)}:${minor(node)}`;

/** Undefined for files, pipes, terminals, /dev/null and the like. */
export function storageKindOf(node: BigIntStats | undefined): StorageKind | undefined {
  if (node?.isBlockDevice()) return "block";
  if (!node?.isCharacterDevice() || process.platform !== "linux") return undefined;
  try {
    return BY_SUBSYSTEM[basename(readlinkSync(`${sysfsLinkOf(node)}/subsystem`))];
  } catch {
    return BY_MAJOR[major(node)];
  }
}

/** For a report, a trace or a manifest. Call it before any open, because closing /dev/st0 rewinds the tape. */
export function refuseStorageDevice(
  path: string,
  { own, node = nodeAt(path) }: { own?: string; node?: BigIntStats } = {},
): void {
  refuseInUse(path, own);
  if (storageKindOf(node))
    throw new ScsiError(
      "DESTRUCTIVE_REFUSED",
      `refused, because ${path} is a storage device, and this output would overwrite its data; name a file`,
    );
}
