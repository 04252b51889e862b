// Finds the bytes on one line by their shape. A log's prefix, a label or prose may surround them.
import { invalidArgument } from "../base/errors.js";
import { endOf, fieldFrom, fieldsOf, hexDigits, type Line, type Token } from "./tokens.js";

/** Neighbouring hex fields on one line. */
export interface Row {
  readonly line: number;
  /** What stands before them, back to the row before or the start of the line. */
  readonly label: string;
  /** The digits of the first field, which is an offset or data. Only the rows around it can tell. */
  readonly first: string;
  /** How that field differs from the next: it cannot be data, it is wider, or it stands apart. */
  readonly firstIs?: "offset" | "wider" | "apart";
  /** The bytes of all fields, and how many of them come from the first. */
  readonly bytes: number[];
  readonly firstLength: number;
  /** 16-bit words after an offset without a colon, as hexdump and od -x print them. */
  readonly hasWords: boolean;
  /** No other field follows, except a comment or a dump's text column. */
  readonly endsLine: boolean;
  /** Why a field among the bytes is none. */
  readonly typo?: string;
}

/** No dump has more in one row beside a text column. */
const WIDEST_DUMP = 64;
/** Amid other text, fewer bytes are more likely to be plain numbers. */
const FEWEST_BYTES = 4;
const FEWEST_IN_ONE_FIELD = 8;

/** The digits of one field: `7`, `0x70`, `7000`, `70:00:05:…`, `0a-00` or `\x70\x00`. */
function digitsOf(field: string): string | undefined {
  const digits = hexDigits(field);
  if (digits !== undefined) return digits.length === 1 ? `0${digits}` : digits.length % 2 === 0 ? digits : undefined;
  if (field.length < 4 || !/[-:.\\]/.test(field)) return undefined;
  const separator = field.startsWith("\\x") ? "\\x" : field.includes(":") ? ":" : field.includes(".") ? "." : "-";
  if (!field.includes(separator)) return undefined;
  const parts = field.split(separator).slice(separator === "\\x" ? 1 : 0);
  // Times, dates and network addresses have this shape too.
  if (separator === "-" ? parts.length === 3 : separator !== "\\x" && parts.length < FEWEST_IN_ONE_FIELD)
    return undefined;
  return parts.every((part) => part.length === 2) ? hexDigits(parts.join("")) : undefined;
}

/** How many digits of a field of bytes stand together. */
const widthOf = (field: string) => hexDigits(field)?.length ?? (digitsOf(field) === undefined ? 0 : 2);

const digitValue = (code: number) => (code & 0xf) + (code > 0x39 ? 9 : 0);

function addBytes(bytes: number[], digits: string): void {
  for (let at = 0; at < digits.length; at += 2)
    bytes.push(16 * digitValue(digits.charCodeAt(at)) + digitValue(digits.charCodeAt(at + 1)));
}

/** The digits of a field that can only be an offset: `0010:`, or od's `0000020`. */
function offsetOf({ text, gap }: Token): string | undefined {
  if (text.length <= 2 && text[1] !== ":") return undefined;
  const digits = hexDigits(text.endsWith(":") ? text.slice(0, -1) : text);
  if (digits === undefined || digits.length > 16 || !/\d/.test(digits) || gap.includes("=")) return undefined;
  return text.endsWith(":") || (digits.length % 2 === 1 && digits.length > 1 && digits[0] === "0") ? digits : undefined;
}

/** People put `^^` under the bytes that they explain. */
const isComment = ({ text }: Token) =>
  text[0] === "#" || text[0] === "^" || text.startsWith("//") || text.startsWith("/*");

/** A lone quote joins nothing: the `b` of `b'\x70'` is no byte. */
function joinsBytes(gap: string): boolean {
  if (gap === " " || gap.replaceAll(" ", "") === "][") return true;
  return !/[^\s,;"']/.test(gap) && gap !== "'" && gap !== '"';
}

/** Whether `column` shows `bytes` as text, from index `from` on. */
function showsAsText(column: string, bytes: number[], from: number): boolean {
  let at = 0;
  for (let index = from; index < bytes.length; index++) {
    const byte = bytes[index] ?? 0;
    if (byte === 0x20) continue;
    while (column[at] === " ") at++;
    const shown = column[at++];
    if (shown === undefined) return false;
    if (byte > 0x20 && byte < 0x7f ? shown !== String.fromCharCode(byte) : /[\da-f]/i.test(shown)) return false;
  }
  return at > 0 && column.slice(at).trim() === "";
}

function isTextColumn(rest: string, bytes: number[], firstLength: number): boolean {
  if (bytes.length > WIDEST_DUMP + firstLength || rest.length > 4 * WIDEST_DUMP) return false;
  const column = rest.trim();
  const forms = /^[|>*']/.test(column) ? [column, column.slice(1, -1)] : [column];
  return forms.some((form) => showsAsText(form, bytes, firstLength) || showsAsText(form, bytes, 0));
}

/** Whether a field that is no byte was meant as one. */
function isTypo({ text }: Token, next: Token | undefined): boolean {
  if (text.endsWith(":")) return false;
  if (/\d/.test(text) && (text.length <= 2 || /^(0x|\d..$)/.test(text) || hexDigits(text) !== undefined)) return true;
  return text.length <= 2 && next !== undefined && hexDigits(next.text)?.length === 2;
}

const whyNoByte = ({ text }: Token) =>
  `"${text.slice(0, 40)}" is not ${hexDigits(text) ? "a whole number of bytes" : "hex"}`;

/**
 * A line's fields are made one at a time, since it may have millions. `data:0x70` is two fields. The dash in the middle of
 * a dump's row is none, and nor are the full stop after a sentence's last byte and Markdown's asterisks around bytes.
 */
function fieldAfter({ text: line }: Line, previous?: Token): Token | undefined {
  let field = fieldFrom(line, previous ? endOf(previous) : 0);
  while (field && (field.text === "-" || (previous && field.gap === "" && [".", "**"].includes(field.text))))
    field = fieldFrom(line, endOf(field));
  if (!field || field.text.length <= 2) return field;
  const { text, gap, start } = field;
  if (text.startsWith("**") && hexDigits(text.slice(2))) return { text: text.slice(2), gap, start: start + 2 };
  if (text.endsWith("**") && hexDigits(text.slice(0, -2))) return { text: text.slice(0, -2), gap, start };
  const cut = text.length > 3 && text.includes(":") ? text.lastIndexOf(":") + 1 : 0;
  if (cut > 1 && cut < text.length && /[g-z]|cdb:/i.test(text.slice(Math.max(0, cut - 4), cut)))
    return { text: text.slice(0, cut), gap, start };
  const endsSentence =
    gap === " " && text.endsWith(".") && hexDigits(text.slice(0, -1))?.length === 2 && !fieldFrom(line, endOf(field));
  return endsSentence ? { text: text.slice(0, -1), gap, start } : field;
}

/** How a row's first field differs from the others that it has. */
function roleOf(first: string, second: Token | undefined, third: Token | undefined): Row["firstIs"] {
  if (!second) return undefined;
  const width = widthOf(second.text);
  if (first.length >= 4 && first.length > width) return "wider";
  return width === 2 && second.gap.length > (third?.gap.length ?? 1) && !/\S/.test(second.gap) ? "apart" : undefined;
}

/** The row that starts at `head`, how many fields it has, and the field after it. */
function readRow(line: Line, head: Token, label: string, before: Token | undefined) {
  const offset = offsetOf(head);
  const first = offset ?? digitsOf(head.text) ?? "";
  const firstLength = offset === undefined ? first.length / 2 : 0;
  const bytes: number[] = [];
  if (offset === undefined) addBytes(bytes, first);
  let second: Token | undefined, third: Token | undefined, typo: string | undefined;
  let count = 1;
  let endsLine = true;
  let field = fieldAfter(line, head);
  for (let next; field; field = next, count++) {
    next = fieldAfter(line, field);
    const digits = digitsOf(field.text);
    // A bar follows an offset, or stands between words that a web page has put in a table.
    const mayFollowBar = (count === 1 && offset !== undefined) || (digits?.length === 4 && first.length === 4);
    const isJoined = joinsBytes(field.gap) || (mayFollowBar && field.gap.trim() === "|");
    const mayBeText =
      digits === undefined ||
      (!next && line.text.endsWith(".")) ||
      field.gap.length > 1 ||
      bytes.length - firstLength === 16;
    const rest = mayBeText ? line.text.slice(field.start - field.gap.length) : "";
    if (isComment(field) || (mayBeText && isTextColumn(rest, bytes, firstLength))) break;
    // In `opcode=0x2a 2a 00`, the first number is not one of the bytes.
    const isOther = count === 1 && head.gap.includes("=") && head.text[1] === "x" && field.text[1] !== "x";
    if (digits === undefined || !isJoined || isOther) {
      if (isJoined && digits === undefined && isTypo(field, next)) typo = whyNoByte(field);
      endsLine = false;
      break;
    }
    addBytes(bytes, digits);
    if (second) third ??= field;
    second ??= field;
  }
  if (before && /^(\d\w|\w\d)$/.test(before.text) && !digitsOf(before.text)) typo = whyNoByte(before);
  const firstIs = offset === undefined ? roleOf(first, second, third) : "offset";
  const hasWords = second !== undefined && widthOf(second.text) === 4 && !head.text.endsWith(":");
  const row: Row = { line: line.number, label, first, firstIs, bytes, firstLength, hasWords, endsLine, typo };
  return { row, count, next: field };
}

/** A label without its numbers, which differ from one line of a log to the next. */
export const shapeOf = (label: string): string => label.replace(/[\d\s]+/g, "");

/** Whether a row's own shape, or the row on the line above, shows that it is bytes and not a few numbers. */
function isData(row: Row, fieldCount: number, startsLine: boolean, above: Row | undefined): boolean {
  const isWhole = row.endsLine || row.typo !== undefined;
  if (startsLine && row.endsLine) return row.bytes.length > 0 || above !== undefined;
  const hasEnough = row.bytes.length >= (fieldCount > 1 ? FEWEST_BYTES : FEWEST_IN_ONE_FIELD);
  if (hasEnough && row.endsLine) return true;
  if (above && isWhole && row.bytes.length > 0 && (startsLine || shapeOf(row.label) === shapeOf(above.label)))
    return true;
  // Words, and a legend such as `aabb ccdd`, can be made of hex letters.
  if (!row.endsLine && row.bytes.every((byte) => byte >= 0xa0 && (byte & 0xf) >= 0xa && byte !== 0xff)) return false;
  if (row.typo && row.bytes.length >= (startsLine ? 2 : 3)) return true;
  return hasEnough;
}

/** Undefined for a line that is only a comment or punctuation. `above` is the row that ended the line before. */
export function rowsOf(line: Line, above: Row | undefined): Row[] | undefined {
  const start = fieldAfter(line);
  if (!start || isComment(start)) return undefined;
  const rows: Row[] = [];
  let labelStart = 0;
  let passed = 0;
  for (let field: Token | undefined = start; field && !isComment(field);) {
    if (digitsOf(field.text) === undefined && offsetOf(field) === undefined) {
      field = fieldAfter(line, field);
      passed++;
      continue;
    }
    const label = passed === 0 ? "" : line.text.slice(Math.max(labelStart, field.start - 200), field.start);
    // A line's first field may be a mistyped byte.
    const { row, count, next } = readRow(line, field, label, passed === 1 ? start : undefined);
    if (isData(row, count, passed === 0, rows.length === 0 ? above : undefined)) {
      rows.push(row);
      labelStart = next?.start ?? 0;
      if (row.typo) break;
    }
    if (row.endsLine) break;
    field = next;
    passed += count;
  }
  return rows;
}

/** Hex on the command line, where there are no offsets and no prose. */
export function parseHexArgument(what: string, text: string): Uint8Array {
  const digits = fieldsOf(text.replace(/[:-]/g, " ")).map(({ text }) => {
    const found = digitsOf(text);
    if (found === undefined) throw invalidArgument(`${what} is written as pairs of hex digits, and "${text}" is not`);
    return found;
  });
  return Uint8Array.from(Buffer.from(digits.join(""), "hex"));
}
