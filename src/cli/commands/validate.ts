import type { Command } from "commander";
import { ScsiError } from "../../base/errors.js";
import { table } from "../../base/text.js";
import { decodeText, readNamedFile } from "../../files/text-file.js";
import type { ValidationLevel } from "../../validation/check.js";
import { listChecks, validate } from "../../validation/index.js";
import type { ValidationReport } from "../../validation/report.js";
import type { Context, Output } from "../context.js";
import { numberOption } from "../numbers.js";
import { run } from "../run.js";
import { addReportOptions, runSuite, type ReportOptions } from "./suite.js";

interface Options extends ReportOptions {
  motion?: boolean;
  cartridge?: string;
  list?: boolean;
  only?: string[];
  except?: string[];
  repeat?: number;
  baseline?: string;
  strictBaseline?: boolean;
}

const MAX_BASELINE_BYTES = 64 * 2 ** 20;

function readBaseline(file: string): ValidationReport {
  const text = decodeText(readNamedFile(file, "baseline", MAX_BASELINE_BYTES));
  try {
    return JSON.parse(text) as ValidationReport;
  } catch {
    throw new ScsiError("INVALID_FILE", `${file}: this is not JSON; a baseline is what "validate --json" printed`);
  }
}

async function validateDevices(context: Context, addresses: string[], options: Options): Promise<Output> {
  const { only, except, cartridge, repeat, strictBaseline } = options;
  const level: ValidationLevel = context.options.destructive ? "destructive" : options.motion ? "motion" : "read";
  const baseline = options.baseline === undefined ? undefined : readBaseline(options.baseline);
  if (options.list) {
    for (const address of addresses) await context.open(address);
    const checks = await listChecks(context.devices, { level, only, except });
    return { json: { checks }, text: table(checks.map((check) => [check.device, check.id, check.level, check.rule])) };
  }
  return runSuite(context, addresses, options, (devices) =>
    validate(devices, { ...context.work, level, only, except, cartridge, repeat, baseline, strictBaseline }),
  );
}

const patterns = (text: string, earlier: string[] = []) => [
  ...earlier,
  ...text.split(",").map((pattern) => pattern.trim()),
];

const LEVEL_HELP = `
Levels:
  (default)      changes nothing
  --motion       may lock, eject and move, and puts everything back
  --destructive  may also write: it overwrites tapes, and blocks across a disk, which it restores

Name a library's drives along with it. They are then written only on the --cartridge.`;

export function addValidateCommand(program: Command): void {
  const command = program
    .command("validate")
    .description("check that devices behave as the standards and NetWare expect")
    .argument("<device...>", "their addresses")
    .option("--motion", "also run the checks that lock, eject and move")
    .option("--cartridge <barcode>", "with --destructive: the one cartridge of a library that may be written")
    .option("--list", "show what would run, and run nothing")
    .option("--only <ids>", "only these checks, such as spc.mode or 'smc.*,netware'", patterns)
    .option("--except <ids>", "leave these checks out", patterns)
    .option("--repeat <rounds>", "soak, and report latency percentiles", numberOption("--repeat"))
    .option("--baseline <file>", "an earlier --json report; only new failures then fail")
    .option("--strict-baseline", "also fail for a device of the baseline that is missing, or a changed saved setting");
  addReportOptions(command)
    .addHelpText("after", LEVEL_HELP)
    .action((addresses: string[], options: Options) =>
      run(command, (context) => validateDevices(context, addresses, options)),
    );
}
