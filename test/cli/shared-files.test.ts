// Two commands, or two arguments, that name one file.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test, vi } from "vitest";
import { cli, scratch, startCli } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

test.for(["read", "rescue"])("a second %s into a new file is refused while the first writes it", async (verb) => {
  const file = join(scratch(), "image");
  const slow = rigFile({ unit: { type: "disk", blocks: 2 ** 31 } });
  const first = startCli(["disk", slow, verb, "--output", file, ...(verb === "rescue" ? ["--map", `${file}.a`] : [])]);
  try {
    await vi.waitFor(() => expect(existsSync(file)).toBe(true), { timeout: 60_000 });
    await sleep(50);
    first.child.kill("SIGSTOP");
    for (const line of ["disk sim:disk read --output", "validate sim:disk --html", "tape sim:tape write --manifest"]) {
      const { stderr } = await cli([...line.split(" "), file], { input: "data" });
      expect([line, stderr]).toEqual([line, expect.stringMatching(/another scsi-bridge job is writing/)]);
    }
  } finally {
    first.child.kill("SIGKILL");
    await first.done;
  }
});

test("an output may be neither the rig file, its state, nor the trace being recorded", async () => {
  const rig = rigFile({ unit: { type: "disk", blocks: 8 } });
  const [state, trace] = [join(scratch(), "state"), join(scratch(), "trace.jsonl")];
  await cli(["disk", rig, "write", "--state", state], { input: Buffer.alloc(512, 1) });
  const kept = readdirSync(state).map((name) => join(state, name));
  expect(kept).not.toEqual([]);
  for (const file of [rig.slice(4), ...kept]) {
    const before = readFileSync(file);
    const result = await cli(["disk", rig, "read", "--state", state, "--output", file]);
    expect([file, result.stderr]).toEqual([file, expect.stringMatching(/refused, because/)]);
    expect(readFileSync(file).subarray(0, before.length)).toEqual(before);
  }
  expect((await cli(["disk", rig, "read", "--record", trace, "--output", trace])).stderr).toMatch(/refused, because/);
});

test("two reports cannot share a file", async () => {
  const file = join(scratch(), "report");
  expect(await cli(["validate", "sim:disk", "--html", file, "--junit", file])).toMatchObject({ code: 2 });
});
