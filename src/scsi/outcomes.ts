// What a reply means, decided once. Every layer asks here.
import { hex } from "../base/bytes.js";
import { ScsiError } from "../base/errors.js";
import { classifyCdb } from "./catalog.js";
import type { CommandInfo } from "./command.js";
import { CURRENT, DEFERRED, DONE, FAILED, type Outcome, type Row } from "./outcome-table.js";
import type { DeviceKind } from "./spc/inquiry.js";
import type { Sense } from "./spc/sense-fields.js";
import { Status, statusName } from "./status.js";

export type { Outcome, ReadyState, UnitEvent } from "./outcome-table.js";

const BY_STATUS: Readonly<Record<number, Outcome>> = {
  [Status.Good]: DONE,
  [Status.CheckCondition]: { verdict: "failed", mayBeBadBlock: true },
  [Status.Busy]: { verdict: "retry" },
  [Status.TaskSetFull]: { verdict: "retry" },
  [Status.ReservationConflict]: { verdict: "refused", remedy: "another host has reserved it" },
  [Status.AcaActive]: { verdict: "refused" },
  [Status.TaskAborted]: { verdict: "interrupted" },
};

/** Linux's host statuses for bus busy, parity, soft error, retry, requeue and a disrupted transport, which it retries too. */
const SOFT_HOST_ERRORS = [0x02, 0x06, 0x0b, 0x0c, 0x0d, 0x0e];

/** A test for one part of a row's sense, such as `00,02-04`. */
function testFor(part: string): (value: number) => boolean {
  if (part === "*") return () => true;
  const ranges = part.split(",").map((range) => range.split("-").map((digits) => parseInt(digits, 16)));
  return (value) => ranges.some(([low = 0, high = low]) => value >= low && value <= high);
}

const compile = (rows: readonly Row[]) =>
  rows.map(([sense, , outcome, where = {}]) => ({ tests: sense.split("/").map(testFor), outcome, where }));

const TABLES = { current: compile(CURRENT), deferred: compile(DEFERRED) };

export interface Answer {
  /** Absent when none came back. */
  readonly status?: number;
  readonly sense?: Sense;
  readonly hostStatus?: number;
}

export function outcomeOf(
  { status, sense, hostStatus }: Answer,
  { category }: Pick<CommandInfo, "category">,
  kind: DeviceKind,
): Outcome {
  if (status === undefined || (hostStatus && status === Status.Good))
    return SOFT_HOST_ERRORS.includes(hostStatus ?? 0) ? { verdict: "interrupted" } : FAILED;
  if (status === Status.ConditionMet) return category === "search" || category === "unknown" ? DONE : FAILED;
  if (!sense || (status !== Status.Good && status !== Status.CheckCondition)) return BY_STATUS[status] ?? FAILED;

  const code = [sense.key, sense.asc, sense.ascq];
  const row = TABLES[sense.deferred ? "deferred" : "current"].find(
    ({ tests, where }) =>
      tests.every((test, index) => test(code[index] ?? 0)) &&
      (where.kinds?.includes(kind) ?? true) &&
      (where.commands?.some((each) => each === category) ?? true) &&
      (where.status ?? status) === status &&
      (!where.flag || sense[where.flag]),
  );
  return row?.outcome ?? FAILED;
}

/** What the reply behind a failure came to. An error that has a reply and no CDB is that of a test of readiness. */
export const outcomeOfError = (error: unknown, kind: DeviceKind): Outcome =>
  error instanceof ScsiError
    ? outcomeOf(error, error.cdb ? classifyCdb(kind, error.cdb) : { category: "readiness" }, kind)
    : FAILED;

/** What REQUEST SENSE's data says of the device. */
export const outcomeOfSenseData = (sense: Sense, kind: DeviceKind): Outcome =>
  outcomeOf({ status: Status.Good, sense }, { category: "readiness" }, kind);

export const succeeded = ({ verdict }: Outcome): boolean => verdict === "done" || verdict === "event";

/** The command may have done some of its work, and the reply does not say how much. */
export const leavesDoubt = ({ verdict }: Outcome): boolean => verdict === "failed" || verdict === "interrupted";

/** The error for a reply that did not succeed. */
export function failureOf(
  { status = Status.Good, sense, hostStatus }: Answer,
  { verdict, remedy }: Outcome,
): ScsiError {
  const details = { status, ...(hostStatus !== undefined && { hostStatus }) };
  if (hostStatus && status === Status.Good)
    return new ScsiError(
      "TRANSPORT_FAILED",
      `the adapter failed (host status ${hex(hostStatus)}h); the outcome is unknown`,
      details,
    );
  const remark = remedy ?? (verdict === "unitAttention" ? "the command did not run" : undefined);
  const explained = (reason: string) => (remark === undefined ? reason : `${reason}; ${remark}`);
  if (sense && (status === Status.CheckCondition || status === Status.Good))
    return new ScsiError("CHECK_CONDITION", explained(sense.text), { ...details, sense });
  const lacking = status === Status.CheckCondition ? " without usable sense data" : "";
  return new ScsiError("BAD_STATUS", explained(`the device answered ${statusName(status)}${lacking}`), details);
}
