import { spawn } from "node:child_process";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { backup, restore, verifyBackup } from "scsi-bridge";
import { expect, test } from "vitest";
import { pattern, same } from "../support/bytes.js";
import { contentsOf, writeFile } from "../support/devices.js";
import { behindDoor, DATA, library, loneDrive, SMALL } from "../support/job-library.js";
import { cli, ROOT, scratch } from "../support/processes.js";

const of = (...chunks) => Readable.from(chunks);
const WRITES = [0x0a, 0x10];

/** A source that fails after this many bytes. */
async function* cutAt(length, data = DATA) {
  yield data.subarray(0, length);
  throw new Error("the source failed");
}

async function ranOut(options) {
  const job = await library();
  await expect(job.write({ cartridges: ["A", "B"], ...options })).rejects.toMatchObject({
    code: "END_OF_MEDIUM",
    reason: "outOfCartridges",
    parts: [{ barcode: "A" }, { barcode: "B" }],
  });
  job.sent.length = job.robot.sent.length = 0;
  return job;
}

test.for([[["A", "B", "C"]], [["C"]]])(
  "a job that ran out goes on with %j, and looks at the earlier cartridge that is still there",
  async ([cartridges]) => {
    const { write, read, robot, rig } = await ranOut({ overwrite: true });
    const shelved = behindDoor(rig, (slots) => slots.remove(1));
    const { manifest } = await write({ cartridges, overwrite: true, resume: true });
    expect([manifest.complete, manifest.parts.map(({ barcode }) => barcode)]).toEqual([true, ["A", "B", "C"]]);
    expect(robot.withOpcode(0xa5)).toHaveLength(4);
    behindDoor(rig, (slots) => slots.insert(1, shelved));
    expect(same(await read(), DATA)).toBe(true);
  },
);

test.for([
  [
    "one other byte",
    () => Buffer.from(DATA).fill(~DATA[19_999], 19_999, 20_000),
    /differs between bytes 1\d+ and 20000/,
  ],
  ["too few bytes", () => DATA.subarray(0, 15_000), /ends after 15000 bytes/],
  ["nothing", () => "", /ends after 0 bytes/],
])("a source with %s is refused before anything moves", async ([, source, message]) => {
  const { write, saved, withOpcode, robot } = await ranOut();
  const before = saved();
  await expect(write({ resume: true }, of(source()))).rejects.toMatchObject({
    reason: "sourceDiffers",
    message: expect.stringMatching(message),
  });
  expect([saved(), withOpcode(...WRITES), robot.withOpcode(0xa5)]).toEqual([before, [], []]);
});

test("a complete job is only checked, and does not grow", async () => {
  const { write, withOpcode, sent } = await library();
  await write();
  sent.length = 0;
  expect((await write({ resume: true })).notes).toEqual(
    [/not read back by this one/, /complete already/].map((each) => expect.stringMatching(each)),
  );
  await expect(write({ resume: true }, of(DATA, "more"))).rejects.toMatchObject({ reason: "sourceDiffers" });
  expect(withOpcode(...WRITES)).toEqual([]);
});

test.for([
  ["another key", { key: pattern(32, 1), label: "one" }, { key: pattern(32, 2), label: "one" }],
  ["no key", { key: pattern(32, 1) }, undefined],
  ["a key", undefined, { key: pattern(32, 1) }],
])("a job is not resumed with %s", async ([, first, second]) => {
  const { write, read, withOpcode } = await ranOut({ encryption: first });
  await expect(write({ resume: true, encryption: second })).rejects.toMatchObject({ reason: "wrongKey" });
  expect(withOpcode(...WRITES)).toEqual([]);
  await write({ resume: true, encryption: first });
  expect(same(await read({ encryption: first }), DATA)).toBe(true);
});

test.for([{}, { nameless: true }, { nameless: true, quirks: ["noPosition", "noLocate"] }])(
  "on the drive %j, a cartridge with room gets the next part after all that it holds, even with overwrite",
  async (drive) => {
    const { tape, write, read } = await loneDrive(drive);
    await expect(write({}, cutAt(3000))).rejects.toThrow("the source failed");
    await writeFile(tape, "other");
    await tape.rewind();
    const { manifest } = await write({ resume: true, overwrite: true, verify: true });
    expect(manifest.parts).toMatchObject([
      { file: 0, length: 3000, verified: true },
      { file: 2, length: 22_000, verified: true },
    ]);
    expect(same(await read(), DATA)).toBe(true);
  },
);

test.for([
  ["other", "cartridgeReused"],
  [DATA.subarray(0, 4000), "dataDiffers"],
  [Buffer.from(DATA.subarray(0, 3000)).fill(0, 2990), "dataDiffers"],
])("a job is not completed on a cartridge that has lost its earlier part (%#)", async ([other, reason]) => {
  const { tape, write, sent, withOpcode } = await loneDrive();
  await expect(write({}, cutAt(3000))).rejects.toThrow();
  await tape.rewind();
  await writeFile(tape, other, { blockSize: 1000 });
  sent.length = 0;
  await expect(write({ resume: true, overwrite: true })).rejects.toMatchObject({ reason });
  expect(withOpcode(...WRITES)).toEqual([]);
});

test.for([true, false])("a job notices that a full cartridge has been reused since (verify: %s)", async (verify) => {
  const { tape, changer, write } = await ranOut({ verify });
  await backup(tape, of("other"), { changer, cartridges: ["A"], overwrite: true });
  await expect(write({ resume: true, verify })).rejects.toMatchObject({ reason: "cartridgeReused" });
});

test("a complete manifest keeps a part that fails a later verification, and outlasts a job that writes nothing", async () => {
  const { write, saved } = await loneDrive({ unreadableRecords: [2] });
  const { manifest } = await write();
  await expect(write({ resume: true, verify: true })).rejects.toMatchObject({ reason: "verifyFailed" });
  await expect(write({ append: true }, cutAt(0))).rejects.toThrow("the source failed");
  expect(saved()).toEqual(manifest);
});

test("a write error's unclosed file is written again, and the files before it stay", async () => {
  const { tape, write, read, operator } = await loneDrive();
  await writeFile(tape, "first");
  operator.inject({ match: "WRITE", nth: 4, sense: { key: 3, asc: 0x0c, ascq: 0 } });
  await expect(write({ overwrite: true })).rejects.toMatchObject({ reason: "mediumError", parts: [] });
  await tape.rewind();
  expect((await write({ overwrite: true, resume: true })).manifest.parts).toMatchObject([{ file: 1 }]);
  expect([same(await read(), DATA), (await contentsOf(tape)).slice(0, 7)]).toEqual([true, "first |"]);
});

test("an unclosed file that another job has closed and followed is left alone", async () => {
  const { tape, write, read, operator } = await loneDrive();
  operator.inject({ match: "WRITE", nth: 4, sense: { key: 3, asc: 0x0c, ascq: 0 } });
  await expect(write()).rejects.toThrow();
  const other = await backup(tape, of("another job"), { append: true });
  expect((await write({ overwrite: true, resume: true })).manifest.parts).toMatchObject([{ file: 2 }]);
  expect([same(await read(), DATA), String(await buffer(restore(tape, other.manifest)))]).toEqual([
    true,
    "another job",
  ]);
});

test("a part that failed its verification is written anew", async () => {
  const { write, read, operator } = await loneDrive();
  operator.inject({ match: "READ", nth: 3, sense: { key: 3, asc: 0x11, ascq: 0 } });
  await expect(write({ verify: true })).rejects.toMatchObject({ reason: "verifyFailed", parts: [] });
  expect(await write({ verify: true, resume: true })).toMatchObject({
    manifest: { parts: [{ file: 1, verified: true }] },
    notes: [expect.stringMatching(/no part of the stream; a restore with dd has to skip it/)],
  });
  expect(same(await read(), DATA)).toBe(true);
});

test("a job on a drive with fixed blocks resumes to the exact length", async () => {
  const { write, read } = await loneDrive({ quirks: ["fixedBlocksOnly"] });
  const producer = spawn("sh", ["-c", "cat; exit 1"]);
  producer.stdin.end(DATA.subarray(0, 3000));
  // Padding would put zeroes into the middle of the stream, for a reader without the manifest.
  await expect(write({ blockSize: 1024 }, producer)).rejects.toMatchObject({ parts: [{ length: 2560 }] });
  await write({ blockSize: undefined, resume: true });
  expect([
    same(await read(), DATA),
    same(await read({ offset: 1500, length: 9000 }), DATA.subarray(1500, 10_500)),
  ]).toEqual([true, true]);
});

test("a manifest with only the first release's fields is resumed", async () => {
  const { write, read, saved, manifest } = await ranOut();
  const { version, created, complete, bytes, encrypted, parts } = saved();
  const fields = ["barcode", "serial", "file", "blockSize", "offset", "length", "sha256", "verified"];
  const old = parts.map((part) => Object.fromEntries(fields.map((name) => [name, part[name]])));
  writeFileSync(manifest, JSON.stringify({ version, created, complete, bytes, encrypted, parts: old }));
  await write({ resume: true, overwrite: true });
  expect([same(await read(), DATA), saved().parts[0].segmentCrcs]).toEqual([true, parts[0].segmentCrcs]);
});

test.for([
  ["job-v1-killed", [0, 1]],
  ["job-v1-killed-early", [0]],
])("the stored job %s is resumed", async ([fixture, files]) => {
  const folder = scratch();
  cpSync(join(ROOT, "test/fixtures", fixture), folder, { recursive: true });
  const job = `--state ${folder} tape sim:tape --manifest ${folder}/manifest.json`;
  expect((await cli(`${job} write --resume -- seq 1000`)).stderr).toMatch(/unclosed file .* is written again/);
  expect((await cli(`${job} read`)).stdout).toBe(Array.from({ length: 1000 }, (_, n) => `${n + 1}\n`).join(""));
  expect(JSON.parse(readFileSync(`${folder}/manifest.json`, "utf8")).parts.map(({ file }) => file)).toEqual(files);
});

test("a lone drive's full cartridge is passed over, and the next is asked for", async () => {
  const { write, operator } = await loneDrive(SMALL);
  await expect(write()).rejects.toMatchObject({ reason: "outOfCartridges" });
  const nextCartridge = () => (operator.remove(), operator.insert(SMALL), true);
  expect((await write({ resume: true, overwrite: true, nextCartridge })).manifest.parts).toHaveLength(3);
});

const [ONE, TWO] = [1, 2].map((seed) => ({ key: pattern(32, seed), label: "weekly" }));

test.for([
  ["the drive's key, and then another as an option", { inDrive: ONE }, { encryption: TWO }],
  ["an option, and then another key in the drive", { encryption: ONE }, { inDrive: TWO }],
  ["two keys in the drive", { inDrive: ONE }, { inDrive: TWO }],
])("a job with %s is refused although the labels agree", async ([, first, second]) => {
  const { tape, write, read, withOpcode, sent } = await library();
  async function run({ inDrive, encryption }, options) {
    await tape.setEncryption(inDrive);
    return write({ encryption, ...options });
  }
  await expect(run(first, { cartridges: ["A"] })).rejects.toMatchObject({ reason: "outOfCartridges" });
  sent.length = 0;
  for (const verify of [true, false])
    await expect(run(second, { resume: true, verify })).rejects.toMatchObject({ reason: "wrongKey" });
  expect(withOpcode(...WRITES)).toEqual([]);
  await run({ encryption: ONE }, { resume: true });
  expect(same(await read({ encryption: ONE }), DATA)).toBe(true);
});

test("a lone drive needs an earlier cartridge to show that a key from the drive is the same", async () => {
  const { tape, write, operator } = await loneDrive(SMALL);
  await tape.setEncryption(ONE);
  await expect(write()).rejects.toMatchObject({ reason: "outOfCartridges" });
  await tape.eject();
  const shelf = [operator.remove(), SMALL, SMALL];
  operator.insert(SMALL);
  await expect(write({ resume: true, encryption: ONE })).rejects.toThrow(/wrong cartridge.*the key is the same/);
  const nextCartridge = () => (operator.remove(), operator.insert(shelf.shift()), true);
  expect((await write({ resume: true, encryption: ONE, nextCartridge })).manifest.parts).toHaveLength(3);
});

test("an encrypted job that closed no part does not go on in the clear", async () => {
  const { write, operator } = await loneDrive();
  operator.inject({ match: "WRITE", nth: 4, sense: { key: 3, asc: 0x0c, ascq: 0 } });
  await expect(write({ encryption: ONE })).rejects.toMatchObject({ parts: [] });
  await expect(write({ resume: true })).rejects.toMatchObject({ reason: "wrongKey" });
  expect((await write({ resume: true, encryption: ONE })).manifest.complete).toBe(true);
});

test("a job is not completed while an earlier part has failed its verification", async () => {
  const { write, saved, operator } = await ranOut();
  const withdraw = operator.inject({ match: "READ", nth: 5, times: Infinity, sense: { key: 3, asc: 0x11, ascq: 0 } });
  await expect(write({ resume: true, verify: true })).rejects.toMatchObject({ reason: "verifyFailed" });
  withdraw();
  operator.inject({ match: "READ", nth: 5, sense: { key: 3, asc: 0x11, ascq: 0 } });
  await expect(write({ resume: true })).rejects.toMatchObject({ reason: "verifyFailed" });
  expect(saved().parts[0]).toMatchObject({ failedVerification: true });
  expect((await write({ resume: true })).manifest.parts[0]).toMatchObject({
    verified: true,
    failedVerification: false,
  });
});

test("a source that ends with the closed parts does not complete a job that had more", async () => {
  const { write } = await ranOut();
  await expect(write({ resume: true }, of(DATA.subarray(0, 20_000)))).rejects.toThrow(/the job had more/);
});

test("two jobs that use one manifest file at the same time both keep their manifests", async () => {
  const [first, second] = [await loneDrive(), await loneDrive()];
  async function* source() {
    yield DATA;
    await second.write({ manifest: first.manifest }, of("second"));
  }
  const { notes } = await first.write({}, source());
  const [, manifest] = /is kept as (.*)/.exec(notes.at(-1));
  expect([same(await first.read(), DATA), String(await buffer(restore(second.tape, manifest)))]).toEqual([
    true,
    "second",
  ]);
});

test("without a list, a job goes on with the cartridge that was in the drive, after it has checked the others", async () => {
  const { write, read, changer } = await ranOut();
  await expect(write({ resume: true, cartridges: undefined })).rejects.toMatchObject({
    reason: "cartridgeMissing",
    message: expect.stringContaining("--cartridges"),
  });
  await changer.load("C");
  await write({ resume: true, cartridges: undefined });
  expect(same(await read(), DATA)).toBe(true);
});

test("a full cartridge in another drive does not hold a job up", async () => {
  const { write, changer } = await ranOut();
  await changer.load("A", { drive: 1 });
  expect((await write({ resume: true })).manifest.complete).toBe(true);
});

test.for([
  [{}, "rewind"],
  [{ nameless: true }, "rewind"],
  [{ quirks: ["noPosition"] }, "erase"],
])(
  "on the drive %j, overwrite does not rewind another cartridge that stands after its data",
  async ([drive, remedy]) => {
    const { tape, write, read, operator } = await loneDrive(drive);
    operator.inject({ match: "WRITE", nth: 4, sense: { key: 3, asc: 0x0c, ascq: 0 } });
    await expect(write({ overwrite: true })).rejects.toMatchObject({ reason: "mediumError" });
    operator.remove();
    operator.insert({ barcode: "OTHER" });
    await tape.load();
    const other = await backup(tape, of("another job"));
    for (let run = 0; run < 2; run++)
      await expect(write({ overwrite: true, resume: true })).rejects.toThrow(`${remedy} it first`);
    expect(String(await buffer(restore(tape, other.manifest)))).toBe("another job");
    await tape.rewind();
    await tape[remedy]();
    await write({ overwrite: true, resume: true });
    expect(same(await read(), DATA)).toBe(true);
  },
);

test("overwrite does not rewind the cartridge in a changer's drive either, after a check has unloaded it", async () => {
  const { tape, changer, write } = await ranOut({ overwrite: true });
  await changer.load("C");
  const other = await backup(tape, of("another job"), { changer });
  await expect(write({ cartridges: undefined, overwrite: true, resume: true })).rejects.toMatchObject({
    reason: "cartridgeHoldsData",
  });
  expect((await verifyBackup(tape, other.manifest, { changer })).bytes).toBe(11);
});

test.for([
  ["full", SMALL],
  ["complete", {}],
])("a lone drive notices that the cartridge in it, which was %s, has been reused", async ([, medium]) => {
  const { tape, write } = await loneDrive(medium);
  await write({ verify: true }).catch(() => undefined);
  await tape.rewind();
  await writeFile(tape, "other");
  await expect(write({ verify: true, resume: true })).rejects.toMatchObject({ reason: "cartridgeReused" });
});

test("so does a job that is handed that cartridge later", async () => {
  const { tape, write, operator } = await loneDrive(SMALL);
  await expect(write()).rejects.toMatchObject({ reason: "outOfCartridges" });
  await tape.rewind();
  await writeFile(tape, "other");
  const reused = operator.remove();
  const nextCartridge = () => (operator.insert(reused), true);
  await expect(write({ resume: true, nextCartridge })).rejects.toMatchObject({ reason: "cartridgeReused" });
});

test("the check of a complete job leaves the tape after the files that follow it", async () => {
  const { tape, write } = await loneDrive();
  await write({}, of("first"));
  await writeFile(tape, "second");
  await write({ resume: true }, of("first"));
  await writeFile(tape, "third");
  expect(await contentsOf(tape)).toBe("first | second | third |");
});

test.for([{ overwrite: true }, {}])(
  "a job with %j passes over a cartridge that an earlier run has abandoned and another job has filled",
  async (mode) => {
    const { rig, tape, changer, write, read, saved, operator } = await library();
    operator.inject({ match: "WRITE", nth: 13, sense: { key: 3, asc: 0x0c, ascq: 0 } });
    await expect(write(mode)).rejects.toMatchObject({ parts: [{ barcode: "A" }] });
    const options = { changer, cartridges: ["B"], append: true, blockSize: 1000 };
    const other = await backup(tape, of(pattern(8000, 3)), options);
    await expect(write({ ...mode, resume: true })).rejects.toMatchObject({ reason: "outOfCartridges" });
    expect(saved().abandoned).toEqual([{ barcode: "B", serial: "B" }]);
    await expect(write({ ...mode, resume: true })).rejects.toThrow(/B was abandoned .*erase it.*no further cartridge/);
    behindDoor(rig, (slots) => slots.insert(4, { barcode: "D" }));
    const { manifest } = await write({ ...mode, resume: true, cartridges: ["A", "B", "C", "D"] });
    expect([manifest.parts.map(({ barcode }) => barcode), manifest.abandoned]).toEqual([["A", "C", "D"], undefined]);
    expect(same(await read(), DATA)).toBe(true);
    expect((await verifyBackup(tape, other.manifest, { changer })).bytes).toBe(8000);
  },
);

test("a manifest that calls itself complete, and has a part that goes on, is damaged", async () => {
  const { tape, changer, saved } = await ranOut();
  await expect(verifyBackup(tape, { ...saved(), complete: true }, { changer })).rejects.toThrow(
    /marked as complete, but its stream goes on/,
  );
});

test("a reset that clears a job's key is reported as a lost position", async () => {
  const { write, operator } = await loneDrive();
  async function* source() {
    operator.reset();
    yield DATA;
  }
  await expect(write({ encryption: ONE }, source())).rejects.toMatchObject({ reason: "positionLost" });
});

test("a tape that ends with no early warning is a fault of the medium", async () => {
  const { write } = await loneDrive({ capacityBytes: 4500, earlyWarningBytes: 1 });
  await expect(write()).rejects.toMatchObject({ reason: "mediumError" });
});

test("overwrite spares the cartridge that the job had begun, once another job has replaced its records", async () => {
  const { tape, changer, write, operator } = await library({}, {}, { capacityBytes: 2 ** 20 });
  operator.inject({ match: "WRITE", nth: 4, sense: { key: 3, asc: 0x0c, ascq: 0 } });
  await expect(write({ overwrite: true })).rejects.toMatchObject({ parts: [] });
  const other = await backup(tape, of("the next night"), { changer, cartridges: ["A"], overwrite: true });
  const { manifest } = await write({ overwrite: true, resume: true });
  expect(manifest.parts.map(({ barcode }) => barcode)).toEqual(["B", "C"]);
  expect((await verifyBackup(tape, other.manifest, { changer })).bytes).toBe(14);
});

test("overwrite still replaces the old data of a cartridge on which the job's first record failed", async () => {
  const { tape, changer, write, operator } = await library();
  await backup(tape, of("last week"), { changer, cartridges: ["A"] });
  operator.inject({ match: "WRITE", sense: { key: 3, asc: 0x0c, ascq: 0 } });
  await expect(write({ overwrite: true })).rejects.toMatchObject({ parts: [] });
  expect((await write({ overwrite: true, resume: true })).manifest.parts[0]).toMatchObject({ barcode: "A", file: 0 });
});
