// A trace is read in chunks, and its bulk data stays in the file until a command needs it.
import { readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { open } from "scsi-bridge";
import { expect, onTestFinished, test } from "vitest";
import { LineFile } from "../../src/transport/trace/line-file.js";
import { parseTrace } from "../../src/transport/trace/read.js";
import { pattern, same } from "../support/bytes.js";
import { scratch } from "../support/processes.js";

const DATA = pattern(64 * 1024);

function lineFile(path, chunkBytes) {
  const file = new LineFile(path, "trace", chunkBytes);
  onTestFinished(() => file.close());
  return file;
}

async function writeAndRead(disk) {
  try {
    await disk.write(0, DATA);
    return await disk.read(0, DATA.length / 512);
  } finally {
    await disk.close();
  }
}

async function recorded() {
  const record = join(scratch(), "trace.jsonl");
  await writeAndRead(await open("sim:disk", { record }));
  return record;
}

test.for([
  ["UTF-8", (text) => Buffer.from(text)],
  ["UTF-8 with a byte order mark", (text) => Buffer.from(`\ufeff${text}`)],
  ["UTF-16LE", (text) => Buffer.from(`\ufeff${text}`, "utf16le")],
  ["UTF-16BE", (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16()],
])("lines in %s come out whole wherever the chunks end", ([, encode]) => {
  // In UTF-16, the third line has the bytes of a line feed across two characters.
  const lines = ["first\r", "", "\u0100\u0a41\u0100 é 😀", "x".repeat(50), "cut"];
  const path = join(scratch(), "lines");
  writeFileSync(path, encode(lines.join("\n")));
  for (const chunkBytes of [2, 4, 6, 16, 1024]) {
    const file = lineFile(path, chunkBytes);
    expect(
      [...file.lines()].map(({ location, text, isLast }) => [location.number, text, file.textAt(location), isLast]),
    ).toEqual(lines.map((text, index) => [index + 1, text, text, index === 4]));
  }
});

test("a parsed trace does not hold its bulk data", async () => {
  const file = await recorded();
  expect(readFileSync(file).length).toBeGreaterThan(2 * DATA.length);
  expect(JSON.stringify(parseTrace(lineFile(file))).length).toBeLessThan(DATA.length / 8);
});

test("a file is not refused for its size, but a line that no string can hold is", async () => {
  const file = await recorded();
  const line = readFileSync(file, "utf8").split("\n").length;
  truncateSync(file, 2 ** 30);
  await expect(open(`replay:${file}`)).rejects.toThrow(`${file}:${line}: this line is longer`);
});

test("a trace that is removed during its replay still replays", async () => {
  const file = await recorded();
  const disk = await open(`replay:${file}`);
  rmSync(file);
  expect(same(await writeAndRead(disk), DATA)).toBe(true);
});

test("a trace that is overwritten during its replay is refused", async () => {
  const file = await recorded();
  const disk = await open(`replay:${file}`);
  writeFileSync(file, "");
  await expect(writeAndRead(disk)).rejects.toMatchObject({
    code: "INVALID_FILE",
    message: expect.stringMatching(/:\d+: .*changed/),
  });
});

test.runIf(process.platform === "linux")("the file is closed with the device, and when opening fails", async () => {
  const file = await recorded();
  const before = readdirSync("/proc/self/fd").length;
  await writeAndRead(await open(`replay:${file}`));
  await expect(open(`replay:${file}#7`)).rejects.toThrow("no device");
  writeFileSync(file, "junk\n");
  await expect(open(`replay:${file}`)).rejects.toThrow("not a scsi-bridge trace");
  expect(readdirSync("/proc/self/fd")).toHaveLength(before);
});
