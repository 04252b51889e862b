// Runs inside the lab guest: `npm run bench [NAME...]`. docs/performance.md has the method.
import { existsSync, writeFileSync } from "node:fs";
import * as bursts from "./bursts.js";
import * as commands from "./commands.js";
import * as hashing from "./hashing.js";
import * as ltfs from "./ltfs.js";
import { spreads } from "./measure.js";
import * as pastes from "./pastes.js";
import * as pattern from "./pattern.js";
import * as records from "./records.js";
import * as remote from "./remote.js";
import * as rescue from "./rescue.js";
import * as scaling from "./scaling.js";
import * as simulator from "./simulator.js";
import * as streams from "./streams.js";
import { runWatched } from "./watchdog.js";

const BENCHMARKS = {
  ...commands,
  ...streams,
  ...scaling,
  ...bursts,
  ...records,
  ...remote,
  ...hashing,
  ...ltfs,
  ...pastes,
  ...pattern,
  ...rescue,
  ...simulator,
};
const OUTSIDE_THE_LAB = [
  "simulatedIoctls",
  "simulatedAppends",
  "runningDry",
  "hashing",
  "recordCost",
  "ltfsIndex",
  "pastes",
  "qualifyPattern",
  "shelfMemory",
  "iscsiCopy",
  "failedReads",
  "healthyRescue",
];
const forTheLab = Object.keys(BENCHMARKS).filter((name) => !OUTSIDE_THE_LAB.includes(name));
const names = process.argv.length > 2 ? process.argv.slice(2) : forTheLab;
const unknown = names.find((name) => !(name in BENCHMARKS));
if (unknown) throw new Error(`there is no benchmark "${unknown}"; there are ${Object.keys(BENCHMARKS).join(", ")}`);

function print({ work, peer, ours, theirs, unit, shares, digits = 3 }) {
  const figure = (value) => `${Number(value.toPrecision(digits))} ${unit}`.padStart(11);
  console.log(
    `${work.padEnd(42)} ${figure(ours)}  ${peer.padEnd(24)} ${figure(theirs)} ${(ours / theirs).toFixed(2).padStart(6)}x`,
  );
  const percent = (share) => `${share < 0 ? "" : "+"}${Math.round(100 * share)}%`;
  const ranges = spreads.splice(0).map((range) => range.map(percent).join(" to "));
  if (ranges.length > 0) console.log(`    each one's rounds, about its median: ${ranges.join("; ")}`);
  if (shares) console.log(`    our time: ${shares}`);
}

// scsi_debug refuses a new delay while one of the kernel's polls is running.
if (existsSync("/run/lab")) writeFileSync("/sys/module/block/parameters/events_dfl_poll_msecs", "0");

// Each in a process of its own, so that none inherits another's heap or compiled code.
if (process.env.BENCH_WATCHED) for await (const result of await BENCHMARKS[names[0]]()) print(result);
else for (const name of names) await runWatched([import.meta.filename, name]);
