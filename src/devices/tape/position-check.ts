// A lock cannot stop a reset, and any program can take its unit attention. So the position is compared with the drive's.
import { isDeepStrictEqual } from "node:util";
import { optional } from "../../scsi/refusals.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { positionMismatch } from "../../scsi/ssc/expected-position.js";
import type { TapePosition } from "../../scsi/ssc/position.js";
import type { Cause } from "../core/mark.js";
import type { Operation } from "../core/operation.js";
import {
  losePosition,
  positionLostError,
  readPosition,
  space,
  spaceToEndOfData,
  unexplained,
  type SpaceResult,
} from "./positioning.js";
import { identifyCartridge } from "./reports.js";
import { tapeState } from "./state.js";

/** After this long without a record the drive has stopped, and a question costs it nothing. */
const STOPPED_AFTER_MS = 400;

/** Any move empties the drive's buffer. This is the last chance to see that the records in it have not arrived. */
export async function checkBufferedRecords(op: Operation): Promise<void> {
  const state = tapeState(op);
  if (!state.hasUnflushedData() || state.position.lostBy) return;
  const found = await readPosition(op);
  const mismatch = positionMismatch(state.position.expected, found);
  if (mismatch !== undefined) state.recordsLost(unexplained(mismatch));
}

/** Asks the drive where it is, and rejects with POSITION_LOST if that is not where our commands should have left it. */
export async function confirmPosition(op: Operation): Promise<TapePosition> {
  const found = await readPosition(op);
  // The question itself may have been the one to get a unit attention.
  op.precondition?.();
  const mismatch = positionMismatch(tapeState(op).position.expected, found);
  if (mismatch !== undefined) throw losePosition(op, mismatch);
  const { partition, block, file } = found;
  if (block !== undefined) tapeState(op).positionLearned({ partition, block, file });
  return found;
}

/** Whether a record or a filemark follows. The tape ends where it was. */
export async function dataFollows(op: Operation): Promise<boolean> {
  if ((await op.send(ssc.space, { count: 1 })).outcome.event === "endOfData") return false;
  await op.unstoppable.send(ssc.space, { count: -1 });
  return true;
}

export async function spaceAndConfirm(op: Operation, code: number, count: number): Promise<SpaceResult> {
  const result = await space(op, code, count);
  // Only the drive knows how many records it has passed.
  if (tapeState(op).position.expected.block === undefined) await confirmPosition(op.unstoppable);
  return result;
}

/** A new handle takes the tape as it stands. But a count that was meant for some place is not started from where a reset has left it. */
export async function checkBeforeSpacing(op: Operation, reset: Cause): Promise<void> {
  if (!op.runner.decide("makesSureOfMedium", true) || (await readPosition(op)).block) return;
  tapeState(op).positionLost(reset);
  throw positionLostError(op, reset);
}

/** False while the tape is streaming. */
export function isCheckDue(op: Operation): boolean {
  const { lastWriteAt } = tapeState(op).position;
  if (lastWriteAt === undefined) return op.runner.decide("checksPositionAfterQuery", true);
  return op.runner.decide("checksPositionBeforeRecord", performance.now() - lastWriteAt > STOPPED_AFTER_MS);
}

export async function requireChosenCartridge(op: Operation): Promise<void> {
  const { onlyCartridge } = tapeState(op);
  if (onlyCartridge && !isDeepStrictEqual(await identifyCartridge(op), onlyCartridge))
    throw op.error("DESTRUCTIVE_REFUSED", "the cartridge in the drive is no longer the one that was chosen");
}

/** A write ends the tape's data where it lands, so this comes before a file's first record and after each pause. */
export async function checkBeforeWriting(op: Operation): Promise<void> {
  const { block } = await confirmPosition(op);
  if (!block) await requireChosenCartridge(op);
  const { expected } = tapeState(op).position;
  if (!expected.atEndOfData) return;
  if (block === undefined && expected.block !== 0) return void (await optional(spaceToEndOfData(op)));
  // The number was read after going to the end of data, and so would not show a rewind between the two.
  if (!expected.isAfterWrite && (await dataFollows(op)))
    throw losePosition(op, "data follows where the end of data should be");
}
