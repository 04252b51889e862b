import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { readTapeImage, scanTape } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { bytes } from "../support/bytes.js";
import { contentsOf, simulated, writeFile } from "../support/devices.js";
import { cli, scratch } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";
import { SAME_TAPE } from "../support/simh.js";

async function tapeOf(files, description) {
  const made = await simulated({ type: "tape", ...description });
  for (const data of files) await writeFile(made.device, data, { blockSize: 2 });
  await made.device.rewind();
  return made;
}

async function keptGoing(tape) {
  let data = "";
  const stream = tape.createReadStream({ keepGoing: true }).on("data", (chunk) => (data += chunk));
  const error = await new Promise((done) => stream.on("error", done).on("end", done));
  return {
    data: data.replaceAll("\0", "."),
    missing: error?.missing?.map(({ offset, length }) => [offset, length]),
    error,
  };
}

describe("keepGoing without a manifest", () => {
  describe.for([{}, { fixedBlockSize: 2 }, { quirks: ["badRecordIncompatible"] }])("on a drive with %j", (drive) => {
    test.for([
      [[], "b1b2b3b4", undefined],
      [[3], "b1..b3b4", [[2, 2]]],
      [[2, 3], "....b3b4", [[0, 4]]],
      [
        [2, 5],
        "..b2b3..",
        [
          [0, 2],
          [6, 2],
        ],
      ],
    ])(
      "fills and lists the bad records %j, and ends after the filemark",
      async ([unreadableRecords, data, missing]) => {
        const { device } = await tapeOf(["a1", "b1b2b3b4", "c1"], { ...drive, unreadableRecords });
        await device.space(1, "filemarks");
        expect(await keptGoing(device)).toMatchObject({ data, missing });
        expect(await text(device.createReadStream())).toBe("c1");
      },
    );
  });

  test("says so where the length of a gap is a guess", async () => {
    const { device } = await simulated({ type: "tape", unreadableRecords: [1] });
    for (const record of ["label", "a long record", "a long record"]) await device.write(Buffer.from(record));
    await device.rewind();
    expect((await keptGoing(device)).error.message).toMatch(/lengths are a guess/);
  });

  test("stops after twenty bad records in a row, and says that the rest is left out", async () => {
    const { device } = await tapeOf(["xx".repeat(30)], { unreadableRecords: [...Array(25).keys()].map((n) => n + 1) });
    expect((await keptGoing(device)).error.message).toMatch(/the rest of the file is left out/);
  });

  test("the command finishes its output, lists the gap and fails", async () => {
    const [image, output] = [join(scratch(), "a.tap"), join(scratch(), "out")];
    writeFileSync(image, bytes("02000000 6131 02000000  02000080 0000 02000080  02000000 6133 02000000  00000000"));
    const { code, stderr } = await cli(["tape", `sim:${image}`, "read", "--keep-going", "--output", output]);
    expect([code > 0, readFileSync(output, "latin1")]).toEqual([true, "a1\0\0a3"]);
    expect(stderr).toMatch(/missing: 2 bytes at offset 2/);
  });
});

test.for([0x00, 0x09, 0x14, 0x30, 0x31, 0x3b])("a record that always gives 3/%i/00 is one bad record", async (asc) => {
  const alter = async (_, next) => {
    const reply = await next();
    return reply.sense?.[12] === 0x11 ? { ...reply, sense: reply.sense.with(12, asc) } : reply;
  };
  const { device } = await simulated({ type: "tape", unreadableRecords: [1] }, { alter });
  await writeFile(device, "a1a2a3", { blockSize: 2 });
  expect(await scanTape(device)).toMatchObject({ files: [{ records: 2, unreadable: 1 }], complete: true });
});

test("a setmark is passed, and the drive gets its setting back", async () => {
  const { device } = await simulated({ type: "tape", quirks: ["hidesSetmarks"] });
  await device.write(Buffer.from("a1"));
  await device.writeFilemarks(1, { setmarks: true });
  await writeFile(device, "a2");
  await device.rewind();
  expect(await text(device.createReadStream())).toBe("a1a2");
  const image = join(scratch(), "a.tap");
  expect(await readTapeImage(device, image)).toMatchObject({
    records: 2,
    filemarks: 1,
    complete: true,
    notes: [expect.stringContaining("1 setmark")],
  });
  expect((await device.modeSense(0x10)).pages[0].bytes[8] & 0x20).toBe(0);
});

describe("a second pass", () => {
  const FILES = [Array.from({ length: 50 }, (_, n) => String(n).padStart(2, "0")).join(""), "b1"];
  async function imageOf(unreadableRecords, options) {
    const directory = scratch();
    const image = join(directory, "a.tap");
    await readTapeImage((await tapeOf(FILES, { unreadableRecords })).device, image, options);
    return { image, directory };
  }

  test("in other drives fills the bad records that each can read", async () => {
    const { image } = await imageOf([0, 24, 25, 51]);
    const pass = async (unreadableRecords) =>
      readTapeImage((await tapeOf(FILES, { unreadableRecords })).device, image, { retries: 1 });
    expect(await pass([25, 23])).toMatchObject({ recovered: 3, unreadable: 1, records: 50, complete: true });
    expect(await pass([])).toMatchObject({ recovered: 1, unreadable: 0 });
    expect(readFileSync(image)).toEqual(readFileSync((await imageOf([])).image));
  });

  test("also finishes an image that had stopped", async () => {
    const { image } = await imageOf([20, 21], { maxErrors: 2 });
    expect(await readTapeImage((await tapeOf(FILES)).device, image, { retries: 1 })).toMatchObject({
      recovered: 2,
      complete: true,
    });
    expect(readFileSync(image)).toEqual(readFileSync((await imageOf([])).image));
  });

  test.for([
    ["a tape that differs only beside the damage", () => tapeOf([FILES[0].replace("2526", "xxyy"), "b1"])],
    [
      "a reset after the first record has been filled",
      async () => {
        const made = await tapeOf(FILES);
        made.operator.inject({
          match: (cdb) => cdb[0] === 0x2b && cdb[6] === 24,
          sense: { key: 6, asc: 0x29, ascq: 0 },
          times: Infinity,
        });
        return made;
      },
    ],
  ])("leaves the image as it was after %s", async ([, drive]) => {
    const { image, directory } = await imageOf([20, 25]);
    const before = readFileSync(image);
    await expect(readTapeImage((await drive()).device, image, { retries: 1 })).rejects.toThrow();
    expect([readFileSync(image), readdirSync(directory)]).toEqual([before, ["a.tap"]]);
  });
});

describe("partitions", () => {
  function twoImages() {
    const images = ["first.aws", "second.tap"].map((name) => join(scratch(), name));
    writeFileSync(images[0], SAME_TAPE.aws);
    writeFileSync(images[1], bytes("02000000 7031 02000000 00000000"));
    return images;
  }

  test("each have an image, and those that a job leaves out are named", async () => {
    const { device } = await simulated({ type: "tape", images: twoImages() });
    expect(await contentsOf(device)).toBe("abc de | f | |");
    expect(await readTapeImage(device, join(scratch(), "a.tap"))).toMatchObject({ omittedPartitions: [1] });
    await device.locate({ partition: 1 });
    expect([await contentsOf(device), (await scanTape(device)).omittedPartitions]).toEqual(["p1 |", [0]]);
  });

  test("are all imaged by the command, which replaces no file", async () => {
    const [tape, directory] = [rigFile({ tape: { type: "tape", images: twoImages() } }), scratch()];
    const run = (name) => cli(["tape", tape, "read-image", "--all-partitions", "--output", join(directory, name)]);
    expect((await run("a.tap")).code).toBe(0);
    expect(readFileSync(join(directory, "a.tap"))).toEqual(Buffer.concat([SAME_TAPE.simh, bytes("ffffffff")]));
    expect(readFileSync(join(directory, "a.p1.tap"))).toEqual(bytes("02000000 7031 02000000 00000000 ffffffff"));
    writeFileSync(join(directory, "b.p1.tap"), "mine");
    expect([(await run("b.tap")).stderr, readdirSync(directory).sort()]).toEqual([
      expect.stringContaining("b.p1.tap exists"),
      ["a.p1.tap", "a.tap", "b.p1.tap"],
    ]);
  });
});
