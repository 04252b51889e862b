import { createReadStream } from "node:fs";
import { ScsiError } from "../scsi/errors.js";
import { decodeText } from "../transport/text-file.js";
import { parseHexText } from "./hex-text.js";

const MAX_FILE_BYTES = 64 * 2 ** 20;

// eslint-disable-next-line no-control-regex -- telling text from binary is a matter of control characters
const CONTROL = /[\0-\x08\x0e-\x19\x1c-\x1f]/;

/** Undefined if the content is binary. Every SCSI reply has zero bytes, and no text does. */
function asText(content: Buffer): string | undefined {
  const decoded = decodeText(content);
  // Some exports leave a NUL behind a text. A reply has many, or has bytes that are no text at all.
  const trimmed = decoded.replace(/\0+$/, "");
  const withoutNuls = trimmed.replaceAll("\0", "");
  const nulsAreStray =
    /[\da-f]{2}\W+(0x)?[\da-f]{2}/i.test(withoutNuls) &&
    withoutNuls.length > 0.95 * trimmed.length &&
    !decoded.includes("\ufffd");
  const text = nulsAreStray ? withoutNuls : decoded;
  // An old editor's end-of-file mark, and the colours of a copied terminal.
  // eslint-disable-next-line no-control-regex -- as above
  return CONTROL.test(text) ? undefined : text.replace(/\x1a|\x1b\[[\d;]*m|[\ufeff\u200b]/g, "");
}

async function readAll(file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of (file === "-" ? process.stdin : createReadStream(file)) as AsyncIterable<Buffer>) {
    if ((length += chunk.length) > MAX_FILE_BYTES)
      throw new ScsiError("INVALID_FILE", `${file}: over 64 MiB, which no SCSI reply is`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The bytes that a file holds, whether as they are or as hex text in any common encoding. */
export async function readSavedBytes(file: string, binary: boolean): Promise<Uint8Array> {
  const content = await readAll(file);
  const text = binary ? undefined : asText(content);
  try {
    const bytes = text === undefined ? content : parseHexText(text);
    if (bytes.length > 0) return bytes;
    throw new ScsiError(
      "INVALID_FILE",
      content.length === 0
        ? "the file is empty"
        : "the file is text with no hex bytes in it; if it is the raw bytes, pass --binary",
    );
  } catch (error) {
    throw error instanceof ScsiError ? new ScsiError(error.code, `${file}: ${error.message}`) : error;
  }
}
