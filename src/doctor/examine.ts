import { throwIfAborted } from "../base/abort.js";
import { invalidArgument, ScsiError } from "../base/errors.js";
import { withoutSecrets } from "../base/text.js";
import { checkOptions } from "../devices/options.js";
import { isHardware, isIscsi } from "../fallback.js";
import { open } from "../open.js";
import { sgNodes } from "../transport/linux/resolve.js";
import { listDevices } from "../transport/linux/sysfs.js";
import { describeSystem, examineHost } from "./host.js";
import { examineLocalDevice } from "./local-device.js";
import { ok, problem, warning, type DoctorDevice, type DoctorOptions, type DoctorReport } from "./report.js";

const isLocal = (address: string) => isHardware(address) && !isIscsi(address);

/** Every device that sysfs lists, or without sysfs every sg node. */
async function localAddresses(): Promise<string[]> {
  const listed = (await listDevices()).flatMap(({ sg, nodes }) => sg ?? nodes[0] ?? []);
  return listed.length > 0 ? listed : sgNodes();
}

/** A remote, simulated or replayed device needs nothing of this host's kernel, so it is only opened. */
async function examineOtherDevice(given: string, { iscsi }: DoctorOptions): Promise<DoctorDevice> {
  const address = withoutSecrets(given);
  try {
    const device = await open(given, { iscsi });
    const { kind, identity, maxTransferBytes, backend } = device;
    await device.close();
    const finding =
      backend === "hardware"
        ? ok("open", "the target accepts the login, and the device answers INQUIRY")
        : warning("open", `it is a ${backend}, which says nothing about hardware`, "Name the real device.");
    return { address, kind, identity, maxTransferBytes, findings: [finding] };
  } catch (error) {
    if (!(error instanceof ScsiError)) throw error;
    const remedy = isIscsi(given)
      ? 'Check the address and the credentials. "scsi-bridge list iscsi://HOST" shows what a portal offers.'
      : 'Check the address. "scsi-bridge --help" lists its forms.';
    return { address, findings: [problem("open", withoutSecrets(error.message), remedy)] };
  }
}

export async function examine(named: readonly string[], options: DoctorOptions): Promise<DoctorReport> {
  if (!Array.isArray(named) || !named.every((address) => typeof address === "string"))
    throw invalidArgument('doctor takes a list of addresses, such as ["/dev/sg3"]');
  if (named.includes("")) throw invalidArgument("one of the addresses is empty");
  const { signal } = checkOptions(options, { iscsi: "object" });
  const addresses: readonly string[] = named.length > 0 ? named : await localAddresses();
  const findings = describeSystem();
  if (named.length === 0 || addresses.some(isLocal)) findings.push(...(await examineHost(addresses.length)));
  const devices = [];
  for (const address of addresses) {
    throwIfAborted(signal, withoutSecrets(address));
    devices.push(await (isLocal(address) ? examineLocalDevice(address) : examineOtherDevice(address, options)));
  }
  const all = [findings, ...devices.map((device) => device.findings)].flat();
  return { ok: all.every(({ status }) => status !== "problem"), findings, devices };
}
