// SIMH tape images. A record is a 32-bit little-endian word, its data padded to an even length, and the word again.
// The E11 variant has no pad byte.
import { hex } from "../../base/bytes.js";
import { fault, isFiller, mark, MOST_STRAY_BYTES, type Parser } from "./items.js";

export const WORD_BYTES = 4;
export const TAPE_MARK = 0;

export const END_OF_MEDIUM = 0xffffffff;
const ERASE_GAP = 0xfffffffe;
const HALF_GAP = 0xfffeffff;
const LENGTH_MASK = 0x0fffffff;
const Class = { good: 0, privateMarker: 7, bad: 8, description: 0xe };

/** `bytes` is the size of the whole item, with its words. Private records and descriptions are `other`, and not on the tape. */
type SimhItem =
  | { readonly kind: "record" | "badRecord" | "other"; readonly length: number; readonly bytes: number }
  | { readonly kind: "tapeMark" | "gap" | "endOfMedium"; readonly bytes: number };

/** The item that begins with this word. Undefined for one that the format reserves. */
function simhItem(word: number): SimhItem | undefined {
  if (word === TAPE_MARK) return { kind: "tapeMark", bytes: WORD_BYTES };
  if (word === END_OF_MEDIUM) return { kind: "endOfMedium", bytes: WORD_BYTES };
  if (word === HALF_GAP) return { kind: "gap", bytes: WORD_BYTES / 2 };
  const itemClass = word >>> 28;
  const length = word & LENGTH_MASK;
  if (word === ERASE_GAP || itemClass === Class.privateMarker) return { kind: "gap", bytes: WORD_BYTES };
  if (itemClass > Class.bad && itemClass !== Class.description) return undefined;
  const kind = itemClass === Class.good ? "record" : itemClass === Class.bad ? "badRecord" : "other";
  return { kind, length, bytes: 2 * WORD_BYTES + length + (length % 2) };
}

/** Only records of up to `maxDataBytes` come with their data, so that a damaged length cannot claim much memory. */
export function* parseSimh(maxDataBytes: number): Parser {
  /** The first record of odd length shows it. Both readings could fit only a record of more than 16 MiB. */
  let padding: number | undefined;
  for (let offset = 0, marks = 0, end; ; offset = end) {
    const head = yield { position: offset, count: WORD_BYTES };
    if (head.length === 0) return;
    const word = head.length === WORD_BYTES ? head.readUInt32LE() : undefined;
    const item = word === undefined ? undefined : simhItem(word);
    if (word === undefined && marks > 0 && (marks >= 2 || isFiller(head)))
      return void (yield mark("stray", offset, head.length));
    if (word === undefined) return void (yield fault("cut", offset, "the file ends inside a length word"));
    if (marks > 0 && (!item || item.kind === "other")) {
      const rest = yield { position: offset, count: MOST_STRAY_BYTES };
      const isNoItem = rest.length < (item?.bytes ?? Infinity) && rest.length < MOST_STRAY_BYTES;
      // Every length word has two zeroes, so bytes without them hide no record.
      if (isNoItem && (isFiller(rest) || (marks >= 2 && !rest.includes("\0\0"))))
        return void (yield mark("stray", offset, rest.length));
    }
    if (!item)
      return void (yield { ...fault("damaged", offset, `the format reserves the word ${hex(word, 8)}h`), word });
    end = offset + item.bytes;
    if (!("length" in item)) {
      if (item.kind !== "gap") yield { ...mark(item.kind, offset, item.bytes), isOfOtherFormat: padding === 0 };
      if (item.kind === "endOfMedium") return;
      if (item.kind === "tapeMark") marks++;
      continue;
    }
    const { kind, length } = item;
    const position = offset + WORD_BYTES;
    const data = kind === "record" && length <= maxDataBytes ? yield { position, count: length } : undefined;
    const pads = length % 2 === 0 ? [0] : padding === undefined ? [1, 0] : [padding];
    const count = WORD_BYTES + (pads[0] ?? 0);
    const tail = yield { position: position + length, count };
    const pad = pads.find((bytes) => tail.subarray(bytes, bytes + WORD_BYTES).equals(head));
    if (pad === undefined && tail.length < count)
      return void (yield fault("cut", offset, `the file ends inside a record of ${length} bytes`));
    if (pad === undefined)
      return void (yield fault("damaged", offset, `a record of ${length} bytes does not end with its length`));
    if (length % 2 === 1) padding = pad;
    end = position + length + pad + WORD_BYTES;
    if (kind === "other") continue;
    marks = 0;
    yield { kind, offset, end, length, data, isOfOtherFormat: padding === 0 };
  }
}

export function encodeWord(word: number): Buffer {
  const bytes = Buffer.alloc(WORD_BYTES);
  bytes.writeUInt32LE(word);
  return bytes;
}

/** A record as the pieces that follow each other in an image, so that its data need not be copied. */
export function recordParts(data: Uint8Array, isBad = false): Uint8Array[] {
  const word = encodeWord(data.length + (isBad ? Class.bad * 2 ** 28 : 0));
  return data.length % 2 === 0 ? [word, data, word] : [word, data, Buffer.alloc(1), word];
}
