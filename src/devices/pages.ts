import { hex } from "../base/bytes.js";
import { malformed, ScsiError } from "../base/errors.js";
import { decodeLogPage, decodeVpd } from "../scsi/named-pages.js";
import { optional } from "../scsi/refusals.js";
import { inquiry, logSense } from "../scsi/spc/commands.js";
import { decodeInquiry, inquiryData, type Inquiry } from "../scsi/spc/inquiry.js";
import { CUMULATIVE_VALUES, LogCode, logHeader, type LogPage } from "../scsi/spc/log.js";
import { VpdCode, vpdHeader, type VpdPage } from "../scsi/spc/vpd.js";
import type { Operation } from "./core/operation.js";
import { roundUpToEven } from "./modes.js";

/** Older devices take the high byte of INQUIRY's allocation length for a reserved field. */
const FIRST_VPD_ALLOCATION = 252;
/** Enough for TapeAlert, which a second read would find cleared. */
const FIRST_LOG_ALLOCATION = 1024;

/** Many USB devices hang on any length but 36. */
export async function readInquiry(op: Operation): Promise<Inquiry> {
  const found = await op.fetch(inquiry, {}, inquiryData.length, decodeInquiry);
  op.runner.learned.removable = found.removable;
  return found;
}

/** Asks with a modest length, and again only if the page's header says that there is more. */
export async function wholePage(
  op: Operation,
  first: number,
  ask: (allocation: number) => Promise<{ reply: Uint8Array; length: number }>,
): Promise<Uint8Array> {
  const { reply, length } = await ask(first);
  return length <= first ? reply : (await ask(Math.min(roundUpToEven(length), 0xfffe, op.maxTransferBytes))).reply;
}

export async function readVpd(op: Operation, page: number): Promise<VpdPage> {
  function measure(reply: Uint8Array) {
    const { code, length } = vpdHeader.decode(reply);
    // Standard data can echo 00h or 80h by chance, through its removable bit. Its response format then gives it away.
    const isStandardData =
      reply.length >= inquiryData.length &&
      length < 0x0800 &&
      (reply[3] ?? 0) % 16 <= 2 &&
      (reply[4] ?? 0) >= 31 &&
      (code === 0 || (reply[5] ?? 0) < 0x20);
    if (code !== page || isStandardData)
      throw new ScsiError("UNSUPPORTED", `the device did not answer with VPD page ${hex(page)}h`);
    return { reply, length: length + 4 };
  }
  return decodeVpd(
    await wholePage(op, FIRST_VPD_ALLOCATION, (length) => op.fetch(inquiry, { evpd: true, page }, length, measure)),
  );
}

/** Page 80h's serial number first, then those in page 83h's designators. */
export async function readSerials(op: Operation): Promise<string[]> {
  const serial = (await optional(readVpd(op, VpdCode.Serial)))?.serial;
  const designators = (await optional(readVpd(op, VpdCode.Identification)))?.designators ?? [];
  const ofUnit = designators.filter(({ association }) => association === 0);
  return [serial, ...ofUnit.map((designator) => designator.serial)].filter((found): found is string => Boolean(found));
}

export async function readLog(op: Operation, page: number, subpage?: number): Promise<LogPage> {
  function measure(reply: Uint8Array) {
    const { code, length } = logHeader.decode(reply);
    if (code !== page) throw malformed(`log page ${hex(page)}h was asked for, and page ${hex(code)}h came back`);
    return { reply, length: length + 4 };
  }
  const values = { page, subpage, control: CUMULATIVE_VALUES };
  return decodeLogPage(
    await wholePage(op, FIRST_LOG_ALLOCATION, (length) => op.fetch(logSense, values, length, measure)),
    op.state.kind,
  );
}

/** Those of the wanted log pages that the device has. */
export async function readLogs(op: Operation, wanted: number[]): Promise<Map<number, LogPage>> {
  const supported = (await optional(readLog(op, LogCode.Supported)))?.supportedPages ?? [];
  const pages = new Map<number, LogPage>();
  for (const code of wanted.filter((candidate) => supported.includes(candidate))) {
    const page = await optional(readLog(op, code));
    if (page) pages.set(code, page);
  }
  return pages;
}
