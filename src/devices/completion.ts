import { hasCode } from "../base/errors.js";
import type { CommandInfo } from "../scsi/command.js";
import { outcomeOfSenseData } from "../scsi/outcomes.js";
import { optional } from "../scsi/refusals.js";
import type { Sense } from "../scsi/spc/sense-fields.js";
import type { Operation } from "./core/operation.js";
import { readReadiness, readSense, requireReady } from "./readiness.js";

/** The work goes on in the drive whatever becomes of a poll, so only this many failures in a row end the waiting. */
const MAX_FAILED_POLLS = 5;

/** The sense of work that is still under way, or nothing once it has ended well. */
async function senseOfWork(op: Operation): Promise<Sense | undefined> {
  const { kind } = op.state;
  const isUnderWay = (sense: Sense | undefined) =>
    sense !== undefined && outcomeOfSenseData(sense, kind).verdict === "inProgress";
  const { sense: asked } = await readReadiness(op);
  if (asked && !isUnderWay(asked)) requireReady(op, { sense: asked });
  if (asked?.progress !== undefined) return asked;
  // Some devices show the work only to REQUEST SENSE, and that is also where one that has failed says so.
  const told = await optional(readSense(op.unstoppable));
  if (isUnderWay(told)) return told;
  const { verdict } = told ? outcomeOfSenseData(told, kind) : { verdict: "done" };
  if (!asked && !["done", "retry", "unitAttention"].includes(verdict)) requireReady(op, { sense: told });
  return asked;
}

/** The poll went wrong, and not the work: no reply came, or one that says nothing of the device. */
const isPassing = (op: Operation, error: unknown) =>
  hasCode(error, "TIMEOUT", "TRANSPORT_FAILED", "BAD_STATUS") || op.outcomeOf(error).verdict === "interrupted";

/** Polls until the work that `command` started with IMMED has ended. */
export async function waitForCompletion(
  started: Operation,
  work: string,
  command: CommandInfo,
  survivesReset = false,
): Promise<void> {
  const op = started.unconditional.with({ timeoutMs: undefined });
  const mark = op.mark();
  const limitMs = op.runner.timeoutFor(command, started.timeoutMs);
  let percent = 0;
  let failures = 0;
  async function hasEnded(): Promise<true | undefined> {
    try {
      const underWay = await senseOfWork(op);
      if (!underWay) return true;
      failures = 0;
      if (underWay.progress !== undefined) percent = Math.floor(underWay.progress * 1000) / 10;
    } catch (error) {
      if (!isPassing(op, error) || ++failures > MAX_FAILED_POLLS) throw error;
    }
    op.onProgress?.({ done: percent, total: 100, unit: "percent" });
  }

  try {
    if (!(await op.poll({ limitMs }, hasEnded))) throw op.error("TIMEOUT", `not finished after ${limitMs} ms`);
  } catch (error) {
    if (!hasCode(error, "ABORTED", "TIMEOUT")) throw error;
    throw error.with(
      { completed: { percent } },
      `the ${work} was ${percent}% done and goes on in the drive; do not reset it`,
    );
  }
  // A fixed disk may report a change of medium just because the format has ended.
  const swap = op.runner.learned.removable ? mark.changed("medium") : undefined;
  const cause = survivesReset ? undefined : (mark.changed("reset") ?? swap);
  if (cause) {
    const what = cause.event === "reset" ? "device was reset" : "medium was changed";
    throw op
      .error("CHECK_CONDITION", `the ${what} during the ${work}, which may not have finished`)
      .with({ sense: cause.sense });
  }
  op.onProgress?.({ done: 100, total: 100, unit: "percent" });
}
