// What must be true of any device, whatever carries its commands. It runs on the simulator, in the lab and on hardware.
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { ScsiDriver } from "scsi-bridge/netware";
import { decodeSense } from "scsi-bridge/scsi";
import { openTestBench } from "scsi-bridge/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { bytes, pattern, same } from "../support/bytes.js";

/** The one device of a bench that lasts for this test. */
async function opened(unit, options) {
  const bench = await openTestBench({ unit: { ...unit, ...options } });
  onTestFinished(bench.close);
  return bench.devices.unit;
}

function anyDevice(unit, backend) {
  test("a raw INQUIRY fills the caller's buffer, and no more of it than it was given", async () => {
    const device = await opened(unit);
    const memory = Buffer.alloc(52, 0xee);
    const reply = await device.execute({ cdb: bytes("12 00 00 00 24 00"), dataIn: memory.subarray(8, 44) });
    expect(reply).toEqual({ status: 0, transferred: 36 });
    expect(memory.toString("latin1", 16, 24).trim()).toBe(device.identity.vendor);
    expect([...memory.subarray(0, 8), ...memory.subarray(44)]).toEqual(Array(16).fill(0xee));
    expect(device.backend).toBe(backend);
  });

  test("a refused command resolves with its status and sense", async () => {
    const device = await opened(unit);
    const { status, sense } = await device.execute({ cdb: bytes("12 01 7e 00 24 00"), dataIn: Buffer.alloc(36) });
    expect(status).toBe(2);
    expect(decodeSense(sense)).toMatchObject({ key: 5, asc: 0x24, ascq: 0 });
  });

  test("forty commands at once all complete, and close waits for them", async () => {
    const device = await opened(unit);
    const buffers = Array.from({ length: 40 }, () => Buffer.alloc(36));
    const replies = Promise.all(buffers.map((dataIn) => device.execute({ cdb: bytes("12 00 00 00 24 00"), dataIn })));
    await device.close();
    expect((await replies).map(({ status }) => status)).toEqual(Array(40).fill(0));
    expect(new Set(buffers.map((data) => data.toString("latin1", 8, 16).trim()))).toEqual(
      new Set([device.identity.vendor]),
    );
    await expect(device.execute({ cdb: bytes("00 00 00 00 00 00") })).rejects.toMatchObject({ code: "CLOSED" });
  });

  test("an exclusive open keeps others out, and does not wait for them", async () => {
    const exclusive = { ...unit, exclusive: true };
    await expect(openTestBench({ exclusive, unit })).rejects.toMatchObject({ code: "DEVICE_BUSY" });
    await expect(openTestBench({ unit, exclusive })).rejects.toMatchObject({ code: "DEVICE_BUSY" });
    await (await opened(exclusive)).close();
    await opened(unit);
  });

  test("a malformed command is refused before it is sent", async () => {
    const device = await opened(unit);
    const cdb = bytes("12 00 00 00 24 00");
    const tooLarge = Buffer.alloc(device.kind === "tape" ? 2 ** 28 : device.maxTransferBytes + 1);
    for (const command of [
      { cdb: bytes("00") },
      { cdb, timeoutMs: 0 },
      { cdb, dataIn: tooLarge },
      { cdb, dataIn: cdb, dataOut: cdb },
      { cdb: [0, 0, 0, 0, 0, 0] },
    ]) {
      await expect(device.execute(command)).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    }
  });

  test("Mount agrees with TEST UNIT READY", async () => {
    const device = await opened(unit);
    const { completionCode } = await (await new ScsiDriver().attach(device)).logicalDeviceMount();
    expect(completionCode).toBe({ ready: 0x0000, noMedium: 0x0703 }[(await device.testUnitReady()).state] ?? 0x0003);
  });
}

function disk(unit, { destructive }) {
  test("the last block can be read, and the one after it cannot", async () => {
    const device = await opened(unit);
    const { blocks, blockSize } = await device.capacity();
    expect(await device.read(blocks - 1, 1)).toHaveLength(blockSize);
    const cdb = bytes("88 00 0000000000000000 00000001 00 00");
    cdb.writeBigUInt64BE(BigInt(blocks), 2);
    const { sense } = await device.execute({ cdb, dataIn: Buffer.alloc(blockSize) });
    expect(decodeSense(sense).key).toBe(5);
  });

  test("Return Device Status ends on the last whole cylinder", async () => {
    const device = await opened(unit);
    const { fields } = await (await new ScsiDriver().attach(device)).returnDeviceStatus();
    const cylinder = fields.headCount * fields.sectorCount;
    const cylinders = Math.min(0xffff, Math.floor((await device.capacity()).bytes / 512 / cylinder));
    expect(fields).toMatchObject({
      cylinderCount: cylinders,
      driveTotalSize: cylinders * cylinder,
      sectorSize: 0,
      driveType: 0,
    });
  });

  test.runIf(destructive)("a short reply does not end in an earlier command's data", async () => {
    const device = await opened(unit, { destructive });
    await device.waitUntilReady();
    const { blockSize } = await device.capacity();
    const [dataOut, short] = [pattern(blockSize, 5), Buffer.alloc(200, 0xee)];
    await device.execute({ cdb: bytes("2a 00 00000050 00 0001 00"), dataOut });
    await device.execute({ cdb: bytes("12 00 00 00 24 00"), dataIn: short });
    expect(short.includes(dataOut.subarray(100, 120))).toBe(false);
  });

  test.runIf(destructive)("what is written is read back, across many commands", async () => {
    const device = await opened(unit, { destructive });
    const { blockSize } = await device.capacity();
    const data = pattern(blockSize * 301);
    await device.write(77, data, { transferBytes: blockSize * 8 });
    expect(same(await device.read(77, 301), data)).toBe(true);
    expect(
      same(await buffer(device.createReadStream({ lba: 77, blocks: 301, transferBytes: blockSize * 7 })), data),
    ).toBe(true);
    await expect(device.compare(77, pattern(blockSize, 2))).rejects.toMatchObject({ code: "MISCOMPARE" });
  });
}

function tape(unit, { destructive }) {
  async function rewound() {
    const device = await opened(unit, { destructive });
    await device.setBlockSize(0);
    await device.rewind();
    return device;
  }

  test.runIf(destructive)("records keep their lengths, and filemarks and the end of data are results", async () => {
    const device = await rewound();
    const records = [10240, 512, 40000].map((length, index) => pattern(length, index));
    for (const record of records) await device.write(record);
    await device.writeFilemarks();
    await device.rewind();
    for (const record of records) expect(same((await device.read({ blockSize: 65536 })).data, record)).toBe(true);
    expect((await device.read()).event).toBe("filemark");
    expect((await device.read()).event).toBe("endOfData");
  });

  test.runIf(destructive)("a record longer than the buffer is an error, and can be read again", async () => {
    const device = await rewound();
    await device.write(pattern(4096));
    await device.writeFilemarks();
    await device.rewind();
    await expect(device.read({ blockSize: 1024 })).rejects.toMatchObject({ code: "RECORD_TOO_LONG" });
    expect(same((await device.read()).data, pattern(4096))).toBe(true);
  });

  test.runIf(destructive)("files written as streams are found again by number", async () => {
    const device = await rewound();
    const files = [100_000, 32_768, 70_001].map((length, index) => pattern(length, index));
    for (const file of files) await pipeline(Readable.from([file]), device.createWriteStream({ blockSize: 32_768 }));
    for (const file of [2, 0, 1]) {
      await device.locate({ file });
      expect(same(await buffer(device.createReadStream()), files[file])).toBe(true);
    }
    await expect(device.locate({ file: 5 })).rejects.toMatchObject({ code: "END_OF_DATA" });
  });
}

function changer(unit, { motion }) {
  test("the inventory has every element that page 1Dh announces", async () => {
    const device = await opened(unit);
    const { drive, slot, mailSlot } = await device.layout();
    const { drives, slots, mailSlots } = await device.inventory();
    expect([drives.length, slots.length, mailSlots.length]).toEqual([drive.count, slot.count, mailSlot.count]);
    expect([...slots, ...mailSlots].map(({ number }) => number)).toEqual(
      Array.from({ length: slot.count + mailSlot.count }, (_, index) => index + 1),
    );
  });

  test.runIf(motion)(
    "a cartridge moves and comes back, and impossible moves give their own codes",
    async ({ skip }) => {
      const device = await opened(unit);
      const { drives, slots } = await device.inventory();
      const [full, otherFull] = slots.filter((slot) => slot.full);
      const empty = slots.findLast((slot) => !slot.full);
      if (!otherFull || !empty) skip("it needs two full slots and an empty one");
      const netware = await new ScsiDriver().attach(device);
      const move = async (from, to) =>
        (
          await netware.changerCommand({
            source: drives.length + from.number - 1,
            destination: drives.length + to.number - 1,
          })
        ).completionCode;
      expect(await move(full, otherFull)).toBe(0x1209);
      expect(await move(full, empty)).toBe(0x0000);
      const moved = (await device.inventory()).slots;
      expect(await move(empty, full)).toBe(0x0000);
      expect([moved[empty.number - 1].barcode, moved[empty.number - 1].full, moved[full.number - 1].full]).toEqual([
        full.barcode,
        true,
        false,
      ]);
    },
  );
}

/**
 * `devices` has lists by kind: of addresses for hardware, and of fallbacks for the simulator. `allowed` says whether tests may
 * move media, and overwrite them.
 */
export function contractSuite(backend, devices, allowed) {
  for (const [kind, list] of Object.entries(devices)) {
    describe.for(list)(`${kind} %s`, (given) => {
      const unit = backend === "hardware" ? { address: given } : { fallback: given };
      anyDevice(unit, backend);
      ({ disk, tape, changer })[kind]?.(unit, allowed);
    });
  }
}
