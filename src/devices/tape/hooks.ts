// What a tape drive needs around each command, whichever call sends it.
import { ScsiError, tolerate } from "../../base/errors.js";
import type { CommandInfo } from "../../scsi/command.js";
import { means } from "../../scsi/refusals.js";
import { inquiry } from "../../scsi/spc/commands.js";
import type { CommandHooks, Operation } from "../core/operation.js";
import { requireReady } from "../readiness.js";
import { nextKeyLabel } from "./encryption.js";
import { checkBeforeSpacing, checkBeforeWriting, isCheckDue } from "./position-check.js";
import { tapeState } from "./state.js";

/** What a tape drive answers even while it calibrates. */
const neverBlocks = ({ category, opcode }: CommandInfo) =>
  category === "readiness" || category === "senseData" || opcode === inquiry.opcode;

/** A drive that calibrates or moves blocks other commands, for hours, and a timeout would reset it. */
async function awaitIdle(op: Operation): Promise<void> {
  if (!op.runner.decide("asksWhetherIdle", true)) return;
  // Whatever else the drive objects to, the command itself may be allowed.
  const hasAnswered = (error: unknown) => error instanceof ScsiError && error.status !== undefined;
  const answer = await tolerate(op.awaitReady({ noticeMs: op.noticeMs }), hasAnswered);
  if (answer?.outcome.verdict === "inProgress" && !answer.outcome.lengthy) requireReady(op, answer);
}

export const TAPE_HOOKS: CommandHooks = {
  before(op, info) {
    if (!op.precondition) return op.ticket.hasSeenIdle || neverBlocks(info) ? undefined : awaitIdle(op);
    if (op.medium !== "position") return undefined;
    const { lastReset } = tapeState(op);
    if (lastReset && info.category === "space") return checkBeforeSpacing(op, lastReset);
    const isDue = info.effect === "destructive" && (info.category !== "tapeWrite" || isCheckDue(op));
    return isDue ? checkBeforeWriting(op) : undefined;
  },

  mayRepeatMotion: (op) => !tapeState(op).position.lostBy,

  async remarkOn(op, failure, { category }) {
    const label = category === "tapeRead" && means(failure, "lacksKey") ? await nextKeyLabel(op) : undefined;
    return label && `the record was written with the key labelled "${label}"`;
  },
};
