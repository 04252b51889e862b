// What qualify costs in processor time and in memory. Needs no lab.
import { execFile } from "node:child_process";
import { randomBytes } from "node:crypto";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { createRig, serve } from "scsi-bridge/simulator";
import { Pattern } from "../../dist/validation/qualify/pattern.js";
import { alternate, CLI } from "./measure.js";

const [BLOCKS, COMMANDS, BUDGET_MS] = [2048, 1024, 150];

const processorMs = (work) => () => {
  const before = process.cpuUsage();
  work(new Pattern({ run: RUN, pass: 0, blockSize: 512, blocks: BLOCKS }));
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
};
const RUN = randomBytes(8).toString("hex");

export async function* qualifyPattern() {
  // More buffers than the processor's cache holds, as when data has just arrived from 24 disks.
  const source = new Pattern({ run: RUN, pass: 0, blockSize: 512, blocks: BLOCKS });
  const arrived = Array.from({ length: 96 }, (_, index) => Buffer.from(source.at(index * BLOCKS)));
  const [making, checking] = await alternate([
    processorMs((pattern) => {
      for (let index = 0; index < COMMANDS; index++) pattern.at(index * BLOCKS);
    }),
    processorMs((pattern) => {
      for (let index = 0; index < COMMANDS; index++)
        if (pattern.differences((index % 96) * BLOCKS, arrived[index % 96]).length > 0) throw new Error("it differs");
    }),
  ]);
  const common = { peer: "the budget", theirs: BUDGET_MS, unit: "ms" };
  yield { ...common, work: "making 1 GiB of pattern", ours: making };
  yield { ...common, work: "checking it", ours: checking };
}

const SHELF = 24;
const PEAK = `process.on("exit", () => console.error("peak", process.resourceUsage().maxRSS))`;

/** The disks are served by this process, so that their data is not counted. */
export async function* shelfMemory() {
  const disks = Array.from({ length: SHELF }, (_, bay) => [`d${bay}`, { type: "disk", blocks: 2 ** 17 }]);
  const server = await serve(createRig({ devices: Object.fromEntries(disks) }), { port: 0 });
  const directory = mkdtempSync(join(tmpdir(), "shelf-"));
  const addresses = disks.map((_, lun) => `iscsi://127.0.0.1:${server.port}/${server.targetName}/${lun}`);
  const options = ["--overwrite", "--destructive", "--passes", "4", "--checkpoint", join(directory, "c.json")];
  const hook = ["--import", `data:text/javascript,${PEAK}`];
  try {
    const { stderr } = await promisify(execFile)(process.execPath, [...hook, CLI, "qualify", ...addresses, ...options]);
    const ours = Number(/peak (\d+)/.exec(stderr)[1]) / 1024;
    yield { work: "peak memory, overwriting 24 disks", ours, peer: "the budget", theirs: 300, unit: "MiB" };
  } finally {
    await server.close();
    rmSync(directory, { recursive: true });
  }
}
