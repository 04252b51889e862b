import { once } from "node:events";
import { PassThrough, Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { ManualClock } from "scsi-bridge/simulator";
import { describe, expect, test, vi } from "vitest";
import { bytes, fixedSense, pattern, same } from "../support/bytes.js";
import { answer, connect, refusal, simulated, writeFile } from "../support/devices.js";

const tape = (description, options) => simulated({ type: "tape", ...description }, options);

/** Four files of three records each. A record's text is its file and its place, as in "2.1". */
async function recorded(description) {
  const drive = await tape(description);
  for (let file = 0; file < 4; file++) {
    for (let record = 0; record < 3; record++) await drive.device.write(Buffer.from(`${file}.${record}`));
    await drive.device.writeFilemarks();
  }
  await drive.device.rewind();
  return drive;
}

const next = async (device) => device.read().then(({ data, event }) => event ?? String(data));

describe("positioning", () => {
  test.each([
    [1, "blocks", {}, "1.2"],
    [5, "blocks", { event: "filemark", residue: 3 }, "2.0"],
    [-4, "blocks", { event: "filemark", residue: 3 }, "filemark"],
    [2, "filemarks", {}, "3.0"],
    [-1, "filemarks", {}, "filemark"],
    [9, "filemarks", { event: "endOfData", residue: 6 }, "endOfData"],
    [-3, "filemarks", { event: "beginningOfMedium", residue: 2 }, "0.0"],
    [2 ** 24, "filemarks", { event: "endOfData", residue: 2 ** 24 - 3 }, "endOfData"],
  ])("from record 1.1, spacing %i %s gives %o", async (count, over, result, then) => {
    const { device } = await recorded();
    await device.locate({ block: 5 });
    expect([await device.space(count, over), await next(device)]).toEqual([result, then]);
  });

  describe.each([
    [[]],
    [["noLocate"]],
    [["noLocate", "noPosition"]],
    [["noPosition"]],
    [["locateFileOffByOne"]],
    [["asksForCleaning"]],
  ])("with quirks %o", (quirks) => {
    test.each([
      [{ block: 0 }, "0.0"],
      [{ block: 3 }, "filemark"],
      [{ block: 4 }, "1.0"],
      [{ block: 10 }, "2.2"],
      [{ block: 16 }, "endOfData"],
      [{ file: 0 }, "0.0"],
      [{ file: 1 }, "1.0"],
      [{ file: 3 }, "3.0"],
      [{ file: 4 }, "endOfData"],
    ])("locate %o", async (place, then) => {
      const { device } = await recorded({ quirks });
      await device.space(2, "filemarks");
      await device.locate(place);
      expect(await next(device)).toBe(then);
    });

    test.each([{ block: 17 }, { file: 5 }, { file: 9 }])("locate %o is past the data", async (place) => {
      await expect((await recorded({ quirks })).device.locate(place)).rejects.toMatchObject({ code: "END_OF_DATA" });
    });
  });

  test("the position is the drive's, and unknown where the drive does not know it", async () => {
    const { device } = await recorded();
    await device.spaceToEndOfData();
    expect(await device.position()).toEqual({
      partition: 0,
      block: 16,
      file: 4,
      atBeginning: false,
      pastEarlyWarning: false,
    });
    expect(await (await recorded({ quirks: ["noPosition"] })).device.position()).not.toHaveProperty("block");
  });

  test("calls made together run in their order", async () => {
    const { device } = await tape();
    const results = await Promise.all([
      device.write(Buffer.from("a")),
      device.writeFilemarks(),
      device.write(Buffer.from("b")),
      device.rewind(),
      next(device),
      next(device),
      next(device),
    ]);
    expect(results.slice(4)).toEqual(["a", "filemark", "b"]);
  });
});

describe("a tape that may have moved", () => {
  test.each([
    ["a reset that the write itself meets", ({ operator }) => operator.reset()],
    ["a reset that a harmless query heard of first", ({ operator, device }) => (operator.reset(), device.status())],
    [
      "a reset that a raw command heard of first",
      ({ operator, device }) => (operator.reset(), device.execute({ cdb: Buffer.alloc(6) })),
    ],
    [
      "a reset that the write's own MODE SENSE hears of",
      ({ operator, device }) => device.setBlockSize(0).then(() => operator.reset()),
    ],
    [
      "a reset that a query already under way hears of",
      ({ operator, device }) => (operator.reset(), void device.testUnitReady()),
    ],
    [
      "positioning that failed half way",
      ({ operator, device }) => (
        operator.inject({ match: "SPACE", sense: { key: 3, asc: 0x11, ascq: 0 } }),
        device.locate({ file: 1 }).catch(() => {})
      ),
    ],
    [
      "a locate that ran off the physical end",
      ({ operator, device }) => (
        operator.inject({ match: "LOCATE", sense: { key: 3, asc: 0, ascq: 2 } }),
        expect(device.locate({ block: 1 })).rejects.toThrow()
      ),
    ],
    ["a reset, and a wait for readiness", ({ operator, device }) => (operator.reset(), device.waitUntilReady())],
    [
      "a reset followed by a medium change",
      ({ operator, device }) => (operator.reset(), operator.insert(operator.remove()), device.waitUntilReady()),
    ],
    ["a change of cartridge", ({ operator, device }) => (operator.insert(operator.remove()), device.testUnitReady())],
    [
      "a timeout",
      ({ operator, device }) => (
        operator.inject({ transport: "timeout", afterRunning: true }),
        device.space(-3, "filemarks").catch(() => {})
      ),
    ],
  ])("is not written after %s, until it is positioned again", async (_, mishap) => {
    const drive = await recorded();
    await drive.device.spaceToEndOfData();
    await mishap(drive);
    for (let attempt = 0; attempt < 2; attempt++)
      await expect(drive.device.write(Buffer.from("new"))).rejects.toMatchObject({ code: "POSITION_LOST" });
    await drive.device.spaceToEndOfData();
    await drive.device.write(Buffer.from("new"));
    expect((await drive.device.position()).block).toBe(17);
  });

  test("a new handle does not write over data after a reset, but does write a blank tape", async () => {
    const { rig, operator } = await recorded();
    operator.reset();
    const { device } = await connect(rig, "unit");
    await expect(writeFile(device, pattern(10))).rejects.toMatchObject({ code: "POSITION_LOST" });
    await device.rewind();
    expect(await next(device)).toBe("0.0");
    const blank = await tape();
    blank.operator.reset();
    await writeFile(blank.device, pattern(10));
  });

  test("a new cartridge that the caller waited for is no surprise", async () => {
    const { device, operator } = await recorded();
    operator.remove();
    operator.insert();
    await device.waitUntilReady();
    expect(await device.write(Buffer.from("new"))).toEqual({ earlyWarning: false });
  });

  test("a changed mode is passed up once", async () => {
    const { device, operator } = await recorded();
    operator.inject({ sense: { key: 6, asc: 0x2a, ascq: 1 } });
    await expect(device.read()).rejects.toMatchObject({ sense: { asc: 0x2a } });
    expect(await next(device)).toBe("0.0");
  });
});

describe("streams", () => {
  test.each([[[]], [["wrongResidual"]], [["cutsShortRecords"]], [["descriptorSense"]]])(
    "records of changing length come back whole, with quirks %o",
    async (quirks) => {
      const { device } = await tape({ quirks, maxTransferBytes: 65536 });
      const records = [100, 100, 50_000, 30_000, 7, 65536, 1].map((length, index) => pattern(length, index));
      for (const record of records) await device.write(record);
      await device.writeFilemarks();
      await device.rewind();
      expect(same(await buffer(device.createReadStream()), Buffer.concat(records))).toBe(true);
    },
  );

  test("the source is cut into records, and the last is short", async () => {
    const { device, withOpcode } = await tape();
    await pipeline(
      Readable.from([pattern(700), pattern(1000), pattern(900)]),
      device.createWriteStream({ blockSize: 1024 }),
    );
    expect(withOpcode(0x0a, 0x10).map(({ cdb }) => cdb)).toEqual([
      "0a 00 00 04 00 00",
      "0a 00 00 04 00 00",
      "0a 00 00 02 28 00",
      "10 00 00 00 01 00",
    ]);
  });

  test("in fixed block mode the last block is padded, and a filemark ends a read in mid-command", async () => {
    const { device, withOpcode } = await tape();
    await device.setBlockSize(512);
    const writer = device.createWriteStream({ blockSize: 2048 });
    await pipeline(Readable.from([pattern(2600)]), writer);
    expect([writer.bytesWritten, writer.paddingBytes, withOpcode(0x0a).map(({ cdb }) => cdb)]).toEqual([
      2600,
      472,
      ["0a 01 00 00 04 00", "0a 01 00 00 02 00"],
    ]);
    await device.rewind();
    expect(await buffer(device.createReadStream())).toEqual(Buffer.concat([pattern(2600), Buffer.alloc(472)]));
    await expect(writeFile(device, pattern(10), { blockSize: 1000 })).rejects.toThrow(/1000 is not a multiple/);
  });

  test.each([
    [0, { blockSize: 512 }],
    [512, {}],
  ])(
    "with block size %i, a record that is too long is an error after the good ones, and is not passed over",
    async (blockSize, options) => {
      const { device } = await tape();
      for (const length of [512, 512, 2000]) await device.write(pattern(length));
      await device.setBlockSize(blockSize);
      await device.rewind();
      await expect(buffer(device.createReadStream(options))).rejects.toMatchObject({
        code: "RECORD_TOO_LONG",
        completed: { bytes: 1024 },
      });
      await device.setBlockSize(0);
      expect((await device.read()).data).toEqual(pattern(2000));
    },
  );

  test("a record larger than the adapter's limit is never split", async () => {
    const { device, withOpcode } = await tape({ maxTransferBytes: 65536 });
    await expect(writeFile(device, pattern(200_000), { blockSize: 131072 })).rejects.toThrow(/never split/);
    await expect(device.write(pattern(131072))).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
    expect(withOpcode(0x0a, 0x10)).toEqual([]);
  });

  test("a file without its filemark, and no file at all, are both told", async () => {
    const { device } = await tape();
    await writeFile(device, pattern(100), { filemark: false });
    await device.rewind();
    await expect(buffer(device.createReadStream())).rejects.toMatchObject({
      code: "END_OF_DATA",
      completed: { bytes: 100 },
      message: expect.stringContaining("without a filemark"),
    });
    await expect(buffer(device.createReadStream())).rejects.toThrow(/there is no file here/);
  });

  test("a slow drive holds the source back", async () => {
    let [produced, mostAhead, written] = [0, 0, 0];
    const alter = async (command, next) => {
      if (command.cdb[0] === 0x0a) mostAhead = Math.max(mostAhead, produced - written++);
      await new Promise(setImmediate);
      return next();
    };
    const { device } = await tape({}, { alter });
    const record = Buffer.alloc(262144);
    await pipeline(
      function* () {
        for (; produced < 100; produced++) yield record;
      },
      device.createWriteStream({ bufferBytes: 4 * record.length }),
    );
    expect([written, mostAhead <= 24]).toEqual([100, true]);
  });
});

describe("the end of the tape", () => {
  const small = { capacityBytes: 10_000, earlyWarningBytes: 3500 };

  test("a write at early warning did happen", async () => {
    const { device } = await tape(small);
    expect([await device.write(pattern(6000)), await device.write(pattern(1000))]).toEqual([
      { earlyWarning: false },
      { earlyWarning: true },
    ]);
    await expect(device.write(pattern(4000))).rejects.toMatchObject({ code: "END_OF_MEDIUM", completed: { bytes: 0 } });
    expect((await device.position()).block).toBe(2);
  });

  test.each([0, 500])(
    "with block size %i, a stream stops at early warning, closes its file, and says what is on the tape",
    async (blockSize) => {
      const { device } = await tape(small);
      await device.setBlockSize(blockSize);
      await expect(writeFile(device, pattern(20_000), { blockSize: 1000 })).rejects.toMatchObject({
        code: "END_OF_MEDIUM",
        completed: { bytes: 7000 },
        message: expect.stringContaining("followed by a filemark"),
      });
      await device.rewind();
      expect(await buffer(device.createReadStream())).toEqual(pattern(7000));
    },
  );

  test("data that ends at early warning is a success", async () => {
    const { device } = await tape(small);
    await writeFile(device, pattern(7000), { blockSize: 1000 });
    expect(await device.position()).toMatchObject({ file: 1, pastEarlyWarning: true });
  });

  test.each([
    [0, 9000],
    [500, 10_000],
  ])("with block size %i, going on to the physical end leaves %i bytes", async (blockSize, fitted) => {
    const { device } = await tape(small);
    await device.setBlockSize(blockSize);
    await expect(writeFile(device, pattern(20_000), { blockSize: 3000, pastEarlyWarning: true })).rejects.toMatchObject(
      {
        code: "END_OF_MEDIUM",
        completed: { bytes: fitted },
      },
    );
    await device.rewind();
    await expect(buffer(device.createReadStream())).rejects.toMatchObject({ completed: { bytes: fitted } });
  });

  test("records lost in the drive's buffer are not counted", async () => {
    let writes = 0;
    const alter = (command, next) =>
      command.cdb[0] === 0x0a && ++writes === 4
        ? refusal(bytes("f0 00 4d 00000bb8 0a 00000000 00 02 00 000000"))
        : next();
    await expect(
      writeFile((await tape({}, { alter })).device, pattern(9000), { blockSize: 1000 }),
    ).rejects.toMatchObject({
      completed: { bytes: 1000 },
    });
  });
});

describe("a write that is cut short", () => {
  test.each([
    ["an abort", (source, stop) => stop.abort(), { code: "ABORTED", completed: { bytes: 2000 } }],
    ["a failed source", (source) => source.destroy(new Error("source broke")), { message: "source broke" }],
  ])("by %s still ends its file, so that the next one stands alone", async (_, interrupt, failure) => {
    const { device } = await tape();
    const [source, stop] = [new PassThrough(), new AbortController()];
    const writer = device
      .createWriteStream({ blockSize: 1000, signal: stop.signal })
      .on("progress", ({ done }) => done === 2000 && interrupt(source, stop));
    source.write(pattern(2500));
    await expect(pipeline(source, writer)).rejects.toMatchObject(failure);
    await writeFile(device, pattern(10));
    await device.rewind();
    expect([await buffer(device.createReadStream()), await buffer(device.createReadStream())]).toEqual([
      pattern(2000),
      pattern(10),
    ]);
  });

  test("by a source that fails at once leaves the tape as it was, even if it is closed at once", async () => {
    const { device, withOpcode } = await recorded();
    const before = withOpcode(0x0a, 0x10).length;
    await expect(
      pipeline(new PassThrough().destroy(new Error("no such file")), device.createWriteStream()),
    ).rejects.toThrow();
    await device.close();
    expect(withOpcode(0x0a, 0x10)).toHaveLength(before);
  });

  test("by a failed source has its filemark before close resolves", async () => {
    const { device, withOpcode } = await tape();
    const source = new PassThrough();
    source.write(pattern(1000));
    const writer = device
      .createWriteStream({ blockSize: 1000 })
      .on("progress", () => source.destroy(new Error("source broke")));
    await pipeline(source, writer).catch(() => device.close());
    expect(withOpcode(0x10)).toHaveLength(1);
  });

  test("by the drive sends nothing more", async () => {
    const { device, operator, sent } = await tape();
    operator.inject({ match: "WRITE", nth: 3, sense: { key: 3, asc: 0x0c, ascq: 0, deferred: true } });
    await expect(writeFile(device, pattern(9000), { blockSize: 1000 })).rejects.toThrow(
      /had taken 2000 bytes, of which the last may not have reached the tape/,
    );
    expect(sent.at(-1).opcode).toBe(0x0a);
  });
});

describe("a stream has the tape to itself", () => {
  const files = async (device) => (await device.spaceToEndOfData(), (await device.position()).file);

  test.each([
    [
      "its source threw",
      (device) => {
        const writer = device.createWriteStream({ blockSize: 1000 });
        return pipeline(async function* () {
          yield pattern(3000);
          await once(writer, "progress");
          throw new Error("broke");
        }, writer).catch(() => {});
      },
    ],
    ["it was ended", (device) => void device.createWriteStream().end(pattern(10))],
  ])("so a rewind right after %s waits for its filemark", async (_, write) => {
    const { device } = await recorded();
    await device.spaceToEndOfData();
    await write(device);
    await device.rewind();
    expect([await next(device), await files(device)]).toEqual(["0.0", 5]);
  });

  test("so while it is open, other motion is refused and questions are answered", async () => {
    const { device } = await recorded();
    await device.spaceToEndOfData();
    const writer = device.createWriteStream();
    for (const call of [
      () => device.rewind(),
      () => device.eject(),
      () => device.setBlockSize(512),
      () => writeFile(device, pattern(1)),
    ])
      await expect(call()).rejects.toMatchObject({ code: "DEVICE_BUSY" });
    expect((await device.status()).position.file).toBe(4);
    await pipeline(Readable.from([pattern(10)]), writer);
    expect(await files(device)).toBe(5);
  });

  test.each([
    ["ended", (writer) => writer.end(pattern(1000))],
    ["still open", (writer) => new Promise((resolve) => writer.write(pattern(1000), resolve))],
  ])("so close gives one that is %s its filemark", async (_, write) => {
    const { rig, device } = await tape();
    await write(device.createWriteStream({ blockSize: 1000 }));
    await device.close();
    expect(await (await connect(rig, "unit")).device.position()).toMatchObject({ block: 2, file: 1 });
  });

  test("and a read stream fails rather than go on from another place", async () => {
    const { device } = await recorded();
    const records = device.createReadStream()[Symbol.asyncIterator]();
    await records.next();
    await device.locate({ file: 2 });
    await expect(buffer(records)).rejects.toMatchObject({ code: "POSITION_LOST" });
  });
});

describe("data is never said to be on the tape when it may not be", () => {
  const WRITE_ERROR = { key: 3, asc: 0x0c, ascq: 0 };

  test("a deferred error that a question heard fails the stream", async () => {
    const { device, operator } = await tape();
    const source = async function* () {
      yield pattern(1000);
      await vi.waitUntil(() => writer.bytesWritten > 0);
      operator.inject({ sense: { ...WRITE_ERROR, deferred: true } });
      await device.status().catch(() => {});
    };
    const writer = device.createWriteStream({ blockSize: 1000 });
    await expect(pipeline(source, writer)).rejects.toThrow(/did not reach the tape/);
  });

  test.each([
    ["the flush after early warning fails", {}, { match: "WRITE FILEMARKS", sense: WRITE_ERROR }, "CHECK_CONDITION"],
    [
      "the drive overflows and cannot say what it still holds",
      { pastEarlyWarning: true },
      { match: "READ POSITION", times: Infinity, sense: { key: 5, asc: 0x20, ascq: 0 } },
      "END_OF_MEDIUM",
    ],
  ])("there is no exact count when %s", async (_, options, fault, code) => {
    const { device, operator } = await tape({ capacityBytes: 5000, earlyWarningBytes: 2500 });
    operator.inject(fault);
    const error = await writeFile(device, pattern(9000), { blockSize: 1000, ...options }).catch((thrown) => thrown);
    expect([error.code, Object.keys(error.completed)]).toEqual([code, ["accepted"]]);
  });

  test("a reset during a long erase is a failure", async () => {
    const { device, operator } = await tape({}, { clock: new ManualClock() });
    await expect(device.erase({ long: true, onProgress: () => operator.reset() })).rejects.toThrow(
      /reset during the erase/,
    );
  });

  test.each([
    [
      "good blocks before a medium error are delivered",
      512,
      { key: 3, asc: 0x11, ascq: 0, information: 2 },
      true,
      { code: "CHECK_CONDITION", completed: { bytes: 1024 } },
    ],
    ["a record of which nothing arrived is not made of zeroes", 0, undefined, false, { code: "MALFORMED_REPLY" }],
  ])("on reading, %s", async (_, blockSize, sense, afterRunning, expected) => {
    const { device, operator } = await tape();
    await device.setBlockSize(blockSize);
    await writeFile(device, pattern(2048));
    await device.rewind();
    operator.inject({ match: "READ", afterRunning, ...(sense ? { sense } : { status: 0 }) });
    await expect(buffer(device.createReadStream({ blockSize: 2048 }))).rejects.toMatchObject(expected);
  });

  test.each([0, 512])("early warning on a read that worked ends nothing (block size %i)", async (blockSize) => {
    const { device, operator } = await tape();
    await device.setBlockSize(blockSize);
    await writeFile(device, pattern(2048), { blockSize: 1024 });
    await device.rewind();
    operator.inject({
      match: "READ",
      afterRunning: true,
      sense: { key: 0, asc: 0, ascq: 2, endOfMedium: true, information: 0 },
    });
    expect(await buffer(device.createReadStream({ blockSize: 1024 }))).toEqual(pattern(2048));
  });
});

describe("cartridges and settings", () => {
  test("status, capacity and cartridge memory", async () => {
    const { device } = await tape({ capacityBytes: 2 ** 30, barcode: "ABC123L7", density: 0x5c, worm: true });
    await device.write(pattern(2 ** 20));
    expect(await device.status()).toMatchObject({
      ready: true,
      blockSize: 0,
      density: 0x5c,
      densityName: "LTO-7",
      writeProtected: false,
      worm: true,
      compression: true,
      position: { block: 1 },
    });
    expect(await device.capacity()).toEqual({ remainingBytes: 1023 * 2 ** 20, totalBytes: 2 ** 30 });
    expect(await device.cartridgeMemory()).toContainEqual({
      id: 0x806,
      name: "barcode",
      readOnly: true,
      value: "ABC123L7",
    });
  });

  test("a density of 0 is unknown, and capacity falls back to cartridge memory", async () => {
    const { device } = await tape(
      { quirks: ["zeroDensity"], capacityBytes: 2 ** 30 },
      { alter: (command, next) => (command.cdb[0] === 0x4d ? refusal(fixedSense(5, 0x24)) : next()) },
    );
    expect([(await device.status()).density, (await device.capacity()).totalBytes]).toEqual([undefined, 2 ** 30]);
  });

  test.each([4, 8, 200])("a logged capacity of %i bytes of FFh is not believed", async (width) => {
    const parameter = (code) => Buffer.concat([Buffer.of(0, code, 0, width), Buffer.alloc(width, 0xff)]);
    const page = Buffer.concat([bytes("31 00 0000"), parameter(1), parameter(3)]);
    page.writeUInt16BE(page.length - 4, 2);
    const alter = (command, next) =>
      command.cdb[0] === 0x4d && (command.cdb[2] & 0x3f) === 0x31 ? answer(command, page) : next();
    const { device } = await tape({ capacityBytes: 2 ** 30 }, { alter });
    expect(await device.capacity()).toEqual({ remainingBytes: 2 ** 30, totalBytes: 2 ** 30 });
  });

  test("a density takes effect from the beginning, and one that the drive cannot write is refused", async () => {
    const { device } = await tape();
    await device.setDensity(0x5c);
    await device.write(pattern(1));
    await device.eject();
    await device.load();
    expect((await device.status()).density).toBe(0x5c);
    await expect(device.setDensity(0x5a)).rejects.toMatchObject({ sense: { asc: 0x26 } });
  });

  test.each([
    [{ writeProtected: true }, 0x27],
    [{ density: 0x5a }, 0x30],
  ])("a cartridge with %o is not written", async (description, asc) => {
    await expect(writeFile((await tape(description)).device, pattern(10))).rejects.toMatchObject({
      sense: { key: 7, asc },
      completed: { bytes: 0 },
    });
  });

  test("partitions are made, used apart, and removed", async () => {
    const { device } = await recorded({ capacityBytes: 100e9 });
    await device.space(1, "filemarks");
    await device.format({ secondPartitionBytes: 30e9 });
    expect(await device.partitions()).toEqual({ count: 2, maxCount: 2, sizesBytes: [70e9, 30e9] });
    await device.locate({ partition: 1 });
    await device.write(Buffer.from("second"));
    await device.locate({ partition: 0 });
    expect(await next(device)).toBe("endOfData");
    await device.locate({ partition: 1 });
    expect(await next(device)).toBe("second");
    await device.format();
    expect((await device.partitions()).count).toBe(1);
  });

  test("an LTO-4 cartridge is not formatted or even moved, and erase is another call", async () => {
    const { device } = await recorded({ densities: [0x46, 0x58], density: 0x46 });
    await device.space(1, "filemarks");
    await expect(device.format()).rejects.toMatchObject({ code: "UNSUPPORTED" });
    await device.erase();
    await device.spaceToEndOfData();
    expect((await device.position()).file).toBe(1);
  });

  test("a long erase gives progress", async () => {
    const clock = new ManualClock();
    const { device } = await tape({ timing: { longErase: 1000 } }, { clock });
    const percents = new Set();
    const erase = device.erase({ long: true, onProgress: ({ done }) => percents.add(done) });
    await clock.advance(500);
    await vi.waitUntil(() => percents.has(50), 60_000);
    await clock.advance(500);
    await erase;
    expect(percents).toContain(100);
  });

  test("a calibrating cartridge is asked nothing but TEST UNIT READY", async () => {
    const { device, operator, sent } = await tape(
      { empty: true, timing: { load: 7_200_000 } },
      { clock: new ManualClock(), readyTimeoutMs: 20 },
    );
    operator.insert();
    expect((await device.status()).state).toBe("becomingReady");
    for (const call of ["load", "rewind", "read", "eject"])
      await expect(device[call](), call).rejects.toMatchObject({ sense: { asc: 4, ascq: 1 } });
    expect(new Set(sent.map(({ opcode }) => opcode))).toEqual(new Set([0]));
  });
});
