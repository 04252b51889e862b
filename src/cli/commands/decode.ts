import { Argument, Option, type Command } from "commander";
import type { DecodeKind, DecodeOptions } from "../../decode/results.js";
import { run } from "../run.js";

const KINDS = [
  "sense",
  "inquiry",
  "vpd",
  "mode6",
  "mode10",
  "log",
  "elements",
  "enclosure",
  "density",
  "defects",
  "capacity",
  "opcodes",
  "luns",
  "attributes",
  "position",
  "cdb",
] as const satisfies DecodeKind[];

export function addDecodeCommand(program: Command): void {
  const command = program
    .command("decode")
    .description("explain saved bytes: raw, hex, or pasted from a log or another tool")
    .addArgument(new Argument("<kind>", "what the bytes are").choices(KINDS))
    .argument("<file...>", "the file, - for stdin, or the bytes themselves in hex")
    .option("--binary", "the file is the raw bytes, even if it looks like text")
    .addOption(
      new Option("--type <kind>", "the device's type, on which the meaning of some pages and opcodes depends").choices([
        "disk",
        "tape",
        "optical",
        "changer",
      ]),
    )
    .addOption(new Option("--size <bytes>", "defects: which READ DEFECT DATA it answers").choices(["10", "12"]))
    .option("--medium-types", "density: the reply lists medium types, even if it does not look so")
    .addHelpText("after", "\nExamples:\n  scsi-bridge decode sense 3/11/00\n  dmesg | scsi-bridge decode sense -")
    .action((kind: DecodeKind, words: string[], { size, ...flags }: Omit<DecodeOptions, "size"> & { size?: string }) =>
      run(command, async (context) => {
        const options = { ...flags, size: size === undefined ? undefined : size === "10" ? 10 : 12 } as const;
        return (await import("./decoding.js")).decodeSaved(kind, words, options, context);
      }),
    );
}
