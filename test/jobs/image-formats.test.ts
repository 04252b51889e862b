import { closeSync, mkdirSync, openSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { gzipSync } from "node:zlib";
import { open, readTapeImage, writeTapeImage } from "scsi-bridge";
import { describe, expect, test } from "vitest";
import { gunzipToTemporary } from "../../src/files/gunzip.js";
import { bytes, pattern } from "../support/bytes.js";
import { contentsOf, opened, simulated } from "../support/devices.js";
import { scratch } from "../support/processes.js";
import { SAME_TAPE } from "../support/simh.js";

const CONTENTS = "abc de | f | |";

function file(name, content) {
  const directory = join(scratch(), "images");
  mkdirSync(directory, { recursive: true });
  writeFileSync(join(directory, name), content);
  return join(directory, name);
}

function noting() {
  const notes = [];
  return { notes, logger: { trace() {}, debug() {}, info() {}, error() {}, warn: (_, note) => notes.push(note) } };
}

async function writtenFrom(input) {
  const { device } = await simulated({ type: "tape" });
  const { notes } = await writeTapeImage(device, input);
  return { notes, contents: await contentsOf(device) };
}

const FORMS = {
  plain: (image) => image,
  gzipped: (image) => gzipSync(image),
  "gzipped in two members": (image) => Buffer.concat([gzipSync(image.subarray(0, 9)), gzipSync(image.subarray(9))]),
  "with two zeroes after it": (image) => Buffer.concat([image, bytes("0000")]),
  "padded with DOS's end of file": (image) => Buffer.concat([image, Buffer.alloc(70, 0x1a)]),
};

describe.for(Object.keys(SAME_TAPE))("an image in %s's format", (format) => {
  test.for(Object.keys(FORMS))("is read %s, under any name and from a stream", async (form) => {
    const image = FORMS[form](SAME_TAPE[format]);
    const hasStray = /zeroes|padded/.test(form);
    for (const name of ["a.tap", "a.aws", "a.tape", "a.tap.gz", "nameless"]) {
      const { notes, logger } = noting();
      expect([name, await contentsOf(await opened(`sim:${file(name, image)}`, { logger })), notes.length]).toEqual([
        name,
        CONTENTS,
        Number(hasStray),
      ]);
      expect((await writtenFrom(file(name, image))).contents).toBe(CONTENTS);
    }
    const { contents, notes } = await writtenFrom(Readable.from([...image].map((byte) => Buffer.of(byte))));
    expect([contents, notes.some((note) => note.includes("not part of the tape"))]).toEqual([CONTENTS, hasStray]);
  });

  test("that is cut inside a record, or whose gzip is, is refused before anything is written", async () => {
    const packed = gzipSync(SAME_TAPE[format]);
    for (const image of [
      SAME_TAPE[format].subarray(0, 18),
      packed.subarray(0, -3),
      packed.with(-6, packed.at(-6) ^ 1),
    ]) {
      await expect(open(`sim:${file("a.tap", image)}`)).rejects.toMatchObject({ code: "INVALID_FILE" });
      const { device, withOpcode } = await simulated({ type: "tape" });
      await expect(writeTapeImage(device, file("a.tap", image))).rejects.toMatchObject({ code: "INVALID_FILE" });
      expect(withOpcode(0x0a)).toEqual([]);
    }
  });
});

test.for([
  ["e11", SAME_TAPE.e11],
  ["aws", SAME_TAPE.aws],
  ["gzip", gzipSync(SAME_TAPE.simh)],
])("read-image does not add SIMH's records to %s", async ([, image]) => {
  const tape = await opened(`sim:${file("a.tap", SAME_TAPE.simh)}`);
  await expect(readTapeImage(tape, file("b.tap", image), { resume: true })).rejects.toThrow("only a plain SIMH image");
});

test("records behind a damaged word are not taken for stray bytes", async () => {
  const image = file("a.tap", Buffer.concat([SAME_TAPE.simh, bytes("02000090 6162 02000000"), SAME_TAPE.simh]));
  await expect(writtenFrom(image)).rejects.toMatchObject({ code: "INVALID_FILE" });
});

test("gzip data is unpacked up to its limit, and no further", () => {
  const fd = openSync(file("a.gz", gzipSync(Buffer.alloc(2 ** 20))));
  const unpacked = gunzipToTemporary("a.gz", fd, 2 ** 20);
  expect(unpacked.size).toBe(2 ** 20);
  expect(() => gunzipToTemporary("a.gz", fd, 2 ** 20 - 1)).toThrow("unpack it with gunzip");
  for (const each of [fd, unpacked.fd]) closeSync(each);
});

test("a SIMH record whose length is gzip's magic number is still a record", async () => {
  const word = bytes("1f8b0800");
  const image = file("a.tap", Buffer.concat([word, pattern(0x088b1f + 1), word]));
  expect((await (await opened(`sim:${image}`)).read()).data).toHaveLength(0x088b1f);
});

test("a file that two formats fit is read only as its name says", async () => {
  // One record of 8 bytes to SIMH, then a tape mark, and a record that runs to the end. To AWS, other records.
  const start = bytes("0800 0000 a000 616263646566 0800  0000 0800 4000");
  const rest = Buffer.alloc(0x400008 + 4);
  rest.writeUInt32LE(0x400008, 0x400008);
  for (let at = 0, previous = 0; at < 2 ** 20; at += 0x8006, previous = 0x8000)
    rest.set([0, 0x80, 0, previous >> 8, 0xa0, 0], at);
  await expect(open(`sim:${file("both", Buffer.concat([start, rest]))}`)).rejects.toThrow(
    "both as a SIMH and as an AWS",
  );
  expect(
    await contentsOf(await opened(`sim:${file("both.tap", Buffer.concat([start, rest]))}`)).catch(({ code }) => code),
  ).toBe("RECORD_TOO_LONG");
});

describe("sim:FILE", () => {
  const signed = (size, offset, text) => Buffer.alloc(size, 1).fill(text, offset, offset + text.length, "latin1");

  test.for([
    ["old.dsk", Buffer.alloc(1024, 1), "disk", 2],
    ["old", signed(1024, 510, "\x55\xaa"), "disk", 2],
    ["old.bin", signed(20 * 2048, 0x8001, "CD001"), "optical", 20],
    ["old.img.gz", gzipSync(Buffer.alloc(2 ** 20)), "disk", 2048],
  ])("takes %s for what it holds", async ([name, content, kind, blocks]) => {
    const device = await opened(`sim:${file(name, content)}`);
    expect([device.kind, (await device.capacity()).blocks, (await device.read(blocks - 1, 1)).length]).toEqual([
      kind,
      blocks,
      kind === "disk" ? 512 : 2048,
    ]);
  });

  test.for([
    ["a.qcow2", signed(1024, 0, "QFI\xfb"), "a qcow2 disk image"],
    ["a.dsk", signed(1024, 0, "EXTENDED CPC"), "an Amstrad floppy image"],
    ["a.tgz", gzipSync(signed(1024, 257, "ustar")), "a tar archive"],
    ["a.tap.xz", signed(100, 0, "\xfd7zXZ"), "packed with xz"],
    ["a", Buffer.alloc(100, 2), "binary data"],
  ])("says what %s seems to be", async ([name, content, seems]) => {
    await expect(open(`sim:${file(name, content)}`)).rejects.toThrow(`is not a rig file, and seems to be ${seems}`);
  });

  test("leaves out the bytes after a disk's last block, with a note", async () => {
    const { notes, logger } = noting();
    const disk = await opened(`sim:${file("a.img", pattern(1024 + 102))}`, { logger });
    expect([(await disk.capacity()).blocks, notes]).toEqual([
      2,
      [expect.stringContaining("102 bytes after the last whole block")],
    ]);
  });
});
