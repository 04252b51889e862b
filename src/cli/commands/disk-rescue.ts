import { invalidArgument } from "../../base/errors.js";
import { counted } from "../../base/text.js";
import type { BlockDevice } from "../../devices/block/block-device.js";
import type { Extent } from "../../scsi/extents.js";
import { Exit } from "../exit-codes.js";
import type { Verb } from "../verbs.js";

export interface RescueFlags {
  output?: string;
  map?: string;
  retries?: number;
  transferSize?: number;
}

export const totalBlocks = (runs: Extent[]): number => runs.reduce((sum, { blocks }) => sum + blocks, 0);
export const runLine = ({ lba, blocks }: Extent): string =>
  blocks === 1 ? `  ${lba}` : `  ${lba}-${lba + blocks - 1}`;

export const rescueVerb: Verb<BlockDevice, RescueFlags> = {
  help: "image a failing disk to --output, with a ddrescue --map to resume from; exit 1 if blocks are missing",
  options: ["output", "map", "retries", "transferSize"],
  async run(disk, _args, { output, map, retries, transferSize }, { work }) {
    if (!output || !map || output === "-" || map === "-")
      throw invalidArgument("rescue needs two files: --output IMAGE and --map FILE");
    const { rescue } = await import("../../jobs/rescue/rescue.js");
    const result = await rescue(disk, { ...work, image: output, map, retries, transferBytes: transferSize });
    const { blocks, rescued, unreadable, blank } = result;
    const blanks = blank ? `, of which ${totalBlocks(blank)} blank` : "";
    const summary = `${rescued} of ${counted(blocks, "block")} rescued, ${blocks - rescued} unreadable${blanks}`;
    return {
      json: result,
      text: [summary, ...unreadable.map(runLine)].join("\n"),
      exitCode: rescued < blocks ? Exit.Negative : Exit.Success,
    };
  },
};
