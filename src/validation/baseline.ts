import { z } from "zod";
import { ScsiError } from "../scsi/errors.js";
import { REPORT_VERSION, type Change, type CheckResult, type Comparison, type ExaminedDevice } from "./report.js";

const savedReport = z.object({
  started: z.string().optional(),
  devices: z.array(
    z.object({ address: z.string(), kind: z.string(), revision: z.string(), serial: z.string().optional() }),
  ),
  checks: z.array(z.object({ id: z.string(), device: z.string(), outcome: z.enum(["pass", "fail", "skip"]) })),
});

export type Baseline = z.infer<typeof savedReport>;

export function checkBaseline(saved: unknown): Baseline {
  const version = z.object({ version: z.int() }).safeParse(saved).data?.version;
  if (version !== undefined && version > REPORT_VERSION)
    throw new ScsiError("INVALID_FILE", `the baseline has version ${version}; upgrade scsi-bridge to read it`);
  const { data, error } = savedReport.safeParse(saved);
  if (data && version === REPORT_VERSION) return data;
  const [issue] = error?.issues ?? [];
  throw new ScsiError(
    "INVALID_FILE",
    `the baseline is not the JSON of a validation report (${issue ? [...issue.path, issue.message].join(": ") : "it has no version"})`,
  );
}

/** Node names change between boots, so a serial number counts first; failing that, being the only one of its kind. */
function counterpartOf(device: ExaminedDevice, devices: ExaminedDevice[], { devices: earlier }: Baseline) {
  const ofKind = earlier.filter(({ kind }) => kind === device.kind);
  const sameSerial = ofKind.filter(({ serial }) => serial !== undefined && serial === device.serial);
  const isOnlyOne = ofKind.length === 1 && devices.filter(({ kind }) => kind === device.kind).length === 1;
  const byAddress = (sameSerial.length > 0 ? sameSerial : ofKind).find(({ address }) => address === device.address);
  return byAddress ?? sameSerial[0] ?? (isOnlyOne ? ofKind[0] : undefined);
}

export function compare(devices: ExaminedDevice[], checks: CheckResult[], baseline: Baseline): Comparison {
  const changes: Change[] = [];
  const firmware: Comparison["firmware"] = [];
  for (const current of devices) {
    const { address: device, revision } = current;
    const earlier = counterpartOf(current, devices, baseline);
    if (earlier && earlier.revision !== revision) firmware.push({ device, before: earlier.revision, after: revision });
    const outcomes = (results: Baseline["checks"], address?: string) =>
      new Map(results.filter((result) => result.device === address).map(({ id, outcome }) => [id, outcome]));
    const [before, after] = [outcomes(baseline.checks, earlier?.address), outcomes(checks, device)];
    for (const id of new Set([...after.keys(), ...before.keys()])) {
      if (before.get(id) !== after.get(id)) changes.push({ id, device, before: before.get(id), after: after.get(id) });
    }
  }
  return {
    started: baseline.started,
    changes,
    newFailures: changes.filter(({ after }) => after === "fail").length,
    firmware,
  };
}
