import { join } from "node:path";
import { ScsiError, type ErrorCode } from "../base/errors.js";
import { addonFailure } from "../transport/linux/addon.js";
import { findReadOnly } from "../transport/linux/disk-users.js";
import { limitsOf } from "../transport/linux/limits.js";
import { unreportedPolling } from "../transport/linux/medium-changes.js";
import { openSgNode } from "../transport/linux/node.js";
import { deviceNumber, resolveTarget, type Target } from "../transport/linux/resolve.js";
import {
  attribute,
  BLOCK_CLASS,
  busOf,
  deviceDirectory,
  disksOf,
  entriesOf,
  isRemovable,
} from "../transport/linux/sysfs.js";
import { tapeDirectoryOf } from "../transport/linux/tape-driver.js";
import { examineAccess, examineUsers } from "./access.js";
import { isSgLoaded, LOAD_SG, MOUNT_SYSFS } from "./host.js";
import { ok, problem, REPORT_IT, skipped, warning, type DoctorDevice, type DoctorFinding } from "./report.js";
import { Routes } from "./routes.js";

const NAME_ANOTHER = 'Run "scsi-bridge list", and name a node that it shows.';

const REMEDIES: Partial<Record<ErrorCode, string>> = {
  DEVICE_NOT_FOUND: NAME_ANOTHER,
  NOT_A_SCSI_DEVICE: NAME_ANOTHER,
  INVALID_ARGUMENT: NAME_ANOTHER,
  PERMISSION_DENIED: 'See docs/without-root.md. In a container, pass the node in with "--device".',
};

function failed(check: string, error: unknown, otherwise: string): DoctorFinding {
  if (!(error instanceof ScsiError)) throw error;
  return problem(check, error.message, REMEDIES[error.code] ?? otherwise);
}

async function examineNode({ path, rdev, isSg, listing }: Target): Promise<DoctorFinding> {
  const numbers = listing ? [] : await entriesOf("/sys/dev/char");
  if (numbers.length > 0 && !numbers.includes(deviceNumber(rdev)))
    return problem("node", "the node exists, but the kernel has no device with its number", NAME_ANOTHER);
  if (!listing)
    return problem("node", "sysfs does not show it, so commands that can destroy data are refused", MOUNT_SYSFS);
  const directory = deviceDirectory(listing.hctl);
  if ((await attribute(directory, "state")).includes("offline")) {
    const remedy = `Look for the cause with dmesg, then run "echo running > ${directory}/state".`;
    return problem("node", "the kernel has taken the device offline", remedy);
  }
  const bus = busOf(listing.hctl);
  const driver = await attribute(`/sys/class/scsi_host/host${listing.hctl.split(":")[0]}`, "proc_name");
  if (isSg)
    return ok("node", [path, `at ${listing.hctl}`, bus, driver && `driver ${driver}`].filter(Boolean).join(", "));
  const remedy = isSgLoaded() && listing.sg ? `In a container, pass it in with "--device ${listing.sg}".` : LOAD_SG;
  return problem("node", `it has no sg node here, and ${path} passes fewer commands`, remedy);
}

/** What we rely on to share the device with the kernel's own driver for it. */
async function examineKernelDriver({ listing }: Target): Promise<DoctorFinding[]> {
  const tape = listing?.kind === "tape" ? listing.nodes[0] : undefined;
  if (tape !== undefined) {
    if ((await attribute(tapeDirectoryOf(tape), "stats/other_cnt")) !== "")
      return [ok("st counters", `they show when another program uses ${tape}`)];
    const text = `st has none, so ${tape} is opened before each move to see whether it is in use`;
    return [warning("st counters", text, "Use Linux 4.2 or later, and leave all of /sys visible.")];
  }
  const [disk] = listing ? await disksOf(listing.hctl) : [];
  if (disk === undefined) return [];
  const findings = [];
  const readOnly = listing?.kind === "disk" ? await findReadOnly([disk]) : undefined;
  if (readOnly) {
    const remedy = `To write, lift the medium's write protection, or run "blockdev --setrw ${readOnly}".`;
    findings.push(warning("read-only", `the kernel has ${readOnly} as read-only, so writes are refused`, remedy));
  }
  const directory = join(BLOCK_CLASS, disk);
  if (!(await isRemovable(directory))) return findings;
  const polling = await unreportedPolling(directory);
  if (polling) return [...findings, warning("medium changes", polling.why, `${polling.remedy}.`)];
  return [...findings, ok("medium changes", "the kernel's polling cannot hide one")];
}

/** Why no command may be sent, if there is a reason. */
function obstacle(
  { isSg }: Target,
  node: DoctorFinding,
  access: DoctorFinding,
  users: DoctorFinding,
): string | undefined {
  if (addonFailure()) return "the addon does not load";
  if (access.status === "problem") return "the node cannot be opened";
  if (users.status !== "ok") return "the device is in use, so nothing was sent to it";
  if (!isSg) return "opening any node but an sg node sends commands to the device";
  return node.status === "problem" && node.remedy !== MOUNT_SYSFS ? "the device cannot be reached" : undefined;
}

async function tryRoutes(target: Target): Promise<Pick<DoctorDevice, "findings" | "maxTransferBytes">> {
  try {
    const open = () => openSgNode(target, {});
    const channel = open();
    const limits = await limitsOf(target, channel).finally(() => channel.close());
    const { listing } = target;
    const routes = new Routes(open, { isTape: listing?.kind === "tape", bus: listing && busOf(listing.hctl), limits });
    await routes.tryAll();
    return { findings: routes.findings, maxTransferBytes: routes.maxTransferBytes };
  } catch (error) {
    return { findings: [failed("open", error, REPORT_IT)] };
  }
}

export async function examineLocalDevice(address: string): Promise<DoctorDevice> {
  let target: Target;
  try {
    target = await resolveTarget(address);
  } catch (error) {
    return { address, findings: [failed("node", error, MOUNT_SYSFS)] };
  }
  const { listing, path } = target;
  const [node, access, users] = [await examineNode(target), await examineAccess(target), await examineUsers(target)];
  const why = obstacle(target, node, access, users);
  const tried = why === undefined ? await tryRoutes(target) : { findings: [skipped("routes", why)] };
  return {
    address,
    node: path,
    kind: listing?.kind,
    identity: listing && {
      type: listing.type,
      vendor: listing.vendor,
      product: listing.product,
      revision: listing.revision,
    },
    ...tried,
    findings: [node, access, users, ...tried.findings, ...(await examineKernelDriver(target))],
  };
}
