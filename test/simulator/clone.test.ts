import { readFileSync } from "node:fs";
import { join } from "node:path";
import { clone, open } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { bytes, fixedSense } from "../support/bytes.js";
import { factsOf } from "../support/clones.js";
import { answer, connect, LIBRARY, refusal, simulated } from "../support/devices.js";

test.for([
  { type: "disk", vendor: "ACME", serial: "S1", blocks: 5000, physicalBlockSize: 4096, quirks: ["modeSense6Only"] },
  { type: "mo", writeProtected: true },
  { type: "cdrom", empty: true },
  { type: "tape", densities: [0x44, 0x46], capacityBytes: 2 ** 30, quirks: ["noLocate"] },
])("a clone of a $type agrees with it, and needed no consent", async (description) => {
  const { device } = await simulated(description, { destructive: false });
  const { rig } = await clone([device]);
  expect(device.unit.runner.changesSent).toBe(0);
  expect(await factsOf(await open(createRig(rig).device().transport()))).toEqual(await factsOf(device));
});

test("a library keeps its drives and what is in them, and can be made anonymous", async () => {
  const { rig, device } = await simulated({
    ...LIBRARY,
    serial: "PRIVATE1",
    drives: [{ type: "tape", product: "MINE", serial: "PRIVATE2" }],
  });
  await device.load(2);
  const devices = [device, (await connect(rig, "drive0")).device];
  const copy = await connect(createRig((await clone(devices)).rig), "library");
  expect(await copy.device.inventory()).toEqual(await device.inventory());
  expect(await copy.device.unload()).toMatchObject([{ to: { number: 2 } }]);
  const anonymous = JSON.stringify((await clone(devices, { anonymize: true })).rig);
  expect([/PRIVATE|T0000|50 52 49 56/.test(anonymous), anonymous.includes("MINE")]).toEqual([false, true]);
});

test("partitions that the rig cannot make are listed", async () => {
  const { device } = await simulated({ type: "tape" });
  device.partitions = async () => ({ maxCount: 4 });
  expect((await clone([device])).notReproduced).toContainEqual(expect.stringMatching(/4 partitions/));
});

test.for(["sata", "usb"])("a %s disk's SMART data is listed as left out", async (bus) => {
  const { device } = await simulated({ type: "disk", bus });
  expect((await clone([device])).notReproduced).toContainEqual(expect.stringMatching(/SMART/));
});

test.skipIf(!process.env.SCSI_CAPTURES)(
  "the MSL3040's captures clone into a library that moves cartridges",
  async () => {
    const capture = (name) =>
      bytes(readFileSync(join(process.env.SCSI_CAPTURES, `${name}.hex`), "utf8").replace(/#.*/g, ""));
    function nameFor([opcode, flags, page]) {
      if (opcode === 0x12) return flags & 1 ? page === 0x83 && "vpd83_msl3040" : "inq_msl3040";
      if (opcode === 0x5a) return page >= 0x1d && page <= 0x1f && `mode10_msl3040_${page.toString(16)}`;
      return opcode === 0xb8 && "res_msl3040_all_dvcid";
    }
    const execute = async (command) =>
      nameFor(command.cdb)
        ? answer(command, capture(nameFor(command.cdb)))
        : command.cdb[0] === 0
          ? { status: 0, transferred: 0 }
          : refusal(fixedSense(5, [0x12, 0x5a].includes(command.cdb[0]) ? 0x24 : 0x20));
    const original = await open({ execute, close: async () => {} });
    const copy = await open(
      createRig((await clone([original])).rig)
        .device()
        .transport(),
    );
    expect(await factsOf(copy)).toEqual(await factsOf(original));
    const { slots } = await copy.inventory();
    expect(
      await copy.transfer(slots.find(({ full }) => full).number, slots.find(({ full }) => !full).number),
    ).toHaveLength(1);
  },
);

test.for([[[]], [["blankVolumeTags"]]])("a clone keeps the volume tags of empty slots: %j", async ([quirks]) => {
  const { device } = await simulated({ ...LIBRARY, quirks });
  const [{ quirks: cloned = [] }] = Object.values((await clone([device])).rig.devices);
  expect(cloned).toEqual(quirks);
});
