import { fileURLToPath } from "node:url";
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { open } from "scsi-bridge";

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 5);
const WARM_UP_ROUNDS = 3;

export const CLI = fileURLToPath(new URL("../../dist/bin/scsi-bridge.cjs", import.meta.url));

export const lab = (name) => `/run/lab/${name}`;

export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

/** For each median that has been given out: how far the furthest rounds lay below and above it, as shares of it. */
export const spreads = [];

export function medianWithSpread(values) {
  const middle = median(values);
  spreads.push([Math.min(...values), Math.max(...values)].map((value) => value / middle - 1));
  return middle;
}

export async function seconds(work) {
  const started = performance.now();
  await work();
  return (performance.now() - started) / 1000;
}

/** Runs the contenders in turn, round after round, so that a slow spell hits them all. Returns each one's median. */
export async function alternate(contenders, rounds = ROUNDS, warmUpRounds = WARM_UP_ROUNDS) {
  const results = contenders.map(() => []);
  for (let round = -warmUpRounds; round < rounds; round++) {
    for (const [index, contender] of contenders.entries()) {
      const result = await contender();
      if (round >= 0) results[index].push(result);
    }
  }
  return results.map(medianWithSpread);
}

export function tool(command, ...args) {
  const { status, stdout, stderr, error } = spawnSync(command, args.map(String), {
    encoding: "utf8",
    timeout: 120_000,
  });
  if (status !== 0) throw error ?? new Error(`${command} ended with ${status}:\n${stdout}${stderr}`);
  return stdout + stderr;
}

/** The seconds that a tool says it took, which leave its own start out. */
export function reportedSeconds(command, ...args) {
  const said = tool(command, ...args);
  const found = /(\d+\.\d+) s(ecs)?\b/.exec(said);
  if (!found) throw new Error(`${command} did not say how long it took:\n${said}`);
  return Number(found[1]);
}

export async function withDevice(address, options, work) {
  const device = await open(address, options);
  try {
    await device.testUnitReady();
    return await work(device);
  } finally {
    await device.close();
  }
}

/** Changes one of scsi_debug's parameters for the length of `work`. */
export async function withDebugSetting(name, value, work) {
  const file = `/sys/bus/pseudo/drivers/scsi_debug/${name}`;
  const before = readFileSync(file);
  writeFileSync(file, String(value));
  try {
    return await work();
  } finally {
    writeFileSync(file, before);
    // Ending an ndelay brings back the module's default delay, not ours.
    if (name === "ndelay") writeFileSync("/sys/bus/pseudo/drivers/scsi_debug/delay", "0");
  }
}
