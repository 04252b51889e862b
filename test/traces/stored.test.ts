// Traces outlive releases. Revision 1 was recorded by release d420483, 3 by cc0e24a and 5 by 79b6023.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import * as library from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";
import * as scsi from "scsi-bridge/scsi";
import { describe, expect, test } from "vitest";
import { COMMAND_REVISION } from "../../src/transport/trace/format.js";
import { ROOT } from "../support/processes.js";
import { JOBS, perform } from "./jobs.js";

const TRACES = join(ROOT, "test/fixtures/traces");

function replayOf(folder, job) {
  const warnings = [];
  const logger = { trace() {}, debug() {}, warn: (_, message) => warnings.push(message) };
  const connect = (name = "unit") =>
    library.open(`replay:${join(TRACES, folder, job)}.jsonl#${name === "unit" ? 0 : 1}`, { logger });
  return { connect, warnings };
}

describe.for(readdirSync(TRACES))("%s", (folder) => {
  const results = JSON.parse(readFileSync(join(TRACES, folder, "results.json"), "utf8"));
  test.for(Object.keys(results))("%s replays whole, with the results that it had", async (job) => {
    const { connect, warnings } = replayOf(folder, job);
    expect(await perform(JOBS[job], connect, { ...library, ScsiDriver, scsi })).toMatchObject(results[job]);
    expect(
      warnings.filter(
        (warning) => !/another release|had no filemark|source was empty|is unreadable|key replaces/.test(warning),
      ),
    ).toEqual([]);
  });
});

test("this revision has traces too, which replay strictly, so that other commands need another revision", () => {
  expect(readdirSync(TRACES)).toContain(`revision-${COMMAND_REVISION}`);
});

describe("a trace of another revision", () => {
  const record = (fill) => Buffer.from(Array.from({ length: 1024 }, (_, index) => (index * 7 + fill) % 251));

  test.for([
    ["another move", "changer", (changer) => changer.load(3), /MOVE MEDIUM .* was expected/],
    ["another setting", "tape-records", (tape) => tape.setBlockSize(1024), /its data from byte/],
    [
      "other bytes",
      "tape-records",
      (tape) => tape.setBlockSize(512).then(() => tape.write(record(1))),
      /WRITE\(6\) .* its data from byte 0/,
    ],
    ["a filemark too many", "tape-records", (tape) => tape.writeFilemarks(), /WRITE FILEMARKS .* was sent/],
    ["a lock that was never set", "tape-records", (tape) => tape.lock(), /PREVENT .* was sent/],
    ["a setting left out", "tape-care", (tape) => tape.eject(), /PREVENT .* was expected/],
    ["blocks that were never read", "disk-image", (disk) => disk.read(31, 1), /READ\(10\) .* was sent/],
  ])("still refuses %s", async ([, job, work, message]) => {
    await expect(work(await replayOf("revision-1", job).connect())).rejects.toMatchObject({
      code: "REPLAY_MISMATCH",
      message: expect.stringMatching(message),
    });
  });

  test("answers a query that it lacks as it last did, or as a device without it, with one warning", async () => {
    const { connect, warnings } = replayOf("revision-1", "disk-format");
    const disk = await connect();
    for (let count = 0; count < 3; count++) expect((await disk.capacity()).blockSize).toBe(512);
    await expect(disk.logSense(0x0d)).rejects.toMatchObject({ sense: { key: 5, asc: 0x20 } });
    await disk.flush();
    expect(warnings).toHaveLength(1);
  });

  test("skips a query that is no longer sent, and gives no answer that a later command has made untrue", async () => {
    const disk = await replayOf("revision-1", "disk-format").connect();
    await disk.format({ blockSize: 1024 });
    await expect(disk.capacity()).rejects.toMatchObject({ sense: { key: 5, asc: 0x20 } });
  });
});
