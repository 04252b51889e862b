import { existsSync, readFileSync } from "node:fs";
import { machine, release, type } from "node:os";
import { messageOf } from "../base/errors.js";
import { packageRoot } from "../base/installed.js";
import { chosenBackend } from "../fallback.js";
import { addonFailure } from "../transport/linux/addon.js";
import { entriesOf } from "../transport/linux/sysfs.js";
import { ok, problem, warning, type DoctorFinding } from "./report.js";

export const LOAD_SG =
  'Run "modprobe sg", and add the line "sg" to /etc/modules-load.d/sg.conf so that it is loaded at boot.';
export const MOUNT_SYSFS = 'Run "mount -t sysfs sysfs /sys". In a container, leave /sys visible.';

export const isSgLoaded = (): boolean =>
  existsSync("/sys/class/scsi_generic") ||
  (existsSync("/proc/devices") && /^ *21 sg$/m.test(readFileSync("/proc/devices", "utf8")));

function ownVersion(): string {
  const root = packageRoot();
  if (root === undefined) return "(bundled)";
  return (JSON.parse(readFileSync(`${root}/package.json`, "utf8")) as { version: string }).version;
}

function describeBackend(): DoctorFinding[] {
  const remedy = "Unset SCSI_BRIDGE_BACKEND, or set it to hardware.";
  try {
    const backend = chosenBackend();
    if (backend === "hardware") return [ok("backend", "SCSI_BRIDGE_BACKEND is hardware, so no fallback is taken")];
    if (backend === undefined) return [];
    return [warning("backend", "SCSI_BRIDGE_BACKEND is simulator, so every fallback is taken", remedy)];
  } catch (error) {
    return [problem("backend", messageOf(error), remedy)];
  }
}

/** What a bug report needs. It names neither the host nor the user. */
export function describeSystem(): DoctorFinding[] {
  const user = process.geteuid?.() === 0 ? "as root" : "as an ordinary user";
  const node = `Node ${process.versions.node} for ${process.arch}`;
  const system = `scsi-bridge ${ownVersion()} and ${node}, under ${type()} ${release()} on ${machine()}, ${user}`;
  return [ok("system", system), ...describeBackend()];
}

export async function examineHost(deviceCount: number): Promise<DoctorFinding[]> {
  const failure = addonFailure();
  const addon = failure ? problem("addon", failure.why, `${failure.remedy}.`) : ok("addon", "it loads");
  if (process.platform !== "linux") return [addon];
  const findings = [
    addon,
    (await entriesOf("/sys/class")).length > 0
      ? ok("sysfs", "it is mounted")
      : problem("sysfs", "it is not mounted, so commands that can destroy data are refused", MOUNT_SYSFS),
    isSgLoaded() ? ok("sg", "the module is loaded") : problem("sg", "the module is not loaded", LOAD_SG),
  ];
  if (deviceCount > 0) return findings;
  const remedy = `Check the cable and the power, and look for the adapter's driver with "lspci -k". To scan again, write "- - -" to /sys/class/scsi_host/host*/scan. NVMe disks are not SCSI devices.`;
  return [...findings, problem("devices", "the kernel shows no SCSI device", remedy)];
}
