import type { Command } from "commander";
import { existsSync } from "node:fs";
import { ScsiError } from "../../base/errors.js";
import { refuseStorageDevice } from "../../files/storage-nodes.js";
import { saveReport } from "../outputs/reports.js";
import { run } from "../run.js";

export function addCloneCommand(program: Command): void {
  const command = program
    .command("clone")
    .description("write a rig that answers as these devices do; it only asks, and copies no medium")
    .argument("<device...>", "their addresses; name a changer's drives too")
    .requiredOption("--output <file>", "the new rig file")
    .option("--anonymize", "replace serial numbers and bar codes")
    .action((addresses: string[], { output, anonymize }: { output: string; anonymize?: boolean }) =>
      run(command, async (context) => {
        refuseStorageDevice(output);
        if (existsSync(output))
          throw new ScsiError(
            "INVALID_FILE",
            `${output} exists, and may have been edited; remove it, or choose another name`,
          );
        for (const address of addresses) await context.open(address);
        const { rig, notReproduced } = await (
          await import("../../clone/index.js")
        ).clone(context.devices, { signal: context.work.signal, anonymize });
        const text = JSON.stringify(rig, null, 2);
        const failure = saveReport(output, `${text}\n`, { mustBeNew: true });
        if (failure !== undefined) return { json: { rig, notReproduced }, text, failure };
        const devices = Object.keys(rig.devices).map((name) => `sim:${output}#${name}`);
        return {
          json: { output, devices, notReproduced },
          text: [...devices, "not reproduced:", ...notReproduced.map((what) => `  ${what}`)].join("\n"),
        };
      }),
    );
}
