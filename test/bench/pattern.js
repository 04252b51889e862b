// What qualify's pattern costs the processor. Needs no lab.
import { randomBytes } from "node:crypto";
import { Pattern } from "../../dist/validation/qualify/pattern.js";
import { alternate } from "./measure.js";

const [BLOCKS, COMMANDS, BUDGET_MS] = [2048, 1024, 150];

const processorMs = (work) => () => {
  const before = process.cpuUsage();
  work(new Pattern({ run: RUN, pass: 0, blockSize: 512, blocks: BLOCKS }));
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
};
const RUN = randomBytes(8);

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
