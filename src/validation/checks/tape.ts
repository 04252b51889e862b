import { hex } from "../../base/bytes.js";
import { u16 } from "../../scsi/layout.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { decodeDensities } from "../../scsi/ssc/density.js";
import { blockLimits, longPosition, PositionForm, shortPosition } from "../../scsi/ssc/position.js";
import { ask, checksOf, good, goodIfPresent, isRefused, needMedium, requireSense, said } from "./probe.js";
import { keepPlace } from "./tape-place.js";

const check = checksOf("read", ["tape"]);
const moving = checksOf("motion", ["tape"]);

export const tapeChecks = [
  check(
    "ssc.block-limits",
    "SSC: READ BLOCK LIMITS is mandatory, and its minimum is not above its maximum.",
    async (context) => {
      const { min, max } = blockLimits.decode(
        good(context, "READ BLOCK LIMITS", await ask(context, ssc.readBlockLimits, {}, 6)),
      );
      context.require(max === 0 || min <= max, `the minimum is ${min}, and the maximum ${max}`);
      return `${min} to ${max || "any number of"} bytes`;
    },
  ),

  check(
    "ssc.densities",
    "SSC: REPORT DENSITY SUPPORT holds whole descriptors, and the loaded tape's density is among them.",
    async (context) => {
      const reply = goodIfPresent(
        context,
        "REPORT DENSITY SUPPORT",
        await ask(context, ssc.reportDensitySupport, {}, 4096),
      );
      const codes = decodeDensities(reply).flatMap(({ code, secondaryCode }) => [code, secondaryCode]);
      const length = u16(0).read(reply) - 2;
      context.require(
        length > 0 && length === (codes.length / 2) * 52,
        `it announces ${length} bytes of descriptors, and ${codes.length / 2} whole ones arrived`,
      );
      const { density } = await context.device.status();
      context.require(
        density === undefined || codes.includes(density),
        `the tape's density, ${hex(density ?? 0)}h, is not listed`,
      );
    },
  ),

  check(
    "ssc.position",
    "SSC: READ POSITION sets BOP exactly at block 0, and its short and long forms agree.",
    async (context) => {
      await needMedium(context);
      const shortForm = shortPosition.decode(
        goodIfPresent(context, "READ POSITION", await ask(context, ssc.readPosition, { form: PositionForm.short }, 20)),
      );
      const answer = await ask(context, ssc.readPosition, { form: PositionForm.long }, 32);
      const forms = [
        shortForm,
        ...(isRefused(answer) ? [] : [longPosition.decode(good(context, "the long READ POSITION", answer))]),
      ];
      const known = forms.filter(({ blockUnknown }) => !blockUnknown);
      if (known.length === 0) context.skip("the drive does not know its position");
      for (const { block, atBeginning } of known)
        context.require(
          atBeginning === (block === 0),
          `it reports block ${block} with BOP ${atBeginning ? "set" : "clear"}`,
        );
      context.require(
        new Set(known.map(({ block }) => block)).size === 1,
        `one form says block ${known[0]?.block}, and the other ${known[1]?.block}`,
      );
    },
  ),

  moving(
    "ssc.rewind",
    "SSC: REWIND is mandatory, and spacing back from the beginning gives 0/00/04 with EOM.",
    async (context) => {
      await keepPlace(context);
      good(context, "REWIND", await ask(context, ssc.rewind));
      const answer = await ask(context, ssc.space, { count: -1 });
      requireSense(context, "spacing back from the beginning", answer, SenseKey.NoSense, 0x00, 0x04);
      context.require(answer.sense?.endOfMedium, `EOM is clear in ${said(answer)}`);
    },
  ),
];
