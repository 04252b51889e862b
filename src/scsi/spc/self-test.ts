import { hex } from "../../base/bytes.js";
import { bits, layout, u16, u64, u8 } from "../layout.js";
import { additionalSenseText } from "./sense-text.js";

export interface SelfTest {
  readonly kind: "short" | "long" | "other";
  readonly result: "passed" | "failed" | "aborted" | "inProgress";
  /** The drive's power-on hours when the test ended. */
  readonly hours: number;
  /** Of a failed test, as far as the drive says. */
  readonly segment?: number;
  readonly lba?: number;
  readonly reason?: string;
}

/** SPC-4 self-test results log parameter, without its header. */
export const selfTestEntry = layout("self-test result", 16, {
  code: bits(0, 7, 5),
  result: bits(0, 3, 0),
  segment: u8(1),
  hours: u16(2),
  lba: u64(4),
  key: bits(12, 3, 0),
  asc: u8(13),
  ascq: u8(14),
});

export const SelfTestCode = { short: 1, long: 2, abort: 4 } as const;

/** SCSI and ATA number their results alike. */
export const selfTestResult = (code: number): SelfTest["result"] =>
  code === 0 ? "passed" : code <= 2 ? "aborted" : code === 0xf ? "inProgress" : "failed";

/** Undefined for an entry that is not in use. */
export function decodeSelfTest(bytes: Uint8Array): SelfTest | undefined {
  if (bytes.length < 15 || bytes.subarray(0, 4).every((byte) => byte === 0)) return undefined;
  const { code, result, segment, hours, lba, key, asc, ascq } = selfTestEntry.decode(bytes);
  const test = {
    kind: code % 4 === 1 ? "short" : code % 4 === 2 ? "long" : "other",
    result: selfTestResult(result),
    hours,
  } as const;
  if (test.result !== "failed") return test;
  return {
    ...test,
    ...(segment > 0 && { segment }),
    ...(Number.isSafeInteger(lba) && { lba }),
    ...(key + asc > 0 && { reason: `${additionalSenseText(asc, ascq)} (${hex(key, 1)}/${hex(asc)}/${hex(ascq)})` }),
  };
}
