import { ScsiError } from "../../base/errors.js";
import { senseOf } from "../../scsi/refusals.js";
import * as ssc from "../../scsi/ssc/commands.js";
import type { TapePosition } from "../../scsi/ssc/position.js";
import type { Operation } from "../core/operation.js";
import type { Result } from "../core/runner.js";
import { confirmPosition } from "./position-check.js";
import { tapeState } from "./state.js";

export interface TapeWriteResult {
  /** The write did happen, and the end of the tape is near. */
  readonly earlyWarning: boolean;
}

/** `completed.bytes` is how much of this write fitted. Below zero, buffered earlier writes were lost too. */
function asEndOfMedium(op: Operation, error: unknown, bytesOf: (residue: number | undefined) => number): unknown {
  const sense = senseOf(error);
  if (!(error instanceof ScsiError) || !sense || op.outcomeOf(error).event !== "overflow") return error;
  const { device, command, cdb, status } = error;
  const completed = { bytes: bytesOf(sense.information) };
  op.dataLossReported();
  return new ScsiError("END_OF_MEDIUM", "the tape is full", { device, command, cdb, status, sense, completed });
}

/**
 * `blockSize` is 0 for one variable record. An old drive stops at early warning, part of the way through a fixed
 * transfer. That is an error, unless the caller `mayStop` and so writes the `unwritten` bytes elsewhere.
 */
export async function writeRecords(
  op: Operation,
  dataOut: Uint8Array,
  blockSize: number,
  mayStop = false,
): Promise<TapeWriteResult & { unwritten?: number }> {
  const { name } = ssc.write6;
  const unit = blockSize || 1;
  const length = dataOut.length / unit;
  let result: Result;
  try {
    result = await op.send(ssc.write6, { fixed: blockSize > 0, length }, { dataOut });
  } catch (error) {
    const unwritten = (residue: number | undefined) =>
      blockSize > 0 ? (residue ?? length) : Math.max(length, residue ?? 0);
    throw asEndOfMedium(op, error, (residue) => (length - unwritten(residue)) * unit);
  }
  const { sense, outcome, transferred } = result;
  const earlyWarning = outcome.event === "earlyWarning";
  if (earlyWarning && blockSize > 0 && sense?.information) {
    // A larger residue counts blocks of earlier commands, which the drive still holds.
    if (mayStop && sense.information > 0 && sense.information <= length)
      return { earlyWarning, unwritten: sense.information * unit };
    op.dataLossReported();
    const completed = { bytes: (length - sense.information) * unit };
    throw op.error("END_OF_MEDIUM", "the drive stopped at early warning", name).with({ sense, completed });
  }
  // Some adapters lose the residual of a command that ends with sense.
  if (transferred >= length * unit || (sense && transferred === 0)) return { earlyWarning };
  const text = `the drive took only ${transferred} of ${length * unit} bytes`;
  tapeState(op).positionLost({ text });
  throw op.error("MALFORMED_REPLY", text, name);
}

/**
 * Also empties the drive's buffer onto the tape, and with a count of 0 does only that. The position afterwards shows
 * that every record has arrived.
 */
export async function writeFilemarks(
  op: Operation,
  count: number,
  setmarks = false,
): Promise<TapeWriteResult & { position: TapePosition }> {
  const { outcome } = await op
    .send(ssc.writeFilemarks, { count, setmarks }, count === 0 ? { effect: "setting" } : {})
    .catch((error: unknown) => {
      throw asEndOfMedium(op, error, () => 0);
    });
  if (count === 0) op.reportDataLoss(ssc.writeFilemarks.name);
  return { earlyWarning: outcome.event === "earlyWarning", position: await confirmPosition(op.unstoppable) };
}
