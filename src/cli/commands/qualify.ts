import { Option, type Command } from "commander";
import { ScsiError } from "../../base/errors.js";
import type { WorkOptions } from "../../devices/options.js";
import { qualify } from "../../validation/index.js";
import type { QualifyOptions } from "../../validation/qualify/options.js";
import type { Context, Output } from "../context.js";
import { durationOption, numberOption } from "../numbers.js";
import { run } from "../run.js";
import { addReportOptions, runSuite, type ReportOptions } from "./suite.js";

type Options = Omit<QualifyOptions, "limitBytes" | "minBytesPerSecond" | "maxReadMs" | keyof WorkOptions> &
  ReportOptions & {
    limit?: number;
    minRate?: number;
    maxReadTime?: number;
  };

function qualifyDevices(context: Context, addresses: string[], options: Options): Promise<Output> {
  const { junit, html, limit: limitBytes, minRate: minBytesPerSecond, maxReadTime: maxReadMs, ...rest } = options;
  if (options.overwrite && !context.options.destructive)
    throw new ScsiError(
      "DESTRUCTIVE_REFUSED",
      "--overwrite destroys the data on every device named, so it needs --destructive too",
    );
  const settings = { ...rest, ...context.work, limitBytes, minBytesPerSecond, maxReadMs };
  return runSuite(context, addresses, { junit, html, checkpoint: options.checkpoint }, (devices) =>
    qualify(devices, settings),
  );
}

const HELP = `
Without --overwrite nothing is written. A disk is then read, and a tape drive is incomplete.
Name a library's drives along with it. They are then written only on the --cartridge.
Name a shelf's enclosure along with its disks, and the report has each disk's bay.`;

export function addQualifyCommand(program: Command): void {
  const command = program
    .command("qualify")
    .description("find out whether disks, tape drives and changers are fit for use, all at once")
    .argument("<device...>", "their addresses")
    .option("--overwrite", "with --destructive: write a pattern over each disk and tape, and compare it")
    .option("--passes <count>", "how often to go over each medium", numberOption("--passes"))
    .option("--motion", "let changers move their cartridges")
    .option("--cartridge <barcode>", "with --overwrite: the one cartridge of a library that may be written")
    .option(
      "--limit <bytes>",
      "how much of a disk to examine, or to write on a tape, such as 10G",
      numberOption("--limit"),
    )
    .option("--limit-slots <count>", "how many of a changer's slots to visit", numberOption("--limit-slots"))
    .addOption(
      new Option("--self-test <kind>", "a disk's own test; short unless given").choices(["short", "long", "none"]),
    )
    .option("--min-rate <bytes>", "fail below this many bytes a second, such as 100M", numberOption("--min-rate"))
    .option("--max-read-time <time>", "fail if one read of a disk takes longer", durationOption("--max-read-time"))
    .option(
      "--max-grown-defects <count>",
      "fail a disk with more grown defects or reallocated sectors",
      numberOption("--max-grown-defects"),
    )
    .option(
      "--max-weak-blocks <count>",
      "fail a disk with more blocks that needed error recovery",
      numberOption("--max-weak-blocks"),
    )
    .option("--checkpoint <file>", "keep the progress in this file, and go on from it if it exists");
  addReportOptions(command)
    .addHelpText("after", HELP)
    .action((addresses: string[], options: Options) =>
      run(command, (context) => qualifyDevices(context, addresses, options)),
    );
}
