// Ways in which a job or a stream could lose data with no error from the device.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { PassThrough, Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import { finished, pipeline } from "node:stream/promises";
import { backup, open, restore } from "scsi-bridge";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { fixedSense, pattern, same } from "../support/bytes.js";
import { connect, contentsOf, foreign, refusal, simulated, writeFile } from "../support/devices.js";
import { cli, cliJson, scratch, startCli } from "../support/processes.js";

const of = (data) => Readable.from([data]);
const BOTH = "a1 | b1 |";

async function used(description, options) {
  const drive = await simulated({ type: "tape", ...description }, options);
  const other = await foreign(drive.operator);
  for (const record of ["a1", "b1"]) await writeFile(other, record);
  return { ...drive, other };
}

/** A source that lets something happen before its first byte. */
async function* late(meanwhile, data = "c1") {
  await meanwhile();
  yield data;
}

const MISHAPS = {
  "a rewind": ({ other }) => other.rewind(),
  "a step back": ({ other }) => other.space(-1, "filemarks"),
  "a reset whose unit attention is taken": ({ operator, other }) => (operator.reset(), other.testUnitReady()),
};

describe.for(Object.keys(MISHAPS))("after %s by another program", (mishap) => {
  test("a waiting append writes nothing", async () => {
    const drive = await used();
    await expect(
      backup(
        drive.device,
        late(() => MISHAPS[mishap](drive)),
        { append: true, verify: true },
      ),
    ).rejects.toMatchObject({
      code: "POSITION_LOST",
      message: expect.stringMatching(/should be at block 4.*nothing was written/),
    });
    expect(await contentsOf(drive.device)).toBe(BOTH);
  });

  test("a waiting append goes to the end of data again, where the drive tells no position", async () => {
    const drive = await used({ quirks: ["noPosition"] });
    await backup(
      drive.device,
      late(() => MISHAPS[mishap](drive)),
      { append: true, verify: true },
    );
    expect(await contentsOf(drive.device)).toBe(`${BOTH} c1 |`);
  });

  test("a stream that had paused writes no more", async () => {
    vi.useFakeTimers({ toFake: ["performance"] });
    onTestFinished(() => void vi.useRealTimers());
    const drive = await used();
    const writer = drive.device.createWriteStream({ blockSize: 2 });
    await new Promise((written) => writer.write("c1", written));
    await MISHAPS[mishap](drive);
    vi.advanceTimersByTime(1000);
    await expect(finished(writer.end("c2"))).rejects.toMatchObject({ code: "POSITION_LOST" });
    expect(await contentsOf(drive.device)).toBe(`${BOTH} c1`);
  });

  test("waiting for the drive does not make it safe to write over data", async () => {
    const drive = await used();
    await drive.device.spaceToEndOfData();
    await MISHAPS[mishap](drive);
    await drive.device.waitUntilReady();
    await expect(writeFile(drive.device, "c1")).rejects.toMatchObject({ code: "POSITION_LOST" });
  });
});

test("the position is not asked while the tape streams", async () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const { device, sent } = await simulated({ type: "tape" });
  await backup(device, of(pattern(100)), { blockSize: 2 });
  const opcodes = sent.map(({ opcode }) => opcode);
  expect(opcodes.slice(opcodes.indexOf(0x0a) - 1, opcodes.indexOf(0x10) + 2)).toEqual([
    0x34,
    ...Array(50).fill(0x0a),
    0x10,
    0x34,
  ]);
});

test("a trace with a pause between two records replays without one", async () => {
  vi.useFakeTimers({ toFake: ["performance"] });
  onTestFinished(() => void vi.useRealTimers());
  const record = join(scratch(), "trace.jsonl");
  async function work(tape, pauses) {
    for (const pause of pauses) await tape.write(Buffer.from("r")).then(() => vi.advanceTimersByTime(pause));
    await tape.close();
  }
  await work((await simulated({ type: "tape" }, { record })).device, [1000, 0, 0]);
  await expect(work(await open(`replay:${record}`), [0, 1000, 0])).resolves.toBeUndefined();
});

test("a cartridge that is swapped unreported under a waiting job is not overwritten", async () => {
  const { device, operator, other } = await used({ barcode: "KEPT" });
  const kept = operator.remove();
  operator.insert({ id: "scratch" });
  const swap = () => (operator.remove(), operator.insert(kept), other.testUnitReady());
  await expect(backup(device, late(swap), { overwrite: true })).rejects.toThrow(/has been replaced/);
  expect(await contentsOf(device)).toBe(BOTH);
});

test("a handle does not write where another handle has moved the tape, except at the end of data", async () => {
  const { rig, device } = await used();
  const second = (await connect(rig, "unit")).device;
  await device.spaceToEndOfData();
  await writeFile(second, "c1");
  await writeFile(device, "d1");
  await second.rewind();
  await expect(writeFile(device, "e1")).rejects.toThrow(/another handle has moved the tape/);
  expect(await contentsOf(device)).toBe(`${BOTH} c1 | d1 |`);
});

test("a WRITE that ends GOOD with nothing transferred fails the job, also where the drive tells no position", async () => {
  let writes = 0;
  const alter = (command, next) => (command.cdb[0] === 0x0a && ++writes === 2 ? { status: 0, transferred: 0 } : next());
  const { device } = await simulated({ type: "tape", quirks: ["noPosition"] }, { alter });
  await expect(backup(device, of("c1c2c3"), { blockSize: 2 })).rejects.toThrow(/took only 0 of 2 bytes/);
});

test("a short record that comes with GOOD and no ILI is not padded", async () => {
  const alter = async (command, next) => {
    const reply = await next();
    const isShort = command.cdb[0] === 0x08 && reply.sense?.[2] === 0x20 && reply.transferred < command.dataIn.length;
    return isShort ? { status: 0, transferred: reply.transferred } : reply;
  };
  const { device } = await simulated({ type: "tape" }, { alter });
  await writeFile(device, pattern(2500), { blockSize: 1000 });
  await device.rewind();
  expect(await buffer(device.createReadStream())).toEqual(pattern(2500));
});

describe("borrowed chunks", () => {
  const DATA = Buffer.concat(Array.from({ length: 40 }, (_, index) => Buffer.alloc(2048, index)));
  const chunksOf = async () => {
    const { device } = await simulated({ type: "disk", blocks: DATA.length / 512 });
    await device.write(0, DATA);
    return device.chunks({ transferBytes: 2048, inFlight: 2 });
  };
  const slowly = async (_, next) => (await new Promise(setImmediate), next());

  test.for([0, 4096, undefined])("reach the tape whole, with a buffer of %s", async (bufferBytes) => {
    const { device } = await simulated({ type: "tape" }, { alter: slowly });
    const { manifest } = await backup(device, await chunksOf(), { blockSize: 1000, bufferBytes, verify: true });
    await pipeline(await chunksOf(), device.createWriteStream({ blockSize: 1000, bufferBytes }));
    expect(same(await buffer(restore(device, manifest)), DATA)).toBe(true);
    expect(same(await buffer(device.createReadStream()), DATA)).toBe(true);
  });

  test("reach another disk whole", async () => {
    const { device } = await simulated({ type: "disk", blocks: DATA.length / 512 }, { alter: slowly });
    await pipeline(await chunksOf(), device.createWriteStream({ transferBytes: 1024, inFlight: 2 }));
    expect(same(await device.read(0, DATA.length / 512), DATA)).toBe(true);
  });
});

describe.for([[[]], [["noPosition"]]])("an empty source, with the quirks %j,", ([quirks]) => {
  test.for([
    ["a stream", (tape) => finished(tape.createWriteStream().end())],
    ["a job", (tape) => backup(tape, Readable.from([]), { overwrite: true, verify: true })],
  ])("never replaces data through %s", async ([, write]) => {
    const { device } = await used({ quirks });
    await device.rewind();
    await expect(write(device)).rejects.toMatchObject({
      code: "DESTRUCTIVE_REFUSED",
      message: expect.stringMatching(/source is empty/),
    });
    expect(await contentsOf(device)).toBe(BOTH);
    await write(device);
    expect(await contentsOf(device)).toBe(`${BOTH} |`);
  });
});

test("a job without a key names the key that the drive was left with", async () => {
  const { device } = await simulated({ type: "tape" });
  await device.setEncryption({ key: pattern(32), label: "weekly" });
  expect((await backup(device, of("x"))).notes).toEqual([expect.stringMatching(/still has one labelled "weekly"/)]);
});

test("a job in partition 1 is restored after the cartridge has been loaded again, and one in partition 0 from there", async () => {
  const { device } = await simulated({ type: "tape", capacityBytes: 1e10 });
  await device.format({ secondPartitionBytes: 3e9 });
  const first = await backup(device, of("zero"));
  await device.locate({ partition: 1 });
  const second = await backup(device, of("one"));
  await device.eject();
  await device.load();
  expect(second.manifest.parts[0].partition).toBe(1);
  expect([await text(restore(device, second.manifest)), await text(restore(device, first.manifest))]).toEqual([
    "one",
    "zero",
  ]);
});

test.for([
  ["5/20/00", () => refusal(fixedSense(5, 0x20))],
  ["5/24/00", () => refusal(fixedSense(5, 0x24))],
  ["a conflict", () => ({ status: 0x18, transferred: 0 })],
])(
  "a release whose PERSISTENT RESERVE IN gets %s once does not resolve with the device reserved",
  async ([, reply]) => {
    let refuses = false;
    const alter = (command, next) => (command.cdb[0] === 0x5e && refuses ? ((refuses = false), reply()) : next());
    const { reservations } = (await simulated({ type: "disk" }, { alter })).device;
    await reservations.reserve("0xabc");
    refuses = true;
    await expect(reservations.release("0xabc")).rejects.toThrow(/0xabc/);
    await reservations.release("0xabc");
    expect(await reservations.show()).toEqual({ keys: [] });
  },
);

test("nextCartridge may use any handle, and no other job gets in meanwhile", async () => {
  const small = { capacityBytes: 4000, earlyWarningBytes: 2500 };
  const { rig, device, operator } = await simulated({ type: "tape", ...small });
  const second = (await connect(rig, "unit")).device;
  async function nextCartridge() {
    operator.remove();
    operator.insert(small);
    await device.waitUntilReady();
    await device.rewind();
    await second.rewind();
    await expect(backup(device, of("x"))).rejects.toMatchObject({ code: "DEVICE_BUSY" });
    return true;
  }
  const { manifest } = await backup(device, of(pattern(3000)), { blockSize: 1000, nextCartridge });
  expect(manifest.parts).toHaveLength(2);
});

test("closing a changer and its drive waits for a backup", async () => {
  const { rig, device: changer } = await simulated({ type: "library", cartridges: [{ barcode: "A" }] });
  const [{ device: tape }, source] = [await connect(rig, "drive0"), new PassThrough()];
  const job = backup(tape, source, { changer, cartridges: ["A"], verify: true });
  const closing = Promise.all([changer.close(), tape.close()]);
  source.end("late");
  await closing;
  expect((await job).manifest.complete).toBe(true);
  expect((await (await connect(rig, "unit")).device.inventory()).drives[0].full).toBe(false);
});

describe("processes that share --state", () => {
  /** Starts an append, and resolves once it has its drive and is waiting for input. */
  async function waitingJob(args) {
    const manifest = join(scratch(), "manifest.json");
    const job = startCli([...args, "--append", "--verify", "--manifest", manifest], { input: null });
    onTestFinished(() => void job.child.kill("SIGKILL"));
    await vi.waitFor(() => readFileSync(manifest), { timeout: 60_000 });
    return job;
  }

  test("cannot move the tape under a waiting job, can ask about it, and get it once the job is killed", async () => {
    const tape = ["tape", "sim:tape", "--state", scratch()];
    await cli([...tape, "write"], { input: "mon" });
    const job = await waitingJob([...tape, "write"]);
    const [rewind, read, status] = await Promise.all(["rewind", "read", "status"].map((verb) => cli([...tape, verb])));
    expect([rewind.code, read.code, status.code, rewind.stderr]).toEqual([
      4,
      4,
      0,
      expect.stringMatching(/another scsi-bridge process/),
    ]);
    job.child.kill("SIGKILL");
    await job.done;
    expect((await cli([...tape, "rewind"])).code).toBe(0);
    expect((await cli([...tape, "read"])).stdout).toBe("mon");
  });

  test("run jobs on two drives of one changer, and never two on one", async () => {
    const state = scratch();
    const write = (drive, barcode) => [
      "tape",
      `sim:library#drive${drive}`,
      "write",
      "--state",
      state,
      "--changer",
      "sim:library",
      "--cartridges",
      barcode,
    ];
    const job = await waitingJob(write(0, "SIM001L8"));
    expect((await cliJson(write(0, "SIM002L8"), { input: "x" })).json.error.code).toBe("DEVICE_IN_USE");
    expect((await cli(write(1, "SIM002L8"), { input: "x" })).code).toBe(0);
    job.child.stdin.end("wed");
    expect(await job.done).toMatchObject({ code: 0, stdout: expect.stringContaining("3 bytes written and verified") });
  });
});
