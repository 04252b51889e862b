// Replies that look like success and are not, and the other way round.
import { ScsiError } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { answer, connect, contentsOf, LIBRARY, refusal, simulated, writeFile } from "../support/devices.js";
import { bytes, fixedSense, pattern } from "../support/bytes.js";

const sense = (text) =>
  Object.fromEntries(text.split("/").map((part, index) => [["key", "asc", "ascq"][index], parseInt(part, 16)]));
const [TAPE, DISK] = [{ type: "tape" }, { type: "disk", blocks: 8192 }];
const GOOD = { status: 0, transferred: 0 };
const ignoresModeSelect = (command, next) => (command.cdb[0] === 0x55 ? GOOD : next());

describe("a tape", () => {
  test.for(["0/00/1A", "0/00/00", "0/00/16", "0/00/18", "0/00/19"])(
    "that answers a write with %s has not written, and has lost its place",
    async (code) => {
      const { device, operator } = await simulated(TAPE);
      operator.inject({ match: "WRITE", nth: 2, sense: sense(code) });
      await expect(writeFile(device, "a1a2a3", { blockSize: 2 })).rejects.toMatchObject({
        sense: sense(code),
        completed: { accepted: 2 },
      });
      await expect(device.writeFilemarks()).rejects.toMatchObject({ code: "POSITION_LOST" });
      expect(await contentsOf(device)).toBe("a1");
    },
  );

  test("that is found rewinding is waited for, and is not then written at its beginning", async () => {
    const { rig, device, operator } = await simulated(TAPE);
    await writeFile(device, "a1");
    await device.rewind();
    operator.inject({ sense: sense("0/00/1A"), nth: 2, times: 2 });
    const later = (await connect(rig, "unit")).device;
    await expect(writeFile(later, "b1")).rejects.toMatchObject({ code: "POSITION_LOST" });
    expect(await contentsOf(later)).toBe("a1 |");
  });

  test.for([
    [{ sense: sense("0/00/17"), afterRunning: true }, 2],
    [{ sense: sense("6/2A/10") }, 3],
    [{ status: 8 }, 3],
  ])("whose write meets %o has each record once", async ([fault, writes]) => {
    const { device, operator, withOpcode } = await simulated(TAPE);
    operator.inject({ match: "WRITE", ...fault });
    await writeFile(device, "a1a2", { blockSize: 2 });
    expect([withOpcode(0x0a).length, await contentsOf(device)]).toEqual([writes, "a1 a2 |"]);
  });

  test.for(["6/2A/01", "6/2A/11", "6/2A/03"])("fails its stream when a query collects %s", async (code) => {
    const { device, operator } = await simulated(TAPE);
    const writer = device.createWriteStream({ blockSize: 2 });
    await new Promise((resolve) => writer.write("a1", resolve));
    operator.inject({ sense: sense(code) });
    await device.position();
    expect(await new Promise((resolve) => writer.on("error", resolve).end("a2"))).toMatchObject({ sense: sense(code) });
  });

  test("is flushed by close, which adds no filemark, and rejects with what went wrong", async () => {
    const { device, operator, sent } = await simulated(TAPE);
    await device.write(Buffer.from("a1"));
    operator.inject({ sense: { ...sense("3/0C/00"), deferred: true } });
    await expect(device.close()).rejects.toMatchObject({ sense: { asc: 0x0c, deferred: true } });
    expect(sent.at(-1).cdb).toBe("10 00 00 00 00 00");
    await device.close();
    await expect(device.rewind()).rejects.toMatchObject({ code: "CLOSED" });
  });

  test("tells at close of a loss that only a query had heard of", async () => {
    const { device, operator } = await simulated(TAPE);
    await device.write(Buffer.from("a1"));
    operator.reset();
    await device.status();
    await expect(device.close()).rejects.toThrow(/may be lost/);
  });

  test.for([
    [[], ["fits", "fits", "warned", 0]],
    [["noPosition"], ["fits", "fits", 1000, 1000]],
  ])("with quirks %o does not let files of one record run past early warning", async ([quirks, expected]) => {
    const { rig } = await simulated({ ...TAPE, capacityBytes: 10_000, earlyWarningBytes: 7500, quirks });
    const results = [];
    while (results.length < 4) {
      const writer = (await connect(rig, "unit")).device.createWriteStream();
      results.push(
        await new Promise((resolve) =>
          writer
            .on("error", (error) => resolve(error.code === "END_OF_MEDIUM" && error.completed.bytes))
            .on("finish", () => resolve(writer.earlyWarning ? "warned" : "fits"))
            .end(pattern(1000)),
        ),
      );
    }
    expect(results).toEqual(expected);
  });

  test("that has never been written is at its beginning when LOCATE says 8/14/03, and a written one is not", async () => {
    const alter = (command, next) => (command.cdb[0] === 0x2b ? refusal(fixedSense(8, 0x14, 0x03)) : next());
    const { device, withOpcode } = await simulated(TAPE, { alter });
    await device.format();
    expect(withOpcode(0x04)).toHaveLength(1);
    await writeFile(device, "a1");
    await expect(device.locate({ block: 0 })).rejects.toMatchObject({ code: "END_OF_DATA" });
  });

  test.for([
    (tape) => tape.setBlockSize(512),
    (tape) => tape.setCompression(false),
    (tape) => tape.setBufferedMode(0),
    (tape) => tape.format({ firstPartitionBytes: 1e12 }),
  ])("that ignores a MODE SELECT fails %s", async (work) => {
    await expect(work((await simulated(TAPE, { alter: ignoresModeSelect })).device)).rejects.toThrow(
      /accepted .* but still has/,
    );
  });

  test.for([
    [{ product: "C7438A" }, 36e9],
    [{ product: "SDX-700C" }, 36e9],
    [{ densities: [0x26] }, 36e9],
    [{ product: "Ultrium 9-SCSI" }, 36e9 * 1024],
  ])("like %o that logs a capacity of 35,156,250 holds %i bytes", async ([description, totalBytes]) => {
    const page = bytes("31 00 0010 0001 00 04 0218711a 0003 00 04 0218711a");
    const alter = (command, next) => (command.cdb[0] === 0x4d ? answer(command, page) : next());
    expect((await (await simulated({ ...TAPE, ...description }, { alter })).device.capacity()).totalBytes).toBe(
      totalBytes,
    );
  });
});

describe("a disk", () => {
  test.for([
    ["READ", (disk) => disk.read(0, 1)],
    ["WRITE", (disk) => disk.write(0, Buffer.alloc(512))],
  ])("that ends %s with key 0 has failed", async ([match, work]) => {
    const { device, operator } = await simulated(DISK);
    operator.inject({ match, sense: sense("0/00/00") });
    await expect(work(device)).rejects.toMatchObject({ code: "CHECK_CONDITION" });
  });

  test("that keeps its block size through a format is found out", async () => {
    const { device } = await simulated({ ...DISK, blockSize: 520 }, { alter: ignoresModeSelect });
    await expect(device.format({ blockSize: 512 })).rejects.toThrow(/512.*520/);
  });

  /** Every READ that covers block 100 gets this answer. */
  const atBlock100 = (reply) => (command, next) => {
    const cdb = Buffer.from(command.cdb);
    const covers = cdb[0] === 0x28 && cdb.readUInt32BE(2) <= 100 && 100 < cdb.readUInt32BE(2) + cdb.readUInt16BE(7);
    return covers ? reply : next();
  };
  test.for([fixedSense(0xb, 0x10, 1), fixedSense(4, 0x44), fixedSense(4, 0x09), undefined])(
    "is scanned past a block that gives %o",
    async (data) => {
      const { device } = await simulated(DISK, { alter: atBlock100(refusal(data)) });
      expect(await device.scan()).toEqual({ blocks: 8192, unreadable: [{ lba: 100, blocks: 1 }] });
    },
  );

  test.for([
    ["3/31/00", 15],
    ["4/44/00", 15],
  ])("whose every read gives %s is not scanned to its end", async ([code, most]) => {
    const { device, operator, withOpcode } = await simulated(DISK);
    operator.inject({ match: "READ", sense: sense(code), times: Infinity });
    await expect(device.scan({ inFlight: 1 })).rejects.toMatchObject({ sense: sense(code) });
    expect(withOpcode(0x28).length).toBeLessThanOrEqual(most);
  });

  test.for([
    () => refusal(fixedSense(0xb, 0x4b, 3)),
    () => Promise.reject(new ScsiError("TRANSPORT_FAILED", "soft error", { hostStatus: 0x0b })),
    () => ({ status: 0, transferred: 512, hostStatus: 0x0b }),
  ])("repeats a read that was interrupted, and not a write (%#)", async (interrupt) => {
    const pending = new Set([0x28, 0x2a]);
    const { device, withOpcode } = await simulated(DISK, {
      alter: (command, next) => (pending.delete(command.cdb[0]) ? interrupt() : next()),
    });
    await device.read(0, 1);
    await expect(device.write(0, Buffer.alloc(512))).rejects.toMatchObject({ name: "ScsiError" });
    expect([withOpcode(0x28).length, withOpcode(0x2a).length]).toEqual([2, 1]);
  });
});

test.for([
  [DISK, "2/04/11 2/04/01"],
  [TAPE, "2/04/00 2/04/07 2/3E/00"],
  [DISK, "2/04/04"],
])("%o is waited for through %s", async ([description, codes]) => {
  const { device, operator, sent } = await simulated(description);
  codes.split(" ").forEach((code, index) => operator.inject({ nth: index + 1, sense: sense(code) }));
  await device.waitUntilReady();
  expect(sent).toHaveLength(codes.split(" ").length + 1);
});

test.for(["3/53/04", "2/53/00", "3/30/00"])("a load rejects when the drive then says %s", async (code) => {
  const { rig, device } = await simulated(LIBRARY);
  const drive = await connect(rig, "drive0");
  await device.attachDrive(drive.device);
  drive.operator.inject({ match: "TEST UNIT READY", sense: sense(code), times: Infinity });
  await expect(device.load(1)).rejects.toMatchObject({ sense: sense(code), completed: { moves: 1 } });
});

test("a cleaning cartridge loads, though its drive is never ready", async () => {
  const { rig, device } = await simulated({ ...LIBRARY, cartridges: [{ cleaning: true }] });
  await device.attachDrive((await connect(rig, "drive0")).device);
  expect(await device.load(1)).toHaveLength(1);
});
