import { closeSync, cpSync, openSync, readFileSync, truncateSync, utimesSync, writeFileSync, writeSync } from "node:fs";
import { dirname, join } from "node:path";
import { open } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";
import { createRig, rigAt } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { bytes, hexOf, pattern, same } from "../support/bytes.js";
import { connect, opened, simulated } from "../support/devices.js";
import { ROOT, scratch } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";
import { SIMH_TAPE } from "../support/simh.js";

function file(name, content, directory = scratch()) {
  writeFileSync(join(directory, name), content);
  return join(directory, name);
}

/** Records as text, with a bar for a filemark and a question mark for a medium error. */
async function contentsOf(tape) {
  const found = [];
  const unreadable = (error) => (error.sense?.key === 3 ? { data: "?" } : Promise.reject(error));
  await tape.rewind();
  for (let next; (next = await tape.read({ blockSize: 64 }).catch(unreadable)).event !== "endOfData";)
    found.push(next.event ? "|" : next.data);
  return found.join(" ");
}

const send = (operator, cdb, data) => operator.transport().execute({ cdb: bytes(cdb), timeoutMs: 1000, ...data });
const refusal = (message) => expect.objectContaining({ code: "INVALID_FILE", message: expect.stringMatching(message) });

describe("a tape image", () => {
  test("gives its records, bad records and tape marks, and can be searched", async () => {
    const tape = await opened(`sim:${file("a.TAP", SIMH_TAPE)}`);
    expect(await contentsOf(tape)).toBe("abc ? de | f | | g");
    await tape.locate({ file: 1 });
    expect(await tape.position()).toMatchObject({ block: 4, file: 1 });
  });

  test("a write ends the tape in the state, and leaves the file alone", async () => {
    const [image, state] = [file("a.tap", SIMH_TAPE), scratch()];
    const start = async () => (await connect(createRig({ devices: { t: { type: "tape", image } } }, { state }))).device;
    const tape = await start();
    await tape.spaceToEndOfData();
    await tape.write(Buffer.from("h"));
    await tape.writeFilemarks();
    expect(await contentsOf(await start())).toBe("abc ? de | f | | g h |");
    await tape.locate({ block: 1 });
    await tape.write(Buffer.from("new"));
    await tape.writeFilemarks();
    expect(await contentsOf(await start())).toBe("abc new |");
    await tape.rewind();
    await tape.erase();
    expect(await contentsOf(await start())).toBe("");
    expect(readFileSync(image)).toEqual(SIMH_TAPE);
  });

  test.each([
    ["00000000 0300", /byte 4: the file ends inside a length word/],
    ["00000000 09000000 6162", /byte 4: the file ends inside a record of 9 bytes/],
    ["01000000 6100 01000000 02000000 6162 03000000", /byte 10: a record of 2 bytes does not end with its length/],
    ["00000090", /byte 0: the format reserves the word 90000000h/],
  ])("%s is refused with its offset", async (hex, message) => {
    await expect(open(`sim:${file("a.tap", bytes(hex))}`)).rejects.toEqual(refusal(message));
  });

  test("is found beside the rig file, for a library's cartridge and for the operator", async () => {
    const address = rigFile({ lib: { type: "library", drives: 2, cartridges: [{ barcode: "A", image: "a.tap" }] } });
    file("a.tap", SIMH_TAPE, dirname(address.slice(4)));
    await (await opened(address)).load(1);
    const drive = rigAt(address).drive("drive1");
    expect(() => drive.insert({ image: "b.tap" })).toThrow(/b\.tap: there is no such medium image/);
    drive.insert({ image: "a.tap", unreadableRecords: [0] });
    expect(await contentsOf(await opened(`${address}#drive0`))).toBe("abc ? de | f | | g");
    expect(await contentsOf(await opened(`${address}#drive1`))).toBe("? ? de | f | | g");
  });

  test("cannot take the id of a cartridge that has other contents", async () => {
    const { device, operator } = await simulated({ type: "tape", barcode: "A" });
    await device.writeFilemarks();
    operator.remove();
    expect(() => operator.insert({ barcode: "A", image: file("a.tap", SIMH_TAPE) })).toThrow(/its own "id"/);
  });
});

test("an unreadable record gives 3/11/00 with the residue, and the tape ends up after it", async () => {
  const { device, operator } = await simulated({ type: "tape", fixedBlockSize: 2, unreadableRecords: [1] });
  await device.write(Buffer.from("aabbccdd"));
  await device.rewind();
  const dataIn = Buffer.alloc(8);
  const { sense, transferred } = await send(operator, "08 01 000004 00", { dataIn });
  expect([hexOf(sense.subarray(0, 7)), hexOf(sense.subarray(12, 14))]).toEqual(["f0 00 03 00 00 00 03", "11 00"]);
  expect(dataIn.toString("latin1", 0, transferred)).toBe("aa");
  await send(operator, "08 01 000001 00", { dataIn });
  expect(dataIn.toString("latin1", 0, 2)).toBe("cc");
});

test("filemarks are found wherever they are kept, after the tape is cut anywhere", async () => {
  const { device: tape } = await simulated({ type: "tape", image: file("marks.tap", Buffer.alloc(4 * 10)) });
  const marks = Array.from({ length: 10 }, (_, index) => index);
  for (const kept of [10, 200, 138, 137, 74, 75, 11, 10, 3, 0]) {
    await tape.locate({ file: kept });
    const start = (marks[kept - 1] ?? -1) + 1;
    await tape.write(Buffer.from("x"));
    await tape.writeFilemarks(200);
    marks.splice(kept, Infinity, ...Array.from({ length: 200 }, (_, index) => start + 1 + index));
    for (const file of [1, kept + 1, kept + 64, kept + 65, marks.length]) {
      await tape.locate({ file });
      expect(await tape.position()).toMatchObject({ file, block: marks[file - 1] + 1 });
    }
  }
});

describe("a disk image", () => {
  const DATA = pattern(40 * 512);

  test("shows through where nothing was written or unmapped, until a format", async () => {
    const image = file("a.img", DATA);
    const { device, operator } = await simulated({ type: "disk", image, blocks: 50 });
    const expected = Buffer.concat([DATA], 50 * 512);
    const dataOut = bytes("0016 0010 00000000 000000000000000e 00000006 00000000");
    expect((await send(operator, "42 00 00000000 00 0018 00", { dataOut })).status).toBe(0);
    expected.fill(0, 14 * 512, 20 * 512);
    for (const lba of [18, 39]) {
      await device.write(lba, Buffer.alloc(1024, 7));
      expected.fill(7, lba * 512, lba * 512 + 1024);
    }
    expect(same(await device.read(0, 50), expected)).toBe(true);
    await device.format();
    expect(same(await device.read(0, 50), Buffer.alloc(50 * 512))).toBe(true);
    expect(same(readFileSync(image), DATA)).toBe(true);
  });

  test("of 10 GiB is read on demand", async () => {
    const image = file("big.img", "");
    truncateSync(image, 10 * 2 ** 30);
    const fd = openSync(image, "r+");
    writeSync(fd, "far", 9 * 2 ** 30);
    closeSync(fd);
    const before = process.memoryUsage().arrayBuffers;
    const disk = await opened(`sim:${image}`);
    expect((await disk.read(9 * 2 ** 21, 1)).toString("latin1", 0, 3)).toBe("far");
    expect(process.memoryUsage().arrayBuffers - before).toBeLessThan(8 * 2 ** 20);
    utimesSync(image, 1, 1);
    await expect(disk.read(0, 1)).rejects.toEqual(refusal(/has changed/));
  });

  test("may be moved with its state, but not replaced", async () => {
    const [image, state] = [file("a.img", DATA), scratch()];
    await (await opened(`sim:${image}`, { state })).write(0, Buffer.alloc(512, 7));
    const moved = await opened(`sim:${file("a.img", DATA)}`, { state });
    expect(same(await moved.read(0, 2), Buffer.from(DATA.subarray(0, 1024)).fill(7, 0, 512))).toBe(true);
    const other = file("a.img", pattern(DATA.length, 2));
    await expect(open(`sim:${other}`, { state })).rejects.toEqual(refusal(/a\.img: the image has changed/));
  });

  test("on write-once media counts as written", async () => {
    const { device } = await simulated({ type: "worm", image: file("a.img", DATA), blocks: 30 });
    expect(same(await device.read(0, 20), DATA)).toBe(true);
    await expect(device.write(19, Buffer.alloc(1024))).rejects.toMatchObject({ sense: { key: 8 } });
    await device.write(20, Buffer.alloc(1024));
  });

  test.each([
    [0, {}, /the image is empty/],
    [500, {}, /500 bytes, which is less than a block of 512/],
    [1024, { blocks: 1 }, /the image has 2 blocks/],
    [1024, { unreadable: [2] }, /last block is 1/],
    [1024, { empty: true }, /an empty drive has no image/],
  ])("of %i bytes with %j is refused", (size, settings, message) => {
    const disk = { type: "disk", image: file("a.img", Buffer.alloc(size)), ...settings };
    expect(() => createRig({ devices: { disk } })).toThrow(message);
  });
});

test("an ISO answers NetWare's IOCTLs and reads", async () => {
  const content = Buffer.alloc(256 * 2048);
  content.write("\x01CD001\x01", 16 * 2048, "latin1");
  const netware = await new ScsiDriver().attach(await opened(`sim:${file("cd.iso", content)}`));
  expect(await netware.returnDeviceInfo()).toMatchObject({ completionCode: 0, fields: { deviceType: 5 } });
  expect(await netware.returnMediaInfo()).toMatchObject({
    completionCode: 0,
    fields: { dataTransferUnitSize: 2048, capacityInUnitSize: 256 },
  });
  const sector = Buffer.alloc(2048);
  expect(await netware.read(16, sector)).toMatchObject({ completionCode: 0 });
  expect(sector.toString("latin1", 1, 6)).toBe("CD001");
});

test("state of format version 2 opens whole", async () => {
  const state = scratch();
  cpSync(join(ROOT, "test/fixtures/state-v2"), state, { recursive: true });
  const tape = await opened(`sim:${join(state, "a.tap")}`, { state });
  expect(await contentsOf(tape)).toBe(`abc ? de | new ${"| ".repeat(70)}last |`);
  await tape.locate({ file: 30 });
  expect(await tape.position()).toMatchObject({ block: 34 });
  const disk = await opened(`sim:${join(state, "a.img")}`, { state });
  expect(String(await disk.read(0, 3))).toBe("i".repeat(512) + "w".repeat(512) + "\0".repeat(512));
});

test("state of format version 1 becomes version 2", async () => {
  const state = scratch();
  cpSync(join(ROOT, "test/fixtures/state-v1"), state, { recursive: true });
  await opened("sim:tape", { state });
  expect(readFileSync(join(state, "tape.state"), "latin1")).toMatch(/^scsi-bridge state 2\n.*on the built-in tape/s);
});
