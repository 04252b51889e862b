// istgt's tape sets no ILI, counts the beginning of the tape as a block, and rewinds when it spaces past the end of data.
import { Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { backup, restore } from "scsi-bridge";
import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { opened, writeFile } from "../support/devices.js";
import { hasIstgt, istgtTape } from "../support/istgt.js";
import { cliJson } from "../support/processes.js";

const RECORDS = [1000, 1100, 3000].map((length, index) => Buffer.from(pattern(length, index + 1)));
const WHOLE = Buffer.concat(RECORDS);
const LOST = { code: "POSITION_LOST" };

const blank = async () => opened(await istgtTape(), { destructive: true });

/** One file. Its filemark is written, and the drive then gives a block number that is one too high. */
async function written() {
  const tape = await blank();
  for (const record of RECORDS) await tape.write(record);
  await expect(tape.writeFilemarks()).rejects.toMatchObject(LOST);
  await tape.rewind();
  return tape;
}

describe.skipIf(!hasIstgt && !process.env.SCSI_REQUIRE_ISTGT)("on istgt's tape", () => {
  test("records are read at their own lengths, then the filemark and the end of data", async () => {
    const tape = await written();
    for (const data of RECORDS) expect(await tape.read()).toEqual({ data });
    expect([(await tape.read()).event, (await tape.read()).event]).toEqual(["filemark", "endOfData"]);
  });

  test("a record longer than blockSize is refused and stays unread, once the drive is known to omit ILI", async () => {
    const tape = await written();
    await tape.read();
    await expect(tape.read({ blockSize: 1000 })).rejects.toMatchObject({ code: "RECORD_TOO_LONG" });
    expect(await tape.read({ blockSize: 1100 })).toEqual({ data: RECORDS[1] });
  });

  test("a position can be returned to, and a step back gives the record again", async () => {
    const tape = await written();
    await tape.read();
    const { block } = await tape.position();
    await tape.spaceToEndOfData();
    expect((await tape.read()).event).toBe("endOfData");
    await tape.locate({ block });
    expect(await tape.read()).toEqual({ data: RECORDS[1] });
    await tape.space(-1, "blocks");
    expect(await tape.read()).toEqual({ data: RECORDS[1] });
  });

  test.for([
    ["locate", (tape) => tape.locate({ file: 2 })],
    ["space", (tape) => tape.space(2, "filemarks")],
  ])("a %s past the last file does not pass the beginning off as the end of data", async ([, move]) => {
    const tape = await written();
    await expect(move(tape)).rejects.toMatchObject(LOST);
    await expect(tape.read()).rejects.toMatchObject(LOST);
    await expect(tape.write(RECORDS[2])).rejects.toMatchObject(LOST);
  });

  test("a read stream cuts no record that is longer than the first, and fails on the position", async () => {
    const tape = await written();
    const chunks = [];
    const reading = tape.createReadStream().forEach((chunk) => void chunks.push(chunk));
    await expect(reading).rejects.toMatchObject({ ...LOST, completed: { bytes: WHOLE.length } });
    expect(Buffer.concat(chunks)).toEqual(WHOLE);
  });

  test("a write stream and a backup fail on the position", async () => {
    const tape = await blank();
    await expect(writeFile(tape, WHOLE)).rejects.toMatchObject(LOST);
    await tape.rewind();
    await expect(backup(tape, Readable.from([WHOLE]), { overwrite: true, verify: true })).rejects.toMatchObject(LOST);
  });

  test("a restore fails on the position", async () => {
    const sha256 = createHash("sha256").update(WHOLE).digest("hex");
    const part = { file: 0, blockSize: 3000, offset: 0, length: WHOLE.length, sha256, verified: false };
    const manifest = { version: 1, created: "", complete: true, bytes: WHOLE.length, encrypted: false, parts: [part] };
    await expect(buffer(restore(await written(), manifest))).rejects.toMatchObject(LOST);
  });

  test("an append that fails leaves the first file whole", async () => {
    const tape = await written();
    await expect(backup(tape, Readable.from([WHOLE]), { append: true })).rejects.toThrow(/nothing was written/i);
    await tape.rewind();
    for (const data of RECORDS) expect(await tape.read()).toEqual({ data });
  });

  test("a load after an eject fails", async () => {
    const tape = await blank();
    await tape.eject();
    await expect(tape.load()).rejects.toMatchObject({ sense: { key: 2, asc: 0x3a } });
  });

  test("validate names the faults", async () => {
    const { code, json } = await cliJson(["validate", await istgtTape(), "--destructive", "--only", "ssc.*"]);
    const failed = json.checks.filter(({ outcome }) => outcome === "fail").map(({ id }) => id);
    expect([code, failed]).toEqual([
      1,
      ["ssc.rewind", "ssc.short-record", "ssc.long-record", "ssc.space.blocks", "ssc.locate"],
    ]);
  });
});
