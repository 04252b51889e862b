// Calls that are not awaited take effect in the order in which they were made.
import { once } from "node:events";
import { buffer } from "node:stream/consumers";
import { finished } from "node:stream/promises";
import { ManualClock } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { pattern, same } from "../support/bytes.js";
import { connect, simulated } from "../support/devices.js";

const DISK = { type: "disk", blocks: 64 };
const [A, B] = [pattern(16 * 512, 1), pattern(16 * 512, 2)];
const PACE = { transferBytes: 512, inFlight: 2 };

test.for([
  ["format", (disk) => disk.format()],
  ["sanitize", (disk) => disk.sanitize("overwrite")],
  ["a longer write", (disk) => disk.write(0, B, PACE)],
])("a write follows %s, and a read follows the write", async ([, first]) => {
  for (const isKnown of [false, true]) {
    const { device } = await simulated(DISK);
    if (isKnown) await device.read(0, 1);
    const [, , found] = await Promise.all([first(device), device.write(15, A.subarray(0, 512)), device.read(15, 1)]);
    expect(same(found, A.subarray(0, 512))).toBe(true);
  }
});

test("a write waits for an earlier read of its blocks, and a flush for an earlier write", async () => {
  const { device, sent } = await simulated(DISK);
  await device.write(0, A);
  const [found] = await Promise.all([device.read(0, 16, PACE), device.write(0, B, PACE), device.flush()]);
  expect([same(found, A), sent.at(-1).opcode]).toEqual([true, 0x35]);
});

test("writes to different blocks of a fixed disk are in flight together", async () => {
  let [running, most] = [0, 0];
  async function alter(_, next) {
    most = Math.max(most, ++running);
    await new Promise(setImmediate);
    return next().finally(() => running--);
  }
  const { device } = await simulated(DISK, { alter });
  await device.read(0, 1);
  await Promise.all([0, 16, 32].map((lba) => device.write(lba, A)));
  expect(most).toBe(3);
});

test("a format's progress can be asked for while a later write waits", async () => {
  const clock = new ManualClock();
  const { device } = await simulated({ ...DISK, timing: { format: 1000 } }, { clock });
  const formatting = device.format();
  expect((await device.testUnitReady()).state).toBe("busy");
  const writing = device.write(0, A);
  await Promise.all([formatting, writing, clock.advance(1000)]);
  expect(same(await device.read(0, 16), A)).toBe(true);
});

test("a call that is aborted while it waits leaves the queue at once", async () => {
  const clock = new ManualClock();
  const { device, withOpcode } = await simulated({ ...DISK, timing: { format: 1000 } }, { clock });
  const stop = new AbortController();
  const [formatting, writing] = [device.format(), device.write(0, A, { signal: stop.signal })];
  stop.abort();
  await expect(writing).rejects.toMatchObject({ code: "ABORTED" });
  await device.testUnitReady();
  await Promise.all([formatting, clock.advance(1000)]);
  expect(withOpcode(0x2a)).toEqual([]);
});

test("a removable disk can be copied onto itself, chunk by chunk or as a stream", async () => {
  const { device } = await simulated({ ...DISK, removable: true });
  await device.write(0, A);
  let lba = 16;
  for await (const chunk of device.chunks({ ...PACE, blocks: 16 })) await device.write(lba++, chunk);
  await finished(device.createReadStream({ ...PACE, blocks: 16 }).pipe(device.createWriteStream({ ...PACE, lba: 32 })));
  expect(same(await device.read(16, 32), Buffer.concat([A, A]))).toBe(true);
});

test("close ends a stream that nobody reads, which then fails, and leaves another handle's stream alone", async () => {
  const { rig, device } = await simulated(DISK);
  const other = (await connect(rig, "unit")).device;
  const [own, others] = [device, other].map((disk) => disk.createReadStream(PACE));
  await Promise.all([own, others].map((stream) => once(stream, "readable")));
  await device.close();
  await expect(buffer(own)).rejects.toMatchObject({ code: "CLOSED" });
  expect(await buffer(others)).toHaveLength(64 * 512);
});

test("a lost write cache is reported to the handle that wrote, even if another flushes first", async () => {
  const { rig, device, operator } = await simulated(DISK);
  const other = (await connect(rig, "unit")).device;
  await device.write(0, A);
  operator.reset();
  await other.flush();
  await expect(device.flush()).rejects.toThrow(/may be lost/);
});
