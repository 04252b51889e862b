// Cuts text into lines and tokens. Each character is looked at once, so the time is linear.
import { ScsiError } from "../base/errors.js";

export interface Line {
  /** From 1. */
  readonly number: number;
  readonly text: string;
}

export interface Token {
  readonly text: string;
  /** What stands between this token and the one before it. */
  readonly gap: string;
  readonly start: number;
}

/** It ends a line without beginning the next line number. */
export const INNER_LINE_END = "\v";

const LINE_ENDS = /[\n\r\v]/g;
const MAX_LINE_LENGTH = 16 * 2 ** 20;
const WRAP_COLUMN = 4096;

export const lineError = (line: number, why: string) => new ScsiError("INVALID_FILE", `line ${line}: ${why}`);

/** The lines that are not blank. */
export function* linesOf(text: string): Generator<Line, undefined> {
  for (let number = 1, start = 0; start < text.length;) {
    LINE_ENDS.lastIndex = start;
    const end = LINE_ENDS.test(text) ? LINE_ENDS.lastIndex - 1 : text.length;
    if (end - start > MAX_LINE_LENGTH) throw lineError(number, "it is over 16 MiB long, which no SCSI reply is");
    const line = text.slice(start, end);
    if (line.trim() !== "") yield { number, text: line };
    if (text[end] !== INNER_LINE_END) number++;
    start = end + (text[end] === "\r" && text[end + 1] === "\n" ? 2 : 1);
  }
}

/** Wraps very long lines, before a word if possible, so that the words of only one piece are in memory at a time. */
export function* wrapped(lines: Iterable<Line>): Generator<Line, undefined> {
  for (const line of lines) {
    let { text } = line;
    while (text.length > 2 * WRAP_COLUMN) {
      const window = text.slice(WRAP_COLUMN, 2 * WRAP_COLUMN);
      const end = WRAP_COLUMN + ((/ [a-z]/i.exec(window) ?? /[^a-z\d]/i.exec(window))?.index ?? WRAP_COLUMN);
      yield { number: line.number, text: text.slice(0, end) };
      text = text.slice(end);
    }
    yield text === line.text ? line : { number: line.number, text };
  }
}

const asciiSet = (characters: string) =>
  Uint8Array.from({ length: 128 }, (_, code) => Number(characters.includes(String.fromCharCode(code))));

const WORD_CHARACTERS = asciiSet("0123456789abcdefghijklmnopqrstuvwxyz");
const FIELD_SEPARATORS = asciiSet(" \t\v\f,;{}[]()<>\"'`=|");
const HEX_DIGITS = asciiSet("0123456789abcdefABCDEF");

const inWord = (code: number) => code < 128 && WORD_CHARACTERS[code] === 1;
const inField = (code: number) =>
  code < 128 ? FIELD_SEPARATORS[code] === 0 : !/[\s\u2018-\u201f]/.test(String.fromCharCode(code));

/** The first token at or after `from`. */
function tokenFrom(text: string, from: number, belongs: (code: number) => boolean): Token | undefined {
  let start = from;
  while (start < text.length && !belongs(text.charCodeAt(start))) start++;
  let end = start + 1;
  while (end < text.length && belongs(text.charCodeAt(end))) end++;
  return start < text.length ? { text: text.slice(start, end), gap: text.slice(from, start), start } : undefined;
}

export const endOf = ({ text, start }: Token): number => start + text.length;

function tokenize(text: string, belongs: (code: number) => boolean): Token[] {
  const tokens: Token[] = [];
  for (let token = tokenFrom(text, 0, belongs); token; token = tokenFrom(text, endOf(token), belongs))
    tokens.push(token);
  return tokens;
}

/** Runs of letters and digits in lower case, for reading labels and names. */
export const wordsOf = (text: string): Token[] => tokenize(text.toLowerCase(), inWord);

/** Like words, but a time, an address or a path stays one token, so that no part of it is taken for a byte. */
export const fieldsOf = (text: string): Token[] => tokenize(text, inField);

export const fieldFrom = (text: string, from: number): Token | undefined => tokenFrom(text, from, inField);

/** The digits of `3b`, `0x3b`, `x3b` or `3Bh`. */
export function hexDigits(text: string): string | undefined {
  const start = text[0] === "x" ? 1 : text[0] === "0" && (text[1] === "x" || text[1] === "X") ? 2 : 0;
  let end = start;
  while (end < text.length && HEX_DIGITS[text.charCodeAt(end)] === 1) end++;
  const isAll = end === text.length || (end === text.length - 1 && (text[end] === "h" || text[end] === "H"));
  return isAll && end > start ? text.slice(start, end) : undefined;
}
