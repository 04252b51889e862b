// SCSI-1's four-byte sense, which has an error class and code where later formats have a key.
import { bit, bits, layout, u16 } from "../layout.js";
import type { SenseFields } from "./sense-fields.js";

const nonExtendedSense = layout("non-extended sense", 4, {
  valid: bit(0, 7),
  code: bits(0, 6, 0),
  high: bits(1, 4, 0),
  low: u16(2),
});

const NOT_READY = { key: 0x2, code: 0x04 };
/** Class 0, code 6: track 0 was not found. It stands for any failure that has no code below. */
const OTHER_FAILURE = 0x06;

/**
 * The codes by sense key. SCSI-1 leaves them to the maker; these are the ones that SCSI-2 kept as additional sense
 * codes. None of them means success, so a maker's other meaning cannot turn a failure into one.
 */
const CODES: readonly (readonly [key: number, codes: readonly number[]])[] = [
  [NOT_READY.key, [NOT_READY.code]],
  [0x3, [0x11, 0x10, 0x12, 0x13, 0x14]],
  [0x5, [0x24, 0x20, 0x21, 0x25]],
  [0x6, [0x29, 0x28]],
  [0x7, [0x27]],
];

/** Undefined for a code without a common meaning, and for bytes of another form. Adapters pad the four with zeroes. */
export function decodeNonExtendedSense(reply: Uint8Array): SenseFields | undefined {
  if (reply.length < nonExtendedSense.length) return undefined;
  const { valid, code, high, low } = nonExtendedSense.decode(reply);
  const key = CODES.find(([, codes]) => codes.includes(code))?.[0];
  if (key === undefined || reply.subarray(nonExtendedSense.length).some((byte) => byte !== 0)) return undefined;
  // 2/04/00 would say that the drive is becoming ready, but an empty drive gives this code too.
  const asc = key === NOT_READY.key ? 0 : code;
  return { key, asc, ascq: 0, ...(valid && { information: high * 0x10000 + low }) };
}

export function encodeNonExtendedSense({ key, asc, information = -1 }: SenseFields): Uint8Array {
  const codes = CODES.find(([each]) => each === key)?.[1] ?? [key === 0 ? 0 : OTHER_FAILURE];
  const valid = key !== 0 && information >= 0 && information < 2 ** 21;
  const address = valid && { high: information >> 16, low: information & 0xffff };
  return nonExtendedSense.encode({ valid, code: codes.includes(asc) ? asc : codes[0], ...address });
}
