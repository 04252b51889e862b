// Who uses a disk, as far as /proc and /sys show it to any process.
import { readFile, readlink, stat } from "node:fs/promises";
import { join } from "node:path";
import { deviceNumber } from "./resolve.js";
import { attribute, BLOCK_CLASS, entriesOf } from "./sysfs.js";

const rowsOf = async (file: string) =>
  (await readFile(file, "utf8").catch(() => "")).split("\n").map((line) => line.split(/\s+/));

export const processIds = async (): Promise<string[]> =>
  (await entriesOf("/proc")).filter((name) => /^\d+$/.test(name));

/** The mounts of our own namespace, then of every other that has a process we can see. */
async function allMounts(): Promise<{ rows: string[][]; where: string }[]> {
  const seen = new Set<string>();
  const tables = [];
  for (const pid of ["self", ...(await processIds())]) {
    // Which namespace another user's process is in is hidden, and its mounts are not.
    const namespace = await readlink(`/proc/${pid}/ns/mnt`).catch(() => undefined);
    if (namespace !== undefined && seen.has(namespace)) continue;
    const text = await readFile(`/proc/${pid}/mountinfo`, "utf8").catch(() => "");
    if (namespace !== undefined && text !== "") seen.add(namespace);
    if (seen.has(text)) continue;
    seen.add(text);
    tables.push({
      rows: text.split("\n").map((line) => line.split(" ")),
      where: pid === "self" ? "" : ` in the mount namespace of process ${pid}`,
    });
  }
  return tables;
}

/** File systems that list their devices in /sys/fs show there even when no process is in their namespace. */
async function fileSystemsByDevice(): Promise<Map<string, string>> {
  const found = new Map<string, string>();
  for (const type of await entriesOf("/sys/fs")) {
    if (type === "cgroup") continue;
    for (const entry of await entriesOf(join("/sys/fs", type)))
      for (const name of type === "btrfs" ? await entriesOf(join("/sys/fs/btrfs", entry, "devices")) : [entry])
        found.set(name, type);
  }
  return found;
}

/** By the number of the device behind each. */
async function loopDevices(): Promise<Map<string, string>> {
  const found = new Map<string, string>();
  for (const name of (await entriesOf(BLOCK_CLASS)).filter((each) => each.startsWith("loop"))) {
    const backing = await stat(await attribute(join(BLOCK_CLASS, name), "loop/backing_file"), { bigint: true }).catch(
      () => undefined,
    );
    if (backing?.isBlockDevice()) found.set(deviceNumber(backing.rdev), name);
  }
  return found;
}

export const partitionsOf = async (disk: string): Promise<string[]> =>
  (await entriesOf(join(BLOCK_CLASS, disk))).filter((name) => name.startsWith(disk));

export const withPartitions = async (disks: readonly string[]): Promise<string[]> =>
  (await Promise.all(disks.map(async (disk) => [disk, ...(await partitionsOf(disk))]))).flat();

/** Says who uses one of these disks or their partitions, if anyone does. */
export async function findUser(disks: readonly string[]): Promise<string | undefined> {
  const [mounts, swaps, fileSystems, loops] = await Promise.all([
    allMounts(),
    rowsOf("/proc/swaps"),
    fileSystemsByDevice(),
    loopDevices(),
  ]);
  for (const name of await withPartitions(disks)) {
    const node = `/dev/${name}`;
    const number = await attribute(join(BLOCK_CLASS, name), "dev");
    for (const { rows, where } of mounts) {
      // Some file systems mount under a made-up device number, so the source column counts too.
      const mount = rows.find((row) => row[2] === number || row[row.indexOf("-") + 2] === node);
      if (mount) return `${node} is mounted on ${mount[4]}${where}`;
    }
    if (fileSystems.has(name)) return `${node} holds a mounted ${fileSystems.get(name)} file system`;
    if (swaps.some((row) => row[0] === node)) return `${node} is in use as swap`;
    const [holder = loops.get(number)] = await entriesOf(join(BLOCK_CLASS, name, "holders"));
    if (holder === undefined) continue;
    const mapped = await attribute(join(BLOCK_CLASS, holder), "dm/name");
    return `${node} is part of ${mapped ? `/dev/mapper/${mapped} (${holder})` : holder}`;
  }
  return undefined;
}

/** The node of one of these disks or their partitions that the kernel has as read-only. */
export async function findReadOnly(disks: readonly string[]): Promise<string | undefined> {
  for (const name of await withPartitions(disks))
    if ((await attribute(join(BLOCK_CLASS, name), "ro")) === "1") return `/dev/${name}`;
  return undefined;
}
