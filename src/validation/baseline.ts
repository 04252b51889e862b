import { z } from "zod";
import { ScsiError } from "../base/errors.js";
import {
  INTERRUPTED,
  REPORT_VERSION,
  type Change,
  type CheckResult,
  type Comparison,
  type ExaminedDevice,
} from "./report.js";

const savedReport = z.object({
  started: z.string().optional(),
  devices: z.array(
    z.object({
      address: z.string(),
      kind: z.string(),
      revision: z.string(),
      serial: z.string().optional(),
      vendor: z.string().optional(),
      product: z.string().optional(),
      latency: z.array(z.object({ command: z.string(), count: z.number(), p50: z.number() })).optional(),
    }),
  ),
  checks: z.array(
    z.object({
      id: z.string(),
      device: z.string(),
      outcome: z.enum(["pass", "fail", "skip"]),
      detail: z.string().optional(),
    }),
  ),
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

/** Less than this is within the noise of a busy host. */
const LATENCY_CHANGE = { factor: 10, ms: 2, samples: 3 };

type Saved = Baseline["devices"][number];

/** Version 1 has the capacity only in this check's detail. */
const capacityIn = (checks: Baseline["checks"], { address }: Saved) =>
  checks
    .find(({ id, device }) => id === "sbc.capacity" && device === address)
    ?.detail?.match(/^\d+ blocks of \d+ bytes$/)?.[0];

function latencyNotes(earlier: Saved, { address, latency }: ExaminedDevice): string[] {
  return latency.flatMap(({ command, count, p50 }) => {
    const before = earlier.latency?.find((each) => each.command === command);
    if (!before || Math.min(count, before.count) < LATENCY_CHANGE.samples) return [];
    const low = Math.min(p50, before.p50);
    const high = Math.max(p50, before.p50);
    if (high < low * LATENCY_CHANGE.factor || high - low < LATENCY_CHANGE.ms) return [];
    return [`The median latency of ${command} on ${address} was ${before.p50} ms, and is now ${p50} ms.`];
  });
}

function notesOn(earlier: Saved, current: ExaminedDevice, baseline: Baseline, checks: CheckResult[]): string[] {
  const facts = [
    ["capacity", capacityIn(baseline.checks, earlier), capacityIn(checks, current)],
    ["vendor", earlier.vendor, current.vendor],
    ["product", earlier.product, current.product],
    ["serial number", earlier.serial ?? "not reported", current.serial ?? "not reported"],
  ];
  return [
    ...facts
      .filter(([, before, after]) => before !== undefined && after !== undefined && before !== after)
      .map(([name, before, after]) => `The ${name} of ${current.address} was ${before}, and is now ${after}.`),
    ...latencyNotes(earlier, current),
  ];
}

export function compare(devices: ExaminedDevice[], checks: CheckResult[], baseline: Baseline): Comparison {
  const changes: Change[] = [];
  const firmware: Comparison["firmware"] = [];
  const notes: string[] = [];
  const unmatched = new Set(baseline.devices);
  for (const current of devices) {
    const { address: device, revision } = current;
    const earlier = counterpartOf(current, devices, baseline);
    if (earlier && earlier.revision !== revision) firmware.push({ device, before: earlier.revision, after: revision });
    if (earlier) unmatched.delete(earlier);
    notes.push(...(earlier ? notesOn(earlier, current, baseline, checks) : [`${device} is not in the baseline.`]));
    const outcomes = (results: Baseline["checks"], address?: string) =>
      new Map(results.filter((result) => result.device === address).map(({ id, outcome }) => [id, outcome]));
    const before = outcomes(baseline.checks, earlier?.address);
    const after = outcomes(checks, device);
    for (const id of new Set([...after.keys(), ...before.keys()])) {
      const change = { id, device, before: before.get(id), after: after.get(id) };
      if (change.before === change.after) continue;
      const wasInterrupted = checks.some(
        (check) => check.id === id && check.device === device && check.detail === INTERRUPTED,
      );
      const lost = change.before === "pass" && change.after === "skip" && !wasInterrupted;
      changes.push({ ...change, ...(lost && { lost }) });
    }
  }
  for (const { address } of unmatched) notes.push(`The baseline's ${address} was not examined in this run.`);
  return {
    started: baseline.started,
    changes,
    newFailures: changes.filter(({ after, lost }) => after === "fail" || lost).length,
    firmware,
    notes,
  };
}
