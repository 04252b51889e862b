// From the reports in a text to senses, with a note wherever the text contradicts itself.
import { hex } from "../base/bytes.js";
import type { Sense, SenseFields } from "../scsi/spc/sense-fields.js";
import { decodeSense, encodeSense } from "../scsi/spc/sense.js";
import type { Dump } from "./dumps.js";
import { chooseRadix } from "./radix.js";
import { findReports, hasCodes, keyOf, type Report } from "./reports.js";
import type { Hints } from "./results.js";

/** Within this many lines, words and bytes are taken to be about the same failure. */
const SAME_FAILURE = 8;

const codesOf = ({ key, asc, ascq }: SenseFields) => `${hex(key, 1)}/${hex(asc)}/${hex(ascq)}`;
const pairOf = (codes: number) => `${hex(codes >> 8)}/${hex(codes & 0xff)}`;
const senseOf = (fields: SenseFields) => decodeSense(encodeSense(fields));

/** ASC and ASCQ in one number. A name settles the radix of the numbers beside it, and otherwise yields to them. */
function additionalCodes(report: Report, key: number, note: Hints["note"]): number | undefined {
  const { line, asc, ascq, namedCodes } = report;
  if (asc === undefined || ascq === undefined) {
    const agrees = namedCodes !== undefined && (asc ?? namedCodes >> 8) === namedCodes >> 8 && ascq === undefined;
    return agrees ? namedCodes : undefined;
  }
  const { codes, other, radix } = chooseRadix(report, key, (asc << 8) | ascq);
  // Some systems name only the ASC.
  if (namedCodes !== undefined && namedCodes !== codes && namedCodes !== (codes & 0xff00))
    note(
      `the name and the numbers in line ${line} disagree: it names ${pairOf(namedCodes)}, and ${pairOf(codes)} is shown`,
    );
  if (other !== undefined) {
    const { text } = senseOf({ key, asc: other >> 8, ascq: other & 0xff });
    note(
      `the codes in line ${line} are read as ${radix}; in ${radix === "hex" ? "decimal" : "hex"} they would be ${text}`,
    );
  }
  return codes;
}

/** A report's fields, or why it gives no sense. */
function resolve(report: Report, note: Hints["note"]): SenseFields | string {
  const { line, marked, statuses, namedKey, asc, flags = 0, deferred, information } = report;
  const key = keyOf(report);
  const status = statuses ? `; ${statuses}` : "";
  if (marked === "invalid") return `the log marks the sense bytes in line ${line} as invalid${status}`;
  if (marked === "absent") return `the report in line ${line} has no valid error code, so no sense came back`;
  if (report.isAmbiguous)
    return `the sense key in line ${line} could belong to more than one additional sense code, and no time or tag says which`;
  if (key === undefined) return `line ${line} has an additional sense code but no sense key`;
  const codes = additionalCodes(report, key, note);
  if (codes === undefined && asc !== undefined)
    return `line ${line} has a sense key and an ASC but no ASCQ; if that is zero, decode ${codesOf({ key, asc, ascq: 0 })}`;
  if (codes === undefined) return `line ${line} has a sense key with no ASC and ASCQ that can be read`;
  if (marked === "possible") {
    const doubt = `the log marks the sense bytes in line ${line} as only possible`;
    if (key === 0 && codes === 0) return `${doubt}, and they are zero${status}`;
    note(`${doubt}, so they may be left over from another command${status}`);
  }
  if (namedKey !== undefined && namedKey !== key)
    note(
      `the key's name and number in line ${line} disagree: it names key ${hex(namedKey, 1)}h, and ${hex(key, 1)}h is shown`,
    );
  const [filemark, endOfMedium, incorrectLength] = [flags & 0x80, flags & 0x40, flags & 0x20].map(Boolean);
  return { key, asc: codes >> 8, ascq: codes & 0xff, deferred, information, filemark, endOfMedium, incorrectLength };
}

/** The dump that is nearest to each of a rising series of lines, if it is near. */
function nearestOf<T extends { line: number }>(dumps: T[]): (line: number) => T | undefined {
  let at = 0;
  return (line) => {
    const distance = (index: number) => Math.abs((dumps[index]?.line ?? Infinity) - line);
    while (at + 1 < dumps.length && distance(at + 1) <= distance(at)) at++;
    return distance(at) <= SAME_FAILURE ? dumps[at] : undefined;
  };
}

/** The senses that a text gives in words and not also in `dumps`, each once, and why other reports give none. */
export function sensesInWords(text: string, dumps: Dump[], { note }: Hints, most: number) {
  const { reports, stoppedAt } = findReports(text);
  const inBytes = (reports.length > 0 ? dumps.slice(0, most) : []).map(({ line, bytes }) => ({
    line,
    sense: decodeSense(bytes),
  }));
  const codesInBytes = new Set(inBytes.map(({ sense }) => codesOf(sense)));
  const nearest = nearestOf(inBytes);
  const distinct = new Map<string, SenseFields>();
  const ambiguous: string[] = [];
  const refusals: string[] = [];
  let count = 0;
  if (stoppedAt) note(`reports in words are read only as far as line ${stoppedAt}`);
  for (const report of reports) {
    if (report.weak && !hasCodes(report)) continue;
    const fields = resolve(report, note);
    const near = nearest(report.line);
    const disagree = (words: string, bytes: { line: number; sense: Sense }) =>
      note(
        `the words in line ${report.line} and the bytes in line ${bytes.line} disagree: ${words} against ${codesOf(bytes.sense)}`,
      );
    if (typeof fields === "string") {
      const key = keyOf(report);
      if (!near || report.marked) (report.isAmbiguous ? ambiguous : refusals).push(fields);
      else if (key !== undefined && key !== near.sense.key) disagree(`key ${hex(key, 1)}h`, near);
    } else if (!codesInBytes.has(codesOf(fields))) {
      if (near) disagree(codesOf(fields), near);
      distinct.set(`${codesOf(fields)} ${report.flags ?? 0} ${report.information} ${report.deferred === true}`, fields);
      count++;
    }
  }
  if (distinct.size < count) note(`of ${count} reports, those that are alike are shown once`);
  const senses = [...distinct.values()].slice(0, most).map((fields) => ({ ...senseOf(fields), format: undefined }));
  return { senses, refusals: ambiguous.concat(refusals) };
}
