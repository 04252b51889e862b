import { ScsiError } from "../../scsi/errors.js";
import { SenseKey, type Sense } from "../../scsi/spc/sense.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { SpaceCode } from "../../scsi/ssc/position.js";
import { callOptions, withCompleted, type CallOptions, type WorkOptions } from "../options.js";
import { senseError, type Session } from "../session.js";
import { STANDARD_BLOCK_SIZE, transferSizes, type Drive } from "./drive.js";
import { eventOf, isEvent, type TapeEvent } from "./events.js";
import { space } from "./positioning.js";

export interface TapeReadResult {
  /** One record; in fixed block mode, as many blocks as fit. Empty when only an event was met. */
  readonly data: Buffer;
  readonly event?: TapeEvent;
}

export interface TapeReadOptions extends WorkOptions {
  /** The longest record to accept. By default, the most that the drive and the adapter allow. */
  blockSize?: number;
}

/** Good blocks can come before a bad one in the same command. */
type Reading = TapeReadResult & { readonly failure?: ScsiError };

const NOTHING = Buffer.alloc(0);
const READ = ssc.read6.name;

async function stepBack(session: Session, { timeoutMs }: CallOptions): Promise<void> {
  const { event } = await space(session, SpaceCode.blocks, -1, { timeoutMs });
  if (event !== undefined && event !== "beginningOfMedium")
    throw session.error("MALFORMED_REPLY", `stepping back over a record met ${event}`, ssc.space.name);
}

/** Some drives flag early warning on a read that worked, and that is no reason to stop. */
function readEventOf(sense: Sense | undefined, gotData: boolean): TapeEvent | undefined {
  const event = eventOf(sense);
  return event === "endOfMedium" && gotData && sense !== undefined && sense.key <= SenseKey.RecoveredError
    ? undefined
    : event;
}

function tooLong(session: Session, sense: Sense, why: string, remedy: string): ScsiError {
  return new ScsiError("RECORD_TOO_LONG", `${why}; the tape is back before it, so ${remedy}`, {
    device: session.address,
    command: READ,
    sense,
  });
}

/** Tries a buffer of `firstTry` bytes, and goes back for the record if it is longer but within `limit`. */
async function readVariable(session: Session, limit: number, firstTry: number, options: CallOptions): Promise<Reading> {
  const malformed = (why: string) => session.error("MALFORMED_REPLY", why, READ);
  let length = firstTry;
  for (let attempt = 0; attempt < 2; attempt++) {
    const dataIn = Buffer.alloc(length);
    const signal = attempt === 0 ? options.signal : undefined;
    const { sense, transferred } = await session.send(
      ssc.read6,
      { length },
      { signal, timeoutMs: options.timeoutMs, dataIn, accept: isEvent },
    );
    const event = readEventOf(
      sense,
      sense?.incorrectLength === true || (transferred > 0 && sense?.information !== length),
    );
    if (event !== undefined) return { data: NOTHING, event };
    if (!sense?.incorrectLength) {
      if (transferred === 0) throw malformed("the drive reports a whole record, but no data arrived");
      return { data: dataIn };
    }
    const actual = sense.information === undefined ? 0 : length - (sense.information | 0);
    if (actual <= 0) throw malformed("the drive reports an incorrect length, but not the record's");
    // Copied, so that a small record does not keep a large buffer alive.
    if (actual <= length && transferred >= actual) return { data: Buffer.from(dataIn.subarray(0, actual)) };
    // Either too long, or less arrived than the record holds. Reading it again at its own length settles both.
    await stepBack(session, options);
    if (actual > limit)
      throw tooLong(
        session,
        sense,
        `the record has ${actual} bytes, and the limit is ${limit}`,
        "read again with a larger size",
      );
    length = actual;
  }
  throw malformed("the record changed its length when it was read again");
}

async function readFixed(session: Session, blockSize: number, count: number, options: CallOptions): Promise<Reading> {
  const dataIn = Buffer.alloc(blockSize * count);
  const endsEarly = ({ key, information = count }: Sense) =>
    key === SenseKey.MediumError && information > 0 && information < count;
  const accept = (sense: Sense) => isEvent(sense) || endsEarly(sense);
  const { sense } = await session.send(ssc.read6, { fixed: true, length: count }, { ...options, dataIn, accept });
  const event = readEventOf(sense, sense?.information === 0);
  if (!sense || (event === undefined && !sense.incorrectLength && !endsEarly(sense))) return { data: dataIn };
  const residue = sense.information ?? (count === 1 || event === "endOfData" ? count : undefined);
  if (residue === undefined || residue < 0 || residue > count)
    throw session.error("MALFORMED_REPLY", "the drive does not say how many blocks it read", READ);
  const data = dataIn.subarray(0, (count - residue) * blockSize);
  if (event !== undefined) return { data, event };
  if (endsEarly(sense)) return { data, failure: senseError(sense).with({ device: session.address, command: READ }) };
  await stepBack(session, options);
  if (data.length > 0) return { data };
  throw tooLong(
    session,
    sense,
    `the next record is not of the drive's fixed block size, ${blockSize}`,
    "set the block size to 0 and read again",
  );
}

/** One record or, in fixed block mode, one block unless `blockSize` has room for more. */
export function readRecord(drive: Drive, blockSize: number | undefined, options: CallOptions): Promise<TapeReadResult> {
  const { session, tracker } = drive;
  return tracker.relative(options, async () => {
    const { fixed, limit, bytes } = await transferSizes(
      drive,
      blockSize,
      (await drive.settings.blockSize(options)) || Infinity,
      options,
    );
    const { failure, ...result } =
      fixed > 0
        ? await readFixed(session, fixed, bytes / fixed, options)
        : await readVariable(session, blockSize ? bytes : limit, bytes, options);
    if (failure) throw failure;
    return result;
  });
}

/** The records of one tape file. It leaves the tape after the filemark. */
export async function* readFile(drive: Drive, options: TapeReadOptions): AsyncGenerator<Uint8Array> {
  const { session, tracker, turns } = drive;
  const call = callOptions(options);
  let expectedMoves = 0;
  const sizes = await tracker.relative(call, async () => {
    expectedMoves = turns.moves;
    return transferSizes(
      drive,
      options.blockSize,
      (await drive.settings.blockSize(call)) > 0 ? STANDARD_BLOCK_SIZE : Infinity,
      call,
    );
  });
  const limit = options.blockSize ? sizes.bytes : sizes.limit;
  let bytes = 0;
  // Asking for exactly a record's length spares the drive a CHECK CONDITION and the kernel a long copy.
  let longest = 0;

  function readNext(): Promise<Reading> {
    if (turns.moves !== ++expectedMoves)
      throw session.error("POSITION_LOST", "another call used the tape while this stream was reading it");
    return sizes.fixed > 0
      ? readFixed(session, sizes.fixed, sizes.bytes / sizes.fixed, call)
      : readVariable(session, limit, longest || sizes.bytes, call);
  }

  try {
    for (;;) {
      const { data, event, failure } = await tracker.relative(call, readNext);
      longest = Math.max(longest, data.length);
      bytes += data.length;
      if (data.length > 0) {
        options.onProgress?.({ done: bytes, unit: "bytes" });
        yield data;
      }
      if (failure) throw failure;
      if (event === "filemark") return;
      if (event === undefined) continue;
      throw session.error(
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
