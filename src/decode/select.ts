// Which of a text's dumps are of the kind that was asked for.
import { concat } from "../base/bytes.js";
import { ScsiError } from "../base/errors.js";
import { counted } from "../base/text.js";
import { cdbLength, isWholeCommand } from "./command-labels.js";
import { findDumps, type Dump } from "./dumps.js";
import { DECODERS, fits, looksLikeSense } from "./kinds.js";
import type { DecodeKind, Hints } from "./results.js";
import { parseHexArgument } from "./rows.js";
import { fieldsOf, lineError } from "./tokens.js";

// The SENSE DATA of AIX's errpt, which has a CDB and statuses before the sense.

/** The header's length depends on the driver. */
const SENSE_OFFSETS = [20, 24, 28];

function senseIn(record: Uint8Array): [start: number, length: number] | undefined {
  const start = SENSE_OFFSETS.find((each) => looksLikeSense(record.subarray(each)));
  return start === undefined ? undefined : [start, DECODERS.sense.length(record.subarray(start))];
}

/** Byte 0 is the CDB's length. The CDB starts at byte 4 after a zero in byte 2, and otherwise at byte 2. */
function commandIn(record: Uint8Array): [start: number, length: number] | undefined {
  const start = record[2] === 0 ? 4 : 2;
  const length = cdbLength(record[start]);
  return length > 0 && length === record[0] && record.length >= start + length ? [start, length] : undefined;
}

/** The part of an AIX record that is of this kind. Any other dump stays as it is. */
function withoutAixHeader(dump: Dump, kind: DecodeKind, { note }: Hints): Dump {
  const { heading, bytes, line } = dump;
  if (!/SENSE DATA\W*$/.test(heading) || looksLikeSense(bytes)) return dump;
  const [start, length = 0] = (kind === "sense" ? senseIn(bytes) : kind === "cdb" ? commandIn(bytes) : undefined) ?? [];
  if (start === undefined) return dump;
  note(`line ${line} is read as an AIX error record, whose ${kind === "cdb" ? "CDB" : kind} starts at byte ${start}`);
  return { ...dump, bytes: bytes.subarray(start, start + length), isCommand: kind === "cdb" };
}

export interface Selection {
  readonly wanted: Dump[];
  /** Why the bytes cannot be read. Words may still give the sense. */
  readonly error?: ScsiError;
  /** The error is about numbers that give no sign of being of this kind. */
  readonly isErrorElsewhere?: boolean;
  /** The only bytes in the text, though they do not fit. Their decoder can say best what is wrong with them. */
  readonly lone?: Dump;
}

/** Notes on bytes that were left out must not crowd out the others. */
const MOST_LISTED = 5;

/** So few bytes at the end of a line are no row by themselves. */
const WRAPPED_START = /[=:] ?((?:(?:0x)?[\da-f]{2} ?){1,3})$/i;

/** Joins a CDB's or a sense's first bytes, if its line was wrapped just after them. */
function withWrappedStart(dump: Dump, kind: DecodeKind): Dump {
  if ((kind !== "cdb" && kind !== "sense") || /[a-z]/i.test(dump.label)) return dump;
  const start = WRAPPED_START.exec(dump.heading)?.[1];
  if (start === undefined) return dump;
  const isWhole = kind === "sense" ? looksLikeSense : (bytes: Uint8Array) => isWholeCommand("", bytes);
  const bytes = concat([parseHexArgument(kind, start), dump.bytes]);
  return isWhole(bytes) && !isWhole(dump.bytes)
    ? { ...dump, bytes, label: dump.heading.slice(0, -start.length) }
    : dump;
}

const IDENTIFIER =
  /(?<![a-z])(checksum|crc\d*|digest|hash|md5|sha-?\d*|[np]?ww[np]?n|wwid|eui(-?64)?|naa|[gu]uid|serial|path|sectors)\b\W*(\w+\W*)?$/i;

const isCalledSense = ({ label, heading }: Dump) => /sense|\bsns\b|\bsb\b/i.test(`${heading} ${label}`);
const standsAlone = ({ label, endsLine }: Dump) => endsLine && !/[a-z]/i.test(label);

/** A checksum or a name may start as sense does. Amid words that do not call them sense, bytes have to end as it does too. */
function isSenseDump(dump: Dump): boolean {
  const { bytes, label } = dump;
  if (!looksLikeSense(bytes)) return false;
  if (standsAlone(dump) || /sense/i.test(label)) return true;
  if (IDENTIFIER.test(label)) return false;
  const rest = bytes.subarray(DECODERS.sense.length(bytes));
  return isCalledSense(dump) || !rest.some(Boolean) || looksLikeSense(rest);
}

export function selectDumps(text: string, kind: DecodeKind, hints: Hints): Selection {
  const isSense = kind === "sense";
  // Senses are often printed short of their stated length, so that one would run into the next.
  const dumps = findDumps(text, isSense ? looksLikeSense : undefined).map((dump) =>
    withoutAixHeader(withWrappedStart(dump, kind), kind, hints),
  );
  const hasCommand = dumps.some(({ isCommand }) => isCommand);
  const candidates = dumps.filter(({ isCommand, label }) =>
    kind === "cdb"
      ? isCommand || !(hasCommand || IDENTIFIER.test(label))
      : !isCommand && !(isSense && /(mode|log) sense/i.test(label)),
  );
  const fitting = new Set(
    candidates.filter((dump) => (isSense ? isSenseDump(dump) : fits(DECODERS[kind], dump.bytes, hints))),
  );
  // A log has many numbers. Beside a good reply, only a damaged dump that could be another one is an error.
  const couldBeOne = (dump: Dump) =>
    isSense
      ? DECODERS.sense.fits(dump.bytes) || /sense/i.test(dump.label)
      : kind !== "cdb" || dump.isCommand || !/[a-z]/i.test(dump.label);
  const faulty = candidates.filter(({ fault }) => fault);
  const damaged = faulty.find(couldBeOne) ?? (fitting.size === 0 ? faulty[0] : undefined);
  const wanted = [...fitting].filter(({ fault }) => !fault);
  if (damaged?.fault)
    return { wanted, error: lineError(damaged.fault.line, damaged.fault.why), isErrorElsewhere: !couldBeOne(damaged) };

  if (wanted.length === 0) {
    const [first, second] = candidates;
    if (first?.interruption && second && first.label === "" && second.label === "")
      return {
        wanted,
        error: lineError(
          first.interruption.number,
          `"${fieldsOf(first.interruption.text)[0]?.text.slice(0, 40)}" is not hex`,
        ),
      };
    // A label with numbers in it is a log's prefix, and the bytes after it may be anything.
    const isMeant = first && (!/\d/.test(first.label) || first.isCommand || first.label.toLowerCase().includes(kind));
    const isProse = isSense && first && !standsAlone(first) && !isCalledSense(first);
    return { wanted, lone: isMeant && !isProse && !second ? first : undefined };
  }
  const others = dumps.filter((dump) => (!fitting.has(dump) || dump.fault) && !IDENTIFIER.test(dump.label));
  for (const dump of others.slice(0, MOST_LISTED)) {
    const why = dump.isCommand && kind !== "cdb" ? "are a command" : `do not fit "${kind}"`;
    hints.note(`line ${dump.line} has ${counted(dump.bytes.length, "byte")} that ${why}, and are left out`);
  }
  if (others.length > MOST_LISTED) hints.note(`the bytes in ${others.length - MOST_LISTED} more places are left out`);
  return { wanted };
}
