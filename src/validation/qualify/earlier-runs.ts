// What the earlier runs of a checkpoint add to a device's part of the report.
import { counted } from "../../base/text.js";
import type { AnyDevice } from "../../devices/create.js";
import { VpdCode } from "../../scsi/spc/vpd.js";
import { INTERRUPTED, type CheckResult, type ExaminedDevice } from "../report.js";
import type { DeviceIdentity, Entry } from "./checkpoint.js";
import { surface } from "./disk.js";
import { problemsOf, surfaceOf } from "./faults.js";
import { wearOf } from "./health.js";
import type { QualifyOptions } from "./options.js";
import type { DeviceProgress } from "./progress.js";

const EUI_AND_NAA = [2, 3];
/** What cheap bridges give in place of a serial number. */
const PLACEHOLDER = /^(0+|f{8,}|0*123456789\w*)$/i;

/** Undefined for a device that cannot be told from another of its model. */
export async function identify(device: AnyDevice, serial: string | undefined): Promise<DeviceIdentity | undefined> {
  const { backend, kind, identity } = device;
  const ignore = () => undefined;
  const designators = (await device.vpd(VpdCode.Identification).catch(ignore))?.designators;
  const name = designators?.find(({ type, association }) => association === 0 && EUI_AND_NAA.includes(type))?.value;
  const ataSerial = device.kind === "disk" ? (await device.health().catch(ignore))?.ata?.serial : undefined;
  if ([serial, name, ataSerial].every((each) => each === undefined || PLACEHOLDER.test(each))) return undefined;
  return { backend, kind, vendor: identity.vendor, product: identity.product, serial, name, ataSerial };
}

/** What the surface has shown so far, as the result of a check that has not ended. */
export function unfinishedFailure(progress: DeviceProgress, options: QualifyOptions, device: string): CheckResult[] {
  const problems = progress.surface ? problemsOf(progress.surface, options) : [];
  const { id, rule, level } = surface(options.overwrite ?? false);
  return problems.length === 0
    ? []
    : [{ id, device, rule, level, outcome: "fail", detail: problems.join("; "), durationMs: 0, failures: 1 }];
}

/** The failures to keep. One that only says how far a check had come is left out, since the progress has its faults. */
export function withNewFailures(kept: CheckResult[], results: Iterable<CheckResult>): CheckResult[] {
  const isNew = ({ id, outcome, detail }: CheckResult) =>
    outcome === "fail" &&
    !detail.endsWith(INTERRUPTED) &&
    !kept.some((each) => each.id === id && each.detail === detail);
  return [...kept, ...[...results].filter(isNew)];
}

/** A check that has ever failed has failed. Where it has failed in several ways, `remarks` has the others. */
export function withEarlierFailures(results: CheckResult[], failures: CheckResult[], device: string) {
  const checks = new Map(results.map((result) => [result.id, { ...result, device }]));
  const remarks: string[] = [];
  for (const failure of failures.toReversed()) {
    const { id, detail } = failure;
    const shown = checks.get(id);
    if (shown?.outcome !== "fail") checks.set(id, { ...failure, device, detail: `${detail} (in an earlier run)` });
    else if (!shown.detail.startsWith(detail)) remarks.push(`in an earlier run, ${id}: ${detail}`);
  }
  return { checks: [...checks.values()], remarks };
}

export function figuresOf(kind: AnyDevice["kind"], progress: DeviceProgress): Pick<ExaminedDevice, "surface" | "wear"> {
  const wear = kind === "disk" || kind === "optical" ? wearOf(progress) : undefined;
  return { ...(progress.surface && { surface: surfaceOf(progress.surface) }), ...(wear && { wear }) };
}

export const describeInterruptions = (count: number): string =>
  `the run was interrupted ${count === 1 ? "once" : counted(count, "time")}, and went on from its checkpoint`;

/** A disk that has died is no longer among the devices, and must not drop out of the report. */
export function absentDevice(entry: Entry, options: QualifyOptions, taken: Set<string>) {
  const { identity, revision, bay, results, failures, progress } = entry;
  const { backend, kind, vendor, product, serial } = identity;
  // Its node may be another device's by now.
  let address = `serial:${serial ?? identity.name}`;
  while (taken.has(address)) address += " (earlier)";
  taken.add(address);
  const found = results ? [] : unfinishedFailure(progress, options, address);
  const { checks, remarks } = withEarlierFailures(results ?? found, failures, address);
  const absence = `it is in the checkpoint, and not in this run; it was last seen as ${entry.address}${bay ? `, in ${bay}` : ""}`;
  const device: ExaminedDevice = {
    ...{ address, backend, kind, vendor, product, revision, serial, latency: [] },
    ...figuresOf(kind, progress),
    gaps: results ? [] : [absence],
    remarks: [...(results ? [absence] : []), ...remarks],
  };
  return { device, checks };
}
