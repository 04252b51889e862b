// The device classes and the NetWare driver, behind a device whose replies are damaged.
import fc from "fast-check";
import { ScsiDriver } from "scsi-bridge/netware";
import { expect, test } from "vitest";
import { answer, LIBRARY, simulated } from "../support/devices.js";
import { acceptsOrRefuses, damage, weigh } from "./damage.js";

const MOST_COMMANDS = 2000;

const QUERIES = [
  [
    { type: "disk", blocks: 4096, defects: { primary: [5], grown: [7, 8] } },
    "inquiry serialNumber capacity geometry modeSense health defects",
    "returnDeviceStatus returnDeviceInfo returnMediaInfo returnBadBlockInfo",
  ],
  [
    { type: "tape" },
    "status position capacity health alerts densities cartridgeMemory compression partitions blockLimits",
    "returnDeviceStatus returnDeviceInfo returnMediaInfo returnTapeDeviceInfo",
  ],
  [LIBRARY, "layout inventory capabilities", "returnChangerInfo returnChangerMediaMapping returnChangerDeviceMapping"],
].flatMap(([description, methods, ioctls]) => [
  ...methods.split(" ").map((name) => [`${description.type} ${name}`, description, (device) => device[name]()]),
  ...ioctls.split(" ").map((name) => [`${description.type} ${name}`, description, (device) => ioctl(device, name)]),
]);

async function ioctl(device, name) {
  const { error, fields } = await (await new ScsiDriver().attach(device))[name]();
  if (error) throw error;
  return fields;
}

/** Damages each reply from the `first` on, or only that one. */
const lies = fc.record({ harm: damage, first: fc.nat(5), persists: fc.boolean() });

test.for(QUERIES)(
  "%s ends, with a typed error or a sound value, and asks for no more than the adapter carries",
  async ([, description, query]) => {
    await acceptsOrRefuses(lies, 60, undefined, async ({ harm, first, persists }) => {
      let replies = -Infinity;
      async function alter(command, next) {
        const reply = await next();
        if (!command.dataIn || reply.status !== 0 || replies > MOST_COMMANDS) return reply;
        const lying = persists ? replies++ >= first : replies++ === first;
        return lying ? answer(command, harm(command.dataIn.subarray(0, reply.transferred))) : reply;
      }
      const { device, sent } = await simulated(description, { alter });
      replies = 0;
      const ending = await query(device).catch((error) => error);
      expect(sent.length).toBeLessThan(MOST_COMMANDS);
      expect(Math.max(...sent.map(({ length = 0 }) => length))).toBeLessThanOrEqual(device.maxTransferBytes);
      if (ending instanceof Error) throw ending;
      weigh(ending);
    });
  },
);
