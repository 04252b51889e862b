import { z } from "zod";
import { ScsiError } from "../base/errors.js";
import { comparePages } from "./page-changes.js";
import {
  INTERRUPTED,
  LATENCY_NOTE,
  REPORT_VERSION,
  type Change,
  type CheckResult,
  type Comparison,
  type ExaminedDevice,
  type FieldChange,
} from "./report.js";

const hexPages = z.array(z.hex()).optional();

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
      pages: z.object({ mode: hexPages, savedMode: hexPages, vpd: hexPages }).optional(),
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

/**
 * Node names change between boots, so a serial number counts first. Failing that, a device may stand in for the one that
 * had its address, or that was the only one of its kind.
 */
function counterpartsOf(devices: ExaminedDevice[], baseline: Baseline): Map<ExaminedDevice, Saved> {
  const pairs = new Map<ExaminedDevice, Saved>();
  const countOf = (list: { kind: string }[], wanted: string) => list.filter(({ kind }) => kind === wanted).length;
  const hasSerial = (device: ExaminedDevice, { serial }: Saved) => serial !== undefined && serial === device.serial;
  const tests: (typeof hasSerial)[] = [
    (device, saved) => hasSerial(device, saved) && saved.address === device.address,
    hasSerial,
    (device, saved) => saved.address === device.address,
    ({ kind }) => countOf(devices, kind) === 1 && countOf(baseline.devices, kind) === 1,
  ];
  for (const test of tests)
    for (const device of devices.filter((each) => !pairs.has(each))) {
      const taken = new Set(pairs.values());
      const saved = baseline.devices.find(
        (each) => each.kind === device.kind && !taken.has(each) && test(device, each),
      );
      if (saved) pairs.set(device, saved);
    }
  return pairs;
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
    return [`${LATENCY_NOTE} ${command} on ${address} was ${before.p50} ms, and is now ${p50} ms.`];
  });
}

function notesOn(earlier: Saved, current: ExaminedDevice, baseline: Baseline, checks: CheckResult[]): string[] {
  const facts = [
    ["capacity", capacityIn(baseline.checks, earlier), capacityIn(checks, current)],
    ["vendor", earlier.vendor, current.vendor],
    ["product", earlier.product, current.product],
    ["serial number", earlier.serial ?? "not reported", current.serial ?? "not reported"],
  ];
  return facts
    .filter(([, before, after]) => before !== undefined && after !== undefined && before !== after)
    .map(([name, before, after]) => `The ${name} of ${current.address} was ${before}, and is now ${after}.`);
}

function changesOf(device: string, checks: CheckResult[], baseline: Baseline, earlier?: Saved): Change[] {
  const outcomes = (results: Baseline["checks"], address?: string) =>
    new Map(results.filter((result) => result.device === address).map(({ id, outcome }) => [id, outcome]));
  const before = outcomes(baseline.checks, earlier?.address);
  const after = outcomes(checks, device);
  return [...new Set([...after.keys(), ...before.keys()])].flatMap((id) => {
    const change = { id, device, before: before.get(id), after: after.get(id) };
    if (change.before === change.after) return [];
    const wasInterrupted = checks.some(
      (check) => check.id === id && check.device === device && check.detail === INTERRUPTED,
    );
    const lost = change.before === "pass" && change.after === "skip" && !wasInterrupted;
    return { ...change, ...(lost && { lost }) };
  });
}

type Failures = NonNullable<Comparison["failures"]>;

/** A device that only stands in for one of the baseline's does not make that one present. */
function strictFailures(pairs: Map<ExaminedDevice, Saved>, unmatched: Saved[], fields: FieldChange[]): Failures {
  const replaced = [...pairs].flatMap(([{ serial }, saved]) => (saved.serial === serial ? [] : saved));
  return [
    ...[...unmatched, ...replaced].map(({ address, serial }) => ({
      reason: `the baseline's ${address}${serial === undefined ? "" : ` (serial ${serial})`} is missing`,
    })),
    ...[...pairs].flatMap(([{ address: device, pages }, saved]) => {
      if (saved.pages?.savedMode && !pages?.savedMode)
        return { reason: `the saved settings of ${device} were not read` };
      if (!saved.pages?.savedMode && pages?.savedMode)
        return { reason: `the baseline has no saved settings of ${device} to compare with; take a new one` };
      return [];
    }),
    ...fields
      .filter(({ list }) => list === "savedMode")
      .map(({ device, page, field, before, after }) => ({
        device,
        reason: `a saved setting has changed: ${field} in ${page} was ${before}, and is now ${after}`,
      })),
  ];
}

export function compare(
  devices: ExaminedDevice[],
  checks: CheckResult[],
  baseline: Baseline,
  isStrict: boolean,
): Comparison {
  const pairs = counterpartsOf(devices, baseline);
  const matched = new Set(pairs.values());
  const unmatched = baseline.devices.filter((saved) => !matched.has(saved));
  const changes = devices.flatMap((device) => changesOf(device.address, checks, baseline, pairs.get(device)));
  const fields = [...pairs].flatMap(([{ address, kind, pages }, saved]) =>
    comparePages(address, kind, saved.pages, pages),
  );
  const hasCommonCheck = [...pairs].some(([{ address }, saved]) =>
    checks.some(
      ({ id, device }) =>
        device === address && baseline.checks.some((each) => each.id === id && each.device === saved.address),
    ),
  );
  const lacking = pairs.size === 0 ? "devices" : "checks";
  const failures: Failures = [
    ...(hasCommonCheck || checks.length === 0
      ? []
      : [{ reason: `nothing was compared, since the baseline has none of these ${lacking}` }]),
    ...(isStrict ? strictFailures(pairs, unmatched, fields) : []),
  ];
  return {
    started: baseline.started,
    changes,
    newFailures: changes.filter(({ after, lost }) => after === "fail" || lost).length + failures.length,
    firmware: [...pairs].flatMap(([{ address: device, revision: after }, { revision: before }]) =>
      before === after ? [] : { device, before, after },
    ),
    notes: [
      ...unmatched.map(({ address }) => `The baseline's ${address} was not examined in this run.`),
      ...devices.flatMap((device) => {
        const saved = pairs.get(device);
        return saved ? notesOn(saved, device, baseline, checks) : `${device.address} is not in the baseline.`;
      }),
      ...[...pairs].flatMap(([device, saved]) => latencyNotes(saved, device)),
    ],
    fields,
    missing: unmatched.map(({ address }) => address),
    failures,
  };
}
