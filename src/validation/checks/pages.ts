import { hex, sameBytes } from "../../base/bytes.js";
import { isNoMedium, mayLackCommand } from "../../scsi/refusals.js";
import * as spc from "../../scsi/spc/commands.js";
import { CUMULATIVE_VALUES, decodeLogPage, LogCode, logHeader } from "../../scsi/spc/log.js";
import { ALL_PAGES, decodeModeData, modeDataLength, type ModeData, type ModeSize } from "../../scsi/spc/mode.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { CheckContext } from "../check.js";
import { ask, checksOf, good, goodIfPresent, requireSense, skipAsEmpty } from "./probe.js";

const check = checksOf("read");
const COMMANDS = { 6: spc.modeSense6, 10: spc.modeSense10 };

/** Undefined if the device lacks this size of the command. */
async function allPages(context: CheckContext, size: ModeSize): Promise<ModeData | undefined> {
  return context.device.modeSense(ALL_PAGES, { size }).catch((error: unknown) => {
    if (isNoMedium(error)) skipAsEmpty(context, "the device gives its mode pages only with a medium");
    if (!mayLackCommand(error)) throw error;
    return undefined;
  });
}

async function inEitherSize(context: CheckContext): Promise<ModeData & { size: ModeSize }> {
  for (const size of [10, 6] as const) {
    const data = await allPages(context, size);
    if (data) return { ...data, size };
  }
  return context.device.kind === "tape"
    ? context.fail("a tape drive must have MODE SENSE")
    : context.skip("the device has no MODE SENSE, which is optional");
}

const codesOf = ({ pages }: ModeData) => pages.map(({ code }) => `${hex(code)}h`).join(", ");

export const pageChecks = [
  check("spc.mode.lengths", "SPC: the mode data's length covers its descriptors and whole pages.", async (context) => {
    const data = await inEitherSize(context);
    context.require(!data.truncated, "less arrived than the mode data length announces");
    const cut = data.pages.find(
      ({ subpage, bytes }) => subpage === 0 && ((bytes[0] ?? 0) & 0x40) === 0 && bytes.length !== 2 + (bytes[1] ?? 0),
    );
    context.require(!cut, `page ${hex(cut?.code ?? 0)}h runs past the end of the mode data`);
    return codesOf(data);
  }),

  check("spc.mode.forms", "SPC: MODE SENSE(6) and MODE SENSE(10) report the same pages.", async (context) => {
    const short = await allPages(context, 6);
    const long = await allPages(context, 10);
    if (!short || !long) return context.skip("the device does not have both sizes of MODE SENSE");
    // The short form cannot hold more than 255 bytes.
    const differing = short.pages.find(
      ({ bytes }, index) => !sameBytes(bytes, long.pages[index]?.bytes.subarray(0, bytes.length) ?? new Uint8Array(0)),
    );
    context.require(!differing, `page ${hex(differing?.code ?? 0)}h differs`);
    const longBytes = long.pages.reduce((sum, { bytes }) => sum + bytes.length, 12);
    context.require(
      longBytes > 254 || codesOf(short) === codesOf(long),
      `one has ${codesOf(short)}, and the other ${codesOf(long)}`,
    );
    context.require(short.writeProtected === long.writeProtected, "they disagree on write protection");
  }),

  check(
    "spc.mode.single-pages",
    "SPC: a page asked for alone is the one that came with all the others.",
    async (context) => {
      const { pages, size } = await inEitherSize(context);
      for (const { code, subpage, bytes } of pages.filter((page) => page.code !== 0)) {
        const alone = decodeModeData(
          good(context, `page ${hex(code)}h`, await ask(context, COMMANDS[size], { page: code, subpage }, 254)),
          size,
        ).pages[0];
        context.require(
          alone && sameBytes(alone.bytes, bytes.subarray(0, alone.bytes.length)),
          `page ${hex(code)}h differs when it is asked for alone`,
        );
      }
    },
  ),

  check(
    "spc.mode.allocation",
    "SPC: the mode data length is not cut down to a short allocation length.",
    async (context) => {
      const { size } = await inEitherSize(context);
      const announced = async (room: number) =>
        modeDataLength(
          good(context, "MODE SENSE", await ask(context, COMMANDS[size], { page: ALL_PAGES }, room)),
          size,
        );
      const whole = await announced(192);
      const short = await announced(8);
      context.require(
        short === whole,
        `${whole} bytes are announced to a request for 192, and ${short} to a request for 8`,
      );
    },
  ),

  check("spc.mode.unsupported-page", "SPC: a mode page that the device lacks is an invalid field.", async (context) => {
    const { pages, size } = await inEitherSize(context);
    const page =
      [0x17, 0x16, 0x13].find((code) => !pages.some((each) => each.code === code)) ??
      context.skip("it has every page that we would try");
    requireSense(
      context,
      `page ${hex(page)}h`,
      await ask(context, COMMANDS[size], { page }, 192),
      SenseKey.IllegalRequest,
      0x24,
    );
  }),

  check(
    "spc.log.pages",
    "SPC: each log page that page 00h lists is there, and its parameters fill it exactly.",
    async (context) => {
      const list = goodIfPresent(
        context,
        "LOG SENSE",
        await ask(context, spc.logSense, { control: CUMULATIVE_VALUES }, 252),
      );
      // Reading clears TapeAlert's pages, and may clear a vendor's.
      const codes = (decodeLogPage(list).supportedPages ?? []).filter(
        (code) => code !== 0 && code !== 0x12 && code !== LogCode.TapeAlert && code < 0x30,
      );
      for (const code of codes) {
        const reply = good(
          context,
          `log page ${hex(code)}h`,
          await ask(context, spc.logSense, { page: code, control: CUMULATIVE_VALUES }, 4096),
        );
        const page = decodeLogPage(reply);
        const { length } = logHeader.decode(reply);
        const covered = page.parameters.reduce((sum, { bytes }) => sum + 4 + bytes.length, 0);
        context.require(
          page.code === code,
          `log page ${hex(code)}h was asked for, and the reply says ${hex(page.code)}h`,
        );
        context.require(
          covered === length || length > 4092,
          `log page ${hex(code)}h announces ${length} bytes, and its whole parameters have ${covered}`,
        );
      }
      return `${codes.length} pages`;
    },
  ),
];
