import { join } from "node:path";
import { createRig, serve } from "scsi-bridge/simulator";
import { openTestBench } from "scsi-bridge/testing";
import { onTestFinished } from "vitest";
import { scratch } from "./processes.js";

/** A bench for the length of one test. */
export async function benchOf(devices, options) {
  const bench = await openTestBench(devices, options);
  onTestFinished(bench.close);
  return bench;
}

/** One simulated device on loopback, for the length of one test. */
export async function servedRig(description) {
  const rig = createRig({ devices: { unit: description } });
  const server = await serve(rig, { port: 0 });
  onTestFinished(() => server.close());
  return { url: server.units[0].url, operator: rig.device() };
}

/** What `work` gives on the simulator, on the served device, and from the recording of that. */
export async function onEveryBackend(description, work, options = {}, byHand = undefined) {
  const { url, operator } = await servedRig(description);
  const devices = { unit: { address: url, fallback: description, destructive: true, ...options } };
  const trace = join(scratch(), "trace.jsonl");
  const onOperator = byHand && ((request) => byHand(operator, request));
  const results = {};
  for (const settings of [{ backend: "simulator" }, { record: trace, onOperator }, { replay: trace }]) {
    await using bench = await openTestBench(devices, settings);
    results[bench.backend] = await work(bench);
  }
  return results;
}
