// Whether this user may open a device, and who else has it. Nothing here sends a command.
import { constants } from "node:fs";
import { access, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { hasCode } from "../base/errors.js";
import { findUser, withPartitions } from "../transport/linux/disk-users.js";
import { openSgNode } from "../transport/linux/node.js";
import { findOpener } from "../transport/linux/openers.js";
import { errnoName } from "../transport/linux/os-errors.js";
import { otherPathsTo } from "../transport/linux/paths.js";
import { nodeNumber, type Target } from "../transport/linux/resolve.js";
import { attribute, BLOCK_CLASS, disksOf, entriesOf } from "../transport/linux/sysfs.js";
import { tapeDirectoryOf, tapeNodesOf } from "../transport/linux/tape-driver.js";
import { ok, problem, warning, type DoctorFinding } from "./report.js";

const { R_OK, W_OK, S_IRGRP, S_IWGRP } = constants;

async function groupName(gid: number): Promise<string> {
  const rows = (await readFile("/etc/group", "utf8").catch(() => "")).split("\n").map((line) => line.split(":"));
  return rows.find((row) => row[2] === String(gid))?.[0] ?? String(gid);
}

/** Undefined if this user has that access to the node. */
async function refusalOf(node: string, mode: number): Promise<{ text: string; remedy: string } | undefined> {
  const errno = await access(node, mode).then(() => undefined, errnoName);
  if (errno === undefined) return undefined;
  const found = await stat(node).catch(() => undefined);
  if (!found) return { text: `${node} is missing`, remedy: `In a container, pass it in with "--device ${node}".` };
  const group = await groupName(found.gid);
  const text = `this user may not open ${node} (${errno}), which has mode ${(found.mode & 0o777).toString(8)} and group ${group}`;
  const needed = mode & W_OK ? S_IRGRP | S_IWGRP : S_IRGRP;
  // A member of the disk group is as powerful as root.
  const remedy =
    !["root", "disk"].includes(group) && (found.mode & needed) === needed
      ? `Run "sudo usermod -aG ${group} $USER", and log in again.`
      : "Give the node a group of yours with a udev rule, as docs/without-root.md shows, or run as root.";
  return { text, remedy };
}

export async function examineAccess({ path, isSg, listing }: Target): Promise<DoctorFinding> {
  const refusal = await refusalOf(path, R_OK | W_OK);
  if (refusal) return problem("access", refusal.text, refusal.remedy);
  const other = isSg && listing?.kind !== "changer" ? listing?.nodes[0] : undefined;
  const lesser = other === undefined ? undefined : await refusalOf(other, R_OK);
  if (!lesser) return ok("access", `this user may open ${[path, other].filter(Boolean).join(" and ")}`);
  return warning("access", `${lesser.text}, so the guard may miss another user's program`, lesser.remedy);
}

async function numbersOf(nodes: readonly string[]): Promise<string[]> {
  const found = await Promise.all(nodes.map((node) => stat(node, { bigint: true }).catch(() => undefined)));
  return found.flatMap((node) => (node ? nodeNumber(node) : []));
}

/** st counts its open nodes for anyone to read, but does not say which drives they are. */
async function hasUnseenTapeOpener(): Promise<boolean> {
  const open = Number(await attribute("/sys/module/st", "refcnt"));
  if (!(open > 0)) return false;
  const drives = (await entriesOf("/sys/class/scsi_tape")).filter((name) => /^nst\d+$/.test(name));
  const openers = await Promise.all(drives.map(async (name) => findOpener(await tapeNodesOf(`/dev/${name}`))));
  return openers.filter(Boolean).length < open;
}

/** Who has the device, as far as /proc and /sys show it. */
async function findVisibleUser({ path, listing }: Target): Promise<string | undefined> {
  const paths = listing ? [listing, ...(await otherPathsTo(listing.hctl)).map((other) => other.listing)] : [];
  const disks = (await Promise.all(paths.map(({ hctl }) => disksOf(hctl)))).flat();
  const mounted = disks.length > 0 ? await findUser(disks) : undefined;
  if (mounted) return mounted;
  const blockNames = await withPartitions(disks);
  const tape = listing?.kind === "tape" ? listing.nodes[0] : undefined;
  const opener = await findOpener([
    ...(await numbersOf([path, ...paths.flatMap(({ sg, nodes }) => [sg ?? [], nodes].flat())])),
    ...(await Promise.all(blockNames.map(async (name) => `block/${await attribute(join(BLOCK_CLASS, name), "dev")}`))),
    ...(tape === undefined ? [] : await tapeNodesOf(tape)),
  ]);
  if (opener) return `${opener} has it open`;
  if (tape === undefined) return undefined;
  if (Number(await attribute(tapeDirectoryOf(tape), "stats/in_flight")) > 0)
    return `a command is running through ${tape}`;
  return (await hasUnseenTapeOpener())
    ? "a program that this user cannot see has this or another tape drive open"
    : undefined;
}

/** The kernel refuses an exclusive open of an sg node that anyone has open, whoever's program it is. */
function isOpenElsewhere(target: Target): boolean {
  try {
    openSgNode(target, { exclusive: true }).close();
    return false;
  } catch (error) {
    // Any other refusal shows when the routes are tried.
    return hasCode(error, "DEVICE_BUSY");
  }
}

export async function examineUsers(target: Target): Promise<DoctorFinding> {
  const user =
    (await findVisibleUser(target)) ??
    (target.isSg && isOpenElsewhere(target) ? `another program has ${target.path} open` : undefined);
  if (user) return warning("users", user, "If you mean to use the device, release it first, and run doctor again.");
  return ok("users", process.geteuid?.() === 0 ? "no program has it" : "no program that this user can see has it");
}
