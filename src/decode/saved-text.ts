// Tells a saved text from a reply's own bytes.
import { hex } from "../base/bytes.js";
import { decodeText } from "../files/text-file.js";

/* eslint-disable no-control-regex -- telling text from binary is a matter of control characters */
const CONTROL = /[\0-\x08\x0e-\x19\x1c-\x1f]/;
/** An old editor's end-of-file mark, the colours of a copied terminal, and characters with no width. */
const INVISIBLE = /\x1a|\x1b\[[\d;]{0,20}[mK]|[\ufeff\u200b]/g;
/* eslint-enable no-control-regex */

export const withoutInvisible = (text: string): string => text.replace(INVISIBLE, "");

/** Undefined if the content is binary. Every SCSI reply has zero bytes, and no text does. */
export function asText(content: Uint8Array): string | undefined {
  const decoded = decodeText(content);
  let end = decoded.length;
  while (decoded[end - 1] === "\0") end--;
  // Some exports leave a NUL behind a text. A reply has many, or has bytes that are no text at all.
  const withoutNuls = decoded.slice(0, end).replaceAll("\0", "");
  const nulsAreStray =
    withoutNuls.length > 0.95 * end &&
    !decoded.includes("\ufffd") &&
    /[\da-f]{2}\W{1,8}(0x)?[\da-f]{2}|sense/i.test(withoutNuls);
  const text = nulsAreStray ? withoutNuls : decoded;
  return CONTROL.test(text) ? undefined : text;
}

// Rewrites bytes as programming languages print them into hex, on the same lines.

const PYTHON_BYTES = /\bb(['"])((?:(?!\1)[ -[\]-~]|\\(?:x[\da-f]{2}|[tnr\\'"])){1,65536})\1/g;
const ESCAPES: Record<string, number> = { t: 0x09, n: 0x0a, r: 0x0d };
const NUMBER_LIST = /\[[\d\s,]{11,262144}\]/g;
const FEWEST_NUMBERS = 6;

function fromPython(literal: string, _quote: string, content: string): string {
  // Without an escape it is more likely text, which may itself be hex.
  if (!content.includes("\\x")) return literal;
  const bytes = Array.from(content.matchAll(/\\x(..)|\\(.)|./g), ([plain, digits, escaped]) =>
    digits ? parseInt(digits, 16) : (ESCAPES[escaped ?? ""] ?? (escaped ?? plain).charCodeAt(0)),
  );
  return `[${bytes.map((byte) => hex(byte)).join(" ")}]`;
}

/** `[112, 0, 5, …]` and `b'p\x00\x05…'`. Sense starts with 112 or more, so its radix is never in doubt. */
export function withLiteralsInHex(text: string, isSense: boolean, note: (message: string) => void): string {
  function fromList(list: string): string {
    const numbers = list.match(/\d+/g) ?? [];
    if (numbers.length < FEWEST_NUMBERS || numbers.some((each) => /^0./.test(each) || Number(each) > 0xff)) return list;
    if (!numbers.some((each) => each.length === 3)) {
      if (isSense || new Set(numbers.map(({ length }) => length)).size === 1) return list;
      note("a list of numbers in brackets is read as decimal; if it is hex, remove the brackets");
    }
    return list.replace(/\d+/g, (each) => hex(Number(each)));
  }
  return text.replace(NUMBER_LIST, fromList).replace(PYTHON_BYTES, fromPython);
}
