import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { open, ScsiError } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { bytes } from "../support/bytes.js";
import { watched } from "../support/devices.js";

/** A simulated device behind a transport that does not say so, and so is treated as hardware. */
async function asHardware(type, options, extras = {}) {
  const { transport, sent } = watched(
    createRig({ devices: { unit: { type } } })
      .device()
      .transport(),
  );
  const device = await open({ execute: transport.execute, close: transport.close, ...extras }, options);
  sent.length = 0;
  return { device, sent };
}

const block = Buffer.alloc(512);
const stream = (device) => pipeline(Readable.from([block]), device.createWriteStream());

const DESTRUCTIVE = [
  ["disk", "write", (disk) => disk.write(0, block)],
  ["disk", "a write stream", stream],
  ["disk", "format", (disk) => disk.format({ blockSize: 4096 })],
  ["disk", "reassign", (disk) => disk.reassign([1])],
  ["disk", "a raw WRITE", (disk) => disk.execute({ cdb: bytes("2a 00 00000000 00 0001 00"), dataOut: block })],
  ["disk", "an opcode we do not know", (disk) => disk.execute({ cdb: bytes("c1 00 00 00 00 00") })],
  [
    "disk",
    "REASSIGN BLOCKS, which on a changer is an inventory",
    (disk) => disk.execute({ cdb: bytes("07 00 00 00 00 00") }),
  ],
  ["tape", "write", (tape) => tape.write(block)],
  ["tape", "a write stream", stream],
  ["tape", "a filemark", (tape) => tape.writeFilemarks()],
  ["tape", "erase", (tape) => tape.erase()],
  ["tape", "format", (tape) => tape.format({ firstPartitionBytes: 1e9 })],
];

test.each(DESTRUCTIVE)(
  "on a %s, %s needs destructive, and without it nothing at all is sent",
  async (type, _, work) => {
    const { device, sent } = await asHardware(type);
    await expect(work(device)).rejects.toMatchObject({
      code: "DESTRUCTIVE_REFUSED",
      message: expect.stringContaining("--destructive"),
    });
    expect(sent).toEqual([]);
    const allowed = await asHardware(type, { destructive: true });
    await work(allowed.device);
    expect(allowed.sent).not.toEqual([]);
  },
);

test("a changed mode page needs it too, while a tape's block size, compression and flush do not", async () => {
  const { device } = await asHardware("tape");
  await expect(device.changeModePage(0x11, () => {})).rejects.toMatchObject({ code: "DESTRUCTIVE_REFUSED" });
  await device.setBlockSize(512);
  await device.setCompression(false);
  await device.flush();
  expect(await device.status()).toMatchObject({ blockSize: 512, compression: false });
});

test("only true will do", async () => {
  await expect(asHardware("disk", { destructive: "false" })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
});

test("a device that is held is refused even then, and can still be read", async () => {
  const claim = () => Promise.reject(new ScsiError("DEVICE_IN_USE", "mounted"));
  const { device, sent } = await asHardware("disk", { destructive: true }, { claim });
  await expect(device.write(0, block)).rejects.toMatchObject({ code: "DEVICE_IN_USE" });
  expect(sent).toEqual([]);
  expect(await device.read(0, 1)).toEqual(block);
});

test("a command does not overtake a write that is waiting for the guard", async () => {
  const { device, sent } = await asHardware("disk", { destructive: true }, { claim: () => new Promise(setImmediate) });
  const cdb = bytes("2a 00 00000000 00 0001 00");
  const written = device.execute({ cdb, dataOut: block });
  await Promise.all([
    written,
    device.execute({ cdb: cdb.fill(0x28, 0, 1), dataIn: Buffer.alloc(512) }),
    device.close(),
  ]);
  expect(sent.map(({ opcode }) => opcode)).toEqual([0x2a, 0x28]);
});
