import type { DeviceKind } from "../scsi/spc/inquiry.js";
import type { Backend } from "../transport/transport.js";
import type { ValidationLevel } from "./check.js";

export const REPORT_VERSION = 1;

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

export interface DeviceReport {
  readonly address: string;
  readonly verdict: DeviceVerdict;
  /** Why the verdict is not `pass`, or what a pass leaves out. */
  readonly reasons: string[];
  readonly surface?: Surface;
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

export interface Comparison {
  readonly started?: string;
  readonly changes: Change[];
  readonly newFailures: number;
  readonly firmware: { readonly device: string; readonly before: string; readonly after: string }[];
  /** Changes of capacity, identity and latency, one sentence each. They fail nothing. */
  readonly notes?: string[];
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
  /** Something ran, the run was not interrupted, and nothing failed (against a baseline: nothing new). */
  readonly ok: boolean;
  readonly summary: Record<Outcome, number>;
  readonly devices: DeviceReport[];
  readonly checks: CheckResult[];
  readonly baseline?: Comparison;
}

export type ExaminedDevice = Omit<DeviceReport, "verdict" | "reasons">;

function verdictOf(checks: CheckResult[]): Pick<DeviceReport, "verdict" | "reasons"> {
  const reasonsOf = (some: CheckResult[]) => some.map(({ id, detail }) => `${id}: ${detail}`);
  const [failed, untested] = [
    checks.filter(({ outcome }) => outcome === "fail"),
    checks.filter((check) => check.untested),
  ];
  if (failed.length > 0) return { verdict: "fail", reasons: reasonsOf(failed) };
  return { verdict: untested.length > 0 ? "incomplete" : "pass", reasons: reasonsOf(untested) };
}

export function assembleReport(
  run: Pick<ValidationReport, "suite" | "started" | "level" | "rounds" | "interrupted">,
  examined: ExaminedDevice[],
  checks: CheckResult[],
  baseline?: Comparison,
): ValidationReport {
  const devices = examined.map((device) => ({
    ...device,
    ...verdictOf(checks.filter((check) => check.device === device.address)),
  }));
  const count = (wanted: Outcome) => checks.filter(({ outcome }) => outcome === wanted).length;
  const summary = { pass: count("pass"), fail: count("fail"), skip: count("skip") };
  const ok = !run.interrupted && summary.pass + summary.fail > 0 && (baseline?.newFailures ?? summary.fail) === 0;
  return { version: REPORT_VERSION, ...run, ok, summary, devices, checks, ...(baseline && { baseline }) };
}
