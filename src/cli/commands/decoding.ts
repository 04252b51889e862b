// Reads what `decode` was given, and lays out the result.
import { createReadStream, existsSync } from "node:fs";
import { concat, hex } from "../../base/bytes.js";
import { ScsiError } from "../../base/errors.js";
import { decodeText } from "../../decode/index.js";
import { MAX_INPUT_BYTES } from "../../decode/options.js";
import type { DecodeKind, DecodeOptions, DecodeResults } from "../../decode/results.js";
import type { Context, Output } from "../context.js";
import { outline } from "../format.js";
import { enclosureText } from "./enclosure-text.js";
import { forReading } from "./page-verbs.js";

/** Stops once there is more than `decodeText` takes, since a pipe or a device may never end. */
async function readInput(file: string): Promise<Uint8Array> {
  const chunks: Buffer[] = [];
  let length = 0;
  for await (const chunk of (file === "-" ? process.stdin : createReadStream(file)) as AsyncIterable<Buffer>) {
    chunks.push(chunk);
    if ((length += chunk.length) > MAX_INPUT_BYTES) break;
  }
  return concat(chunks);
}

/** Whether a lone argument is hex or a report, and not the name of a file that is missing. */
const isText = (word: string) =>
  !existsSync(word) &&
  /\d/.test(word) &&
  !/^[a-z]\w*$/i.test(word.includes(".") ? word.slice(word.lastIndexOf(".") + 1) : "") &&
  (/[\s=]/.test(word) || (word.length >= 5 && !/[^\da-fxh/:,.-]/i.test(word)));

/** A command's bytes are shown beside its fields, which leave some of them out. */
function shown(reply: object): string {
  if ("bays" in reply) return enclosureText(reply as DecodeResults["enclosure"], { findsDisks: false });
  if (!("command" in reply)) return outline(forReading(reply));
  const { command, bytes, fields } = reply as DecodeResults["cdb"];
  const { command: ata, ...others } = fields ?? {};
  return outline({ command, bytes, ...others, ataCommand: typeof ata === "number" ? `${hex(ata)}h` : undefined });
}

export async function decodeSaved(
  kind: DecodeKind,
  words: string[],
  options: DecodeOptions,
  context: Context,
): Promise<Output> {
  const [file = ""] = words;
  const isInline = words.length > 1 || isText(file);
  const input = isInline ? words.join(" ") : await readInput(file);
  let decoded;
  try {
    decoded = decodeText(kind, input, { ...options, binary: options.binary && !isInline });
  } catch (error) {
    if (!(error instanceof ScsiError) || error.code !== "INVALID_FILE") throw error;
    throw isInline
      ? new ScsiError("INVALID_ARGUMENT", error.message)
      : new ScsiError(error.code, `${file}: ${error.message}`);
  }
  const { notes, leftover, ...first } = decoded;
  for (const note of notes) context.note(note);
  const json = { ...first, leftover, ...(notes.length > 0 && { notes }) };
  if (context.options.json) return { json };
  const several = (first as Record<string, unknown>)[kind === "log" || kind === "vpd" ? "pages" : "replies"];
  const texts = ((several as object[] | undefined) ?? [first]).map(shown);
  if (leftover?.some(Boolean)) texts.push(outline({ leftover }));
  return { json, text: texts.join("\n\n") };
}
