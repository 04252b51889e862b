// Puts the codes that a log mentions together into reports. A key is never given the codes of another report.
import { addDetails, statusesIn } from "./details.js";
import { bareMention, mentionOfForm, mentionsIn } from "./mentions.js";
import { mayContinue, originOf, timeIn, type Origin } from "./origin.js";
import { linesOf, wordsOf, wrapped, type Line, type Token } from "./tokens.js";
import type { Mention } from "./values.js";

// Gives the cells of a Markdown table their columns' labels, so that each row reads as a report.

const COLUMNS = [/^(sense ?key|key|sk)$/i, /^asc$/i, /^ascq$/i];

const cellsOf = (row: string) => row.split("|").map((cell) => cell.replace(/[`*]/g, "").trim());

function* withTablesLabelled(lines: Iterable<Line>): Generator<Line, undefined> {
  let columns: number[] | undefined;
  for (const line of lines) {
    const cells = line.text.trimStart().startsWith("|") ? cellsOf(line.text) : undefined;
    const found = cells && COLUMNS.map((label) => cells.findIndex((cell) => label.test(cell)));
    if (!cells || (found && !found.includes(-1))) columns = found;
    else if (columns) {
      const [key, asc, ascq] = columns.map((column) => cells[column] ?? "");
      yield { number: line.number, text: `sense key: ${key}; asc: ${asc}; ascq: ${ascq}` };
      // A row with an empty cell must not be completed from the next.
      yield { number: line.number, text: "..." };
      continue;
    }
    if (!columns) yield line;
  }
}

export interface Report extends Mention {
  readonly line: number;
  /** Its place among the lines that are not blank. */
  readonly index: number;
  readonly origin: Origin;
  /** The report before it that could be from the same command. */
  readonly previous?: Report;
  /** Its key and its codes are on different lines. */
  isJoined?: boolean;
  /** It goes back to codes with no key above them, so the log may have the newest line first. */
  readonly mayBeReversed?: boolean;
  /** Its key could as well belong to other codes. */
  isAmbiguous?: boolean;
  information?: number;
  /** ESXi's host and device status, in words. */
  readonly statuses?: string;
}

/** How many lines below its key the rest of a report may stand. mtx needs the most. */
const REACH = 6;
/** Reading stops after this many, which bounds the time and the memory. */
export const MOST_REPORTS = 200_000;
/** How many words of a value may be wrapped onto the next line. */
const WRAPPED_WORDS = 16;
/** Lines were left out here, by a person or by grep. */
const OMISSION = /^\s*[[(<]?(\.\.\.|…|--|snip)[\])>]?\s*$/;
/** mtx prints a whole report of zeroes when no sense came back. */
const NO_RESPONSE_CODE = /Request Sense: Error Code=(?![7f][0-3])/i;

export const keyOf = ({ key, namedKey }: Mention) => key ?? namedKey;
export const hasCodes = ({ asc, ascq, namedCodes }: Mention) => (asc ?? ascq ?? namedCodes) !== undefined;

const isHalf = (report: Report) => !report.weak && (keyOf(report) === undefined || !hasCodes(report));
const codesOf = ({ asc = 0, ascq = 0, namedCodes }: Mention) => namedCodes ?? (asc << 8) | ascq;

/** Whether the report already has another value for one of the mention's codes. */
const conflicts = (report: Report, mention: Mention) =>
  (["asc", "ascq", "namedCodes"] as const).some(
    (code) => report[code] !== undefined && mention[code] !== undefined && report[code] !== mention[code],
  );

/** Field by field, since spreading is several times slower on a log with a million reports. */
function newReport(line: number, index: number, mention: Mention, about: Partial<Report> = {}): Report {
  const { origin = {}, previous } = about;
  return {
    line,
    index,
    origin,
    previous,
    mayBeReversed: previous && (keyOf(previous) === undefined || previous.mayBeReversed),
    statuses: about.statuses,
    key: mention.key,
    asc: mention.asc,
    ascq: mention.ascq,
    decimalAsc: mention.decimalAsc,
    decimalAscq: mention.decimalAscq,
    namedKey: mention.namedKey,
    namedCodes: mention.namedCodes,
    flags: mention.flags,
    deferred: mention.deferred ?? about.deferred,
    isRadixKnown: mention.isRadixKnown,
    isDecimal: mention.isDecimal,
    weak: mention.weak,
    marked: mention.marked ?? about.marked,
  };
}

function addCodes(report: Report, mention: Mention, line: number): void {
  if (!hasCodes(report) && line !== report.line) report.isJoined = true;
  report.asc ??= mention.asc;
  report.ascq ??= mention.ascq;
  report.decimalAsc ??= mention.decimalAsc;
  report.decimalAscq ??= mention.decimalAscq;
  report.namedCodes ??= mention.namedCodes;
  report.isRadixKnown ||= mention.isRadixKnown;
  report.isDecimal ||= mention.isDecimal;
}

class Reports {
  readonly all: Report[] = [];
  /** How often the time rose and fell from one line to the next. */
  readonly steps = { rising: 0, falling: 0 };
  #time: number | undefined;
  #index = 0;
  #wasDeferred = false;
  #absentUntil = 0;

  /** Whether a line could belong to the last report. */
  get isOpen(): boolean {
    return this.#index - (this.all.at(-1)?.index ?? -Infinity) <= REACH;
  }

  /** `words` are the line's own, and `nextWords` the first of the next line. */
  addLine({ number: line, text }: Line, words: Token[], nextWords: Token[]): void {
    const index = ++this.#index;
    const time = timeIn(text);
    if (time !== undefined && this.#time !== undefined && time !== this.#time)
      this.steps[time > this.#time ? "rising" : "falling"]++;
    this.#time = time ?? this.#time;
    if (OMISSION.test(text)) this.#index += REACH;
    if (NO_RESPONSE_CODE.test(text)) this.#absentUntil = index + 1;
    const whole = mentionOfForm(text);
    const mentions = whole ? [whole] : mentionsIn(words.concat(nextWords), words.length, 4 * MOST_REPORTS);
    const saysDeferred = words.find(({ text }) => text === "deferred");
    const keys = mentions.filter((each) => keyOf(each) !== undefined && !each.unlabelled);
    // mtx says "(Deferred)" on the line above the key. On a line with several reports, it could belong to any.
    const deferred = this.#wasDeferred || (saysDeferred !== undefined && keys.length <= 1);
    this.#wasDeferred = keys.length === 0 && saysDeferred?.gap.endsWith("(") === true;
    if (mentions.length === 0 && !this.isOpen) return;
    const origin = originOf(words, time);
    const statuses = keys.length <= 1 ? statusesIn(words) : undefined;
    const marked = index <= this.#absentUntil ? "absent" : undefined;
    const current = () =>
      this.all.slice(-REACH).findLast((each) => index - each.index <= REACH && mayContinue(each.origin, origin));
    const start = (mention: Mention) =>
      this.all.push(newReport(line, index, mention, { origin, statuses, deferred, marked, previous: current() }));
    // One line may give its only key after the codes.
    if (keys.length === 1 && mentions.filter(({ asc, namedCodes }) => (asc ?? namedCodes) !== undefined).length === 1)
      mentions.sort((a, b) => Number(b === keys[0]) - Number(a === keys[0]));

    let unlabelled: Mention | undefined;
    for (const mention of mentions) {
      if (this.all.length > MOST_REPORTS) return;
      let report = current();
      const isWaiting = report !== undefined && !report.weak && keyOf(report) !== undefined && !hasCodes(report);
      if (mention.unlabelled) unlabelled ??= mention;
      else if (keyOf(mention) !== undefined) {
        if (!(mention.weak && isWaiting && !hasCodes(mention))) start(mention);
        unlabelled = undefined;
      } else {
        // A name with no label is the key, unless a label gave one. If the two differ, neither can be trusted.
        if (unlabelled && keys.length === 0 && !isWaiting) start(unlabelled);
        else if (!report || conflicts(report, mention)) start({});
        else if (unlabelled && keys.length === 0 && keyOf(report) !== unlabelled.namedKey) start({});
        unlabelled = undefined;
        report = current();
        if (report) addCodes(report, mention, line);
      }
    }
    const report = current();
    if (report && keys.length <= 1) addDetails(report, words);
  }
}

/** A text of nothing but codes, one report to a line. */
function bareList(text: string): Report[] | undefined {
  const reports: Report[] = [];
  for (const { number, text: line } of linesOf(text)) {
    if (reports.length > MOST_REPORTS) break;
    if (line.trimStart().startsWith("#") || !/\w/.test(line)) continue;
    const mention = line.length < 200 ? bareMention(wordsOf(line)) : undefined;
    if (!mention) return undefined;
    reports.push(newReport(number, reports.length, mention));
  }
  return reports.length > 0 ? reports : undefined;
}

/** Marks the pairs of lines that could be paired in another way. */
function markAmbiguous({ all, steps }: Reports): void {
  const isOldestFirst = steps.rising > 0 && steps.falling === 0;
  for (const report of all) {
    const { previous } = report;
    if (!previous) continue;
    if (report.isJoined && report.mayBeReversed && !isOldestFirst)
      report.isAmbiguous = !hasCodes(previous) || codesOf(previous) !== codesOf(report);
    // Two keys, and then two sets of codes.
    const first = previous.isJoined && keyOf(report) === undefined ? previous.previous : undefined;
    if (first && isHalf(first) && !hasCodes(first) && keyOf(first) !== keyOf(previous)) previous.isAmbiguous = true;
  }
}

function readLines(lines: Iterable<Line>): Reports {
  const reports = new Reports();
  let previous: { line: Line; words: Token[] } | undefined;
  for (const line of lines) {
    if (reports.all.length > MOST_REPORTS) break;
    // Every label has two letters in a row, one of which is no hex digit.
    const mayHaveLabel = /[a-z][g-z]|[g-z][a-z]|k.c.q|\]/i.test(line.text);
    if (!mayHaveLabel && !previous && !reports.isOpen) continue;
    const words = wordsOf(line.text);
    if (words.length === 0 && !OMISSION.test(line.text)) continue;
    const nextWords = words.slice(0, WRAPPED_WORDS);
    const equals = previous?.line.text.trimEnd().endsWith("=") ? "=" : "";
    if (nextWords[0]) nextWords[0] = { ...nextWords[0], gap: `${equals}\n${nextWords[0].gap}` };
    if (previous) reports.addLine(previous.line, previous.words, nextWords);
    previous = mayHaveLabel || reports.isOpen ? { line, words } : undefined;
  }
  if (previous) reports.addLine(previous.line, previous.words, []);
  markAmbiguous(reports);
  return reports;
}

const logLines = (text: string) => wrapped(withTablesLabelled(linesOf(text)));

/** Every report, whole or not, in the order of the text. If there are too many, `stoppedAt` is the last line read. */
export function findReports(text: string): { reports: Report[]; stoppedAt?: number } {
  const list = bareList(text);
  const { all, steps } = list ? { all: list, steps: undefined } : readLines(logLines(text));
  const stoppedAt = all.length > MOST_REPORTS ? all.at(-1)?.line : undefined;
  const halves = all.filter(isHalf).length;
  if (!steps || steps.falling <= steps.rising || halves === 0) return { reports: all, stoppedAt };
  const lines = [...logLines(text)].filter(({ number }) => number <= (stoppedAt ?? number));
  const reversed = readLines(lines.reverse()).all.sort((a, b) => a.line - b.line);
  // Falling times may also be whole reports that were pasted out of order, which pair up better from the top.
  return { reports: reversed.filter(isHalf).length > halves ? all : reversed, stoppedAt };
}
