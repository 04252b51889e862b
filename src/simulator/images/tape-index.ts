import { ScsiError } from "../../base/errors.js";
import { parseAws } from "../../files/tape-image/aws.js";
import { formatOf, HEAD_BYTES, parse } from "../../files/tape-image/formats.js";
import { itemsOf, strayNote, type ImageFormat, type ReadAt } from "../../files/tape-image/items.js";
import { WORD_BYTES } from "../../files/tape-image/simh.js";

export const MAX_RECORD_BYTES = 8 * 2 ** 20;
export const MAX_FILEMARKS = 1_000_000;

/** Bounds the index, which takes 16 bytes for each. */
const MAX_OBJECTS = 2 ** 25;
const WINDOW_BYTES = 16 * 1024;

/** The length of a record that was read with an error. Its data is never given out. */
const BAD_RECORD = -1;

/** Where an image's records are. Records and filemarks are numbered together, and a filemark's length is 0. */
export interface TapeIndex {
  readonly offsets: number[];
  readonly lengths: number[];
  readonly filemarks: number[];
  readonly format?: ImageFormat;
  note?: string;
}

/** The bytes in the readable records from `first` up to `end`. */
export function bytesBetween({ lengths }: TapeIndex, first: number, end: number): number {
  let bytes = 0;
  for (let object = first; object < end; object++) bytes += Math.max(0, lengths[object] ?? 0);
  return bytes;
}

/** Most reads are of a few bytes, so they are served from a window. */
function windowed(read: ReadAt): ReadAt {
  let [window, start]: [Buffer, number] = [Buffer.alloc(0), 0];
  return (position, count) => {
    if (position < start || position + count > start + window.length)
      [window, start] = [read(position, Math.max(count, WINDOW_BYTES)), position];
    return window.subarray(position - start, position - start + count);
  };
}

/** Checks the framing of the whole image. */
export function indexTape(path: string, read: ReadAt): TapeIndex {
  const format = formatOf(path, read(0, HEAD_BYTES));
  const index: TapeIndex = { offsets: [], lengths: [], filemarks: [], format };
  for (const item of itemsOf(parse(format), windowed(read))) {
    const { kind, offset, length, reason } = item;
    const refusal = (why: string) =>
      new ScsiError(
        "INVALID_FILE",
        `${path}: the ${format.toUpperCase()} tape image cannot be read at byte ${offset}: ${why}`,
      );
    if (reason !== undefined) throw refusal(reason);
    if (kind === "stray") index.note = strayNote(item);
    if (kind === "stray" || kind === "endOfMedium") break;
    if (kind === "record" && length > MAX_RECORD_BYTES)
      throw refusal(`a record has ${length} bytes, and a simulated one may have ${MAX_RECORD_BYTES}`);
    if (kind === "tapeMark" && index.filemarks.push(index.offsets.length) > MAX_FILEMARKS)
      throw refusal(`it has more than ${MAX_FILEMARKS} tape marks`);
    if (index.offsets.push(offset) > MAX_OBJECTS)
      throw refusal(`it has more than ${MAX_OBJECTS} records and tape marks`);
    index.lengths.push(kind === "badRecord" ? BAD_RECORD : length);
  }
  return index;
}

/** Undefined for a bad record. */
export function readRecord(
  { format, offsets, lengths }: TapeIndex,
  object: number,
  read: ReadAt,
): Uint8Array | undefined {
  const [offset = 0, length = 0] = [offsets[object], lengths[object]];
  if (length === BAD_RECORD) return undefined;
  if (format !== "aws") return read(offset + WORD_BYTES, length);
  const [record] = itemsOf(parseAws(MAX_RECORD_BYTES, offset), read);
  return record?.data;
}
