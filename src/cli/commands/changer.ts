import type { Command } from "commander";
import { invalidArgument } from "../../base/errors.js";
import type { Changer } from "../../devices/changer/changer.js";
import { describeMove, type Move } from "../../devices/changer/move-plan.js";
import type { Context, Output } from "../context.js";
import { optionalNumber, parseNumber } from "../numbers.js";
import { withVerbs, type Verb, type Verbs } from "../verbs.js";
import { mtxStatus, statusTable } from "./changer-status.js";
import { healthResult } from "./health-text.js";
import { addPageOptions, pageVerbs, type PageOptions } from "./page-verbs.js";

interface Options extends PageOptions {
  check?: boolean;
  mtx?: boolean;
  barcode?: boolean;
  driveDevice?: string;
}

const slotOf = (text = "") => parseNumber("SLOT", text);

function moved(moves: Move[]): Output {
  return {
    json: { moves },
    text: moves.map((move) => `moved ${describeMove(move)}`).join("\n") || "nothing to move",
  };
}

async function driveOptions(changer: Changer, text: string | undefined, { driveDevice }: Options, context: Context) {
  const drive = optionalNumber("DRIVE", text);
  if (driveDevice === undefined) return { ...context.work, drive };
  const device = await context.open(driveDevice);
  if (device.kind === "changer" || device.kind === "other")
    throw invalidArgument(`--drive-device names a drive, and ${driveDevice} is not one`);
  return { ...context.work, drive: await changer.attachDrive(device, { ...context.work, drive }) };
}

const stepping = (which: "first" | "last" | "next" | "previous"): Verb<Changer, Options> => ({
  usage: "[DRIVE]",
  help: `put back what is loaded, and load the ${which} data cartridge`,
  options: ["driveDevice"],
  run: async (changer, [drive], options, context) =>
    moved(await changer[which](await driveOptions(changer, drive, options, context))),
});

const verbs: Verbs<Changer, Options> = {
  status: {
    help: "show what is where",
    options: ["mtx"],
    async run(changer, _args, { mtx }, { work }) {
      const inventory = await changer.inventory({ ...work, serials: !mtx });
      return { json: inventory, text: mtx ? mtxStatus(changer.address, inventory) : statusTable(changer, inventory) };
    },
  },
  load: {
    usage: "SLOT|BARCODE [DRIVE]",
    help: "move a cartridge into a drive",
    options: ["barcode", "driveDevice"],
    async run(changer, [which = "", drive], options, context) {
      const wanted = options.barcode || !/^-?\d+$/.test(which) ? which : slotOf(which);
      return moved(await changer.load(wanted, await driveOptions(changer, drive, options, context)));
    },
  },
  unload: {
    usage: "[SLOT] [DRIVE]",
    help: "move it out; without a slot, or with 0, to the one it came from",
    options: ["driveDevice"],
    run: async (changer, [slot, drive], options, context) =>
      moved(
        await changer.unload(
          optionalNumber("SLOT", slot) || undefined,
          await driveOptions(changer, drive, options, context),
        ),
      ),
  },
  transfer: {
    usage: "SLOT SLOT",
    help: "move between slots and mail slots",
    run: async (changer, [from, to], _options, { work }) =>
      moved(await changer.transfer(slotOf(from), slotOf(to), work)),
  },
  exchange: {
    usage: "SLOT SLOT",
    help: "swap two cartridges",
    run: async (changer, [a, b], _options, { work }) => moved(await changer.exchange(slotOf(a), slotOf(b), work)),
  },
  position: {
    usage: "SLOT",
    help: "move the picker to a slot",
    run: (changer, [slot], _options, { work }) => changer.position(slotOf(slot), work),
  },
  first: stepping("first"),
  last: stepping("last"),
  next: stepping("next"),
  previous: stepping("previous"),
  inventory: {
    help: "have the robot look at every slot again",
    run: (changer, _args, _options, { work }) => changer.initialize(work),
  },
  inquiry: {
    help: "show the changer's identity",
    run: async (changer, _args, _options, { work }) => ({ json: await changer.inquiry(work) }),
  },
  open: {
    usage: "[SLOT]",
    help: "open a mail slot",
    run: (changer, [slot], _options, { work }) => changer.openMailSlot(optionalNumber("SLOT", slot), work),
  },
  close: {
    usage: "[SLOT]",
    help: "close it",
    run: (changer, [slot], _options, { work }) => changer.closeMailSlot(optionalNumber("SLOT", slot), work),
  },
  clean: {
    usage: "[DRIVE] [SLOT]",
    help: "run a cleaning cartridge and put it back; with --drive-device, exit 10 if it is used up",
    options: ["driveDevice"],
    async run(changer, [drive, slot], options, context) {
      const cartridge = slot === undefined || /\D/.test(slot) ? slot : Number(slot);
      const result = await changer.clean(cartridge, await driveOptions(changer, drive, options, context));
      if (!result.confirmed)
        context.note("only the drive knows whether the cartridge is used up; name it with --drive-device");
      return {
        json: result,
        text: `${result.barcode ?? "the cleaning cartridge"} has been in drive ${result.drive}, and is back in slot ${result.slot}`,
      };
    },
  },
  health: {
    help: "TapeAlert flags (reading clears them) and temperature",
    options: ["check"],
    async run(changer, _args, { check }, { work }) {
      return healthResult(changer, await changer.health(work), check);
    },
  },
  ...pageVerbs,
};

export function addChangerCommand(program: Command): void {
  const command = program
    .command("changer")
    .description("work libraries and autoloaders, with mtx's verbs and numbers")
    .option("--mtx", "status: print exactly what mtx prints")
    .option("--check", "health: exit 1 for a critical TapeAlert")
    .option("--barcode", "load: the argument is a bar code even if it is all digits")
    .option("--drive-device <device>", "the drive's own address: it is unloaded first where needed, and waited for");
  withVerbs(addPageOptions(command), verbs, (context, address) => context.open(address, "changer"));
  command.addHelpText("after", "\nDrives count from 0 and slots from 1. Mail slots follow the last slot.");
}
