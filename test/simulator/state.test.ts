import { cpSync, readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { open } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { expect, onTestFinished, test } from "vitest";
import { pattern, same } from "../support/bytes.js";
import { cartridges, connect, opened } from "../support/devices.js";
import { cli, cliJson, output, ROOT, scratch, start, startCli } from "../support/processes.js";

const DISK = { devices: { disk: { type: "disk" } } };

async function kept(state, description = DISK) {
  const rig = createRig(description, { state });
  onTestFinished(() => rig.close());
  return (await connect(rig)).device;
}

const script = (code, ...args) => [
  process.execPath,
  ["--input-type=module", "-e", `import { open } from "scsi-bridge"; ${code}`, ...args],
  { cwd: ROOT },
];

test("the command keeps a library, its tapes and their position between invocations", async () => {
  const state = ["--state", join(scratch(), "made/on/demand")];
  const step = async (line, input) => {
    const result = await cli([...line.split(" "), ...state], { input });
    expect(result, line).toMatchObject({ code: 0, stderr: "" });
    return result;
  };
  await step("changer sim:library load 2");
  for (const seed of [1, 2]) await step("tape sim:library#drive0 write", pattern(300_000, seed));
  await step("changer sim:library unload");
  await step("changer sim:library load SIM002L8 1");
  await step("tape sim:library#drive1 fsf");
  expect(same((await step("tape sim:library#drive1 read")).data, pattern(300_000, 2))).toBe(true);
  expect((await cli("changer sim:library load 2")).stderr).toContain("this change is not kept");
});

test("state of format version 1 opens whole", async () => {
  const state = scratch();
  cpSync(join(ROOT, "test/fixtures/state-v1"), state, { recursive: true });
  const at = (name) => opened(`sim:${join(ROOT, "test/fixtures/rig-v1.json")}#${name}`, { state });
  const [disk, library, tape] = [await at("disk"), await at("library"), await at("drive0")];
  expect([
    (await disk.read(1000, 1)).toString("latin1", 0, 9),
    (await disk.modeSense(8)).pages[0].bytes[2],
    await disk.badBlocks(),
  ]).toEqual([
    "on a disk",
    0,
    [
      { lba: 5, blocks: 1 },
      { lba: 1000, blocks: 1 },
    ],
  ]);
  const { drives, mailSlots } = await library.inventory();
  expect([drives[0].barcode, drives[0].sourceSlot, mailSlots[0].barcode, await tape.position()]).toMatchObject([
    "FIX002L8",
    2,
    "FIX001L8",
    { file: 2 },
  ]);
  await tape.locate({ file: 1 });
  expect(String(await buffer(tape.createReadStream()))).toBe("second file");
  expect(
    String(
      await buffer(
        (await opened("sim:tape", { state }).then(async (lone) => (await lone.rewind(), lone))).createReadStream(),
      ),
    ),
  ).toBe("on the built-in tape");
});

test("cut at any byte, the state is that after some whole command, and can be written on", async () => {
  const state = scratch();
  const disk = await kept(state);
  const file = join(state, "rig.state");
  await disk.write(0, Buffer.alloc(512 * 20, 1));
  const sound = statSync(file).size;
  await disk.write(0, Buffer.alloc(512 * 20, 2));
  const whole = readFileSync(file);
  for (const length of [sound, sound + 1, sound + 16, sound + 40, sound + 9000, whole.length - 1, whole.length]) {
    const copy = scratch();
    writeFileSync(join(copy, "rig.state"), whole.subarray(0, length));
    await (await kept(copy)).write(50, Buffer.alloc(512, 3));
    const data = await (await kept(copy)).read(0, 51);
    expect([[...new Set(data.subarray(0, 512 * 20))], data.at(-1)]).toEqual([[length === whole.length ? 2 : 1], 3]);
  }
});

test("a writer killed in mid-write leaves whole records, among them all it was told were written", async () => {
  const state = scratch();
  const writer = start(
    ...script(
      `const tape = await open("sim:tape", { state: process.argv[1] }); for (let n = 1; ; n++) { await tape.write(Buffer.alloc(200000, n)); console.log(n); }`,
      state,
    ),
  );
  await writer.printed(/^20$/m);
  writer.child.kill("SIGKILL");
  const acknowledged = (await writer.done).stdout.trim().split("\n").length;
  const tape = await opened("sim:tape", { state });
  await tape.rewind();
  let count = 0;
  for (let result; !(result = await tape.read()).event;)
    expect(same(result.data, Buffer.alloc(200000, ++count))).toBe(true);
  expect(count).toBeGreaterThanOrEqual(acknowledged);
  await tape.writeFilemarks();
});

test("processes that run at once lose none of each other's writes, through compactions too", async () => {
  const state = scratch();
  const code = `const disk = await open("sim:disk", { state: process.argv[1] }); const own = Number(process.argv[2]);
    for (let round = 1; round <= 250; round++) await disk.write(own + 4 * (round % 4), Buffer.alloc(512, round));`;
  await Promise.all([0, 1, 2, 3].map((own) => output(...script(code, state, own))));
  const data = await (await opened("sim:disk", { state })).read(0, 16);
  expect([...data.filter((_, index) => index % 512 === 0)]).toEqual(
    [248, 249, 250, 247].flatMap((last) => Array(4).fill(last)),
  );
  expect(statSync(join(state, "disk.state")).size).toBeLessThan(5 * 2 ** 20);
});

test("of two processes after the same cartridge, one gets it", async () => {
  const state = scratch();
  const results = await Promise.all(
    [0, 1].map((drive) => cli(["changer", "sim:library", "load", 1, drive, "--state", state])),
  );
  expect(results.map(({ code }) => code).sort()).toEqual([0, 7]);
});

test("a process that is stopped just before it appends keeps the lock, and no write is lost", async () => {
  const state = scratch();
  const first = start(
    ...script(
      `import fs from "node:fs";
      import { syncBuiltinESMExports } from "node:module";
      const disk = await open("sim:disk", { state: process.argv[1] });
      await disk.capacity();
      const { writeSync } = fs;
      fs.writeSync = (...args) => {
        fs.writeSync = writeSync;
        syncBuiltinESMExports();
        writeSync(1, "stopping");
        process.kill(process.pid, "SIGSTOP");
        return writeSync(...args);
      };
      syncBuiltinESMExports();
      await disk.write(0, Buffer.alloc(512, 1));`,
      state,
    ),
  );
  await first.printed(/stopping/);
  // The lock file looks as it would after a stop of a minute.
  const longAgo = new Date(Date.now() - 60_000);
  utimesSync(join(state, "disk.state.lock"), longAgo, longAgo);
  const second = cli(["disk", "sim:disk", "write", "--lba", 1, "--state", state], { input: Buffer.alloc(512, 2) });
  await Promise.race([second, sleep(1500)]);
  first.child.kill("SIGCONT");
  expect([(await first.done).code, (await second).code]).toEqual([0, 0]);
  const { data } = await cli(["disk", "sim:disk", "read", "--blocks", 2, "--state", state]);
  expect(data).toEqual(Buffer.concat([Buffer.alloc(512, 1), Buffer.alloc(512, 2)]));
});

test("a second writer to a tape is refused while the first is at work", async () => {
  const args = ["tape", "sim:tape", "write", "--state", scratch()];
  const first = startCli([...args, "--block-size", 512, "--log-level", "trace"], { input: null });
  first.child.stdin.write(pattern(512));
  await new Promise((resolve) =>
    first.child.stderr.on("data", (chunk) => String(chunk).includes("WRITE(6)") && resolve()),
  );
  expect(await cliJson(args, { input: "second" })).toMatchObject({
    code: 4,
    json: { error: { code: "DEVICE_IN_USE" } },
  });
  first.child.stdin.end();
  expect((await first.done).code).toBe(0);
});

test.each([
  ["another kind of file", () => Buffer.from("hello"), /not a simulator's state/],
  ["a later version", (whole) => Buffer.from(whole).fill("3", 18, 19), /version 3, .* upgrade/],
  ["a damaged record", (whole) => Buffer.from(whole).fill(0xff, 22, 24), /damaged at byte 20/],
  ["damaged data", (whole) => Buffer.from(whole).fill(0xff, whole.length - 10), /damaged at byte/],
])("%s is an error, and is left as it is", async (_, spoil, message) => {
  const [state, copy] = [scratch(), scratch()];
  await (await kept(state)).write(0, pattern(512));
  const spoiled = spoil(readFileSync(join(state, "rig.state")));
  writeFileSync(join(copy, "rig.state"), spoiled);
  await expect(kept(copy).then((disk) => disk.read(0, 1))).rejects.toMatchObject({
    code: "INVALID_FILE",
    message: expect.stringMatching(message),
  });
  expect(readFileSync(join(copy, "rig.state")).subarray(0, spoiled.length).equals(spoiled)).toBe(true);
});

test("a rig may change its behaviour between runs, but not its make-up", async () => {
  const state = scratch();
  const library = (changes) =>
    kept(state, { devices: { lib: { type: "library", cartridges: cartridges(2), ...changes } } });
  await (await library({})).load(1);
  expect((await (await library({ quirks: ["needsEject"], vendor: "OTHER" })).inventory()).drives[0].full).toBe(true);
  await expect(library({ slots: 3 })).rejects.toThrow(/made with another description of "lib"/);
});

test("a state directory that cannot be one is named", async () => {
  const file = join(scratch(), "file");
  writeFileSync(file, "");
  await expect(open("sim:disk", { state: file })).rejects.toMatchObject({
    code: "OS_ERROR",
    message: expect.stringContaining(file),
  });
});
