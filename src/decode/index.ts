// From a file's content or a paste to everything that it holds of one kind.
import { concat } from "../base/bytes.js";
import { ScsiError } from "../base/errors.js";
import { counted } from "../base/text.js";
import type { Dump } from "./dumps.js";
import { withoutEscapes, withoutMailEncoding } from "./escapes.js";
import { DECODERS, fits, isSenseCutOff, type Decoder } from "./kinds.js";
import { checkArguments } from "./options.js";
import type { Decoded, DecodeKind, DecodeOptions, Hints } from "./results.js";
import { asText, withLiteralsInHex, withoutInvisible } from "./saved-text.js";
import { selectDumps } from "./select.js";
import { sensesInWords } from "./sense-words.js";

const MOST_NOTES = 20;

/** Each note once. A long log can give one for every line, so only the first are kept. */
export class Notes {
  readonly #kept = new Set<string>();
  #dropped = 0;

  readonly add = (message: string): void => {
    if (this.#kept.size < MOST_NOTES) this.#kept.add(message);
    else if (!this.#kept.has(message)) this.#dropped++;
  };

  /** `summary` is never dropped. */
  list(...summary: string[]): string[] {
    return [...this.#kept, ...(this.#dropped > 0 ? [`${this.#dropped} more notes are left out`] : []), ...summary];
  }
}

/** This bounds the time and the output for a text of millions of tiny replies. */
const MOST_REPLIES = 150_000;
const HEADER_BYTES = 4;

type Run = Pick<Dump, "bytes"> & Pick<Hints, "label">;

/** Runs of bytes that are still to be decoded, and senses that were read from words. */
interface Found {
  readonly runs: Run[];
  readonly senses?: object[];
}

function runOf(dump: Dump, { note }: Hints): Run {
  const { line, origin } = dump;
  if (origin)
    note(
      `the dump in line ${line} starts at offset ${origin}, which is taken as the reply's first byte; if lines are missing above it, this reading is wrong`,
    );
  return dump;
}

/** Python's bytes come before the other escapes, since `\n` is a byte in them. */
const asPlainLog = (text: string, kind: DecodeKind, { note }: Hints) =>
  withoutEscapes(withLiteralsInHex(withoutMailEncoding(withoutInvisible(text), note), kind === "sense", note));

function nothingFound(kind: DecodeKind, text: string): ScsiError {
  const advice = /\n./.test(text) ? "" : " (for raw bytes that look like text, pass --binary)";
  const sought = kind === "sense" ? "hex bytes or codes" : "hex bytes";
  return new ScsiError(
    "INVALID_FILE",
    `no ${kind} data was found: this is text with no ${sought} of that kind in it${advice}`,
  );
}

function findBytes(text: string, kind: DecodeKind, hints: Hints): Found {
  const { wanted, error, lone } = selectDumps(text, kind, hints);
  if (error) throw error;
  if (wanted.length === 0 && !lone) throw nothingFound(kind, text);
  return { runs: (lone ? [lone] : wanted).map((dump) => runOf(dump, hints)) };
}

function findSense(text: string, hints: Hints): Found {
  const { wanted, error, isErrorElsewhere, lone } = selectDumps(text, "sense", hints);
  const whole = wanted.filter(({ bytes }) => !isSenseCutOff(bytes));
  const cut = wanted.find(({ bytes }) => isSenseCutOff(bytes));
  const { senses, refusals } = sensesInWords(text, whole, hints, MOST_REPLIES + 1);
  const [refusal] = refusals;
  if (senses.length === 0) {
    if (error && !(isErrorElsewhere && refusal)) throw error;
    if (whole.length === 0) {
      const dump = cut ?? (refusal && !DECODERS.sense.fits(lone?.bytes ?? Uint8Array.of()) ? undefined : lone);
      if (dump) return { runs: [runOf(dump, hints)] };
      throw refusal ? new ScsiError("INVALID_FILE", refusal) : nothingFound("sense", text);
    }
  }
  if (error && !isErrorElsewhere)
    hints.note(`the sense is read from the words, since its bytes cannot be: ${error.message}`);
  if (cut) hints.note(`the sense bytes in line ${cut.line} are cut off before their ASC and ASCQ, and are left out`);
  if (refusal) hints.note(`${counted(refusals.length, "report")} left out: ${refusal}`);
  return { runs: whole.map((dump) => runOf(dump, hints)), senses };
}

function decodeRuns(runs: Run[], kind: DecodeKind, hints: Hints): { results: object[]; leftover: Uint8Array } {
  const decoder: Decoder = DECODERS[kind];
  const results: object[] = [];
  const over: Uint8Array[] = [];
  // A header of zeroes is padding.
  const isAnother = (rest: Uint8Array) =>
    decoder.repeats && rest.subarray(0, HEADER_BYTES).some(Boolean) && fits(decoder, rest, hints);
  const joined: Run[] = decoder.joinsRuns ? [{ bytes: concat(runs.map(({ bytes }) => bytes)) }] : runs;
  for (const { bytes, label } of joined) {
    const labelled = kind === "cdb" ? { ...hints, label } : hints;
    let rest = bytes;
    do {
      if (results.length > MOST_REPLIES) return { results, leftover: concat(over) };
      const length = decoder.length(rest, hints);
      results.push(decoder.decode(rest.subarray(0, length), labelled));
      if (length > rest.length && kind !== "inquiry")
        hints.note(
          `${kind === "cdb" ? "the command needs" : "the reply announces"} ${length} bytes, and ${rest.length} are here`,
        );
      rest = rest.subarray(length);
    } while (isAnother(rest));
    if (rest.length > 0) over.push(rest);
  }
  return { results, leftover: concat(over) };
}

/**
 * Decodes hex, a dump, a log or another tool's output. Bytes are taken as a file's content: text in a common encoding,
 * or else the reply itself. Throws a `ScsiError` that says why, if there is nothing of this kind that can be trusted.
 */
export function decodeText<Kind extends DecodeKind>(
  kind: Kind,
  text: string | Uint8Array,
  options: DecodeOptions = {},
): Decoded<Kind> {
  checkArguments(kind, text, options);
  const notes = new Notes();
  const hints = { ...options, note: notes.add };
  const saved = typeof text === "string" || options.binary ? text : (asText(text) ?? text);
  const find = (text: string) => (kind === "sense" ? findSense(text, hints) : findBytes(text, kind, hints));
  const { runs, senses = [] }: Found =
    typeof saved === "string" ? find(asPlainLog(saved, kind, hints)) : { runs: [{ bytes: saved }] };
  const { results, leftover } = decodeRuns(runs, kind, hints);
  const all = results.concat(senses);
  const summary = [];
  if (all.length > MOST_REPLIES) summary.push(`only the first ${MOST_REPLIES} replies are decoded`);
  if (leftover.length > 0)
    summary.push(
      `${counted(leftover.length, "byte")} after the reply's end could not be decoded${leftover.some(Boolean) ? "" : "; all are zero"}`,
    );
  return {
    ...all[0],
    ...(all.length > 1 && { [kind === "log" || kind === "vpd" ? "pages" : "replies"]: all.slice(0, MOST_REPLIES) }),
    ...(leftover.length > 0 && { leftover }),
    notes: notes.list(...summary),
  } as Decoded<Kind>;
}
