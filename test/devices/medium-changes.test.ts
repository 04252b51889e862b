// Work stays on the medium that it began on.
import { finished } from "node:stream/promises";
import { ManualClock } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { connect, contentsOf, LIBRARY, simulated, writeFile } from "../support/devices.js";

async function loaded(description = LIBRARY, options) {
  const { rig, device: changer } = await simulated(description, options);
  const drive = await connect(rig, "drive0");
  await changer.attachDrive(drive.device);
  await changer.load(1);
  return { ...drive, rig, changer };
}
const written = (writer, data) => new Promise((resolve) => writer.write(data, resolve));
const JUKEBOX = { ...LIBRARY, drives: [{ type: "mo" }] };

describe.for([
  ["tape", LIBRARY],
  ["optical drive", JUKEBOX],
])("a library's %s", ([, description]) => {
  const MOVES = [
    (changer) => changer.next(),
    (changer) => changer.unload(),
    (changer) => changer.exchange(2, { drive: 0 }),
  ];

  test.for(MOVES)("refuses %s under a stream, and moves nothing", async (move) => {
    const { changer, device } = await loaded({ ...description, quirks: ["noExchange"] });
    const before = await changer.inventory();
    const pace = device.kind === "tape" ? { blockSize: 512 } : { transferBytes: 512 };
    const writer = device.createWriteStream(pace);
    await written(writer, pattern(2048));
    await expect(move(changer)).rejects.toMatchObject({ code: "DEVICE_BUSY" });
    await expect(device.eject()).rejects.toMatchObject({ code: "DEVICE_BUSY" });
    await finished(writer.end());

    await device.rewind?.();
    const reader = device.createReadStream(pace);
    await reader[Symbol.asyncIterator]().next();
    await expect(move(changer)).rejects.toMatchObject({ code: "DEVICE_BUSY" });
    expect(await changer.inventory()).toEqual(before);
    reader.destroy();
    await move(changer);
  });

  test("refuses a write that was asked for while its medium was being changed", async () => {
    const clock = new ManualClock();
    const {
      rig,
      device: changer,
      withOpcode: robotSent,
    } = await simulated(
      { ...description, drives: [{ ...(description.drives[0] ?? { type: "tape" }), timing: { load: 0 } }] },
      { clock },
    );
    const { device, withOpcode } = await connect(rig, "drive0");
    await changer.attachDrive(device);
    await Promise.all([changer.load(1), clock.advance(20_000)]);
    const next = changer.next();
    await clock.advance(30_000);
    expect(robotSent(0xa5)).toHaveLength(3);
    const write = (device.kind === "tape" ? device.write(pattern(512)) : device.write(0, pattern(512))).catch(
      (error) => error,
    );
    await Promise.all([next, clock.advance(10_000)]);
    expect([(await write).code, withOpcode(0x0a, 0x2a)]).toEqual(["POSITION_LOST", []]);
  });

  test("is flushed before its medium is taken, and keeps it if that fails", async () => {
    const { changer, device, operator } = await loaded(description);
    await (device.kind === "tape" ? device.write(pattern(512)) : device.write(0, pattern(512)));
    operator.inject({ sense: { key: 3, asc: 0x0c, ascq: 0, deferred: true } });
    await expect(changer.next()).rejects.toMatchObject({ sense: { asc: 0x0c } });
    expect((await changer.inventory()).drives[0].sourceSlot).toBe(1);
  });
});

test("a tape's stream writes nothing more after a swap that REQUEST SENSE collects", async () => {
  const { device, operator, withOpcode } = await loaded();
  const writer = device.createWriteStream({ blockSize: 2 });
  await written(writer, "a1");
  operator.remove();
  operator.insert();
  await device.requestSense();
  await expect(finished(writer.end("a2"))).rejects.toMatchObject({ code: "POSITION_LOST" });
  expect(withOpcode(0x0a, 0x10)).toHaveLength(1);
});

test("a move through another handle is refused under a tape's stream", async () => {
  const { rig, changer, device } = await loaded();
  const writer = device.createWriteStream({ blockSize: 2 });
  await written(writer, "a1");
  await changer.attachDrive((await connect(rig, "drive0")).device);
  await expect(changer.next()).rejects.toMatchObject({ code: "DEVICE_BUSY" });
  await finished(writer.end("a2"));
  expect(await contentsOf(device)).toBe("a1 a2 |");
});

test("a cartridge swapped after the changer's load is not written", async () => {
  const { device, operator } = await loaded();
  operator.remove();
  operator.insert();
  await expect(writeFile(device, "a1")).rejects.toMatchObject({ code: "POSITION_LOST" });
  expect(await contentsOf(device)).toBe("");
});

test("a stream that waited for a move is refused if the changer only got as far as ejecting its cartridge", async () => {
  const { rig, device: changer } = await simulated({ ...LIBRARY, quirks: ["needsEject"] });
  let writing;
  const { device, operator, withOpcode } = await connect(rig, "drive0", {
    async alter(command, next) {
      if (command.cdb[0] !== 0x1b) return next();
      writing = writeFile(device, "a1").catch((error) => error);
      const reply = await next();
      operator.remove();
      operator.insert();
      return reply;
    },
  });
  await changer.attachDrive(device);
  await changer.load(1);
  await expect(changer.unload()).rejects.toThrow(/has to eject its medium first/);
  expect([(await writing)?.code, withOpcode(0x0a, 0x10)]).toEqual(["POSITION_LOST", []]);
});

test.for([false, true])(
  "overlapping writes and a query leave a swapped disc alone (a reset hides the swap: %s)",
  async (hidden) => {
    const { device, operator } = await simulated({ type: "mo" });
    await device.capacity();
    operator.remove();
    operator.insert();
    if (hidden) operator.reset();
    const [, ...writes] = await Promise.allSettled([
      device.testUnitReady(),
      ...[0, 1, 2].map((lba) => device.write(lba, pattern(512), { inFlight: 4 })),
    ]);
    expect([writes.map(({ status }) => status), await device.read(0, 3)]).toEqual([
      Array(3).fill("rejected"),
      Buffer.alloc(1536),
    ]);
  },
);

test("a lock is restored after a reset", async () => {
  const { device, operator } = await simulated({ type: "mo" });
  await device.lock();
  operator.reset();
  await device.testUnitReady();
  expect(() => operator.remove()).toThrow(/locked/);
});

test("execute takes a signal, which keeps a waiting command from being sent", async () => {
  const { device, sent } = await simulated({ type: "tape" });
  const [stop, cdb] = [new AbortController(), Buffer.alloc(6)];
  const { signal } = stop;
  const results = Promise.allSettled([
    device.execute({ cdb }),
    device.execute({ cdb, signal }),
    device.execute({ cdb }, { signal }),
  ]);
  stop.abort();
  expect([(await results).map(({ reason }) => reason?.code), sent.length]).toEqual([
    [undefined, "ABORTED", "ABORTED"],
    1,
  ]);
});
