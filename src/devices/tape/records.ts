import { ScsiError } from "../../scsi/errors.js";
import { senseOf } from "../../scsi/spc/sense.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { SpaceCode } from "../../scsi/ssc/position.js";
import type { CallOptions } from "../options.js";
import type { Session } from "../session.js";
import { eventOf, isEarlyWarning, isEvent, isOverflow, type TapeEvent } from "./events.js";
import { space } from "./positioning.js";

export interface ReadResult {
  /** One record; in fixed block mode, as many blocks as fit. Empty when only an event was met. */
  readonly data: Buffer;
  readonly event?: TapeEvent;
}

export interface WriteResult {
  /** The write did happen, and the end of the tape is near. */
  readonly earlyWarning: boolean;
}

const NOTHING = Buffer.alloc(0);

async function stepBack(session: Session, options: CallOptions): Promise<void> {
  const { event } = await space(session, SpaceCode.blocks, -1, { timeoutMs: options.timeoutMs });
  if (event !== undefined && event !== "beginningOfMedium")
    throw session.error("MALFORMED_REPLY", `stepping back over a record met ${event}`, ssc.space.name);
}

/** Tries a buffer of `firstTry` bytes, and goes back for the record if it is longer but within `limit`. */
export async function readVariable(
  session: Session,
  limit: number,
  firstTry: number,
  options: CallOptions,
): Promise<ReadResult> {
  let length = firstTry;
  for (let attempt = 0; attempt < 2; attempt++) {
    const dataIn = Buffer.alloc(length);
    const call = { signal: attempt === 0 ? options.signal : undefined, timeoutMs: options.timeoutMs };
    const { sense, transferred } = await session.send(ssc.read6, { length }, { ...call, dataIn, accept: isEvent });
    const event = eventOf(sense);
    // Some drives flag early warning on a read that worked.
    const warnedOnly =
      event === "endOfMedium" &&
      sense !== undefined &&
      sense.key <= 1 &&
      (sense.incorrectLength || sense.information !== length);
    if (event !== undefined && !warnedOnly) return { data: NOTHING, event };
    if (!sense?.incorrectLength) return { data: dataIn };
    if (sense.information === undefined)
      throw session.error(
        "MALFORMED_REPLY",
        "the drive reports an incorrect length, but not the record's",
        ssc.read6.name,
      );
    const actual = length - (sense.information | 0);
    // Copied, so that a small record does not keep a large buffer alive.
    if (actual > 0 && actual <= length && transferred >= actual)
      return { data: Buffer.from(dataIn.subarray(0, actual)) };
    if (actual <= 0)
      throw session.error("MALFORMED_REPLY", `the drive reports a record of ${actual} bytes`, ssc.read6.name);
    // Either too long, or less arrived than the record holds. Reading it again at its own length settles both.
    await stepBack(session, options);
    if (actual > limit) {
      const reason = `the record has ${actual} bytes, and the limit is ${limit}; the tape is back before it, so read again with a larger size`;
      throw new ScsiError("RECORD_TOO_LONG", reason, { device: session.address, command: ssc.read6.name, sense });
    }
    length = actual;
  }
  throw session.error("MALFORMED_REPLY", "the record changed its length when it was read again", ssc.read6.name);
}

export async function readFixed(
  session: Session,
  blockSize: number,
  count: number,
  options: CallOptions,
): Promise<ReadResult> {
  const dataIn = Buffer.alloc(blockSize * count);
  const { sense } = await session.send(
    ssc.read6,
    { fixed: true, length: count },
    { ...options, dataIn, accept: isEvent },
  );
  const event = eventOf(sense);
  if (!sense || (event === undefined && !sense.incorrectLength)) return { data: dataIn };
  const residue = sense.information ?? (count === 1 || event === "endOfData" ? count : undefined);
  if (residue === undefined || residue < 0 || residue > count)
    throw session.error("MALFORMED_REPLY", "the drive does not say how many blocks it read", ssc.read6.name);
  const data = dataIn.subarray(0, (count - residue) * blockSize);
  if (event !== undefined) return { data, event };
  await stepBack(session, options);
  if (data.length > 0) return { data };
  const reason = `the next record is not of the drive's fixed block size, ${blockSize}; the tape is back before it, so set the block size to 0 and read again`;
  throw new ScsiError("RECORD_TOO_LONG", reason, { device: session.address, command: ssc.read6.name, sense });
}

/** `completed.bytes` is how much of this write fitted. Below zero, buffered earlier writes were lost too. */
function asEndOfMedium(error: unknown, bytesOf: (residue: number | undefined) => number): unknown {
  const sense = senseOf(error);
  if (!(error instanceof ScsiError) || !sense || !isOverflow(sense)) return error;
  const { device, command, cdb, status } = error;
  return new ScsiError("END_OF_MEDIUM", "the tape is full", {
    device,
    command,
    cdb,
    status,
    sense,
    completed: { bytes: bytesOf(sense.information) },
  });
}

/** `blockSize` is 0 for one variable record. */
export async function writeRecords(
  session: Session,
  dataOut: Uint8Array,
  blockSize: number,
  options: CallOptions,
): Promise<WriteResult> {
  const unit = blockSize || 1;
  const length = dataOut.length / unit;
  try {
    const { sense } = await session.send(ssc.write6, { fixed: blockSize > 0, length }, { ...options, dataOut });
    const earlyWarning = isEarlyWarning(sense);
    // An old drive stops at early warning, part of the way through a fixed transfer.
    if (earlyWarning && blockSize > 0 && sense?.information) {
      const details = {
        device: session.address,
        command: ssc.write6.name,
        sense,
        completed: { bytes: (length - sense.information) * unit },
      };
      throw new ScsiError("END_OF_MEDIUM", "the drive stopped at early warning", details);
    }
    return { earlyWarning };
  } catch (error) {
    throw asEndOfMedium(
      error,
      (residue) => (length - (blockSize > 0 ? (residue ?? length) : Math.max(length, residue ?? 0))) * unit,
    );
  }
}

/** Without IMMED this also empties the drive's buffer onto the tape; with a count of 0 it does only that. */
export async function writeFilemarks(
  session: Session,
  count: number,
  options: CallOptions,
  setmarks = false,
): Promise<WriteResult> {
  try {
    const { sense } = await session.send(
      ssc.writeFilemarks,
      { count, setmarks },
      { ...options, effect: count === 0 ? "motion" : "destructive" },
    );
    return { earlyWarning: isEarlyWarning(sense) };
  } catch (error) {
    throw asEndOfMedium(error, () => 0);
  }
}
