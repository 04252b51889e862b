import { ScsiError } from "../../base/errors.js";
import { simhItem, WORD_BYTES } from "../../files/simh.js";

export const MAX_RECORD_BYTES = 8 * 2 ** 20;
export const MAX_FILEMARKS = 1_000_000;

/** Bounds the index, which takes 16 bytes for each. */
const MAX_OBJECTS = 2 ** 25;
const WINDOW_BYTES = 16 * 1024;

/** The length of a record that was read with an error. Its data is never given out. */
export const BAD_RECORD = -1;

/** Where a SIMH image's records are. Records and filemarks are numbered together, and a filemark's length is 0. */
export interface TapeIndex {
  readonly offsets: number[];
  readonly lengths: number[];
  readonly filemarks: number[];
}

/** The bytes in the readable records from `first` up to `end`. */
export function bytesBetween({ lengths }: TapeIndex, first: number, end: number): number {
  let bytes = 0;
  for (let object = first; object < end; object++) bytes += Math.max(0, lengths[object] ?? 0);
  return bytes;
}

/** Checks the framing of the whole image. `read` fills a buffer from a position in it. */
export function indexTape(path: string, size: number, read: (position: number, into: Uint8Array) => void): TapeIndex {
  const index: TapeIndex = { offsets: [], lengths: [], filemarks: [] };
  const window = Buffer.alloc(WINDOW_BYTES);
  let windowAt = -Infinity;
  let at = 0;

  function wordAt(position: number): number {
    if (position + WORD_BYTES > windowAt + WINDOW_BYTES)
      read((windowAt = position), window.subarray(0, size - position));
    return window.readUInt32LE(position - windowAt);
  }
  function refuse(why: string): never {
    throw new ScsiError("INVALID_FILE", `${path}: the SIMH tape image cannot be read at byte ${at}: ${why}`);
  }
  function add(length: number): void {
    if (index.offsets.length === MAX_OBJECTS) refuse(`it has more than ${MAX_OBJECTS} records and tape marks`);
    index.offsets.push(at + WORD_BYTES);
    index.lengths.push(length);
  }

  while (at < size) {
    if (size - at < WORD_BYTES) refuse("the file ends inside a length word");
    const word = wordAt(at);
    const item = simhItem(word) ?? refuse(`the format reserves the word ${word.toString(16).toUpperCase()}h`);
    if (item.kind === "endOfMedium") break;
    if ("length" in item) {
      if (at + item.bytes > size) refuse(`the file ends inside a record of ${item.length} bytes`);
      if (wordAt(at + item.bytes - WORD_BYTES) !== word)
        refuse(`a record of ${item.length} bytes does not end with its length`);
      if (item.kind === "record" && item.length > MAX_RECORD_BYTES)
        refuse(`a record has ${item.length} bytes, and a simulated one may have ${MAX_RECORD_BYTES}`);
      if (item.kind !== "other") add(item.kind === "record" ? item.length : BAD_RECORD);
    } else if (item.kind === "tapeMark") {
      if (index.filemarks.push(index.offsets.length) > MAX_FILEMARKS)
        refuse(`it has more than ${MAX_FILEMARKS} tape marks`);
      add(0);
    }
    at += item.bytes;
  }
  return index;
}
