import { hasCode, messageOf } from "../base/errors.js";
import { Verdict, type CheckContext, type SkipCause } from "./check.js";
import { INTERRUPTED, type CheckResult, type Evidence, type Outcome } from "./report.js";

export interface Finding {
  readonly outcome: Outcome;
  readonly detail: string;
  readonly skipCause?: SkipCause;
  readonly evidence?: Evidence[];
}

type Undoing = (() => Promise<unknown>)[];

export const prevented = (detail: string): Finding => ({ outcome: "skip", detail, skipCause: "prevented" });

export const isUntested = ({ skipCause }: Finding): boolean => skipCause === "notReady" || skipCause === "prevented";

export function findingFrom(error: unknown): Finding {
  const detail = messageOf(error);
  if (error instanceof Verdict && error.ending !== "fail") return { outcome: "skip", detail, skipCause: error.ending };
  if (hasCode(error, "ABORTED")) return prevented(INTERRUPTED);
  return hasCode(error, "DESTRUCTIVE_REFUSED", "DEVICE_IN_USE") ? prevented(detail) : { outcome: "fail", detail };
}

/** A check written in JavaScript can return anything. */
export function findingOfReturn(value: unknown): Finding {
  if (value === false) return { outcome: "fail", detail: "the check returned false" };
  return { outcome: "pass", detail: typeof value === "string" ? value : "" };
}

/** The fields of a report's result that a finding decides. */
export function resultOf(finding: Finding): Pick<CheckResult, "outcome" | "detail" | "untested" | "evidence"> {
  const { outcome, detail, evidence } = finding;
  return { outcome, detail, ...(isUntested(finding) && { untested: true }), ...(outcome === "fail" && { evidence }) };
}

/** How a check gives its verdict, and has things put back. `onVerdict` hears of one even if the check catches it. */
export function judgeFor(
  undoing: Undoing,
  onVerdict?: (verdict: Verdict) => void,
): Pick<CheckContext, "require" | "fail" | "skip" | "untested" | "undo"> {
  const endAs =
    (ending: Verdict["ending"]) =>
    (detail: string): never => {
      const verdict = new Verdict(ending, detail);
      onVerdict?.(verdict);
      throw verdict;
    };
  const fail = endAs("fail");
  return {
    fail,
    require(condition, detail) {
      if (typeof (condition as Partial<PromiseLike<unknown>> | undefined)?.then === "function")
        fail(`require was given a promise, which has to be awaited first (${detail})`);
      if (typeof (detail as unknown) === "boolean") fail("require takes the condition first, and then the text");
      if (!condition) fail(detail);
    },
    undo: (work) => void undoing.push(work),
    untested: endAs("prevented"),
    skip: endAs("optional"),
  };
}

/** Puts things back, the last first. Failing to is a failure of the check. */
export async function afterUndoing(
  found: Finding,
  undoing: Undoing,
  takeEvidence = () => found.evidence,
): Promise<Finding> {
  let finding = found;
  for (const work of undoing.toReversed()) {
    try {
      await work();
    } catch (error) {
      const earlier = finding.outcome === "fail" ? finding : undefined;
      const detail = [earlier?.detail, `the device could not be put back as it was: ${messageOf(error)}`]
        .filter(Boolean)
        .join("; ");
      finding = { outcome: "fail", detail, evidence: earlier?.evidence ?? takeEvidence() };
    }
  }
  return finding;
}
