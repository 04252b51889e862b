// Records the everyday jobs with a built checkout: node test/traces/record.js CHECKOUT FOLDER
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { JOBS, perform } from "./jobs.js";

const [checkout, folder] = process.argv.slice(2);
const load = (entry) => import(resolve(checkout, "dist", entry, "index.js"));
const [library, { createRig }, { ScsiDriver }, scsi] = await Promise.all(
  ["", "simulator", "netware", "scsi"].map(load),
);

mkdirSync(folder, { recursive: true });
const results = [];
for (const [name, job] of Object.entries(JOBS)) {
  const rig = createRig({ devices: { unit: job.device } });
  const record = join(folder, `${name}.jsonl`);
  rmSync(record, { force: true });
  const open = (unit) => library.open(rig.device(unit).transport(), { record });
  const result = await perform(job, open, { ...library, rig, ScsiDriver, scsi });
  results.push(`${JSON.stringify(name)}: ${JSON.stringify(result)}`);
}
writeFileSync(join(folder, "results.json"), `{\n${results.join(",\n")}\n}\n`);
