import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { bytes } from "../support/bytes.js";
import { CLI, cli, run, scratch } from "../support/processes.js";

const IMAGE = bytes("01000000 6100 01000000 00000000 00000000 02000000 6262 02000000 ffffffff");

test("an image goes in and out through pipes, and a full disk is an error", async () => {
  const directory = scratch();
  const tape = ["--state", directory, "tape", "sim:tape"];
  expect((await cli([...tape, "write-image"], { input: IMAGE })).stdout).toBe(
    "2 records, 2 filemarks, 3 bytes written\n",
  );
  expect(await cli([...tape, "read-image"])).toMatchObject({ code: 0, data: IMAGE });
  expect((await cli([...tape, "scan"])).stdout).toMatch(/^2 +1 +2 +1 x 2 +no filemark$/m);
  expect(await cli([...tape, "read-image", "--output", "/dev/full"])).toMatchObject({
    code: 3,
    stderr: expect.stringContaining("ENOSPC"),
  });
});

test("a file that cannot grow is an error", async () => {
  const args = [process.execPath, CLI, "tape", "sim:tape", "read-image", "--output", join(scratch(), "a.tap")];
  expect(await run("bash", ["-c", 'ulimit -f 0; exec "$@"', "bash", ...args])).toMatchObject({
    code: 3,
    stderr: expect.stringContaining("a.tap cannot be written"),
  });
});

test("an image with a bad record exits with 1, also when an earlier run met it", async () => {
  const directory = scratch();
  const [tape, file] = [["--state", directory, "tape", "sim:tape"], join(scratch(), "a.tap")];
  await cli([...tape, "write-image"], { input: IMAGE });
  writeFileSync(file, Buffer.concat([bytes("02000080 0000 02000080"), IMAGE.subarray(10, -4)]));
  expect(await cli([...tape, "read-image", "--resume", "--output", file])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("1 unreadable record"),
  });
});

test.for(["read", "read-image --resume"])(
  "%s does not write to the image that the simulated tape is read from",
  async (verb) => {
    const [image, contents] = [join(scratch(), "source.tap"), Buffer.from("0200000068690200000000000000", "hex")];
    writeFileSync(image, contents);
    const { stderr } = await cli(["tape", `sim:${image}`, ...verb.split(" "), "--output", image]);
    expect([stderr, readFileSync(image)]).toEqual([expect.stringContaining("image of a simulated medium"), contents]);
  },
);
