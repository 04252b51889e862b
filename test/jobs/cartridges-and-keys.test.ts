import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { backup, restore } from "scsi-bridge";
import { encodeSense } from "scsi-bridge/scsi";
import { expect, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { connect, contentsOf, foreign, refusal, simulated, writeFile } from "../support/devices.js";
import { scratch } from "../support/processes.js";

const SMALL = { capacityBytes: 12_000, earlyWarningBytes: 2500 };
const [KEY, OTHER_KEY] = [9, 8].map((seed) => ({ key: pattern(32, seed) }));
const of = (data) => Readable.from([data]);
const twoCartridges = () => of(pattern(15_000));
const unknownOpcode = () => refusal(encodeSense({ key: 5, asc: 0x20, ascq: 0 }));

function listening() {
  const warnings = [];
  const quiet = () => {};
  const logger = { trace: quiet, debug: quiet, info: quiet, error: quiet, warn: (_, words) => warnings.push(words) };
  return { warnings, logger };
}

async function library(description, options, robotOptions) {
  const cartridges = ["A", "B"].map((barcode) => ({ barcode, ...SMALL }));
  const {
    rig,
    device: changer,
    ...robot
  } = await simulated({ type: "library", cartridges, ...description }, robotOptions);
  const { device: tape, ...drive } = await connect(rig, "drive0", options);
  return { rig, changer, robot, tape, ...drive };
}

test("a second job on a drive is refused, and one that follows a destroyed restore waits for it", async () => {
  const { device } = await simulated({ type: "tape" });
  const { manifest } = await backup(device, of("a1a2a3"), { blockSize: 2 });
  const jobs = await Promise.allSettled(["b", "c"].map((data) => backup(device, of(data), { append: true })));
  expect(jobs.map(({ reason }) => reason?.code).sort()).toEqual(["DEVICE_BUSY", undefined]);
  for await (const chunk of restore(device, manifest, { bufferBytes: 0 })) {
    await expect(backup(device, of(chunk), { append: true })).rejects.toThrow(/another job/);
    break;
  }
  await backup(device, of("d"), { append: true });
  expect(await contentsOf(device)).toMatch(/^a1 a2 a3 \| [bc] \| d \|$/);
});

test.for([[[]], [["noLocate"]]])("a job does not begin inside a file, with the quirks %j", async ([quirks]) => {
  const { device } = await simulated({ type: "tape", quirks });
  await writeFile(device, "a1a2", { blockSize: 2 });
  const { manifest } = await backup(device, of("b"));
  expect(await text(restore(device, manifest))).toBe("b");
  await device.locate({ block: 1 });
  await expect(backup(device, of("c"))).rejects.toThrow(/inside a file/);
  expect([(await device.position()).block, await contentsOf(device)]).toEqual([1, "a1 a2 | b |"]);
});

test("a cartridge with no memory that is put back in does not lose its part to the next", async () => {
  const { device, operator } = await simulated(
    { type: "tape", ...SMALL },
    { alter: (command, next) => (command.cdb[0] === 0x8c ? unknownOpcode() : next()) },
  );
  const write = (nextCartridge) => backup(device, twoCartridges(), { blockSize: 1000, overwrite: true, nextCartridge });
  await expect(write(() => (operator.insert(operator.remove()), true))).rejects.toThrow(/a part of this job/);
  const { manifest } = await write(() => (operator.remove(), operator.insert(SMALL), true));
  expect(manifest.complete).toBe(true);
});

test("what an operator types at a lone drive is not taken for a bar code", async () => {
  const { device, operator } = await simulated({ type: "tape", barcode: "A", ...SMALL });
  const nextCartridge = () => (operator.insert(operator.remove()), "yes\n");
  await expect(backup(device, twoCartridges(), { blockSize: 1000, overwrite: true, nextCartridge })).rejects.toThrow(
    /A already holds a part/,
  );
});

test("a wrong drive number does not overwrite the cartridge that the drive really holds", async () => {
  const { changer, tape } = await library({ drives: 2, quirks: ["noIdentifiers"] });
  await changer.load("B", { drive: 0 });
  await tape.waitUntilReady();
  await writeFile(tape, "kept");
  await expect(backup(tape, of("x"), { changer, drive: 1, cartridges: ["A"], overwrite: true })).rejects.toThrow(
    /drive 1 is empty and this drive is not/,
  );
  expect(await contentsOf(tape)).toBe("kept |");
});

test("an abort does not wait for the operator", async () => {
  const { device } = await simulated({ type: "tape", ...SMALL });
  const stop = new AbortController();
  const nextCartridge = () => new Promise(() => setImmediate(() => stop.abort()));
  await expect(
    backup(device, twoCartridges(), { blockSize: 1000, nextCartridge, signal: stop.signal }),
  ).rejects.toMatchObject({ code: "ABORTED", completed: { bytes: 10_000 } });
});

test("an abort that is heard just after the source's end does not leave a manifest that says complete", async () => {
  const [stop, manifest] = [new AbortController(), join(scratch(), "manifest.json")];
  const alter = (command, next) => (command.cdb[0] === 0x10 && stop.abort(), next());
  const { device } = await simulated({ type: "tape" }, { alter });
  await expect(backup(device, of("cut"), { manifest, signal: stop.signal })).rejects.toMatchObject({ code: "ABORTED" });
  expect(JSON.parse(readFileSync(manifest, "utf8"))).toMatchObject({ complete: false, bytes: 3 });
});

test("a source's own error is passed on, and how far the job got is told", async () => {
  const { warnings, logger } = listening();
  const { device } = await simulated({ type: "tape" }, { logger });
  const failure = new Error("the disk failed");
  async function* source() {
    yield await Promise.resolve("a1");
    throw failure;
  }
  await expect(backup(device, source(), { blockSize: 2 })).rejects.toBe(failure);
  expect(warnings).toEqual([expect.stringMatching(/not complete: its first/)]);
});

test("a job fails if the drive's key goes with the cartridge that leaves, or is another for the next", async () => {
  for (const [key, cartridges] of [
    [undefined, ["B"]],
    [OTHER_KEY, ["A", "B"]],
  ]) {
    let isArmed = false;
    const alterRobot = async (command, next) => (
      command.cdb[0] === 0xa5 && isArmed && (await stranger.setEncryption(key)),
      next()
    );
    const { changer, tape, operator, withOpcode } = await library({}, {}, { alter: alterRobot });
    const stranger = await foreign(operator);
    await changer.load("A");
    await tape.waitUntilReady();
    await tape.setEncryption(KEY);
    isArmed = true;
    await expect(backup(tape, twoCartridges(), { changer, cartridges, blockSize: 1000 })).rejects.toThrow(
      /stopped encrypting.*nothing was written to B/,
    );
    expect(withOpcode(0x0a).length).toBe(10 * (cartridges.length - 1));
  }
});

test("a job with a key writes nothing if that is cleared while the tape is positioned", async () => {
  const alter = async (command, next) => (command.cdb[0] === 0x11 && (await stranger.setEncryption(undefined)), next());
  const { device, operator, withOpcode } = await simulated({ type: "tape" }, { alter });
  const stranger = await foreign(operator);
  await expect(backup(device, of("secret"), { append: true, encryption: KEY })).rejects.toThrow(/stopped encrypting/);
  expect(withOpcode(0x0a)).toEqual([]);
});

test("a job that takes the place of the drive's key says so", async () => {
  const { warnings, logger } = listening();
  const { device } = await simulated({ type: "tape" }, { logger });
  await device.setEncryption(OTHER_KEY);
  await backup(device, of("x"), { encryption: KEY });
  expect(warnings).toEqual([expect.stringMatching(/will have none afterwards/)]);
});

test("another host's cartridge stays in a drive that it has reserved only against writing", async () => {
  const alter = (command, next) => ([0x0a, 0x10].includes(command.cdb[0]) ? { status: 0x18, transferred: 0 } : next());
  const { changer, tape, robot } = await library({}, { alter });
  await changer.load("A");
  await tape.waitUntilReady();
  await tape.reservations.reserve("0xbeef", { type: "write-exclusive" });
  await expect(backup(tape, of("x"), { changer, cartridges: ["B"] })).rejects.toThrow(/0xbeef/);
  expect(robot.withOpcode(0xa5).length).toBe(1);
});

test("a RESERVE that a reset has ended between cartridges is made again", async () => {
  const alter = (command, next) => (command.cdb[0] === 0x5e ? unknownOpcode() : next());
  const { device, operator, sent } = await simulated({ type: "tape", ...SMALL }, { alter });
  const nextCartridge = () => (operator.remove(), operator.reset(), operator.insert(SMALL), (sent.length = 0), true);
  await backup(device, twoCartridges(), { blockSize: 1000, nextCartridge });
  expect(sent.find(({ opcode }) => opcode === 0x16 || opcode === 0x0a).opcode).toBe(0x16);
});

test("closing waits for a destroyed restore to release the drive and put its cartridge back", async () => {
  const { rig, changer, tape } = await library();
  const { manifest } = await backup(tape, of(pattern(3000)), { changer, cartridges: ["A"], blockSize: 1000 });
  const stream = restore(tape, manifest, { changer });
  await stream[Symbol.asyncIterator]().next();
  expect((await tape.reservations.show()).holder).toBeDefined();
  stream.destroy();
  await Promise.all([changer.close(), tape.close()]);
  const [robot, drive] = [await connect(rig, "unit"), await connect(rig, "drive0")];
  expect((await robot.device.inventory()).drives[0].full).toBe(false);
  expect((await drive.device.reservations.show()).holder).toBeUndefined();
});

test("a job with a changer and no list does not write over the loaded cartridge unasked", async () => {
  const { changer, tape } = await library();
  await changer.attachDrive(tape);
  await changer.load("A");
  await backup(tape, of("a"), { changer });
  await backup(tape, of("b"), { changer });
  await tape.rewind();
  await expect(backup(tape, of("c"), { changer })).rejects.toThrow(/holds data/);
  expect([(await tape.position()).block, await contentsOf(tape)]).toEqual([0, "a | b |"]);
  await tape.rewind();
  await backup(tape, of("c"), { changer, overwrite: true });
  expect(await contentsOf(tape)).toBe("c |");
});
