// The sweep of whole jobs. They send many commands each, so they meet one fault of each kind, or all with SWEEP_ALL.
import { expect, test } from "vitest";
import { sweep } from "./sweep.js";
import { TAPE_JOBS } from "./tape-jobs.js";

const OF_EACH_KIND = [
  ..."0/00/00 2/3A/00 3/0C/00 5/24/00 6/28/00 6/2A/11".split(" "),
  ...["status 24", "deferred 3/0C/00", "a reset before", "link lost after"],
];

test.for(Object.keys(TAPE_JOBS))(
  "%s has its effect or fails, whatever the fault",
  { timeout: 600_000 },
  async (name) => {
    const { runs, wrong } = await sweep(TAPE_JOBS[name], process.env.SWEEP_ALL ? undefined : OF_EACH_KIND);
    expect(runs).toBeGreaterThan(200);
    expect(wrong, `${wrong.length} of ${runs} runs`).toEqual([]);
  },
);
