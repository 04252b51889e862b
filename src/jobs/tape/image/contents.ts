// What a tape file seems to be, going by its first record.
import { hex } from "../../../base/bytes.js";

export type TapeFileFormat =
  "tar" | "cpio" | "dump" | "MTF" | "Bacula" | "ANSI label" | "IBM label" | "LTFS label" | "encrypted";

const LABEL_BYTES = 80;
const LABEL_ID = /^(?:(?:VOL|UVL|HDR|EOF|EOV)[1-9]|U[HT]L[ -~])/;
const DUMP_MAGIC = [60011, 60012, 0x19540119];
const BINARY_CPIO_MAGIC = 0o070707;

/** The runs of code page 037 that ASCII has too, by their first code. */
const EBCDIC_RUNS = {
  0x40: " ",
  0x4b: ".<(+|&",
  0x5a: "!$*);",
  0x60: "-/",
  0x6b: ",%_>?",
  0x79: "`:#@'=\"",
  0x81: "abcdefghi",
  0x91: "jklmnopqr",
  0xa1: "~stuvwxyz",
  0xb0: "^",
  0xba: "[]",
  0xc0: "{ABCDEFGHI",
  0xd0: "}JKLMNOPQR",
  0xe0: "\\",
  0xe2: "STUVWXYZ",
  0xf0: "0123456789",
};
const EBCDIC = new Map(
  Object.entries(EBCDIC_RUNS).flatMap(([first, run]) =>
    Array.from(run, (character, index) => [Number(first) + index, character] as const),
  ),
);

const escaped = (byte: number) => `\\x${hex(byte)}`;
const fromAscii = (byte: number) => (byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : escaped(byte));
const fromEbcdic = (byte: number) => EBCDIC.get(byte) ?? escaped(byte);

/** Any byte that is not a printable character is given as `\xNN`. */
export function labelOf(record: Buffer): { format: TapeFileFormat; text: string } | undefined {
  if (record.length !== LABEL_BYTES) return undefined;
  const decoded = (decode: (byte: number) => string) => Array.from(record, decode).join("").trimEnd();
  const ascii = decoded(fromAscii);
  const ebcdic = decoded(fromEbcdic);
  const isLtfs = ascii.startsWith("VOL1") && record.toString("latin1", 24, 28) === "LTFS";
  if (LABEL_ID.test(ascii)) return { format: isLtfs ? "LTFS label" : "ANSI label", text: ascii };
  return LABEL_ID.test(ebcdic) ? { format: "IBM label", text: ebcdic } : undefined;
}

/** A tar from before POSIX has no magic number, but every header has a checksum, in which its own field counts as spaces. */
function hasTarChecksum(record: Buffer): boolean {
  if (record.length < 512) return false;
  const sum = record.subarray(0, 512).reduce((total, byte, at) => total + (at >= 148 && at < 156 ? 0x20 : byte), 0);
  return parseInt(record.toString("latin1", 148, 156), 8) === sum;
}

export function formatOf(record: Buffer): TapeFileFormat | undefined {
  const text = (offset: number, length: number) => record.toString("latin1", offset, offset + length);
  if (text(257, 5) === "ustar" || hasTarChecksum(record)) return "tar";
  if (/^07070[127]$/.test(text(0, 6))) return "cpio";
  if (record.length < 28) return undefined;
  if (/^BB0[12]$/.test(text(12, 4))) return "Bacula";
  if ([record.readUInt32LE(24), record.readUInt32BE(24)].some((magic) => DUMP_MAGIC.includes(magic))) return "dump";
  if (/^(TAPE|SSET|ESET|EOTM)$/.test(text(0, 4)) && hasMtfChecksum(record)) return "MTF";
  if ([record.readUInt16LE(0), record.readUInt16BE(0)].includes(BINARY_CPIO_MAGIC)) return "cpio";
  return labelOf(record)?.format;
}

/** The last 16-bit word of a block's 52-byte header is the XOR of the others. */
function hasMtfChecksum(record: Buffer): boolean {
  if (record.length < 52) return false;
  let sum = 0;
  for (let at = 0; at < 52; at += 2) sum ^= record.readUInt16LE(at);
  return sum === 0;
}
