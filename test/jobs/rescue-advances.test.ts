// Repeated runs of a rescue save every block that can be read, and stop by themselves.
import { copyFileSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { open, qualify, rescue, ScsiError } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { fixedSense } from "../support/bytes.js";
import { numbered } from "../support/damage.js";
import { connect, refusal, simulated } from "../support/devices.js";
import { ROOT, scratch } from "../support/processes.js";

const BLOCKS = 64;
const DATA = numbered(BLOCKS);
const SMALL = { blocks: BLOCKS, maxTransferBytes: 4096, vendor: "ACME", product: "OLD", serial: "S1" };
const blocksOf = (extents) => extents.flatMap(({ lba, blocks }) => Array.from({ length: blocks }, (_, n) => lba + n));
const without = (bad) => bad.reduce((data, lba) => data.fill(0, lba * 512, (lba + 1) * 512), Buffer.from(DATA));

function paths() {
  const directory = scratch();
  return { image: join(directory, "image"), map: join(directory, "map") };
}

function covers({ cdb }, bad) {
  const [lba, blocks] = cdb[0] === 0x28 ? [Buffer.from(cdb).readUInt32BE(2), Buffer.from(cdb).readUInt16BE(7)] : [0, 0];
  return bad.some((block) => block >= lba && block < lba + blocks);
}

async function written(description, data = DATA) {
  const made = await simulated({ type: "disk", ...SMALL, ...description });
  await made.device.write(0, data);
  await made.device.close();
  return made;
}

/** `fail` answers each read of a bad block. The device is plugged in again, and mended, before each run. */
async function untilDone({ rig, operator }, bad, fail, options = {}) {
  const files = { ...paths(), ...options };
  for (let runs = 1; runs <= 3 + 2 * bad.length; runs++) {
    operator.plugIn();
    operator.setFailed(false);
    const { device } = await connect(rig, "unit", {
      alter: (command, next) => (covers(command, bad) ? fail(operator, next) : next()),
    });
    const result = await rescue(device, files).catch((error) => void expect(error.message).toMatch(/resumes/));
    await device.close();
    if (result) return { ...result, runs, files, data: readFileSync(files.image) };
  }
  throw new Error("the rescue does not come to an end");
}

const lost = (code) => () => Promise.reject(new ScsiError(code, "lost"));
const says =
  (...sense) =>
  () =>
    refusal(fixedSense(...sense));
const FAILURES = {
  // Keys 0 and 1 with GOOD's data are no failures, and these come without any.
  ...Object.fromEntries([...Array(16).keys()].map((key) => [`key ${key}`, says(key, 0x11)])),
  "5/21/00": says(5, 0x21),
  "5/64/00": says(5, 0x64),
  "3/31/00": says(3, 0x31),
  "2/3A/00": says(2, 0x3a),
  "6/28/00": says(6, 0x28),
  "6/29/00": says(6, 0x29),
  "a reservation conflict": () => ({ status: 0x18, transferred: 0 }),
  "no sense": () => ({ status: 2, transferred: 0 }),
  "a timeout": lost("TIMEOUT"),
  "a failed adapter": lost("TRANSPORT_FAILED"),
  "leaving the bus": (operator, next) => (operator.unplug(), next()),
  "failing until a power cycle": (operator, next) => (operator.setFailed(true), next()),
};

describe.for(["disk", "mo"])("a %s", (type) => {
  test.for(Object.keys(FAILURES))("gives up every other block when some end with %s", async (name) => {
    const places = fc.sample(fc.uniqueArray(fc.nat(BLOCKS - 1), { minLength: 1, maxLength: 3 }), {
      seed: name.length,
      numRuns: 2,
    });
    for (const bad of [[0, 1, BLOCKS - 1], ...places]) {
      const { unreadable, data } = await untilDone(await written({ type }), bad, FAILURES[name], { retries: 1 });
      expect([blocksOf(unreadable), data.equals(without(bad))]).toEqual([bad.toSorted((a, b) => a - b), true]);
    }
  });
});

test("a disk that leaves the bus at any one block is finished in three runs", async () => {
  for (let lba = 0; lba < BLOCKS; lba++) {
    const { runs, unreadable } = await untilDone(await written(), [lba], FAILURES["leaving the bus"]);
    expect([runs <= 3, unreadable]).toEqual([true, [{ lba, blocks: 1 }]]);
  }
});

test.for([[[0]], [[0, 1, 2]], [[0, 63]]])("so is one whose first read covers it all, and ends at %j", async ([bad]) => {
  const { unreadable } = await untilDone(
    await written({ maxTransferBytes: 2 ** 20 }),
    bad,
    FAILURES["leaving the bus"],
  );
  expect(blocksOf(unreadable)).toEqual(bad);
});

test("the read that ended a run is in the map, in the stored format, and is left for last", async () => {
  const files = paths();
  copyFileSync(join(ROOT, "test/fixtures/rescue-fatal-read-v1.map"), files.map);
  writeFileSync(files.image, without([8, 9, 10, 11, 12, 13, 14, 15]).subarray(0, 16 * 512));
  const { device, withOpcode } = await connect((await written()).rig, "unit");
  expect(await rescue(device, { ...files, retries: 2 })).toMatchObject({
    rescued: 63,
    unreadable: [{ lba: 9, blocks: 1 }],
  });
  expect(
    withOpcode(0x28)
      .slice(-7)
      .map(({ cdb }) => parseInt(cdb.slice(15, 17), 16)),
  ).toEqual([8, 15, 14, 13, 12, 11, 10]);
  expect(readFileSync(files.map, "utf8").match(/fatal-read.*twice/g)).toEqual([
    "fatal-read 1 0x00001200  0x00000200  twice",
  ]);
});

test.for([
  [3, 0x11],
  [4, 0x44],
  [5, 0x21],
  [7, 0x20],
])("a drive that fails every read with key %i from some moment on has no block blamed", async (sense) => {
  const { rig } = await written();
  const files = paths();
  for (const work of [(disk) => rescue(disk, files), (disk) => disk.scan({ inFlight: 1 })]) {
    let reads = 0;
    const { device } = await connect(rig, "unit", {
      alter: ({ cdb }, next) => (cdb[0] === 0x28 && ++reads > 5 ? says(...sense)() : next()),
    });
    await expect(work(device)).rejects.toThrow("the drive or the whole medium has failed");
  }
  expect(readFileSync(files.map, "utf8")).not.toMatch(/ -$/m);
});

test("scan and qualify list libata's unfindable block, and go on", async () => {
  const { device } = await simulated({
    type: "disk",
    bus: "sata",
    blocks: 4096,
    unreadable: [300],
    quirks: ["badBlockNotFound"],
  });
  expect(await device.scan()).toEqual({ blocks: 4096, unreadable: [{ lba: 300, blocks: 1 }] });
  const [{ verdict, surface }] = (await qualify([device], { selfTest: "none" })).devices;
  expect([verdict, surface.faults.filter(({ kind }) => kind === "unreadable")]).toMatchObject(["fail", [{ lba: 300 }]]);
});

test("the quirk leavesBusAtBadBlock is such a disk", async () => {
  const { device, operator } = await simulated({ type: "disk", unreadable: [5], quirks: ["leavesBusAtBadBlock"] });
  await expect(device.read(5, 1)).rejects.toMatchObject({ code: "DEVICE_GONE" });
  expect(() => operator.transport()).toThrow("unplugged");
});

test("a range is fetched first, and the rest later", async () => {
  const { device, withOpcode } = await connect((await written()).rig, "unit");
  const files = paths();
  await expect(rescue(device, { ...files, lba: 60, blocks: 5 })).rejects.toThrow("past the last block");
  expect(existsSync(files.map)).toBe(false);
  let last;
  const first = await rescue(device, { ...files, lba: 20, blocks: 10, onProgress: (progress) => (last = progress) });
  expect([first, last.done, last.total]).toEqual([
    { blocks: 64, blockSize: 512, rescued: 10, unreadable: [], untried: 54 },
    5120,
    5120,
  ]);
  expect(withOpcode(0x28).map(({ cdb }) => cdb.slice(15, 26))).toEqual(["14 00 00 08", "1c 00 00 02"]);
  expect((await rescue(device, files)).rescued).toBe(64);
  expect(readFileSync(files.image)).toEqual(DATA);
});

describe("a resume", () => {
  test("gets past a rescued block that has since begun to end runs", async () => {
    const disk = await written();
    const files = paths();
    await rescue((await connect(disk.rig, "unit")).device, { ...files, blocks: 32 });
    const { rescued, runs } = await untilDone(disk, [3], FAILURES["leaving the bus"], files);
    expect([rescued, runs]).toEqual([64, 2]);
  });

  test("is refused on another disc with the same boot area and an empty tail", async () => {
    const disc = (fill) =>
      Buffer.alloc(4000 * 512)
        .fill(1, 0, 2 ** 16)
        .fill(Buffer.of(fill, 0), 300 * 512, 310 * 512);
    const files = paths();
    const drive = async (fill) =>
      (await connect((await written({ type: "mo", blocks: 4000, maxTransferBytes: 2 ** 20 }, disc(fill))).rig, "unit"))
        .device;
    await rescue(await drive(1), { ...files, blocks: 3000 });
    await expect(rescue(await drive(2), files)).rejects.toThrow("is of another disk");
  });

  test.for([2, 63, 65])("fits a map of %i blocks to the disk", async (blocks) => {
    const { operator } = await written();
    const files = paths();
    await rescue(await open(operator.transport(), { capacity: { blocks, blockSize: 512 } }), files);
    expect(await rescue(await open(operator.transport()), files)).toEqual({
      blocks: 64,
      blockSize: 512,
      rescued: 64,
      unreadable: [],
    });
    expect(readFileSync(files.image)).toEqual(DATA);
  });

  test("in a drive that misjudges the disc loses nothing of the map or the image", async () => {
    const { operator } = await written({ type: "mo" });
    const files = paths();
    await rescue(await open(operator.transport()), files);
    await rescue(await open(operator.transport(), { capacity: { blocks: 8, blockSize: 512 } }), files);
    expect(readFileSync(files.map, "utf8")).toMatch(/0x00001000 +0x00007000 +\+\n$/);
    expect(readFileSync(files.image)).toEqual(DATA);
  });

  test("is refused on a smaller disc that has none of the rescued blocks", async () => {
    const files = paths();
    await rescue((await connect((await written({ type: "mo" })).rig, "unit")).device, { ...files, lba: 40 });
    await expect(rescue((await simulated({ type: "mo", blocks: 32 })).device, files)).rejects.toThrow(
      "is not known to be of this medium",
    );
  });

  test("does not fit a map when nothing shows that the disc is the same", async () => {
    const image = join(scratch(), "disc.img");
    writeFileSync(image, DATA);
    const files = paths();
    writeFileSync(files.map, "0 ?\n0 512 +\n");
    writeFileSync(files.image, DATA.subarray(0, 512));
    const device = await open(
      createRig({ devices: { mo: { type: "mo", image, unreadable: [0] } } })
        .device()
        .transport(),
    );
    await expect(rescue(device, files)).rejects.toThrow("is not known to be of this medium");
  });

  test("takes ddrescue 1.30's sweeping status, and keeps its comments", async () => {
    const files = paths();
    writeFileSync(files.map, "# Command line: ddrescue /dev/sdb a b\n0x0 % 1\n0 0x8000 ? # shelf 4\n");
    const { device } = await connect((await written()).rig, "unit");
    for (let run = 0; run < 2; run++) await rescue(device, files);
    expect(readFileSync(files.map, "utf8").match(/# (Command|shelf).*/g)).toEqual([
      "# Command line: ddrescue /dev/sdb a b",
      "# shelf 4",
    ]);
  });
});
