// SIMH tape images. A record is a 32-bit little-endian word, its data padded to an even length, and the word again.

export const WORD_BYTES = 4;
export const TAPE_MARK = 0;

export const END_OF_MEDIUM = 0xffffffff;
const ERASE_GAP = 0xfffffffe;
const HALF_GAP = 0xfffeffff;
const LENGTH_MASK = 0x0fffffff;
const Class = { good: 0, privateMarker: 7, bad: 8, description: 0xe };

/** `bytes` is the size of the whole item, with its words. Private records and descriptions are `other`, and not on the tape. */
export type SimhItem =
  | { readonly kind: "record" | "badRecord" | "other"; readonly length: number; readonly bytes: number }
  | { readonly kind: "tapeMark" | "gap" | "endOfMedium"; readonly bytes: number };

/** The item that begins with this word. Undefined for one that the format reserves. */
export function simhItem(word: number): SimhItem | undefined {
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

/** The word before and after a record. */
export const recordWord = (length: number, isBad = false): number => length + (isBad ? Class.bad * 2 ** 28 : 0);
