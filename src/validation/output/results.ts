// A report by device, which is how all three outputs show it.
import type { CheckResult, DeviceReport, DeviceVerdict, ValidationReport } from "../report.js";

export interface DeviceResult extends DeviceReport {
  readonly checks: CheckResult[];
}

const reasonOf = ({ id, detail }: CheckResult): string => `${id}: ${detail}`;

/** Reports that were stored before devices had verdicts get one from their checks. */
function judge(checks: CheckResult[], interrupted: boolean): Pick<DeviceReport, "verdict" | "reasons"> {
  const failed = checks.filter(({ outcome }) => outcome === "fail");
  if (failed.length > 0) return { verdict: "fail", reasons: failed.map(reasonOf) };
  if (interrupted) return { verdict: "incomplete", reasons: ["the run was interrupted"] };
  if (checks.some(({ outcome }) => outcome === "pass")) return { verdict: "pass", reasons: [] };
  return { verdict: "incomplete", reasons: ["no check ran"] };
}

/** In the order given. */
export const resultsOf = (report: ValidationReport): DeviceResult[] =>
  report.devices.map((device) => {
    const checks = report.checks.filter((check) => check.device === device.address);
    return { ...judge(checks, report.interrupted), ...device, checks };
  });

export const VERDICTS: readonly DeviceVerdict[] = ["fail", "incomplete", "pass"];

export const worstFirst = (results: DeviceResult[]): DeviceResult[] =>
  results.toSorted((a, b) => VERDICTS.indexOf(a.verdict) - VERDICTS.indexOf(b.verdict));

/** The checks that failed, and then those that could not be tested. */
export const problemsOf = ({ checks }: DeviceResult): CheckResult[] => [
  ...checks.filter(({ outcome }) => outcome === "fail"),
  ...checks.filter(({ outcome, untested }) => outcome === "skip" && untested),
];

/** The reasons that do not just repeat one of those checks. */
export function otherReasons(result: DeviceResult): string[] {
  const problems = problemsOf(result);
  return result.reasons.filter(
    (reason) => !problems.some(({ id, detail }) => reason.startsWith(id) && reason.endsWith(`: ${detail}`)),
  );
}

/** The passing checks of `qualify`, whose details are what it measured. */
export const figuresOf = ({ suite }: ValidationReport, { checks }: DeviceResult): CheckResult[] =>
  suite === "qualify" ? checks.filter(({ outcome, detail }) => outcome === "pass" && detail !== "") : [];
