import { hex, sameBytes } from "../../base/bytes.js";
import { items, u32 } from "../../scsi/layout.js";
import { readCapacity10 } from "../../scsi/sbc/commands.js";
import * as spc from "../../scsi/spc/commands.js";
import { inquiryData } from "../../scsi/spc/inquiry.js";
import { decodeSense, SenseKey } from "../../scsi/spc/sense.js";
import { decodeVpd, designatorHeader, VpdCode, vpdHeader } from "../../scsi/spc/vpd.js";
import { readBlockLimits } from "../../scsi/ssc/commands.js";
import type { CheckContext } from "../check.js";
import { ask, checksOf, good, isGood, isRefused, requireSense, said, skipIfEmpty } from "./probe.js";

const check = checksOf("read");
const { IllegalRequest } = SenseKey;
const SPC_2 = 4;
const SPC_3 = 5;

const standardData = async (context: CheckContext) => good(context, "INQUIRY", await ask(context, spc.inquiry, {}, 36));

async function needVersion(context: CheckContext, version: number, feature: string): Promise<void> {
  if ((await context.device.inquiry()).version < version)
    context.skip(`the device claims a standard from before ${feature} was mandatory`);
}

async function vpdPage(context: CheckContext, page: number): Promise<Uint8Array> {
  const bytes = good(context, `VPD page ${hex(page)}h`, await ask(context, spc.inquiry, { evpd: true, page }, 252));
  const { code } = vpdHeader.decode(bytes);
  context.require(code === page, `VPD page ${hex(page)}h was asked for, and the reply says ${hex(code)}h`);
  return bytes;
}

async function supportedVpd(context: CheckContext): Promise<number[]> {
  await needVersion(context, SPC_2, "vital product data");
  return decodeVpd(await vpdPage(context, VpdCode.Supported)).supportedPages ?? [];
}

export const identityChecks = [
  check(
    "spc.inquiry.format",
    "SPC: standard INQUIRY data has at least 36 bytes, in response format 2.",
    async (context) => {
      const { responseFormat, additionalLength } = inquiryData.decode(await standardData(context));
      context.require(responseFormat === 2, `the response format is ${responseFormat}`);
      context.require(
        additionalLength >= 31,
        `the additional length, ${additionalLength}, leaves out part of the first 36 bytes`,
      );
    },
  ),

  check(
    "spc.inquiry.text",
    "SPC: the vendor, product and revision are printable ASCII, padded with spaces.",
    async (context) => {
      const data = await standardData(context);
      const at = data.findIndex((byte, index) => index >= 8 && (byte < 0x20 || byte > 0x7e));
      context.require(at < 0, `byte ${at} is ${hex(data[at] ?? 0)}h`);
    },
  ),

  check(
    "spc.inquiry.allocation",
    "SPC: a short allocation length cuts the data, and does not change it.",
    async (context) => {
      const whole = await standardData(context);
      const short = good(context, "an INQUIRY of 8 bytes", await ask(context, spc.inquiry, {}, 8));
      context.require(sameBytes(short, whole.subarray(0, 8)), "the first 8 bytes differ when only 8 are asked for");
    },
  ),

  check(
    "spc.inquiry.page-without-evpd",
    "SPC: INQUIRY with a page code and without EVPD is an invalid field.",
    async (context) => {
      requireSense(
        context,
        "page 80h without EVPD",
        await ask(context, spc.inquiry, { page: 0x80 }, 36),
        IllegalRequest,
        0x24,
      );
    },
  ),

  check(
    "spc.vpd.list",
    "SPC: VPD page 00h lists itself and 83h, in ascending order, and each page it lists is there.",
    async (context) => {
      const pages = await supportedVpd(context);
      const listed = pages.map((page) => `${hex(page)}h`).join(", ");
      context.require(
        pages.includes(VpdCode.Supported) && pages.includes(VpdCode.Identification),
        `it lists ${listed}`,
      );
      context.require(
        pages.every((page, index) => index === 0 || page > (pages[index - 1] ?? 0)),
        `they are out of order: ${listed}`,
      );
      for (const page of pages) await vpdPage(context, page);
      return listed;
    },
  ),

  check(
    "spc.vpd.identification",
    "SPC: the designators fill VPD page 83h exactly, and one names the logical unit.",
    async (context) => {
      await needVersion(context, SPC_2, "page 83h");
      const { bytes, designators = [] } = await context.device.vpd(VpdCode.Identification);
      const covered = [...items(bytes.subarray(4), 4, (item) => 4 + designatorHeader.decode(item).length)].reduce(
        (sum, item) => sum + item.length,
        0,
      );
      const { length } = vpdHeader.decode(bytes);
      context.require(
        covered === length,
        `the page announces ${length} bytes, and its whole designators have ${covered}`,
      );
      context.require(
        designators.some(({ association }) => association === 0),
        "no designator is the logical unit's",
      );
    },
  ),

  check("spc.vpd.unlisted", "SPC: a VPD page that is not listed is an invalid field.", async (context) => {
    const pages = await supportedVpd(context);
    const page =
      [0x9e, 0x9d, 0xbf].find((code) => !pages.includes(code)) ??
      context.skip("every page that we would try is listed");
    requireSense(
      context,
      `page ${hex(page)}h`,
      await ask(context, spc.inquiry, { evpd: true, page }, 252),
      IllegalRequest,
      0x24,
    );
  }),

  check("spc.test-unit-ready", "SPC: TEST UNIT READY answers GOOD, or NOT READY with a reason.", async (context) => {
    const answer = await ask(context, spc.testUnitReady);
    context.require(isGood(answer) || answer.sense?.key === SenseKey.NotReady, `it gave ${said(answer)}`);
    return said(answer);
  }),

  check("spc.request-sense", "SPC: REQUEST SENSE answers GOOD, with well-formed sense data.", async (context) => {
    const data = good(context, "REQUEST SENSE", await ask(context, spc.requestSense, {}, 252));
    const { format } = decodeSense(data);
    context.require(format === "fixed", "descriptor format came back, though DESC was clear");
    context.require(
      data.length >= 18 && (data[7] ?? 0) >= 10,
      `fixed sense has 18 bytes; ${data.length} arrived, with an additional length of ${data[7]}`,
    );
  }),

  check("spc.report-luns", "SPC-3: REPORT LUNS is mandatory, and lists whole LUNs of 8 bytes.", async (context) => {
    const answer = await ask(context, spc.reportLuns, {}, 256);
    if (isRefused(answer)) await needVersion(context, SPC_3, "REPORT LUNS");
    const length = u32(0).read(good(context, "REPORT LUNS", answer));
    context.require(length >= 8 && length % 8 === 0, `the list has ${length} bytes`);
  }),

  checksOf("read", ["disk", "optical", "tape", "changer"])(
    "spc.invalid-opcode",
    "SPC: a command that the device lacks gives 5/20/00.",
    async (context) => {
      // Each is a query in another command set and unassigned in this one, so it is harmless even if it is obeyed.
      const { kind } = context.device;
      const answer =
        kind === "disk" || kind === "optical"
          ? await ask(context, readBlockLimits, {}, 6)
          : await ask(context, readCapacity10, {}, 8);
      skipIfEmpty(context, answer);
      requireSense(context, "another device type's command", answer, IllegalRequest, 0x20);
    },
  ),
];
