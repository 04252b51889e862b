import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { backup, restore, verifyBackup } from "scsi-bridge";
import { expect, test } from "vitest";
import { segmentAt } from "../../src/jobs/tape/parts/digests.js";
import { pattern, same } from "../support/bytes.js";
import { behindDoor, DATA, library, loneDrive, outcomeOf } from "../support/job-library.js";
import { cli, cliJson, scratch } from "../support/processes.js";

const of = (data) => Readable.from([data]);
const zeroed = (...ranges) => ranges.reduce((data, [start, end]) => data.fill(0, start, end), Buffer.from(DATA));

async function written(...settings) {
  const job = await library(...settings);
  await job.write();
  job.sent.length = job.robot.sent.length = 0;
  return job;
}

test.for([
  [{ offset: 17_500, length: 1000 }, 1, 3, ["B"]],
  [{ offset: 10_000, length: 10_000 }, 1, 11, []],
  [{ offset: 9999, length: 10_002 }, 3, 15, ["A", "C"]],
  [{ offset: 24_999 }, 1, 3, ["C"]],
  [{ length: 1 }, 1, 1, ["A"]],
  [{ offset: 25_000 }, 0, 0, []],
])(
  "%j loads %i cartridges, sends %i READs, and says which digests it left out",
  async ([range, loads, reads, partial]) => {
    const { stream, withOpcode, robot } = await written();
    const { offset = 0, length = Infinity } = range;
    const outcome = await outcomeOf(stream(range));
    const notes = partial.map((name) =>
      expect.stringContaining(`of ${name} was read in part, so its SHA-256 digest was not verified`),
    );
    expect(outcome).toMatchObject({ error: undefined, unverified: [], notes });
    expect(same(outcome.data, DATA.subarray(offset, offset + length))).toBe(true);
    expect([robot.withOpcode(0xa5).length / 2, withOpcode(0x08).length]).toEqual([loads, reads]);
  },
);

test("a range of a manifest without checksums is unverified, apart from whole parts", async () => {
  const { tape, changer, saved } = await written();
  const parts = saved().parts.map((part) => ({ ...part, segmentCrcs: undefined, firstRecordSha256: undefined }));
  const { data, unverified } = await outcomeOf(
    restore(tape, { ...saved(), parts }, { changer, offset: 9500, length: 11_000 }),
  );
  expect(same(data, DATA.subarray(9500, 20_500))).toBe(true);
  expect(unverified).toEqual([
    { offset: 9500, length: 500 },
    { offset: 20_000, length: 500 },
  ]);
});

test.for([
  [0, 0, 0, 1000],
  [255_999, 255, 255_000, 256_000],
  [256_000, 256, 256_000, 258_000],
  [512_000, 384, 512_000, 516_000],
  [1e13, 154_635, 9_999_941_632_000, 10_000_007_168_000],
])("with records of 1000 bytes, byte %i is in segment %i", ([offset, index, start, end]) => {
  expect(segmentAt(offset, 1000)).toEqual({ index, start, end });
});

test.for([{ offset: 25_001 }, { offset: 24_000, length: 1001 }, { offset: -1 }, { length: 0.5 }])(
  "%j is refused before anything moves",
  async (range) => {
    const { read, robot } = await written();
    await expect(read(range)).rejects.toMatchObject({ code: "INVALID_ARGUMENT", reason: "invalidRequest" });
    expect(robot.sent).toEqual([]);
  },
);

test("a range is found on a drive that has no LOCATE and no position", async () => {
  const { write, read } = await loneDrive({ quirks: ["noPosition", "noLocate"] });
  await write({}, of("an earlier file"));
  await write({ append: true });
  expect(same(await read({ offset: 7001, length: 3000 }), DATA.subarray(7001, 10_001))).toBe(true);
});

test.for([
  ["other bytes", pattern(9000, 5), {}],
  ["other bytes", pattern(9000, 5), { offset: 5000, length: 10 }],
  ["the same length and first records", zeroed([9990, 10_000]).subarray(0, 10_000), {}],
  ["the same first records", DATA.subarray(0, 9000), {}],
  ["the same first records", zeroed([9990, 10_000]).subarray(0, 10_000), { offset: 9500, length: 10 }],
])("a cartridge that was reused for %s gives out nothing", async ([, data, range]) => {
  const { tape, changer, stream } = await written();
  await backup(tape, of(data), { changer, cartridges: ["A"], overwrite: true, blockSize: 1000 });
  expect(await outcomeOf(stream(range))).toMatchObject({ data: Buffer.alloc(0), error: { code: "MISCOMPARE" } });
});

test("a restore that keeps going has zeroes for bad records and absent cartridges, and lists them", async () => {
  const { rig, stream, tape, changer, manifest } = await written({ unreadableRecords: [0, 4, 5, 9] });
  behindDoor(rig, (slots) => slots.remove(2));
  const outcome = await outcomeOf(stream({ keepGoing: true }));
  const missing = [
    { offset: 0, length: 1000, cartridge: "A", reason: "mediumError" },
    { offset: 4000, length: 2000, cartridge: "A", reason: "mediumError" },
    { offset: 9000, length: 1000, cartridge: "A", reason: "mediumError" },
    { offset: 10_000, length: 10_000, cartridge: "B", reason: "cartridgeMissing" },
  ];
  expect(outcome).toMatchObject({ missing, unverified: [], error: { reason: "dataMissing", missing } });
  expect(same(outcome.data, zeroed([0, 1000], [4000, 6000], [9000, 20_000]))).toBe(true);
  await expect(verifyBackup(tape, manifest, { changer, keepGoing: true })).rejects.toMatchObject({ missing });
});

test("without keepGoing, the records before a bad one are given out", async () => {
  const { stream } = await written({}, { unreadableRecords: [3] });
  expect(await outcomeOf(stream())).toMatchObject({ bytes: 13_000, error: { reason: "mediumError" } });
});

test("a lone drive gives the one part that it has, in its place", async () => {
  const { changer, tape, manifest } = await written();
  await changer.load("B");
  const { data, missing } = await outcomeOf(restore(tape, manifest, { keepGoing: true }));
  expect([same(data, zeroed([0, 10_000], [20_000, 25_000])), missing.length]).toEqual([true, 2]);
});

test("a part has a CRC-32 for each segment", async () => {
  const { write } = await loneDrive();
  const { manifest } = await write({ blockSize: 9 }, of("123456789a"));
  // The algorithm's check value, and the well-known checksum of "a".
  expect(manifest.parts[0].segmentCrcs).toBe("cbf43926" + "e8b7be43");
});

test("in a segment of two records, a wrong byte costs both, and a bad record leaves the other unverified", async () => {
  let spoils = false;
  async function alter(command, next) {
    const reply = await next();
    if (spoils && command.cdb[0] === 0x08 && String(command.dataIn) === "0300") command.dataIn[0] = 0x31;
    return reply;
  }
  const { write, stream } = await loneDrive({ unreadableRecords: [260] }, { alter });
  const data = Buffer.from(Array.from({ length: 310 }, (_, index) => String(index).padStart(4, "0")).join(""));
  await write({ blockSize: 4 }, of(data));
  spoils = true;
  const outcome = await outcomeOf(stream({ keepGoing: true }));
  expect(outcome).toMatchObject({
    missing: [
      { offset: 1040, length: 4, reason: "mediumError" },
      { offset: 1200, length: 8, reason: "dataDiffers" },
    ],
    unverified: [{ offset: 1044, length: 4 }],
  });
  expect(same(outcome.data, data.fill(0, 1040, 1044).fill(0, 1200, 1208))).toBe(true);
  expect(await outcomeOf(stream({ offset: 1044, length: 8 }))).toMatchObject({
    bytes: 0,
    error: { reason: "mediumError", message: expect.stringMatching(/outside the range.*--keep-going/) },
  });
  expect(await outcomeOf(stream({ offset: 1044, length: 8, keepGoing: true }))).toMatchObject({
    data: Buffer.from("02610262"),
    missing: [],
    unverified: [{ offset: 1044, length: 4 }],
    error: { reason: "mediumError" },
  });
  expect(await outcomeOf(stream({ offset: 1048, length: 8 }))).toMatchObject({ bytes: 8, error: undefined });
  expect(await outcomeOf(stream({ offset: 1204, length: 4 }))).toMatchObject({
    bytes: 0,
    error: { reason: "dataDiffers" },
  });
});

test("the command verifies, lists ranges, and finishes its output before it fails", async () => {
  const folder = scratch();
  const [rig, output] = [join(folder, "rig.json"), join(folder, "out")];
  writeFileSync(rig, JSON.stringify({ version: 1, devices: { tape: { type: "tape", unreadableRecords: [29] } } }));
  const job = (name) => `--state ${folder} tape sim:${rig}#tape --manifest ${folder}/${name}`;
  for (const name of ["good", "bad"]) await cli(`${job(name)} write --append --block-size 1000`, { input: DATA });
  expect(await cli(`${job("good")} verify`)).toMatchObject({ code: 0, stdout: "25000 bytes verified\n" });
  expect(await cli(`${job("bad")} verify`)).toMatchObject({ code: 7, stdout: "" });
  const part = await cli(`${job("good")} read --offset 1k --length 5`);
  expect([part.code, [...part.data]]).toEqual([0, [...DATA.subarray(1024, 1029)]]);
  expect(part.stderr).toMatch(/SHA-256 digest was not verified/);
  writeFileSync(output, "old");
  const { code, json } = await cliJson(`${job("bad")} read --keep-going --output ${output}`);
  expect([code, json]).toMatchObject([
    10,
    { missing: [{ offset: 3000, length: 1000 }], error: { reason: "dataMissing" } },
  ]);
  expect(same(readFileSync(output), zeroed([3000, 4000]))).toBe(true);
  await cli(`${job("bad")} read --keep-going --offset 3000 --length 1000 --output ${output}`);
  expect(readFileSync(output)).toHaveLength(25_000);
  const full = await cliJson(`${job("good")} read --output /dev/full`);
  expect(full.json.error).toMatchObject({ reason: "fileFailed", notes: [], alerts: [] });
});

test("a tape from a shelf is read with its key and no manifest, and the key does not stay in the drive", async () => {
  const folder = scratch();
  writeFileSync(join(folder, "key"), `${"ab".repeat(32)}\nweekly\n`);
  const tape = `--state ${folder} tape sim:tape`;
  await cli(`${tape} write --key-file ${folder}/key`, { input: "secret" });
  await cli(`${tape} rewind`);
  expect((await cli(`${tape} read --key-file ${folder}/key`)).stdout).toBe("secret");
  expect((await cliJson(`${tape} encryption`)).json.decrypting).toBe(false);
});

/** Two backups of 400 records of 4 bytes, which are alike in their first 300. The second has replaced the first. */
async function reusedAlike(drive, records = 400) {
  const { tape, write, stream } = await loneDrive(drive);
  await write({ blockSize: 4 }, of(Buffer.alloc(1600, 1)));
  await tape.rewind();
  await backup(tape, of(Buffer.alloc(4 * records, 2).fill(1, 0, 1200)), { blockSize: 4 });
  return stream;
}

test.for([
  [350, 351],
  [351, 350],
])("with the bad record %i, the record %i of a reused cartridge is not given out", async ([bad, wanted]) => {
  const stream = await reusedAlike({ unreadableRecords: [bad] });
  expect(await outcomeOf(stream({ offset: 4 * wanted, length: 4 }))).toMatchObject({
    bytes: 0,
    error: { reason: "mediumError" },
  });
});

test("a restore that keeps going gives none of another backup's bytes, even where it has no checksum", async () => {
  const stream = await reusedAlike({ unreadableRecords: [350] }, 381);
  const { data, unverified } = await outcomeOf(stream({ keepGoing: true }));
  expect([same(data, Buffer.alloc(1600).fill(1, 0, 1200)), unverified]).toEqual([true, []]);
});
