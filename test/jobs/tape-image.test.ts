import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { PassThrough, Readable, Writable } from "node:stream";
import { readTapeImage, scanTape, writeTapeImage } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { bytes, fixedSense, pattern } from "../support/bytes.js";
import { contentsOf, foreign, refusal, simulated } from "../support/devices.js";
import { scratch } from "../support/processes.js";

const [A, B, C] = ["01000000 6100 01000000", "02000000 6262 02000000", "03000000 63636300 03000000"];
const [MARK, END, BAD] = ["00000000", "ffffffff", "02000080 0000 02000080"];
const ITEMS = ["a", "bb", "ccc", "|", "|", "bb"];
const IMAGE = bytes(A + B + C + MARK + MARK + B + END);
const UNREADABLE = { key: 3, asc: 0x11, ascq: 0 };

async function put(device, items) {
  for (const item of items) await (item === "|" ? device.writeFilemarks() : device.write(Buffer.from(item)));
  await device.flush();
}

async function tapeOf(items, description = {}, options = {}) {
  const unit = await simulated({ type: "tape", maxTransferBytes: 4096, ...description }, options);
  await put(unit.device, items);
  unit.sent.length = 0;
  return unit;
}

function fileOf(content) {
  const file = join(scratch(), "image.tap");
  if (content !== undefined) writeFileSync(file, content);
  return file;
}

async function imageOf(device, options, file = fileOf()) {
  return { ...(await readTapeImage(device, file, options)), image: readFileSync(file) };
}

describe("readTapeImage", () => {
  test.for([0, 512])("keeps each record's size past two filemarks, with the block size %i", async (blockSize) => {
    const { device } = await tapeOf(ITEMS);
    await device.setBlockSize(blockSize);
    const counts = { records: 4, filemarks: 2, bytes: 8, unreadable: 0 };
    expect(await imageOf(device)).toEqual({ image: IMAGE, ...counts, complete: true, notes: [] });
    expect((await device.status()).blockSize).toBe(blockSize);
  });

  test("a drive that has only fixed blocks gives a record for each, and takes no other size", async () => {
    const { device } = await tapeOf(["x".repeat(1024), "|"], { fixedBlockSize: 512, quirks: ["fixedBlocksOnly"] });
    const block = `00020000${"78".repeat(512)}00020000`;
    const { image } = await imageOf(device);
    expect(image).toEqual(bytes(block + block + MARK + END));
    await expect(writeTapeImage(device, fileOf(IMAGE))).rejects.toThrow(/offset 0.*only 512/);
    expect(await writeTapeImage(device, fileOf(image))).toMatchObject({ records: 2, filemarks: 1 });
  });

  test.for([1, -1])("keeps no record out of order when another program spaces by %i near a bad one", async (count) => {
    const whole = bytes(A + B + C + BAD + A + C + B + MARK + END);
    async function run(spaceAt) {
      let [other, commands] = [undefined, 0];
      const alter = async (_, next) => {
        if (other && commands++ === spaceAt) await other.space(count, "blocks").catch(() => {});
        return next();
      };
      const items = ["a", "bb", "ccc", "bb", "a", "ccc", "bb", "|"];
      const { device, operator } = await tapeOf(items, { unreadableRecords: [3] }, { alter });
      other = await foreign(operator);
      const file = fileOf();
      await readTapeImage(device, file).catch(({ code }) => {
        expect(code).toBe("POSITION_LOST");
        return readTapeImage(device, file, { resume: existsSync(file) });
      });
      return { commands, image: readFileSync(file) };
    }
    const { commands, image } = await run();
    expect(image.length).toBe(whole.length);
    for (let at = 0; at < commands; at++) expect([at, (await run(at)).image]).toEqual([at, image]);
  });

  describe.for([[[]], [["noPosition"]], [["noPosition", "noLocate"]]])("with the quirks %j", ([quirks]) => {
    test.for([true, false])("a bad record is marked and passed (the drive moved: %s)", async (afterRunning) => {
      const { device, operator } = await tapeOf(["a", "bb", "bb", "a", "|", "a"], { quirks });
      // Where the drive says that it has passed the record, that record is read once more.
      const times = afterRunning && quirks.length === 0 ? 2 : 1;
      operator.inject({ match: 0x08, times, sense: UNREADABLE, afterRunning });
      const image = bytes(BAD + B + B + A + MARK + A + END);
      expect(await imageOf(device)).toMatchObject({ image, unreadable: 1, complete: true });
    });
  });

  test.for([true, false])("a filemark that gives an error stays one (the drive moved: %s)", async (afterRunning) => {
    const { device, operator } = await tapeOf(["a", "|", "a"]);
    operator.inject({ match: 0x08, nth: 2, sense: UNREADABLE, afterRunning });
    expect((await imageOf(device)).image).toEqual(bytes(A + MARK + A + END));
  });

  test("a record that cannot be spaced over is passed with LOCATE", async () => {
    const { device, operator } = await tapeOf(["a", "bb", "a"]);
    operator.inject({ match: 0x08, sense: UNREADABLE });
    operator.inject({ match: 0x11, sense: UNREADABLE });
    expect((await imageOf(device)).image).toEqual(bytes(BAD + B + A + END));
  });

  test("errors in a row stop the job, and resuming goes on after them", async () => {
    const [{ device, operator }, file] = [await tapeOf(["a", "a", "a", "bb", "|"]), fileOf()];
    operator.inject({ match: 0x08, nth: 2, times: 2, sense: UNREADABLE });
    expect(await imageOf(device, { maxErrors: 2 }, file)).toMatchObject({
      image: bytes(A + BAD + BAD),
      complete: false,
    });
    const image = bytes(A + BAD + BAD + B + MARK + END);
    expect(await imageOf(device, { resume: true }, file)).toMatchObject({ image, complete: true, unreadable: 2 });
  });

  test("an image that is cut at any byte is continued", async () => {
    const [{ device }, file] = [await tapeOf(ITEMS), fileOf()];
    for (let length = 0; length <= IMAGE.length; length++) {
      writeFileSync(file, IMAGE.subarray(0, length));
      expect(await imageOf(device, { resume: true }, file), `${length}`).toMatchObject({ image: IMAGE, records: 4 });
    }
  });

  test("resuming does not read the middle of the image again", async () => {
    const { device, withOpcode, sent } = await tapeOf(Array.from({ length: 100 }, (_, index) => `${100 + index}`));
    const { image } = await imageOf(device);
    sent.length = 0;
    expect((await imageOf(device, { resume: true }, fileOf(image.subarray(0, 90 * 12)))).image).toEqual(image);
    expect(withOpcode(0x08)).toHaveLength(32 + 10 + 1);
  });

  test.for([
    ["without resume", bytes(A), false, /exists/],
    ["of another tape", bytes(A + B + B), true, /block 2 differs/],
    ["of a longer tape", bytes(A + B + C + MARK + MARK + B + A), true, /block 6 differs/],
    ["with a damaged length", bytes(`${A} 02000100 6262 02000000 ${C}`), true, /offset 10/],
    ["with data after its end", bytes(A + END + A), true, /offset 10/],
    ["that is no image", Buffer.from("hi\n\0and more"), true, /offset 0/],
  ])("an existing file %s is refused and kept", async ([, content, resume, message]) => {
    const [{ device }, file] = [await tapeOf(ITEMS), fileOf(content)];
    await expect(readTapeImage(device, file, { resume })).rejects.toThrow(message);
    expect(readFileSync(file)).toEqual(content);
  });

  test("another partition is mentioned", async () => {
    const { device } = await tapeOf([]);
    await device.format({ firstPartitionBytes: 1e9 });
    expect((await imageOf(device)).notes).toEqual(["the tape has 2 partitions, and this covers only partition 0"]);
  });

  test("it has the drive while a stream stalls, and an abort ends it", async () => {
    const [{ device }, stop] = [await tapeOf(ITEMS), new AbortController()];
    let job;
    await new Promise((write) => (job = readTapeImage(device, new Writable({ write }), { signal: stop.signal })));
    await expect(device.rewind()).rejects.toThrow(/job is using the drive/);
    stop.abort();
    await expect(job).rejects.toMatchObject({ code: "ABORTED" });
  });
});

describe("writeTapeImage", () => {
  test("it passes gaps and descriptions, in chunks of any size, on a drive set to fixed blocks", async () => {
    const { device } = await tapeOf(["old", "|"]);
    await device.setBlockSize(512);
    const image = bytes(`010000e0 7800 010000e0 ${A} fffffeff ffff feffffff ${MARK}${MARK}${C}${END}${A}`);
    const chunks = Readable.from(Array.from(image, (byte) => Buffer.of(byte)));
    expect(await writeTapeImage(device, chunks)).toMatchObject({ records: 2, filemarks: 2, bytes: 4, notes: [] });
    await device.setBlockSize(0);
    expect(await contentsOf(device)).toBe("a | | ccc");
  });

  test.for([
    [`${A} 02000000 6262 03000000`, /offset 10, a record of 2 bytes does not end/],
    [`${A} 02000000 62`, /offset 10, the image ends in the middle/],
    [`${A} 0000`, /offset 10, the image ends in the middle/],
    [`${A} 00000090`, /offset 10, 90000000h/],
    [A + BAD, /offset 10, a record is marked as bad/],
    [`${A} 00200000 ${"00".repeat(8192)} 00200000`, /offset 10, a record has 8192 bytes/],
    [END, /no record or tape mark/],
  ])("a file that cannot be written whole leaves the tape as it was (%#)", async ([image, message]) => {
    const { device } = await tapeOf(["old", "|"]);
    await expect(writeTapeImage(device, fileOf(bytes(image)))).rejects.toThrow(message);
    expect(await contentsOf(device)).toBe("old |");
  });

  test("bad records are left out on request, and a missing end marker is mentioned", async () => {
    const { device } = await tapeOf([]);
    const result = await writeTapeImage(device, fileOf(bytes(A + BAD + B)), { skipBad: true });
    expect(result).toMatchObject({ skipped: 1, notes: [expect.stringMatching(/no end-of-medium marker/)] });
    expect(await contentsOf(device)).toBe("a bb");
  });

  test("it is behind the guard", async () => {
    const { device, sent } = await tapeOf([], {}, { destructive: false });
    await expect(writeTapeImage(device, fileOf(IMAGE))).rejects.toMatchObject({ code: "DESTRUCTIVE_REFUSED" });
    expect(sent).toEqual([]);
  });

  test("it writes past early warning, and fails at the end of the medium", async () => {
    const { device } = await tapeOf([], { capacityBytes: 4000, earlyWarningBytes: 2500 });
    const image = (count) => fileOf(bytes(`e8030000${pattern(1000).toString("hex")}e8030000`.repeat(count)));
    expect(await writeTapeImage(device, image(3))).toMatchObject({ records: 3, earlyWarning: true });
    await expect(writeTapeImage(device, image(9))).rejects.toMatchObject({ code: "END_OF_MEDIUM" });
  });

  test("a stream copies tape to tape", async () => {
    const [from, to, pipe] = [await tapeOf(ITEMS), await tapeOf([]), new PassThrough()];
    await Promise.all([readTapeImage(from.device, pipe), writeTapeImage(to.device, pipe)]);
    expect(await contentsOf(to.device)).toBe(ITEMS.join(" "));
  });
});

describe("scanTape", () => {
  const record = (length, offset, content) => {
    const data = Buffer.alloc(length);
    data.set(Buffer.from(content), offset);
    return data;
  };

  test.for([
    ["tar", record(512, 257, "ustar")],
    ["tar", record(512, 148, "000400\0 ")],
    ["cpio", record(512, 0, "070701")],
    ["cpio", record(512, 0, bytes("c771"))],
    ["dump", record(1024, 24, bytes("6cea0000"))],
    ["MTF", record(1024, 0, bytes(`54415045 ${"00".repeat(46)} 0404`))],
    ["Bacula", record(1024, 12, "BB02")],
    ["LTFS label", "VOL1ABC123L".padEnd(24) + "LTFS".padEnd(56)],
    [undefined, "TAPE of holiday pictures".padEnd(80)],
  ])("it recognizes %s", async ([format, data]) => {
    expect((await scanTape((await tapeOf([data])).device)).files[0].format).toBe(format);
  });

  test("it lists each file, and a label's text has no control characters", async () => {
    const ibm = Buffer.concat([bytes("e5d6d3f1 c1d1e2f0f927"), Buffer.alloc(70, 0x40)]);
    const ansi = ["VOL1\x1b[2J\n".padEnd(80), "HDR1NAME".padEnd(80)];
    const { device } = await tapeOf([...ansi, "|", ibm, "|", "|", "a", "bb", "a"]);
    const sizes = [
      { bytes: 1, count: 2 },
      { bytes: 2, count: 1 },
    ];
    expect((await scanTape(device)).files).toMatchObject([
      { file: 0, records: 2, bytes: 160, format: "ANSI label", labels: ["VOL1\\x1B[2J\\x0A", "HDR1NAME"] },
      { file: 1, format: "IBM label", labels: ["VOL1AJS09\\x27"] },
      { file: 2, records: 0, hasFilemark: true },
      { file: 3, records: 3, bytes: 4, recordSizes: sizes, hasFilemark: false },
    ]);
  });

  test("it passes an encrypted file, which cannot be imaged", async () => {
    const { device } = await tapeOf([]);
    await device.setEncryption({ key: pattern(32) });
    await put(device, ["a", "a", "|"]);
    await device.setEncryption(undefined);
    await put(device, ["bb", "|"]);
    expect((await scanTape(device)).files).toMatchObject([
      { format: "encrypted", encryptedRecords: 2 },
      { file: 1, bytes: 2 },
    ]);
    await expect(imageOf(device)).rejects.toThrow(/encrypted/);
  });

  test("it stops on a tape that gives only errors", async () => {
    const alter = (command, next) => (command.cdb[0] === 0x08 ? refusal(fixedSense(3, 0x11)) : next());
    const { device } = await tapeOf(Array(30).fill("a"), {}, { alter });
    expect(await scanTape(device)).toMatchObject({ unreadable: 20, complete: false });
  });
});
