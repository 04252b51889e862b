import { Option, type Command } from "commander";
import { invalidArgument } from "../../base/errors.js";
import type { Device } from "../../devices/device.js";
import { RESERVATION_TYPES, type ReservationType } from "../../scsi/spc/reservations.js";
import { withVerbs, type Verbs } from "../verbs.js";

interface Options {
  key?: string;
  type?: ReservationType;
  victim?: string;
}

function required(key: string | undefined): string {
  if (key === undefined) throw invalidArgument("give this host's key with --key");
  return key;
}

const verbs: Verbs<Device, Options> = {
  show: {
    help: "the registered keys, and who holds the device",
    options: ["key"],
    async run({ reservations, unit }, _args, _options, { work }) {
      const state = await reservations.show(work);
      if (!state)
        throw unit.error(
          "UNSUPPORTED",
          "the device has no persistent reservations, and the older kind cannot be shown",
        );
      const { keys, holder } = state;
      const held = holder ? `reserved by key ${holder.key} (${holder.type ?? "an obsolete type"})` : "not reserved";
      return { json: state, text: `${held}\nregistered keys: ${keys.join(", ") || "none"}` };
    },
  },
  reserve: {
    help: "keep other hosts off; without --key, or on an older device, by RESERVE",
    options: ["key", "type"],
    async run({ reservations }, _args, { key, type }, { work }) {
      const kind = await reservations.reserve(key, { ...work, type });
      return { json: { kind }, text: kind === "persistent" ? "reserved" : "reserved by RESERVE, which a reset ends" };
    },
  },
  release: {
    help: "give it up, and unregister the key",
    options: ["key"],
    run: ({ reservations }, _args, { key }, { work }) => reservations.release(key, work),
  },
  preempt: {
    help: "take it from its holder (destructive)",
    options: ["key", "type", "victim"],
    run: ({ reservations }, _args, { key, type, victim }, { work }) =>
      reservations.preempt(required(key), { ...work, type, victim }),
  },
  clear: {
    help: "remove the reservation and every key (destructive)",
    options: ["key"],
    run: ({ reservations }, _args, { key }, { work }) => reservations.clear(required(key), work),
  },
};

export function addReservationCommand(program: Command): void {
  const command = program
    .command("reservation")
    .description("share a disk, a tape drive or a changer between hosts")
    .option("--key <hex>", "this host's key")
    .addOption(
      new Option("--type <type>", "what other hosts may still do (default: exclusive-access)").choices(
        Object.keys(RESERVATION_TYPES),
      ),
    )
    .option("--victim <hex>", "preempt: the key to remove (default: the holder's)");
  withVerbs(command, verbs, (context, address) => context.open(address));
}
