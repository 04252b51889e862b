import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scanTape } from "scsi-bridge";
import { expect, test } from "vitest";
import { contentsOf, opened } from "../support/devices.js";
import { output, run, scratch } from "../support/processes.js";
import { SAME_TAPE } from "../support/simh.js";

test.for([
  ["plain", ["-d"]],
  ["compressed", []],
])("a %s image that hetinit has labelled has the labels", async ([, flags]) => {
  const file = join(scratch(), "labelled");
  await output("hetinit", [...flags, file, "VOL123", "OWNER"]);
  const { files } = await scanTape(await opened(`sim:${file}`));
  expect(files).toMatchObject([
    { records: 2, bytes: 160, labels: [expect.stringMatching(/^VOL1VOL123/), expect.stringMatching(/^HDR1/)] },
  ]);
});

test("what hetupd has cut into chunks is read whole, and tapemap counts the files and records that we do", async () => {
  const [file, chunked] = ["a.aws", "chunked.aws"].map((name) => join(scratch(), name));
  const header = (length, previous, flags) =>
    Buffer.of(length & 255, length >> 8, previous & 255, previous >> 8, flags, 0);
  writeFileSync(
    file,
    Buffer.concat([
      header(10000, 0, 0xa0),
      Buffer.alloc(10000, 7),
      header(9, 10000, 0xa0),
      Buffer.alloc(9, 8),
      header(0, 9, 0x40),
    ]),
  );
  const { stdout, stderr } = await run("tapemap", [file]);
  expect(stdout + stderr).toContain("File 1: Blocks=2, block size min=9, max=10000");
  await output("hetupd", ["-s", file, chunked]);
  for (const image of [file, chunked])
    expect((await scanTape(await opened(`sim:${image}`))).files).toMatchObject([
      {
        recordSizes: [
          { bytes: 10000, count: 1 },
          { bytes: 9, count: 1 },
        ],
      },
    ]);
});

test("hetupd takes the tests' own AWS image, and what it compresses is the same tape", async () => {
  const [file, packed] = ["a.aws", "a.het"].map((name) => join(scratch(), name));
  writeFileSync(file, SAME_TAPE.aws);
  await output("hetupd", ["-z", file, packed]);
  expect(await contentsOf(await opened(`sim:${packed}`))).toBe("abc de | f | |");
});
