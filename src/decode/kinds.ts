// What each kind of saved reply is: how long it says it is, whether bytes could be one, and what they mean.
import { ScsiError } from "../base/errors.js";
import * as scsi from "../scsi/index.js";
import { u16, u24, u32 } from "../scsi/layout.js";
import { kindsWithLogPage, withModeNames } from "../scsi/page-catalog.js";
import { defectHeaders } from "../scsi/sbc/defects.js";
import { diagnosticPages } from "../scsi/ses/status.js";
import { decodeModeParameters, type ModeSize } from "../scsi/spc/mode.js";
import { holdsMediumTypes } from "../scsi/ssc/density.js";
import { decodeCdb } from "./cdb.js";
import { CDB_LENGTHS, cdbLength } from "./command-labels.js";
import type { DecodeKind, DecodeResults, Hints } from "./results.js";

export interface Decoder<Result = object> {
  length(bytes: Uint8Array, hints: Hints): number;
  /** Picks it out from among other runs of bytes. By default, its own length has to fit. */
  fits?(bytes: Uint8Array): boolean;
  /** Whether another may follow it in the same run. */
  readonly repeats?: true;
  /** It is made of several replies, so all runs are taken together. */
  readonly joinsRuns?: true;
  decode(bytes: Uint8Array, hints: Hints): Result;
}

/** The two headers differ, and a saved reply does not say which command it answered. Its length usually does. */
function defectHeaderSize(bytes: Uint8Array, { size }: Hints): 10 | 12 {
  if (size) return size;
  const lengthAs = (each: 10 | 12) => defectHeaders[each].decodePresent(bytes).length;
  const exact = ([10, 12] as const).filter((each) => lengthAs(each) === bytes.length - defectHeaders[each].length);
  if (exact.length === 1 && exact[0]) return exact[0];
  if (bytes.length < 8) return 10;
  if (lengthAs(10) === 0) return 12;
  throw new ScsiError(
    "INVALID_FILE",
    `these bytes fit ${exact.length === 2 ? "both" : "neither"} of the headers of READ DEFECT DATA(10) and (12); say which with --size`,
  );
}

function mode(size: ModeSize): Decoder<scsi.ModeData> {
  const stated = (bytes: Uint8Array) => (size === 6 ? 1 + (bytes[0] ?? 0) : 2 + u16(0).read(bytes));
  /** Some tools print a page's current, changeable and default values after one header. */
  function runsOn(bytes: Uint8Array): boolean {
    if (bytes.length <= stated(bytes)) return false;
    const { pages } = decodeModeParameters(bytes, size);
    const last = pages.at(-1)?.bytes;
    const isWhole =
      last !== undefined &&
      last.length === (last[0] === undefined || !(last[0] & 0x40) ? 2 + (last[1] ?? 0) : 4 + u16(2).read(last));
    return isWhole && last.byteOffset + last.length === bytes.byteOffset + bytes.length;
  }
  return {
    length: (bytes) => (runsOn(bytes) ? bytes.length : stated(bytes)),
    decode(bytes, { type, note }) {
      if (!runsOn(bytes)) return scsi.decodeModeData(bytes, size, type);
      note(`the header announces ${stated(bytes)} bytes, and whole pages go on to byte ${bytes.length}; all are shown`);
      return withModeNames(decodeModeParameters(bytes, size), type);
    },
  };
}

const listed = (bytes: Uint8Array) => 4 + u32(0).read(bytes);
const paged = (bytes: Uint8Array) => 4 + u16(2).read(bytes);

const FIXED_CODES_END = 14;

const isFixedSense = (bytes: ArrayLike<number>) => ((bytes[0] ?? 0) & 0x7e) === 0x70;

/** Strict enough for bytes amid other text, where a hash or a register may start with 70h too. */
export function looksLikeSense(bytes: ArrayLike<number>): boolean {
  if (bytes.length < 8) return false;
  if (isFixedSense(bytes)) return bytes[1] === 0 && (bytes[7] ?? 0) >= FIXED_CODES_END - 8;
  return ((bytes[0] ?? 0) & 0xfe) === 0x72 && (bytes[1] ?? 0) < 0x10 && bytes[5] === 0 && bytes[6] === 0;
}

/** Codes that were cut off would read as 00/00, which has a meaning of its own. */
export const isSenseCutOff = (bytes: Uint8Array): boolean =>
  bytes.length < (isFixedSense(bytes) ? Math.min(FIXED_CODES_END, 8 + (bytes[7] ?? 0)) : 4);

/** Some devices pad their names with zeroes. */
const namesAreText = (inquiry: Uint8Array) =>
  inquiry.subarray(8, 36).every((byte) => byte === 0 || (byte >= 0x20 && byte < 0x7f));

export const DECODERS = {
  sense: {
    length: (bytes) => 8 + (bytes[7] ?? 0),
    fits: ([first = 0, , third]) => (first & 0x7c) === 0x70 && third !== undefined,
    repeats: true,
    decode(bytes, { note }) {
      const { exactInformation, ...sense } = scsi.decodeSense(bytes);
      if (isSenseCutOff(bytes))
        throw new ScsiError(
          "INVALID_FILE",
          `the sense data is cut off after ${bytes.length} bytes, before its ASC and ASCQ`,
        );
      if (isFixedSense(bytes) && bytes.length < FIXED_CODES_END)
        note(
          "the sense data says that it ends before the ASCQ, so only its key is certain; zeroes are shown for the rest",
        );
      return { ...sense, ...(exactInformation && { information: exactInformation }) };
    },
  },
  inquiry: {
    length: (bytes) => Math.max(36, 5 + (bytes[4] ?? 0)),
    fits: (bytes) => bytes.length >= 36,
    decode(bytes, { note }) {
      if (!namesAreText(bytes)) note("the vendor, product and revision are not text, so this may be no INQUIRY reply");
      return scsi.decodeInquiry(bytes);
    },
  },
  vpd: { length: paged, repeats: true, decode: (bytes) => scsi.decodeVpd(bytes) },
  mode6: mode(6),
  mode10: mode(10),
  log: {
    length: paged,
    repeats: true,
    decode(bytes, { type, note }) {
      const page = scsi.decodeLogPage(bytes, type);
      const [taken, ...others] = kindsWithLogPage(page);
      if (!type && others.length > 0)
        note(
          `this log page is read as a ${taken}'s, and means something else on a ${others.join(" or a ")}; say which with --type`,
        );
      return { ...page, ...(page.name === "TapeAlert" && { alerts: scsi.decodeTapeAlerts(page, type) }) };
    },
  },
  elements: { length: (bytes) => 8 + u24(5).read(bytes), decode: (bytes) => scsi.decodeElements(bytes) },
  enclosure: {
    length: (bytes) => diagnosticPages(bytes).reduce((sum, { length }) => sum + length, 0) || bytes.length,
    fits: (bytes) => diagnosticPages(bytes).length > 0,
    joinsRuns: true,
    decode: (bytes) => scsi.decodeEnclosure(bytes),
  },
  density: {
    length: (bytes) => 2 + u16(0).read(bytes),
    decode: (bytes, { mediumTypes }) =>
      mediumTypes || holdsMediumTypes(bytes)
        ? { mediumTypes: scsi.decodeMediumTypes(bytes) }
        : { densities: scsi.decodeDensities(bytes) },
  },
  defects: {
    length(bytes, hints) {
      const header = defectHeaders[defectHeaderSize(bytes, hints)];
      return header.length + (header.decodePresent(bytes).length ?? 0);
    },
    fits: (bytes) => (bytes[1] ?? 0xff) < 0x20,
    decode: (bytes, hints) => scsi.decodeDefects(bytes, defectHeaderSize(bytes, hints)),
  },
  capacity: {
    length: (bytes) => (bytes.length < 12 ? 8 : 32),
    fits: ({ length }) => length === 8 || length === 32,
    decode(bytes) {
      if (bytes.length === 8 && u32(0).read(bytes) === 0xffffffff)
        throw new ScsiError(
          "INVALID_FILE",
          "this reply says only that the disk is too large for READ CAPACITY(10); its size is in the reply to READ CAPACITY(16)",
        );
      return scsi.decodeCapacity(bytes, bytes.length < 12 ? 10 : 16);
    },
  },
  opcodes: { length: listed, decode: (bytes, { type }) => ({ commands: scsi.decodeOpcodes(bytes, type) }) },
  luns: { length: (bytes) => 4 + listed(bytes), decode: (bytes) => ({ luns: scsi.decodeLuns(bytes) }) },
  attributes: { length: listed, decode: (bytes) => ({ attributes: scsi.decodeAttributes(bytes) }) },
  position: {
    length: (bytes) => (bytes.length < 32 ? 20 : 32),
    fits: ({ length }) => length === 20 || length === 32,
    decode: (bytes) => scsi.decodePosition(bytes, bytes.length < 32 ? "short" : "long"),
  },
  cdb: {
    length: (bytes) => Math.max(bytes.length, cdbLength(bytes[0])),
    fits: (bytes) => CDB_LENGTHS.includes(bytes.length) && cdbLength(bytes[0]) > 0,
    decode: decodeCdb,
  },
} satisfies { [Kind in DecodeKind]: Decoder<DecodeResults[Kind]> };

export function fits(decoder: Decoder, bytes: Uint8Array, hints: Hints): boolean {
  try {
    return decoder.fits?.(bytes) ?? (bytes.length >= 4 && decoder.length(bytes, hints) <= bytes.length);
  } catch (error) {
    if (error instanceof ScsiError) return false;
    throw error;
  }
}
