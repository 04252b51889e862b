import { requireInteger, ScsiError } from "../../base/errors.js";
import { mayLackCommand, means, optional } from "../../scsi/refusals.js";
import * as ssc from "../../scsi/ssc/commands.js";
import type { ExpectedPosition } from "../../scsi/ssc/expected-position.js";
import {
  decodePosition,
  longPosition,
  PositionForm,
  shortPosition,
  SpaceCode,
  type TapePosition,
} from "../../scsi/ssc/position.js";
import type { Cause } from "../core/mark.js";
import type { Operation } from "../core/operation.js";
import type { Result } from "../core/runner.js";
import { checkOptions } from "../options.js";
import { tapeState } from "./state.js";

/** What ended a read or a movement before its count ran out. */
export type TapeEvent = "filemark" | "endOfData" | "endOfMedium" | "beginningOfMedium";

export function eventOf({ outcome: { event } }: Result): TapeEvent | undefined {
  if (event === "earlyWarning") return "endOfMedium";
  return event === "filemark" || event === "endOfData" || event === "endOfMedium" || event === "beginningOfMedium"
    ? event
    : undefined;
}

export interface SpaceResult {
  /** Absent when the whole count was passed. */
  readonly event?: TapeEvent;
  /** How much of the count was left, if the drive says. */
  readonly residue?: number;
}

/** A block number as `position` gives it, or the start of a file. Without either, the start of the partition. */
export interface TapePlace {
  block?: number;
  file?: number;
  partition?: number;
}

/** The caller is told that the position is lost, and with it whatever the drive had buffered. */
export function positionLostError(op: Operation, cause: Cause): ScsiError {
  op.dataLossReported();
  const consequence = "the tape may not be where it was; rewind, locate or go to the end of data first";
  return op.errorFor(cause, consequence, "POSITION_LOST");
}

/** For a finding that contradicts the expected position, when the drive has reported nothing. */
export const unexplained = (finding: string): Cause => ({
  text: `${finding} (it was reset, lost records, or was used by another program)`,
});

export function losePosition(op: Operation, finding: string): ScsiError {
  const cause = unexplained(finding);
  tapeState(op).positionLost(cause);
  return positionLostError(op, cause);
}

const MAX_SPACE_COUNT = 0x7fffff;

/** False only where the expected position rules it out. */
function mayReachBeginning({ block, minBlock = 0, file = 0 }: ExpectedPosition, code: number, count: number): boolean {
  if (code === SpaceCode.blocks) return (block ?? minBlock) + count <= 0;
  return code !== SpaceCode.filemarks || file + count < 0;
}

export async function space(op: Operation, code: number, count: number): Promise<SpaceResult> {
  const direction = Math.sign(count);
  for (let left = Math.abs(count); left > 0;) {
    const step = Math.min(left, MAX_SPACE_COUNT);
    const before = tapeState(op).position.expected;
    const result = await op.send(ssc.space, { code, count: direction * step });
    const { sense } = result;
    const event = eventOf(result);
    left -= step;
    if (event === undefined) continue;
    // Going backwards, older drives flag the beginning with the end-of-medium bit alone.
    const met = event === "endOfMedium" && direction < 0 ? "beginningOfMedium" : event;
    if (event === "beginningOfMedium" && !mayReachBeginning(before, code, direction * step))
      throw losePosition(op, "the drive met the beginning of the tape too soon");
    return { event: met, ...(sense?.information !== undefined && { residue: left + Math.abs(sense.information | 0) }) };
  }
  return {};
}

export async function spaceToEndOfData(op: Operation): Promise<void> {
  const go = () => op.send(ssc.space, { code: SpaceCode.endOfData });
  // GOOD is the standard's answer. Some drives say "end of data" instead, and an append is too much to stake on hearing that once.
  const first = await go();
  const result = eventOf(first) ? await go() : first;
  const event = eventOf(result);
  // A blank tape has no end mark. On a used one, the drive has stopped at damage, and more data may follow.
  const sense = [first.sense, result.sense].find((each) => means(each, "endOfDataNotFound"));
  if (sense && !(await readPosition(op)).atBeginning)
    throw op.errorFor(
      { text: `the drive reported ${sense.text}`, sense },
      "the tape's data may go on past this point, and it is not safe to append",
    );
  if (event === "filemark" || event === "beginningOfMedium")
    throw op.error("MALFORMED_REPLY", `going to the end of data stopped at ${event}`, ssc.space.name);
}

export async function readPosition(op: Operation): Promise<TapePosition> {
  const ask = (form: "long" | "short", length: number) =>
    optional(op.fetch(ssc.readPosition, { form: PositionForm[form] }, length, (reply) => decodePosition(reply, form)));
  const long = await ask("long", longPosition.length);
  if (long?.block !== undefined) return long;
  return (await ask("short", shortPosition.length)) ?? long ?? { atBeginning: false, pastEarlyWarning: false };
}

function pastTheEnd(op: Operation, place: string): ScsiError {
  return op.error("END_OF_DATA", `the data ends before ${place}; the tape is at the end of data`);
}

/** Filemarks count as blocks, and each one stops a SPACE. */
async function spaceToBlock(op: Operation, block: number): Promise<void> {
  await op.send(ssc.rewind, {});
  for (let left = block; left > 0;) {
    const { event, residue } = await space(op, SpaceCode.blocks, left);
    if (event === undefined) return;
    if (event !== "filemark") throw pastTheEnd(op, `block ${block}`);
    if (!residue)
      throw op.error(
        "UNSUPPORTED",
        "the drive has no LOCATE, and does not say how far a SPACE went; go by file instead",
      );
    left = Math.min(left, residue) - 1;
  }
}

/** On a tape that has never been written, block 0 is past the end of data, and some drives say so on arriving there. */
async function isAtStartOf(op: Operation, wanted: number | undefined): Promise<boolean> {
  const { block = 0, partition = wanted } = await readPosition(op);
  return block === 0 && (wanted ?? partition) === partition;
}

async function locateBlock(op: Operation, block: number, partition: number | undefined): Promise<void> {
  const values = { target: block, partition, changePartition: partition !== undefined };
  try {
    const result = block < 2 ** 32 ? await op.send(ssc.locate10, values) : await op.send(ssc.locate16, values);
    if (eventOf(result) && !(block === 0 && (await isAtStartOf(op, partition)))) throw pastTheEnd(op, `block ${block}`);
  } catch (error) {
    if (!mayLackCommand(error)) throw error;
    if (partition) throw op.error("UNSUPPORTED", "the drive has no LOCATE, and so no way to change partition");
    await spaceToBlock(op, block);
  }
}

async function locateFile(op: Operation, file: number, partition: number | undefined): Promise<void> {
  const values = { destinationType: 1, target: file - 1, partition, changePartition: partition !== undefined };
  const located = file > 1 && (await optional(op.send(ssc.locate16, values)));
  // Makers differ in how they count and on which side of a filemark they stop. So aim short, ask, and space the rest.
  const reached = located && eventOf(located) !== "endOfData" ? (await readPosition(op)).file : undefined;
  const from = reached !== undefined && reached < file ? reached : 0;
  if (from === 0) await locateBlock(op, 0, partition);
  if ((await space(op, SpaceCode.filemarks, file - from)).event) throw pastTheEnd(op, `file ${file}`);
}

export function checkPlace(place: TapePlace): TapePlace {
  const { block, file, partition } = checkOptions(place, { block: "number", file: "number", partition: "number" });
  if (block !== undefined && file !== undefined)
    throw new ScsiError("INVALID_ARGUMENT", "locate takes a block or a file, not both");
  if (block === undefined && file === undefined && partition === undefined)
    throw new ScsiError("INVALID_ARGUMENT", "locate needs a block, a file or a partition");
  requireInteger("block", block ?? 0, 0);
  requireInteger("file", file ?? 0, 0);
  requireInteger("partition", partition ?? 0, 0, 255);
  return place;
}

export function locate(op: Operation, { block = 0, file, partition }: TapePlace): Promise<void> {
  return file === undefined ? locateBlock(op, block, partition) : locateFile(op, file, partition);
}
