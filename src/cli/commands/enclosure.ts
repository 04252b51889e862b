import type { Command } from "commander";
import { requireEnclosure, type Enclosure } from "../../devices/enclosure/enclosure.js";
import { describeBay } from "../../scsi/ses/status.js";
import { parseNumber } from "../numbers.js";
import { withVerbs, type Verbs } from "../verbs.js";
import { enclosureText } from "./enclosure-text.js";

const verbs: Verbs<Enclosure, { off?: boolean }> = {
  status: {
    usage: "[DISK]...",
    help: "its bays with the disk in each, and its fans, supplies and temperatures",
    async run(enclosure, addresses, _options, context) {
      const disks = [];
      for (const address of addresses) disks.push(await context.open(address));
      const status = await enclosure.status({ ...context.work, disks: disks.length > 0 ? disks : undefined });
      for (const disk of disks)
        if (!status.bays.some((bay) => bay.disk?.address === disk.address))
          context.note(`no bay is certain to hold ${disk.address}`);
      return { json: status, text: enclosureText(status) };
    },
  },
  locate: {
    usage: "BAY",
    help: "switch on the LED of a bay, given by its number or by the address of its disk",
    options: ["off"],
    async run(enclosure, [word = ""], { off = false }, context) {
      const number = /[/:]/.test(word)
        ? (await enclosure.bayOf(await context.open(word), context.work)).number
        : parseNumber("the bay", word);
      const bay = await enclosure.locate(number, { ...context.work, on: !off });
      return { json: { bay }, text: `the locate LED of ${describeBay(bay)} is ${off ? "off" : "on"}` };
    },
  },
};

export function addEnclosureCommand(program: Command): void {
  const command = program
    .command("enclosure")
    .description("read a disk shelf, and light the LED of a bay")
    .option("--off", "locate: switch the LED off");
  withVerbs(command, verbs, async (context, address) => requireEnclosure("this command", await context.open(address)));
}
