import { copyFileSync, existsSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { open as openFile } from "node:fs/promises";
import { join } from "node:path";
import { rescue, ScsiError } from "scsi-bridge";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { fixedSense } from "../support/bytes.js";
import { ADDRESSES, BLOCKS, DAMAGE, damagedDisk, numbered } from "../support/damage.js";
import { refusal, simulated } from "../support/devices.js";
import { cli, ROOT, scratch } from "../support/processes.js";

const FIXTURE = join(ROOT, "test/fixtures/rescue-v1.map");
const OLD = { vendor: "ACME", product: "OLD", serial: "S1" };
const NINE = [{ lba: 9, blocks: 1 }];
const blocksOf = (extents) => extents.flatMap(({ lba, blocks }) => Array.from({ length: blocks }, (_, n) => lba + n));

function paths() {
  const directory = scratch();
  return { image: join(directory, "image"), map: join(directory, "map") };
}

/** 64 numbered blocks, of which block 9 is bad. `wanted` is their image. */
async function small(description = {}, options = {}) {
  const made = await simulated({ type: "disk", blocks: 64, maxTransferBytes: 4096, ...OLD, ...description }, options);
  const { blockSize } = await made.device.capacity();
  const data = numbered(64, blockSize);
  await made.device.write(0, data);
  await made.device.flush();
  made.operator.growDefect(9, { unreadable: true });
  return { ...made, files: paths(), data, wanted: Buffer.from(data).fill(0, 9 * blockSize, 10 * blockSize) };
}

describe.each(Object.keys(ADDRESSES))("with the address %s", (address) => {
  const data = numbered(BLOCKS / 8);
  const pace = { transferBytes: 2 ** 17 };
  const bad = [...DAMAGE.bands, ...DAMAGE.scattered, 0, 16383].filter((lba) => lba < 16384).sort((a, b) => a - b);

  test("rescue and scan find exactly the bad blocks, with about one failed read for each", async () => {
    for (const work of [(disk) => rescue(disk, { ...paths(), ...pace }), (disk) => disk.scan(pace)]) {
      const { disk, reads } = await damagedDisk(data, bad, address);
      expect(blocksOf((await work(disk)).unreadable)).toEqual(bad);
      // At most one more for each of the 17 places.
      expect(reads.failed).toBeLessThanOrEqual(bad.length + (address === "right" ? 4 : 18));
    }
  });
});

test.each([512, 520])("images %i-byte blocks, reports the amounts, and only reads", async (blockSize) => {
  const { device, files, wanted, withOpcode } = await small({ blockSize });
  const writes = withOpcode(0x2a).length;
  let last;
  const result = await rescue(device, { ...files, onProgress: (progress) => (last = progress) });
  expect(result).toEqual({ blocks: 64, blockSize, rescued: 63, unreadable: NINE });
  expect(readFileSync(files.image)).toEqual(wanted);
  expect(last.rescue).toEqual({ rescued: 63 * blockSize, bad: blockSize, untried: 0 });
  expect(withOpcode(0x2a)).toHaveLength(writes);
});

test("the stored map resumes, and retries read only its bad block", async () => {
  const { device, files, wanted, data } = await small();
  copyFileSync(FIXTURE, files.map);
  writeFileSync(files.image, wanted);
  await device.write(9, data.subarray(9 * 512, 10 * 512));
  expect((await rescue(device, files)).unreadable).toEqual(NINE);
  expect(readFileSync(files.map, "utf8")).toBe(readFileSync(FIXTURE, "utf8"));
  expect((await rescue(device, { ...files, retries: 1 })).unreadable).toEqual([]);
  expect(readFileSync(files.image)).toEqual(data);
});

const edit = (from, to) => (files) => writeFileSync(files.map, readFileSync(files.map, "utf8").replace(from, to));
test.each([
  [/map of another disk/, edit("S1", "S2")],
  [/later release/, edit("source 1", "source 2")],
  [/line 7 does not begin at byte 4608/, edit("\n0x00001200", "\n0x00001000")],
  [/covers 0 bytes/, edit(/^0x\w+ +0x.*/gm, "")],
  [/not the status line/, edit(/^/, "hello\n")],
  [/is of another disk/, ({ image }) => writeFileSync(image, Buffer.alloc(64 * 512))],
  [/exists and its map/, ({ map }) => rmSync(map)],
  [/is missing/, ({ image }) => rmSync(image)],
  [/has only 1000 bytes/, ({ image }) => truncateSync(image, 1000)],
  [/same file/, (files) => (files.map = files.image)],
  [/not a regular file/, (files) => (files.image = scratch())],
])("refuses with %s, and changes nothing", async (message, change) => {
  const { device, files } = await small();
  await rescue(device, files);
  const made = Object.values(files);
  change(files);
  const contents = () => made.map((file) => existsSync(file) && readFileSync(file, "hex"));
  const before = contents();
  await expect(rescue(device, files)).rejects.toThrow(message);
  expect(contents()).toEqual(before);
});

test.each(["disk", "mo"])("goes on after a reset and a timeout of a %s", async (type) => {
  const { device, operator, files, wanted } = await small({ type });
  operator.inject({ match: "READ", nth: 2, transport: "timeout" });
  let reports = 0;
  await rescue(device, { ...files, onProgress: () => ++reports === 6 && operator.reset() });
  expect(readFileSync(files.image).equals(wanted)).toBe(true);
});

test("stops when the device is gone, blames no block for it, and resumes", async () => {
  let left = Infinity;
  const alter = (_, next) => (left-- > 0 ? next() : Promise.reject(new ScsiError("DEVICE_GONE", "unplugged")));
  const { device, files, wanted } = await small({}, { alter });
  const onProgress = () => (left = Math.min(left, 3));
  await expect(rescue(device, { ...files, onProgress })).rejects.toThrow(/unplugged.*resumes/);
  expect(readFileSync(files.map, "utf8")).not.toMatch(/ -$/m);
  left = Infinity;
  await rescue(device, files);
  expect(readFileSync(files.image)).toEqual(wanted);
});

test.each([
  ["write", 2, 1],
  ["datasync", 0, 0],
])("when %s meets a full disk, the map claims only what is safe", async (method, successes, areas) => {
  const { device, files, wanted } = await small();
  const handle = await openFile(FIXTURE);
  const prototype = Object.getPrototypeOf(handle);
  await handle.close();
  const real = prototype[method];
  const spy = vi.spyOn(prototype, method).mockImplementation(function (...args) {
    const full = Object.assign(new Error("no space left"), { code: "ENOSPC", syscall: method });
    return successes-- > 0 ? real.apply(this, args) : Promise.reject(full);
  });
  onTestFinished(() => spy.mockRestore());
  await expect(rescue(device, files)).rejects.toMatchObject({ errno: "ENOSPC" });
  const claimed = [...readFileSync(files.map, "utf8").matchAll(/^(0x\w+) +(0x\w+) +\+/gm)];
  expect(Math.min(claimed.length, 1)).toBe(areas);
  for (const [, at, size] of claimed)
    expect(readFileSync(files.image).subarray(+at, +at + +size)).toEqual(wanted.subarray(+at, +at + +size));
  spy.mockRestore();
  await rescue(device, files);
  expect(readFileSync(files.image)).toEqual(wanted);
});

test("blank blocks end neither a rescue nor the scan of a rewritable medium", async () => {
  const alter = ({ cdb }, next) => {
    const [lba, blocks] = cdb[0] === 0x28 ? [Buffer.from(cdb).readUInt32BE(2), cdb[8]] : [0, 0];
    return lba <= 3 && 3 < lba + blocks ? refusal(fixedSense(8, 0)) : next();
  };
  const { device, files } = await small({ type: "mo" }, { alter });
  const blank = [{ lba: 3, blocks: 1 }];
  expect(await device.scan()).toEqual({ blocks: 64, unreadable: NINE, blank });
  expect(await rescue(device, files)).toMatchObject({ rescued: 62, blank });
});

test("a scan goes past a WORM's blank blocks when asked to, and past a timeout", async () => {
  const { device, operator } = await simulated({ type: "worm", blocks: 16 });
  await device.write(5, Buffer.alloc((await device.capacity()).blockSize));
  operator.inject({ match: "READ", transport: "timeout" });
  const blank = [
    { lba: 0, blocks: 5 },
    { lba: 6, blocks: 10 },
  ];
  expect(await device.scan({ pastBlank: true })).toEqual({ blocks: 16, unreadable: [], blank });
});

test("the command: read stops exactly at the bad block, and rescue exits 1", async () => {
  const { image, map } = paths();
  const rig = `${map}.json`;
  writeFileSync(
    rig,
    JSON.stringify({ version: 1, devices: { disk: { type: "disk", blocks: 8192, unreadable: [5000] } } }),
  );
  const disk = ["disk", `sim:${rig}#disk`];
  const read = await cli([...disk, "read", "--output", `${image}.read`]);
  expect(read.stderr).toMatch(/block 5000 is unreadable.*5000 of 8192.*rescue/);
  expect(readFileSync(`${image}.read`)).toHaveLength(5000 * 512);
  expect(await cli([...disk, "rescue", "--output", image, "--map", map])).toMatchObject({
    code: 1,
    stdout: "8191 of 8192 blocks rescued, 1 unreadable\n  5000\n",
  });
});
