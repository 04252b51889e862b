import { hasCode, messageOf } from "../scsi/errors.js";
import { Verdict, type CheckContext } from "./check.js";
import type { Evidence, Outcome } from "./report.js";

export interface Finding {
  readonly outcome: Outcome;
  readonly detail: string;
  readonly untested?: true;
  readonly evidence?: Evidence[];
}

type Undoing = (() => Promise<unknown>)[];

export function findingFrom(error: unknown): Finding {
  if (error instanceof Verdict) return { outcome: error.outcome, detail: error.message, untested: error.untested };
  if (hasCode(error, "ABORTED")) return { outcome: "skip", detail: "the run was interrupted" };
  return {
    outcome: hasCode(error, "DESTRUCTIVE_REFUSED", "DEVICE_IN_USE") ? "skip" : "fail",
    detail: messageOf(error),
  };
}

/** How a check gives its verdict, and has things put back. */
export function judgeFor(undoing: Undoing): Pick<CheckContext, "require" | "fail" | "skip" | "untested" | "undo"> {
  const fail = (detail: string): never => {
    throw new Verdict("fail", detail);
  };
  return {
    fail,
    require: (condition, detail) => (condition ? undefined : fail(detail)),
    undo: (work) => void undoing.push(work),
    untested(reason) {
      throw new Verdict("skip", reason, true);
    },
    skip(reason) {
      throw new Verdict("skip", reason);
    },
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
