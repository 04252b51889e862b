// Tells a saved text from a reply's own bytes.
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
