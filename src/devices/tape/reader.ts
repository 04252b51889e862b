import { ScsiError } from "../../base/errors.js";
import { isUnexplainedMediumError, means, senseOf } from "../../scsi/refusals.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { SpaceCode } from "../../scsi/ssc/position.js";
import type { Operation } from "../core/operation.js";
import type { Result } from "../core/runner.js";
import { withCompleted, type WorkOptions } from "../options.js";
import type { TapeDrive } from "./drive.js";
import type { EncryptionKey } from "./encryption.js";
import { confirmPosition } from "./position-check.js";
import { eventOf, space, type TapeEvent } from "./positioning.js";
import { SETMARK_NOTE } from "./setmarks.js";
import { adapterRemedy, STANDARD_BLOCK_SIZE, transferSizes } from "./sizes.js";

export interface TapeReadResult {
  /** One record; in fixed block mode, as many blocks as fit. Empty when only an event was met. */
  readonly data: Buffer;
  readonly event?: TapeEvent;
}

export interface TapeReadOptions extends WorkOptions {
  /** The longest record to accept. By default, the most that the drive and the adapter allow. */
  blockSize?: number;
  /** Memory to read ahead into. None unless given, so that the tape is never far ahead of the consumer. */
  bufferBytes?: number;
  /** Set in the drive for this stream, and cleared afterwards. */
  encryption?: EncryptionKey;
  /** Gives zeroes for each unreadable record. After the last byte, the stream then fails with `missing`. */
  keepGoing?: boolean;
}

/** Good blocks can come before a bad one in the same command. */
export type Reading = TapeReadResult & { readonly failure?: ScsiError; readonly isSetmark?: boolean };

const NOTHING = Buffer.alloc(0);
const READ = ssc.read6.name;

async function stepBack(op: Operation): Promise<void> {
  const { event } = await space(op.unstoppable, SpaceCode.blocks, -1);
  if (event !== undefined && event !== "beginningOfMedium")
    throw op.error("MALFORMED_REPLY", `stepping back over a record met ${event}`, ssc.space.name);
}

/** Some drives flag early warning on a read that worked, and that is no reason to stop. */
const readEventOf = (result: Result, gotData: boolean): TapeEvent | undefined =>
  result.outcome.event === "earlyWarning" && gotData ? undefined : eventOf(result);

function tooLong(op: Operation, sense: Sense | undefined, why: string, remedy: string): ScsiError {
  return new ScsiError("RECORD_TOO_LONG", `${why}; the tape is back before it, so ${remedy}`, {
    device: op.runner.settings.address,
    command: READ,
    sense,
  });
}

/** Tries a buffer of `firstTry` bytes, and goes back for the record if it is longer but within `limit`. */
export async function readVariable(op: Operation, drive: TapeDrive, limit: number, firstTry: number): Promise<Reading> {
  const { readLength } = drive;
  const malformed = (why: string) => op.error("MALFORMED_REPLY", why, READ);
  const send = async (via: Operation, length: number) => {
    const dataIn = Buffer.alloc(length);
    return { dataIn, result: await via.send(ssc.read6, { length }, { dataIn }) };
  };
  const overLimit = (actual: number, sense: Sense | undefined) =>
    tooLong(
      op,
      sense,
      `the record has ${actual} bytes, and the limit is ${limit}`,
      adapterRemedy(op, actual)?.concat(" and read again") ?? "read again with a larger size",
    );
  // Without ILI, only room to spare shows that a record is whole.
  const least = readLength.omitsIncorrectLength
    ? Math.min(op.maxTransferBytes, await drive.settings.longestRecord(op))
    : 1;
  let length = firstTry;
  let arrived: Buffer | undefined;
  for (let attempt = 0; attempt < 2; attempt++) {
    const { dataIn, result } = await (attempt === 0
      ? readLength.upTo(length, least, (bytes) => send(op, bytes))
      : send(op.unstoppable, length));
    length = dataIn.length;
    readLength.wasSent(length);
    const { sense, transferred } = result;
    const event = readEventOf(result, transferred > 0 && sense?.information !== length);
    if (event !== undefined) return { data: NOTHING, event, isSetmark: means(sense, "setmark") };
    if (!sense?.incorrectLength) {
      if (transferred === 0) throw malformed("the drive reports a whole record, but no data arrived");
      if (arrived && !arrived.equals(dataIn.subarray(0, arrived.length))) break;
      if (transferred >= length && length <= limit) {
        if (arrived) readLength.omitsIncorrectLength = true;
        return { data: dataIn };
      }
      // Either the drive does not flag a short record, or data was lost on the way. Reading that much again tells which.
      arrived = dataIn.subarray(0, transferred);
      length = transferred;
      await stepBack(op);
      if (length > limit) throw overLimit(length, sense);
      continue;
    }
    const actual = sense.information === undefined ? 0 : length - (sense.information | 0);
    if (actual <= 0) throw malformed("the drive reports an incorrect length, but not the record's");
    // Copied, so that a small record does not keep a large buffer alive.
    if (actual <= Math.min(length, limit) && transferred >= actual)
      return { data: Buffer.from(dataIn.subarray(0, actual)) };
    // Either too long, or less arrived than the record holds. Reading it again at its own length settles both.
    await stepBack(op);
    if (actual > limit) throw overLimit(actual, sense);
    length = actual;
  }
  throw malformed("less data arrived than the record holds, or it changed when it was read again");
}

export async function readFixed(op: Operation, blockSize: number, count: number): Promise<Reading> {
  const dataIn = Buffer.alloc(blockSize * count);
  let result: Result;
  try {
    result = await op.send(ssc.read6, { fixed: true, length: count }, { dataIn });
  } catch (failure) {
    const unread = senseOf(failure)?.information ?? count;
    const isBad = op.outcomeOf(failure).verdict === "badBlocks" || isUnexplainedMediumError(failure);
    if (!isBad || unread <= 0 || unread >= count) throw failure;
    return { data: dataIn.subarray(0, (count - unread) * blockSize), failure: failure as ScsiError };
  }
  const { sense } = result;
  const event = readEventOf(result, sense?.information === 0);
  if (!sense || (event === undefined && !sense.incorrectLength)) {
    if (result.transferred >= dataIn.length) return { data: dataIn };
    throw op.error("MALFORMED_REPLY", `only ${result.transferred} of ${dataIn.length} bytes arrived`, READ);
  }
  const residue = sense.information ?? (count === 1 || event === "endOfData" ? count : undefined);
  if (residue === undefined || residue < 0 || residue > count)
    throw op.error("MALFORMED_REPLY", "the drive does not say how many blocks it read", READ);
  const data = dataIn.subarray(0, (count - residue) * blockSize);
  if (event !== undefined) return { data, event, isSetmark: means(sense, "setmark") };

  await stepBack(op);
  if (data.length > 0) return { data };
  throw tooLong(
    op,
    sense,
    `the next record is not of the drive's fixed block size, ${blockSize}`,
    "set the block size to 0 and read again",
  );
}

/** One record or, in fixed block mode, one block unless `blockSize` has room for more. */
export async function readRecord(op: Operation, drive: TapeDrive, blockSize?: number): Promise<TapeReadResult> {
  const { fixed, limit, bytes } = await transferSizes(
    op,
    drive.settings,
    blockSize,
    (await drive.settings.blockSize(op)) || Infinity,
  );
  const { failure, data, event } = await (fixed > 0
    ? readFixed(op, fixed, bytes / fixed)
    : readVariable(op, drive, blockSize ? bytes : limit, bytes));
  if (failure) throw failure;
  return { data, ...(event && { event }) };
}

/**
 * The records of one tape file. It leaves the tape after the filemark, where the position shows that none was missed or
 * repeated. `blockSize` is a limit, and `expectedBytes` only the length to try first.
 */
export async function* readFile(
  op: Operation,
  drive: TapeDrive,
  blockSize?: number,
  expectedBytes?: number,
): AsyncGenerator<Uint8Array, void> {
  const standard = (await drive.settings.blockSize(op)) > 0 ? STANDARD_BLOCK_SIZE : Infinity;
  const sizes = await transferSizes(op, drive.settings, blockSize, standard);
  const limit = blockSize ? sizes.bytes : sizes.limit;
  let bytes = 0;
  // Asking for exactly a record's length spares the drive a CHECK CONDITION and the kernel a long copy.
  let longest = 0;
  const firstTry = () =>
    expectedBytes ? Math.min(op.runner.decide("firstReadBytes", expectedBytes), limit) : sizes.bytes;
  const readNext = () =>
    sizes.fixed > 0
      ? drive.readLength.upTo(sizes.bytes, sizes.fixed, (most) =>
          readFixed(op, sizes.fixed, Math.floor(most / sizes.fixed)),
        )
      : readVariable(op, drive, limit, longest || firstTry());

  try {
    await confirmPosition(op);
    for (;;) {
      const { data, event, failure, isSetmark } = await readNext();
      if (event === "filemark") await confirmPosition(op.unstoppable);
      longest = Math.max(longest, data.length);
      bytes += data.length;
      if (data.length > 0) {
        op.onProgress?.({ done: bytes, unit: "bytes" });
        yield data;
      }
      if (failure) throw failure;
      if (isSetmark && op.runner.decide("readsPastAnyDamage", true)) {
        op.warn(`${SETMARK_NOTE} after ${bytes} bytes`);
        continue;
      }
      if (event === "filemark") return;
      if (event === undefined) continue;
      throw op.error(
        "END_OF_DATA",
        bytes === 0
          ? "there is no file here: the tape is at the end of data"
          : "the data ends without a filemark, so the file may be incomplete",
      );
    }
  } catch (error) {
    throw withCompleted(error, { bytes }, `${bytes} bytes were read`);
  }
}
