// Calls that are made just before a job, or from its `nextCartridge`.
import { PassThrough, Readable } from "node:stream";
import { backup } from "scsi-bridge";
import { expect, test } from "vitest";
import { connect, contentsOf, LIBRARY, simulated } from "../support/devices.js";

const of = (data) => Readable.from([Buffer.from(data)]);
const BUSY = { code: "DEVICE_BUSY" };

/** `robot.held` is a promise that MOVE MEDIUM waits for. */
async function library() {
  const robot = {};
  const alter = async (command, next) => (command.cdb[0] === 0xa5 && (await robot.held), next());
  const { rig, device: changer } = await simulated(LIBRARY, { alter });
  const [tape, other] = [(await connect(rig, "drive0")).device, (await connect(rig, "drive1")).device];
  for (const each of [tape, other]) await changer.attachDrive(each);
  const hold = () => {
    let release;
    robot.held = new Promise((resolve) => (release = resolve));
    return release;
  };
  return { changer, tape, other, hold };
}

test.for([
  ["load", (changer) => changer.load(2)],
  ["a move by address", (changer) => changer.move({ address: 4097 }, { address: 256 })],
  ["two requests", (changer) => Promise.all([changer.load(1), changer.next()])],
])("a backup runs after %s that was not awaited", async ([, move]) => {
  const { changer, tape } = await library();
  const [, { manifest }] = await Promise.all([move(changer), backup(tape, of("data"))]);
  expect(manifest.parts).toMatchObject([{ barcode: "T00002L8" }]);
  expect(await contentsOf(tape)).toBe("data |");
});

test("the cartridge that an earlier request takes out is not written", async () => {
  const { changer, tape } = await library();
  await changer.load(1);
  await Promise.all([changer.next(), backup(tape, of("data"), { changer })]);
  await changer.previous();
  expect(await contentsOf(tape)).toBe("");
});

test("a job that waits for a move already refuses later calls, jobs and moves", async () => {
  const { changer, tape } = await library();
  const source = new PassThrough();
  const work = Promise.all([changer.load(1), backup(tape, source)]);
  const later = [tape.rewind(), backup(tape, of("x")), changer.unload()];
  await Promise.all(later.map((call) => expect(call).rejects.toMatchObject(BUSY)));
  source.end("data");
  await work;
  expect(await contentsOf(tape)).toBe("data |");
});

test("a job that waits for a move can be aborted, and a job on another drive does not wait", async () => {
  const { changer, tape, other, hold } = await library();
  await changer.load(2, { drive: 1 });
  const [release, stop] = [hold(), new AbortController()];
  const loading = changer.load(1);
  const job = backup(tape, of("data"), { signal: stop.signal });
  await backup(other, of("other"));
  stop.abort();
  await expect(job).rejects.toMatchObject({ code: "ABORTED" });
  release();
  await loading;
  expect([await contentsOf(tape), await contentsOf(other)]).toEqual(["", "other |"]);
});

test("nextCartridge may use a second handle, which is refused at other times, but may not start a job", async () => {
  const small = { capacityBytes: 4000, earlyWarningBytes: 2500 };
  const { rig, device, operator } = await simulated({ type: "tape", ...small });
  const second = (await connect(rig, "unit")).device;
  async function nextCartridge() {
    await second.load();
    await second.eject();
    operator.remove();
    operator.insert(small);
    await second.waitUntilReady();
    expect(await contentsOf(second)).toBe("");
    await expect(backup(second, of("x"))).rejects.toMatchObject(BUSY);
    return true;
  }
  const refusals = [];
  const onProgress = () => refusals.push(second.rewind().catch(({ code }) => code));
  const { manifest } = await backup(device, of("y".repeat(3000)), { blockSize: 1000, nextCartridge, onProgress });
  expect(manifest.parts.map(({ length }) => length)).toEqual([2000, 1000]);
  expect(new Set(await Promise.all(refusals))).toEqual(new Set(["DEVICE_BUSY"]));
  expect(await contentsOf(device)).toBe(`${"y".repeat(1000)} |`);
});
