import type { DeviceKind } from "../scsi/spc/inquiry.js";
import type { Backend } from "../transport/transport.js";
import type { ValidationLevel } from "./check.js";

export const REPORT_VERSION = 1;

export const INTERRUPTED = "the run was interrupted";
/** How a baseline's note on latency begins. */
export const LATENCY_NOTE = "The median latency of";
export const NO_MEDIUM = "no medium was tested";

export type Outcome = "pass" | "fail" | "skip";

/** One command and its reply. Bytes are hex. */
export interface Evidence {
  readonly command: string;
  readonly cdb: string;
  /** The lengths of its buffer, as `sg_raw -r` and `-s` take them. */
  readonly in?: number;
  readonly out?: number;
  readonly status?: number;
  readonly transferred?: number;
  /** At most the first 1,024 bytes that arrived. */
  readonly data?: string;
  readonly sense?: string;
  readonly senseText?: string;
  /** In place of a status. */
  readonly error?: string;
  /** For a request to a NetWare driver, which has no CDB and no status. */
  readonly completionCode?: number;
}

export interface CheckResult {
  readonly id: string;
  /** The device's address. */
  readonly device: string;
  readonly rule: string;
  readonly level: ValidationLevel;
  readonly outcome: Outcome;
  readonly detail: string;
  /** For a skip: the device could not be tested. Any other skip is of a feature that is optional. */
  readonly untested?: true;
  /** Over all rounds. */
  readonly durationMs: number;
  /** In how many rounds it failed. */
  readonly failures: number;
  /** For a failure: the last commands before it, the very last at the end. */
  readonly evidence?: Evidence[];
  /** For a failure over a device's health: its figures, in words. `evidence` then has the replies that gave them. */
  readonly health?: string;
}

/** Milliseconds, by nearest rank. */
export interface Latency {
  readonly command: string;
  readonly count: number;
  readonly min: number;
  readonly p50: number;
  readonly p90: number;
  readonly p99: number;
  readonly max: number;
}

export interface SlotSummary {
  readonly type: "drive" | "slot" | "mailSlot" | "transport";
  readonly number: number;
  readonly full: boolean;
  readonly barcode?: string;
}

/** `incomplete` is a device that failed nothing, but could not be tested in full. */
export type DeviceVerdict = "pass" | "fail" | "incomplete";

/** What `qualify` found across a disk. */
export interface Surface {
  readonly blocks: number;
  readonly blockSize: number;
  /** Equal parts of what was read, in order. */
  readonly zones: { readonly lba: number; readonly count: number; readonly bytesPerSecond: number }[];
  /** At most 1,000 of each kind. */
  readonly faults: {
    readonly lba: number;
    readonly count: number;
    readonly kind: "unreadable" | "unwritable" | "miscompare" | "weak" | "slow";
  }[];
}

/** Blocks that a disk has replaced, or is waiting to. A SCSI disk counts the first, and an ATA disk the second. */
export interface DefectCounts {
  readonly grownDefects?: number;
  readonly reallocatedSectors?: number;
  readonly pendingSectors?: number;
}

/** A disk as `qualify` last saw it. What it does not report is absent. */
export interface Wear extends DefectCounts {
  readonly capacityBytes?: number;
  readonly powerOnHours?: number;
  /** Those that this run read only with error recovery. */
  readonly weakBlocks?: number;
  /** By how much the counts rose during the run. */
  readonly grew: DefectCounts;
}

/** Whole pages, in hex, for a later run to be compared with. A list that was not read is absent. */
export interface ReportedPages {
  readonly mode?: string[];
  readonly savedMode?: string[];
  readonly vpd?: string[];
}

export interface DeviceReport {
  readonly address: string;
  readonly verdict: DeviceVerdict;
  /** Why the verdict is not `pass`, or what a pass leaves out. */
  readonly reasons: string[];
  readonly surface?: Surface;
  readonly wear?: Wear;
  /** Of a disk, if its enclosure was among the devices and the match is certain. It is what `locate` takes. */
  readonly bay?: number;
  /** The enclosure's own text for that bay. It may count from 1 where `bay` counts from 0. */
  readonly bayName?: string;
  /** The enclosure's address. */
  readonly enclosure?: string;
  /** From `validate`. */
  readonly pages?: ReportedPages;
  /** How many resets the device reported during the run. Absent where they cannot be seen. */
  readonly resets?: number;
  readonly backend: Backend;
  readonly kind: DeviceKind;
  readonly vendor: string;
  readonly product: string;
  /** The firmware's. */
  readonly revision: string;
  readonly serial?: string;
  readonly latency: Latency[];
  /** A changer's elements, before the checks. */
  readonly slots?: SlotSummary[];
}

/** A check whose outcome is not the baseline's. A side on which it did not run is absent. */
export interface Change {
  readonly id: string;
  readonly device: string;
  readonly before?: Outcome;
  readonly after?: Outcome;
  /** It passed in the baseline and is now skipped, which counts as a new failure. */
  readonly lost?: true;
}

/** A field of a mode page or a VPD page whose value is not the baseline's. */
export interface FieldChange {
  readonly device: string;
  readonly list: keyof ReportedPages;
  /** Such as "mode page 08h (Caching)". */
  readonly page: string;
  readonly field: string;
  readonly before: string;
  readonly after: string;
}

export interface Comparison {
  readonly started?: string;
  readonly changes: Change[];
  readonly newFailures: number;
  readonly firmware: { readonly device: string; readonly before: string; readonly after: string }[];
  /** Changes of capacity, identity and latency, one sentence each. They fail nothing. */
  readonly notes?: string[];
  readonly fields?: FieldChange[];
  /** The addresses that the baseline's devices had, of those that this run does not have. */
  readonly missing?: string[];
  /** The new failures that are not a check's. One without a `device` is of the run as a whole. */
  readonly failures?: { readonly device?: string; readonly reason: string }[];
}

/** Plain JSON. A saved one can be a later run's baseline. */
export interface ValidationReport {
  readonly version: number;
  /** Absent for `validate`. */
  readonly suite?: "qualify";
  readonly started: string;
  readonly level: ValidationLevel;
  readonly rounds: number;
  readonly interrupted: boolean;
  /** Every device passed. Against a baseline, a device may also have failures that it had before. */
  readonly ok: boolean;
  readonly summary: Record<Outcome, number>;
  readonly devices: DeviceReport[];
  readonly checks: CheckResult[];
  readonly baseline?: Comparison;
}

export type ExaminedDevice = Omit<DeviceReport, "verdict" | "reasons"> & {
  /** What was left untested, where no check's result says so. It keeps the device from passing. */
  readonly gaps?: string[];
  /** What a reader has to know whatever the verdict. */
  readonly remarks?: string[];
};

/** One reason for each detail, since a device that is not ready gives the same one to dozens of checks. */
function reasonsOf(checks: CheckResult[]): string[] {
  return [...new Set(checks.map(({ detail }) => detail))].map((detail) => {
    const [first, ...others] = checks.filter((check) => check.detail === detail);
    return `${first?.id}${others.length > 0 ? ` and ${others.length} more` : ""}: ${detail}`;
  });
}

function judge({ gaps = [], remarks = [], ...device }: ExaminedDevice, all: CheckResult[], baseline?: Comparison) {
  const { changes = [], failures: others = [] } = baseline ?? {};
  const checks = all.filter((check) => check.device === device.address);
  const lost = checks.filter(({ id }) =>
    changes.some((change) => change.lost && change.id === id && change.device === device.address),
  );
  const failures = [
    ...reasonsOf(checks.filter(({ outcome }) => outcome === "fail")),
    ...reasonsOf(lost.map((check) => ({ ...check, detail: `passed in the baseline, and now ${check.detail}` }))),
    ...others.filter((failure) => failure.device === device.address).map(({ reason }) => reason),
  ];
  const untested = checks.filter((check) => check.untested);
  const ranNothing = checks.every(({ outcome }) => outcome === "skip");
  const isComplete = untested.length + gaps.length === 0 && !ranNothing;
  const verdict: DeviceVerdict = failures.length > 0 ? "fail" : isComplete ? "pass" : "incomplete";
  const reasons = [
    ...failures,
    ...reasonsOf(untested.filter((check) => !lost.includes(check))),
    ...gaps.filter((gap) => !untested.some(({ detail }) => detail === gap)),
    ...(ranNothing && untested.length + gaps.length === 0 ? ["no check ran"] : []),
    ...remarks,
  ];
  return { isComplete, device: { ...device, verdict, reasons } };
}

export function assembleReport(
  run: Pick<ValidationReport, "suite" | "started" | "level" | "rounds" | "interrupted">,
  examined: ExaminedDevice[],
  checks: CheckResult[],
  baseline?: Comparison,
): ValidationReport {
  const judged = examined.map((device) => judge(device, checks, baseline));
  const devices = judged.map(({ device }) => device);
  const count = (wanted: Outcome) => checks.filter(({ outcome }) => outcome === wanted).length;
  const summary = { pass: count("pass"), fail: count("fail"), skip: count("skip") };
  // A baseline excuses a known failure, and never a device that was not tested.
  const isComplete = judged.length > 0 && judged.every((each) => each.isComplete);
  const ok = !run.interrupted && isComplete && (baseline?.newFailures ?? summary.fail) === 0;
  return { version: REPORT_VERSION, ...run, ok, summary, devices, checks, ...(baseline && { baseline }) };
}
