// A lock cannot stop a reset, and any program can take its unit attention. So the position is compared with the drive's.
import type { ScsiError } from "../../base/errors.js";
import { optional } from "../../scsi/refusals.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { positionMismatch } from "../../scsi/ssc/expected-position.js";
import type { TapePosition } from "../../scsi/ssc/position.js";
import type { Operation } from "../core/operation.js";
import type { Cause } from "../core/unit-state.js";
import { readPosition, spaceToEndOfData } from "./positioning.js";

/** After this long without a record the drive has stopped, and a question costs it nothing. */
const STOPPED_AFTER_MS = 400;

/** The caller is told that the position is lost, and with it whatever the drive had buffered. */
export function positionLostError(op: Operation, cause: Cause): ScsiError {
  op.state.dataLossReported(op.runner);
  const consequence = "the tape may not be where it was; rewind, locate or go to the end of data first";
  return op.errorFor(cause, consequence, "POSITION_LOST");
}

const causeOf = (finding: string) => ({
  text: `${finding} (it was reset, lost records, or was used by another program)`,
});

/** Any move empties the drive's buffer. This is the last chance to see that the records in it have not arrived. */
export async function checkBufferedRecords(op: Operation): Promise<void> {
  const { state } = op;
  if (!state.hasUnflushedData() || state.position.lostBy) return;
  const found = await readPosition(op);
  const mismatch = positionMismatch(state.position.expected, found);
  if (mismatch !== undefined) state.recordsLost(causeOf(mismatch));
}

function losePosition(op: Operation, finding: string): ScsiError {
  const cause = causeOf(finding);
  op.state.positionLost(cause);
  return positionLostError(op, cause);
}

/** Asks the drive where it is, and rejects with POSITION_LOST if that is not where our commands should have left it. */
export async function confirmPosition(op: Operation): Promise<TapePosition> {
  const found = await readPosition(op);
  // The question itself may have been the one to get a unit attention.
  op.precondition?.();
  const mismatch = positionMismatch(op.state.position.expected, found);
  if (mismatch !== undefined) throw losePosition(op, mismatch);
  const { partition, block, file } = found;
  if (block !== undefined) op.state.positionLearned({ partition, block, file });
  return found;
}

/** Whether a record or a filemark follows. The tape ends where it was. */
export async function dataFollows(op: Operation): Promise<boolean> {
  if ((await op.send(ssc.space, { count: 1 })).outcome.event === "endOfData") return false;
  await op.unstoppable.send(ssc.space, { count: -1 });
  return true;
}

/** False while the tape is streaming. A replay does as the recorded run did. */
export function isCheckDue({ state: { position }, runner: { transport } }: Operation): boolean {
  if (position.lastWriteAt === undefined) return true;
  return (
    transport.trace?.isNext(ssc.readPosition.opcode) ?? performance.now() - position.lastWriteAt > STOPPED_AFTER_MS
  );
}

/** A write ends the tape's data where it lands, so this comes before a file's first record and after each pause. */
export async function checkBeforeWriting(op: Operation): Promise<void> {
  const { block } = await confirmPosition(op);
  const { expected } = op.state.position;
  if (!expected.atEndOfData) return;
  if (block === undefined && expected.block !== 0) return void (await optional(spaceToEndOfData(op)));
  // The number was read after going to the end of data, and so would not show a rewind between the two.
  if (!expected.isAfterWrite && (await dataFollows(op)))
    throw losePosition(op, "data follows where the end of data should be");
}
