import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { ManualClock } from "scsi-bridge/simulator";
import { describe, expect, test, vi } from "vitest";
import { bytes, fixedSense, pattern, same } from "../support/bytes.js";
import { answer, refusal, simulated } from "../support/devices.js";

const disk = (description, options) => simulated({ type: "disk", ...description }, options);
const chunked = (data, size) =>
  Readable.from(
    Array.from({ length: Math.ceil(data.length / size) }, (_, index) =>
      data.subarray(index * size, (index + 1) * size),
    ),
  );

describe("reading and writing", () => {
  test("is split at the adapter's limit, with several commands in flight", async () => {
    let [flying, most] = [0, 0];
    // No write ends before four are out, so fewer in flight would never finish.
    let release;
    const fourAreOut = new Promise((resolve) => (release = resolve));
    async function alter({ dataOut }, next) {
      if (!dataOut) return next();
      most = Math.max(most, ++flying);
      if (flying === 4) release();
      await fourAreOut;
      return next().finally(() => flying--);
    }
    const { device, withOpcode } = await disk({ maxTransferBytes: 8192 }, { alter });
    const data = pattern(100 * 512);
    const progress = [];
    await device.write(3, data, { inFlight: 4 });
    expect(most).toBe(4);
    expect(
      same(await device.read(3, 100, { onProgress: ({ done, total }) => progress.push([done, total]) }), data),
    ).toBe(true);
    expect(withOpcode(0x28).map(({ length }) => length)).toEqual([...Array(6).fill(8192), 2048]);
    expect([progress[0], progress.at(-1)]).toEqual([
      [8192, 51200],
      [51200, 51200],
    ]);
  });

  test("changes to 16-byte commands exactly where 32 bits end", async () => {
    const { device, withOpcode } = await disk({ blocks: 2 ** 35 });
    await device.write(2 ** 32 - 1, pattern(1024), { transferBytes: 512 });
    expect(withOpcode(0x2a, 0x8a).map(({ cdb }) => bytes(cdb))).toEqual([
      bytes("2a 00 ffffffff 00 0001 00"),
      bytes("8a 00 0000000100000000 00000001 00 00"),
    ]);
    expect(await device.read(2 ** 32 - 1, 2)).toEqual(pattern(1024));
    expect(await device.read(0, 1)).toEqual(Buffer.alloc(512));
  });

  test.each([
    [(device) => device.write(0, Buffer.alloc(100)), /100 bytes is not a whole number of 512-byte blocks/],
    [(device) => device.write(98, Buffer.alloc(2048)), /blocks 98 to 101 go past the last block, 99/],
    [(device) => device.read(-1, 1), /lba must be/],
    [(device) => buffer(device.createReadStream({ lba: 100 })), /block 100 is past the last block/],
  ])("a bad range is refused before any block is touched (%#)", async (work, message) => {
    const { device, withOpcode } = await disk({ blocks: 100 });
    await expect(work(device)).rejects.toMatchObject({
      code: "INVALID_ARGUMENT",
      message: expect.stringMatching(message),
    });
    expect(withOpcode(0x28, 0x2a)).toEqual([]);
  });

  test("a short transfer is never passed off as data", async () => {
    const { device } = await disk(
      {},
      { alter: async (command, next) => ({ ...(await next()), ...(command.cdb[0] === 0x28 && { transferred: 512 }) }) },
    );
    await expect(device.read(0, 2)).rejects.toMatchObject({ code: "MALFORMED_REPLY" });
  });

  test("a read does not carry on into another medium", async () => {
    const { device, operator } = await simulated({ type: "mo" });
    await device.read(0, 1);
    operator.remove();
    operator.insert({ blockSize: 2048 });
    await expect(device.read(1, 1)).rejects.toMatchObject({ sense: { asc: 0x28 } });
    expect(await device.read(1, 1)).toHaveLength(2048);
  });

  test("verify checks the medium, or names the first block that differs", async () => {
    const { device } = await disk({ unreadable: [50] });
    await device.verify(0, 50);
    await expect(device.verify(0, 51)).rejects.toMatchObject({ sense: { key: 3, information: 50 } });
    await expect(device.compare(4, Buffer.alloc(2048).fill(1, 1030))).rejects.toThrow(/block 6 differs at its byte 6/);
    await expect((await simulated({ type: "cdrom", unreadable: [5] })).device.verify(0, 10)).rejects.toMatchObject({
      sense: { key: 3 },
    });
  });

  test("a fixed disk's refusal to eject is explained", async () => {
    await expect((await disk()).device.eject()).rejects.toThrow(/5\/24\/00.*cannot eject a medium/);
  });

  test("a WORM block is written once", async () => {
    const { device } = await simulated({ type: "worm" });
    await device.write(1, pattern(1024));
    await expect(device.write(0, pattern(2048, 2))).rejects.toMatchObject({ sense: { key: 8, information: 1 } });
    expect(await device.read(1, 1)).toEqual(pattern(1024));
  });
});

describe("streams", () => {
  test.each([
    [false, 7],
    [true, 0],
  ])("chunks of any size go through, and with pad %s the last block's tail is %i", async (pad, tail) => {
    const { device, withOpcode } = await disk();
    await device.write(0, Buffer.alloc(512 * 200, 7));
    const data = pattern(70_001);
    const writer = device.createWriteStream({ lba: 2, transferBytes: 4096, pad });
    await pipeline(chunked(data, 3000), writer);
    expect([writer.bytesWritten, withOpcode(0x35).length]).toEqual([70_001, 1]);
    const back = await buffer(device.createReadStream({ lba: 2, blocks: 138 }));
    expect([same(back.subarray(0, 70_001), data), back[70_001], back.at(-1)]).toEqual([true, tail, 7]);
  });

  test("a source that reuses its buffer loses nothing", async () => {
    const { device } = await disk({}, { alter: async (command, next) => (await new Promise(setImmediate), next()) });
    const [writer, chunk] = [device.createWriteStream({ transferBytes: 512 }), Buffer.alloc(512)];
    for (const fill of [1, 2, 3]) await new Promise((resolve) => writer.write(chunk.fill(fill), resolve));
    await new Promise((resolve) => writer.end(resolve));
    expect([...(await device.read(0, 3)).filter((_, index) => index % 512 === 0)]).toEqual([1, 2, 3]);
  });

  test("more data than the disk holds fills it, and says so", async () => {
    const { device } = await disk({ blocks: 20 });
    await expect(pipeline(chunked(pattern(20_000), 999), device.createWriteStream())).rejects.toMatchObject({
      code: "END_OF_MEDIUM",
      completed: { bytes: 10_240 },
    });
    expect(await device.read(0, 20)).toEqual(pattern(10_240));
  });

  test("a change of medium stops the writes at the first, and a power cycle fails the flush", async () => {
    const { device, operator, withOpcode } = await simulated({ type: "mo" });
    await device.write(0, pattern(512));
    operator.insert(operator.remove());
    await expect(device.write(0, pattern(4096), { transferBytes: 512 })).rejects.toMatchObject({
      sense: { asc: 0x28 },
    });
    expect(withOpcode(0x2a)).toHaveLength(2);
    await expect(device.flush()).rejects.toThrow(/may be lost/);
    await device.write(0, pattern(512));
    operator.reset();
    await expect(device.flush()).rejects.toThrow(/may be lost/);
    await device.flush();
  });

  test("a failed write reports the unbroken run that was written", async () => {
    const { device, operator } = await disk();
    operator.inject({ match: "WRITE", nth: 3, sense: { key: 3, asc: 0x0c, ascq: 0 } });
    await expect(
      pipeline(chunked(pattern(8192), 512), device.createWriteStream({ transferBytes: 512 })),
    ).rejects.toMatchObject({ completed: { bytes: 1024 } });
  });

  test("a reader gets every good block before the error, and reads only a little ahead", async () => {
    const { device, withOpcode } = await disk({ unreadable: [100] });
    const stream = device.createReadStream({ transferBytes: 512, inFlight: 4 });
    let received = 0;
    const consume = async () => {
      for await (const chunk of stream) {
        received += chunk.length;
        await new Promise(setImmediate);
        expect(withOpcode(0x28).length).toBeLessThanOrEqual(received / 512 + 6);
      }
    };
    await expect(consume()).rejects.toMatchObject({ sense: { key: 3 }, completed: { blocks: 100 } });
    expect(received).toBe(100 * 512);
  });

  test("an abort says how far it came", async () => {
    const { device } = await disk();
    const stop = new AbortController();
    const stream = device
      .createReadStream({ signal: stop.signal, transferBytes: 512, inFlight: 1 })
      .on("progress", ({ done }) => done === 2048 && stop.abort());
    await expect(buffer(stream)).rejects.toMatchObject({ code: "ABORTED", completed: { blocks: 4 } });
  });
});

describe("the scan", () => {
  const unreadable = [0, 700, 701, 702, 4095];
  const found = [
    { lba: 0, blocks: 1 },
    { lba: 700, blocks: 3 },
    { lba: 4095, blocks: 1 },
  ];

  test.each([
    ["names", (sense) => sense],
    ["does not name", (sense) => sense.fill(0x70, 0, 1)],
    ["misnames", (sense) => sense.fill(0, 3, 7)],
  ])("lists the bad blocks and goes on, when the drive %s them", async (_, change) => {
    const alter = async (command, next) => {
      const reply = await next();
      return { ...reply, sense: reply.sense && change(reply.sense) };
    };
    const { device } = await disk({ blocks: 4096, unreadable }, { alter });
    const told = [];
    expect(await device.scan({ onUnreadable: (lba) => told.push(lba) })).toEqual({ blocks: 4096, unreadable: found });
    expect(told).toEqual(unreadable);
  });

  test("stops for what is not a bad block, and at a WORM's first blank one", async () => {
    const { device, operator } = await disk({ blocks: 4096 });
    operator.inject({ match: "READ", nth: 2, sense: { key: 4, asc: 0x44, ascq: 0 } });
    await expect(device.scan()).rejects.toMatchObject({ sense: { key: 4 }, completed: { blocks: 2048 } });
    const worm = (await simulated({ type: "worm" })).device;
    await worm.write(0, pattern(5120));
    expect(await worm.scan()).toEqual({ blocks: 5, unreadable: [], blankAt: 5 });
  });
});

describe("defect lists", () => {
  const defects = { primary: [5], grown: [130, 2050] };

  test("come in the format the drive chose, with a recovered error", async () => {
    const { device } = await disk({ defects, defectFormats: [5] });
    expect(await device.defects({ primary: false })).toEqual({
      primary: false,
      grown: true,
      format: 5,
      count: 2,
      truncated: false,
      defects: [
        { cylinder: 0, head: 1, sector: 2 },
        { cylinder: 1, head: 0, sector: 2 },
      ],
    });
  });

  test.each([
    ["ASC 1Ch", { quirks: ["noDefectList"] }],
    ["key 0 with ASC 19h", { quirks: ["defectListNoSense"] }],
    [
      "leftovers in the buffer beside ASC 19h",
      {},
      (command) => answer(command, bytes("00 18 0000 00000004 00000001"), fixedSense(0, 0x19)),
    ],
    ["5/20/00", {}, () => refusal(fixedSense(5, 0x20))],
    ["a header without the list bits", {}, (command) => answer(command, Buffer.alloc(8))],
  ])("are unavailable, not empty, after %s", async (_, description, reply) => {
    const { device } = await disk(
      { defects, ...description },
      { alter: (command, next) => (reply && [0x37, 0xb7].includes(command.cdb[0]) ? reply(command) : next()) },
    );
    expect(await device.defects()).toBeUndefined();
  });

  test("fall back to the short command, and say when it overflows", async () => {
    const grown = Array.from({ length: 9000 }, (_, lba) => lba);
    const list = await (await disk({ defects: { grown }, quirks: ["defectData10Only"] })).device.defects();
    expect([list.defects.length, list.truncated]).toEqual([8191, true]);
  });

  test("are not repeated by a drive that ignores the index", async () => {
    const alter = (command, next) =>
      next(command.cdb[0] === 0xb7 ? { ...command, cdb: Buffer.from(command.cdb).fill(0, 2, 6) } : command);
    const list = await (
      await disk(
        { defects: { grown: Array.from({ length: 2000 }, (_, lba) => lba) }, maxTransferBytes: 4096 },
        { alter },
      )
    ).device.defects();
    expect([list.count, list.defects.length, list.truncated]).toEqual([2000, 511, true]);
  });

  test.each([
    ["a trickle is given up", 16, { fetched: 1000, truncated: true, commands: 501 }],
    ["small pieces are followed to the end", 4096, { fetched: 9000, truncated: false, commands: 19 }],
  ])("of a drive that sends less than was asked for, %s", async (_, bytesPerReply, expected) => {
    async function alter(command, next) {
      const reply = await next();
      return command.cdb[0] === 0xb7
        ? { ...reply, transferred: Math.min(reply.transferred, 8 + bytesPerReply) }
        : reply;
    }
    const grown = Array.from({ length: 9000 }, (_, lba) => lba);
    const { device, sent } = await disk({ defects: { grown } }, { alter });
    const { defects, truncated } = await device.defects();
    expect({ fetched: defects.length, truncated, commands: sent.length }).toEqual(expected);
  });

  test("grow when an unreadable block is rewritten", async () => {
    const { device, operator } = await disk();
    operator.growDefect(9, { unreadable: true });
    expect(await device.badBlocks()).toEqual([]);
    await device.write(9, Buffer.alloc(512));
    expect(await device.badBlocks()).toEqual([{ lba: 9, blocks: 1 }]);
  });
});

describe("formatting", () => {
  test.each([[[]], [["progressInRequestSense"]]])("reports progress, with quirks %o", async (quirks) => {
    const clock = new ManualClock();
    const { device } = await disk({ quirks, timing: { format: 1000 } }, { clock });
    const percents = new Set();
    const format = device.format({ blockSize: 4096, onProgress: ({ done }) => percents.add(done) });
    await clock.advance(250);
    await vi.waitUntil(() => percents.has(25), 60_000);
    await clock.advance(750);
    await format;
    expect([...percents]).toEqual([...percents].sort((a, b) => a - b));
    expect([...percents]).toEqual(expect.arrayContaining([0, 25, 100]));
    expect(await device.capacity()).toMatchObject({ blocks: 2 ** 18, blockSize: 4096 });
  });

  test("an abort stops the waiting and not the format; a reset ruins it", async () => {
    const { device, operator } = await disk({}, { clock: new ManualClock() });
    const stop = new AbortController();
    await expect(device.format({ signal: stop.signal, onProgress: () => stop.abort() })).rejects.toMatchObject({
      code: "ABORTED",
      message: expect.stringContaining("goes on in the drive"),
    });
    expect((await device.testUnitReady()).state).toBe("busy");
    operator.reset();
    await expect(device.capacity()).rejects.toThrow(/needs a format/);
  });
});

describe("capacity", () => {
  test("starts with the short form, which is all that some devices have", async () => {
    expect((await (await disk({ quirks: ["noReadCapacity16"] })).device.capacity()).blocks).toBe(2 ** 21);
  });

  test.each([
    ["capacityWraps", 2 ** 32 + 100, 100],
    ["capacityOffByOne", 1000, 1001],
  ])("with %s, the caller can force the long form", async (quirk, blocks, wrong) => {
    const { device } = await disk({ blocks, quirks: [quirk] });
    expect([
      (await device.capacity()).blocks,
      (await device.capacity({ size: 16 })).blocks,
      (await device.capacity()).blocks,
    ]).toEqual([wrong, blocks, blocks]);
  });
});

test("health has what the drive reports, and leaves out what it does not", async () => {
  const { device, operator } = await disk({ unreadable: [1], quirks: ["cumulativeLogsOnly"] });
  operator.setHealth({ temperature: 51, failurePredicted: true });
  await device.read(1, 1).catch(() => {});
  expect(await device.health()).toEqual({
    temperature: 51,
    referenceTemperature: 65,
    nonMediumErrors: 0n,
    powerOnHours: 0,
    pendingSectors: 1,
    grownDefects: 0,
    selfTests: [],
    concerns: [expect.stringMatching(/predicts/), "1 pending sector", "1 uncorrected read error"],
    failurePredicted: true,
    read: { corrected: 0n, uncorrected: 1n, bytesProcessed: 0n },
    write: { corrected: 0n, uncorrected: 0n, bytesProcessed: 0n },
    exception: { asc: 0x5d, ascq: 0, text: "failure prediction threshold exceeded" },
  });
});
