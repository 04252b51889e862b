// Runs inside the lab guest: `npm run bench [NAME...]`. docs/performance.md has the method.
import { execFileSync } from "node:child_process";
import * as commands from "./commands.js";
import * as scaling from "./scaling.js";
import * as streams from "./streams.js";

const BENCHMARKS = { ...commands, ...streams, ...scaling };
const forTheLab = Object.keys(BENCHMARKS).filter((name) => name !== "simulatedIoctls");
const names = process.argv.length > 2 ? process.argv.slice(2) : forTheLab;
const unknown = names.find((name) => !(name in BENCHMARKS));
if (unknown) throw new Error(`there is no benchmark "${unknown}"; there are ${Object.keys(BENCHMARKS).join(", ")}`);

function print({ work, peer, ours, theirs, unit, atLeast, atMost, shares }) {
  const ratio = ours / theirs;
  const figure = (value) => `${Number(value.toPrecision(3))} ${unit}`.padStart(11);
  const goal = atLeast ? `at least ${atLeast}` : atMost ? `at most ${atMost}` : "";
  const verdict = ratio < atLeast || ratio > atMost ? `${goal}: MISSED` : goal;
  console.log(
    `${work.padEnd(42)} ${figure(ours)}  ${peer.padEnd(24)} ${figure(theirs)} ${ratio.toFixed(2).padStart(6)}x  ${verdict}`,
  );
  if (shares) console.log(`    our time: ${shares}`);
}

// Each in a process of its own, so that none inherits another's heap or compiled code.
if (names.length > 1)
  for (const name of names)
    execFileSync(process.execPath, [import.meta.filename, name], { stdio: "inherit", timeout: 900_000 });
else for await (const result of await BENCHMARKS[names[0]]()) print(result);
