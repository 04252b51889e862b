import { expect, test } from "vitest";
import { JOBS } from "./jobs.js";
import { SILENT_FAULTS } from "./silent-faults.js";
import { sweep, sweepPairs } from "./sweep.js";
import { TAPE_JOBS } from "./tape-jobs.js";

// A new process cannot know where an earlier one left the tape, unless the drive reports what has happened since.
const ALL = Object.fromEntries(Object.entries({ ...JOBS, ...TAPE_JOBS }).filter(([, job]) => !job.reportedFaultsOnly));
const SILENT = Object.keys(SILENT_FAULTS);

test.for(Object.keys(ALL))(
  "%s has its effect or fails, whatever happens unreported before whichever command",
  async (name) => {
    const { runs, wrong } = await sweep(ALL[name], SILENT);
    expect(runs).toBeGreaterThan(SILENT.length);
    expect(wrong, `${wrong.length} of ${runs} runs`).toEqual([]);
  },
);

test.for(Object.keys(ALL))("%s has its effect or fails under pairs of faults", async (name) => {
  expect((await sweepPairs(ALL[name], Number(process.env.SWEEP_PAIRS ?? 30))).wrong).toEqual([]);
});

test.for(Object.keys(ALL).filter((name) => ALL[name].run.length > 1))(
  "%s ends in order after an abort at any command",
  async (name) => {
    expect((await sweep(ALL[name], ["abort"])).wrong).toEqual([]);
  },
);

test("the sweep catches a writer that does not ask where the tape is", async () => {
  const raw = (tape, cdb, dataOut) => tape.execute({ cdb: Buffer.from(cdb, "hex"), dataOut });
  async function run(open) {
    const tape = await open();
    await tape.spaceToEndOfData();
    await tape.testUnitReady();
    for (const record of ["c1", "c2", "c3"]) await raw(tape, "0a0000000200", Buffer.from(record));
    await raw(tape, "100000000100");
  }
  const { wrong } = await sweep({ ...JOBS.append, run }, ["another program's rewind"]);
  expect(wrong).toContainEqual(expect.stringMatching(/harmed other data/));
  expect(wrong).toContainEqual(expect.stringMatching(/without its effect/));
});
