import type { Command } from "commander";
import { messageOf, ScsiError } from "../../scsi/errors.js";
import { table } from "../../scsi/text.js";
import { decodeText, readNamedFile } from "../../transport/text-file.js";
import type { ValidationLevel } from "../../validation/check.js";
import { formatReport, listChecks, validate } from "../../validation/index.js";
import type { ValidationReport } from "../../validation/report.js";
import type { Context, Output } from "../context.js";
import { Exit } from "../exit-codes.js";
import { numberOption } from "../numbers.js";
import { checkReportFile, saveReport } from "../outputs/reports.js";
import { run } from "../run.js";

interface Options {
  motion?: boolean;
  cartridge?: string;
  list?: boolean;
  only?: string[];
  except?: string[];
  repeat?: number;
  baseline?: string;
  junit?: string;
  html?: string;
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
  const { only, except, cartridge, repeat } = options;
  const level: ValidationLevel = context.options.destructive ? "destructive" : options.motion ? "motion" : "read";
  const baseline = options.baseline === undefined ? undefined : readBaseline(options.baseline);
  for (const address of addresses) await context.open(address);
  if (options.list) {
    const checks = await listChecks(context.devices, { level, only, except });
    return { json: { checks }, text: table(checks.map((check) => [check.device, check.id, check.level, check.rule])) };
  }
  const files = (["junit", "html"] as const).flatMap((format) =>
    options[format] === undefined ? [] : [[format, options[format]] as const],
  );
  for (const [, file] of files) checkReportFile(file);
  const report = await validate(context.devices, { ...context.work, level, only, except, cartridge, repeat, baseline });
  let failure: unknown;
  for (const [format, file] of files) {
    const error = saveReport(file, await formatReport(report, format));
    if (error !== undefined && failure !== undefined) context.note(messageOf(error));
    failure ??= error;
  }
  return {
    failure,
    // Each device has its own backend, and the first one's must not pass for them all.
    json: { ...(addresses.length > 1 && { device: undefined, backend: undefined }), ...report },
    text: await formatReport(report, "text"),
    exitCode: report.ok ? Exit.Success : report.interrupted ? Exit.Interrupted : Exit.Negative,
  };
}

const patterns = (text: string, earlier: string[] = []) => [
  ...earlier,
  ...text.split(",").map((pattern) => pattern.trim()),
];

const LEVEL_HELP = `
Levels:
  (default)      changes nothing
  --motion       may lock, eject and move, and puts everything back
  --destructive  may also write: it overwrites tapes, and a few blocks of a disk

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
    .option("--junit <file>", "also write JUnit XML")
    .option("--html <file>", "also write one self-contained page")
    .addHelpText("after", LEVEL_HELP)
    .action((addresses: string[], options: Options) =>
      run(command, (context) => validateDevices(context, addresses, options)),
    );
}
