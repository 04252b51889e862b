import { createHash } from "node:crypto";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { backup, open, restore } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { bytes, fixedSense, pattern, same } from "../support/bytes.js";
import { answer, connect, LIBRARY, onCard, refusal, simulated, writeFile } from "../support/devices.js";
import { cli, cliJson } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

const cdbs = (commands) => commands.map(({ cdb }) => cdb);
const sha256 = (data) => createHash("sha256").update(data).digest("hex");

describe.each([[[]], [["senseWithoutAsc"]], [["nonExtendedSense"]]])("a six-byte disk with %j", (more) => {
  const OLD = { type: "disk", blocks: 2 ** 21 + 8, quirks: ["sixByteTransfersOnly", ...more] };

  test("is refused once, and then gets 256 blocks in a command", async () => {
    const { device, withOpcode } = await simulated(OLD);
    const data = pattern(300 * 512);
    await device.write(0x010203, data);
    expect(same(await device.read(0x010203, 300), data)).toBe(true);
    expect(cdbs(withOpcode(0x08, 0x0a, 0x28, 0x2a))).toEqual([
      "2a 00 00 01 02 03 00 01 2c 00",
      "0a 01 02 03 00 00",
      "0a 01 03 03 2c 00",
      "08 01 02 03 00 00",
      "08 01 03 03 2c 00",
    ]);
  });

  test("never gets an address of more than 21 bits", async () => {
    const { device, withOpcode } = await simulated(OLD);
    await expect(device.write(2 ** 21, pattern(512))).rejects.toThrow(/no further than block 2097151/);
    await device.read(2 ** 21 - 1, 1);
    await expect(device.write(2 ** 21 - 1, pattern(1024))).rejects.toMatchObject({ code: "UNSUPPORTED" });
    expect(cdbs(withOpcode(0x08, 0x0a))).toEqual(["08 1f ff ff 01 00"]);
  });

  test("streams, compares, verifies and scans", async () => {
    const { device, operator } = await simulated({ ...OLD, blocks: 5000 });
    const data = pattern(5000 * 512);
    await writeFile(device, data, { verify: "compare" });
    expect(same(await buffer(device.createReadStream()), data)).toBe(true);
    const hash = createHash("sha256");
    for await (const chunk of device.chunks()) hash.update(chunk);
    expect(hash.digest("hex")).toBe(sha256(data));
    await device.verify(0, 5000);
    operator.growDefect(700, { unreadable: true });
    await expect(device.verify(0, 5000)).rejects.toMatchObject({ sense: { key: 3, information: 700 } });
    expect((await device.scan()).unreadable).toEqual([{ lba: 700, blocks: 1 }]);
  });

  test("serves NetWare, which verifies in software", async () => {
    const { netware } = await onCard(OLD);
    expect((await netware.returnDeviceStatus()).completionCode).toBe(0);
    expect((await netware.identifyDevice()).completionCode).toBe(0);
    await netware.deviceVerifyMode(1);
    expect(await netware.write(5, pattern(1024))).toMatchObject({ completionCode: 0, transferred: 1024 });
    const found = Buffer.alloc(1024);
    await netware.read(5, found);
    expect(found).toEqual(pattern(1024));
  });
});

describe("sense without an ASC", () => {
  const ILLEGAL = bytes("70 00 05 00000000 00");
  const failing = (sense, opcode = 0x28) => ({
    alter: (command, next) => (command.cdb[0] === opcode ? refusal(sense) : next()),
  });

  test.each([
    ["91 01 02 03", { key: 3, asc: 0x11, information: 0x010203 }],
    ["04 00 00 00 00 00 00 00", { key: 2, asc: 0 }],
    ["21 00 00 00", { key: 5, asc: 0x21 }],
    ["f0 00 03 00000007 00", { key: 3, asc: 0, information: 7 }],
  ])("%s is understood", async (hex, sense) => {
    const { device } = await simulated({ type: "disk" }, failing(bytes(hex)));
    await expect(device.read(0, 1)).rejects.toMatchObject({ code: "CHECK_CONDITION", sense });
  });

  test.each(["00 00 00 00", "18 00 00 00", "20 00 00 00 55"])("%s is a failure of no known kind", async (hex) => {
    const { device } = await simulated({ type: "disk" }, failing(bytes(hex)));
    await expect(device.read(0, 1)).rejects.toMatchObject({ code: "BAD_STATUS" });
  });

  test("a refusal from a disk that has READ(10) does not bring READ(6)", async () => {
    const { device, operator, withOpcode } = await simulated({ type: "disk" });
    await device.read(0, 1);
    operator.inject({ match: 0x28, sense: ILLEGAL });
    await expect(device.read(0, 1)).rejects.toMatchObject({ sense: { key: 5 } });
    expect(withOpcode(0x08)).toEqual([]);
  });

  test("a refused flush fails while the disk says that it caches writes", async () => {
    const description = { type: "disk", modePages: ["08 0a 04 00 0000 0000 0000 0000"] };
    const { device } = await simulated(description, failing(ILLEGAL, 0x35));
    await expect(device.flush()).rejects.toMatchObject({ sense: { key: 5 } });
  });

  test.each(["senseWithoutAsc", "nonExtendedSense"])("with %s, no write lands on a new medium", async (quirk) => {
    const { device, netware, operator, alerts } = await onCard({ type: "mo", quirks: [quirk] });
    await netware.logicalDeviceMount();
    operator.remove();
    operator.insert();
    for (let attempt = 0; attempt < 2; attempt++)
      expect((await netware.write(0, pattern(2048))).completionCode).toBe(0x0703);
    expect(alerts).toEqual(["mediaChanged"]);
    expect((await device.read(0, 1)).some(Boolean)).toBe(false);
    operator.remove();
    expect(await device.testUnitReady()).toMatchObject({ ready: false, sense: { key: 2 } });
  });

  test("a tape reports its events, and loses its position at a unit attention", async () => {
    const { device, operator } = await simulated({ type: "tape", quirks: ["senseWithoutAsc", "noLocate"] });
    await writeFile(device, pattern(100));
    await device.locate({ block: 0 });
    expect((await device.read()).data).toEqual(pattern(100));
    expect([(await device.read()).event, (await device.read()).event]).toEqual(["filemark", "endOfData"]);
    operator.reset();
    await expect(device.write(pattern(8))).rejects.toMatchObject({ code: "POSITION_LOST" });
  });

  test("the fixed blocks before a medium error are given out", async () => {
    const sense = bytes("f0 00 03 000001fe 00");
    const alter = (command, next) => (command.cdb[0] === 0x08 ? answer(command, pattern(1024), sense) : next());
    const { device } = await simulated({ type: "tape", fixedBlockSize: 512 }, { alter });
    await expect(buffer(device.createReadStream())).rejects.toMatchObject({ completed: { bytes: 1024 } });
  });
});

describe("a given capacity", () => {
  const capacity = { blocks: 2048, blockSize: 512 };
  const MUTE = { type: "disk", blocks: 2048, quirks: ["noReadCapacity", "sixByteTransfersOnly", "senseWithoutAsc"] };

  test("is what the error asks for", async () => {
    const { device } = await simulated(MUTE);
    await expect(device.read(0, 1)).rejects.toThrow(/capacity: \{ blocks, blockSize \}.*--capacity and --sector-size/);
  });

  test.each([MUTE, { type: "disk", blocks: 2048, quirks: ["capacityOffByOne"] }])("holds for %j", async (disk) => {
    const { device, netware, withOpcode } = await onCard(disk, { capacity });
    expect(await device.capacity()).toEqual({ ...capacity, bytes: 2 ** 20 });
    expect(await device.scan()).toEqual({ blocks: 2048, unreadable: [] });
    expect((await netware.returnMediaInfo()).fields.capacityInUnitSize).toBe(2048);
    await expect(device.format({ blockSize: 1024 })).rejects.toThrow(/capacity was given/);
    expect(withOpcode(0x25, 0x9e, 0x04)).toEqual([]);
  });

  test("does not hide an empty drive", async () => {
    const { device, operator } = await simulated({ type: "mo" }, { capacity });
    operator.remove();
    await expect(device.capacity()).rejects.toMatchObject({ sense: { asc: 0x3a } });
  });

  test.each([
    ["sim:disk", { blocks: 8 }, /capacity.blockSize/],
    ["sim:disk", { blocks: 0, blockSize: 512 }, /capacity.blocks/],
    ["sim:disk", null, /object/],
    ["sim:tape", capacity, /only for a disk/],
  ])("on %s, %j is refused", async (address, given, message) => {
    await expect(open(address, { capacity: given })).rejects.toThrow(message);
  });

  test("has flags", async () => {
    const address = rigFile({ unit: MUTE });
    const found = await cliJson(["info", address, "--capacity", "2k", "--sector-size", "512"]);
    expect(JSON.stringify(found)).toContain('"blocks":2048,"blockSize":512');
    expect((await cli(["info", address, "--capacity", "2k"])).stderr).toMatch(/given together/);
  });
});

describe.each([[[]], [["senseWithoutAsc", "noPosition", "noLocate", "noReportOpcodes"]]])("QIC with %j", (more) => {
  const QIC = { type: "tape", quirks: ["fixedBlocksOnly", "modeSense6Only", ...more] };
  const SMALL = { capacityBytes: 40_000, earlyWarningBytes: 10_000 };

  test("a stream is written in fixed blocks", async () => {
    const { device, withOpcode } = await simulated(QIC);
    await writeFile(device, pattern(1000));
    expect(cdbs(withOpcode(0x0a))).toEqual(["0a 01 00 00 02 00"]);
    await device.rewind();
    expect(await buffer(device.createReadStream())).toEqual(Buffer.concat([pattern(1000)], 1024));
  });

  test.each([
    [1, 511],
    [512, undefined],
    [300_001, 31],
  ])("a job of %i bytes is restored exactly", async (length, padding) => {
    const { device } = await simulated(QIC);
    const data = pattern(length);
    await backup(device, Readable.from(["earlier"]));
    const { manifest } = await backup(device, Readable.from([data]), { verify: true, append: true });
    expect(manifest.parts).toMatchObject([{ file: 1, length, blockSize: 512, sha256: sha256(data), verified: true }]);
    expect(manifest.parts[0].padding).toBe(padding);
    expect(same(await buffer(restore(device, manifest)), data)).toBe(true);
  });

  test("a job spans cartridges, though the drive stops inside a WRITE", async () => {
    const { device, operator } = await simulated({ ...QIC, ...SMALL });
    const data = pattern(70_001);
    const shelf = [];
    const swap = (medium) => (shelf.push(operator.remove()), operator.insert(medium()), true);
    const options = { verify: true, blockSize: 8192, nextCartridge: () => swap(() => SMALL) };
    const { manifest } = await backup(device, Readable.from([data]), options);
    expect(manifest.parts.map(({ length }) => length)).toEqual([30_208, 30_208, 9585]);
    const nextCartridge = () => swap(() => shelf.shift());
    nextCartridge();
    expect(same(await buffer(restore(device, manifest, { nextCartridge })), data)).toBe(true);
  });

  test("a job runs in a library, whose loads give unit attentions", async () => {
    const { rig, device: changer } = await simulated({ ...LIBRARY, drives: [QIC] });
    const { device } = await connect(rig, "drive0");
    const { manifest } = await backup(device, Readable.from(["abc"]), { changer, cartridges: ["T00001L8"] });
    expect(manifest.parts[0].padding).toBe(509);
    expect(String(await buffer(restore(device, manifest, { changer })))).toBe("abc");
  });

  test("a restore checks the padding", async () => {
    const { device } = await simulated(QIC);
    const { manifest } = await backup(device, Readable.from(["abc"]));
    await device.rewind();
    await writeFile(device, Buffer.from("abcd"));
    await expect(buffer(restore(device, manifest))).rejects.toMatchObject({ code: "MISCOMPARE" });
  });

  test("NetWare is told the block size, and cannot change it", async () => {
    const { netware } = await onCard(QIC);
    expect((await netware.returnMediaInfo()).fields.preferredUnitSize).toBe(512);
    expect((await netware.returnTapeDeviceInfo()).completionCode).toBe(0);
    expect((await netware.setDeviceParameters(1, 512)).completionCode).toBe(0);
    expect((await netware.setDeviceParameters(1, 1024)).completionCode).not.toBe(0);
    await netware.write(0, pattern(1024));
    await netware.writeFilemarks();
    await netware.rewind();
    const found = Buffer.alloc(2048);
    expect(await netware.read(0, found)).toMatchObject({ completionCode: 0, transferred: 1024 });
    expect(found.subarray(0, 1024)).toEqual(pattern(1024));
  });
});

test("a job fails if the drive wrote the blocks that its residue calls unwritten", async () => {
  const sense = fixedSense(0x40, 0, 2).fill(0xf0, 0, 1).fill(1, 6, 7);
  const alter = async (command, next) => ({ ...(await next()), ...(command.cdb[0] === 0x0a && { status: 2, sense }) });
  const { device } = await simulated({ type: "tape", quirks: ["fixedBlocksOnly"] }, { alter });
  await expect(backup(device, Readable.from([pattern(2048)]))).rejects.toMatchObject({ code: "POSITION_LOST" });
});
