// What `validate` and `qualify` share: several devices in, one report out.
import type { Command } from "commander";
import { invalidArgument, messageOf, ScsiError } from "../../base/errors.js";
import { counted, withoutSecrets } from "../../base/text.js";
import type { AnyDevice } from "../../devices/create.js";
import { regularFileAt } from "../../files/replace-file.js";
import { formatReport } from "../../validation/index.js";
import type { DeviceReport, ValidationReport } from "../../validation/report.js";
import type { Context, Output } from "../context.js";
import { Exit } from "../exit-codes.js";
import { checkReportFile, saveReport } from "../outputs/reports.js";

export interface ReportOptions {
  junit?: string;
  html?: string;
}

export const addReportOptions = (command: Command): Command =>
  command
    .option("--junit <file>", "also write JUnit XML")
    .option("--html <file>", "also write one self-contained page");

interface Unopened {
  readonly index: number;
  readonly address: string;
  readonly error: ScsiError;
}

const reportOf = ({ address, error }: Unopened): DeviceReport => ({
  address: withoutSecrets(address),
  backend: address.startsWith("sim:") ? "simulator" : address.startsWith("replay:") ? "replay" : "hardware",
  kind: "other",
  vendor: "",
  product: "",
  revision: "",
  latency: [],
  verdict: "incomplete",
  reasons: [`it could not be opened: ${withoutSecrets(error.message)}`],
});

async function openEach(context: Context, addresses: readonly string[]) {
  const devices: AnyDevice[] = [];
  const unopened: Unopened[] = [];
  for (const [index, address] of addresses.entries()) {
    try {
      devices.push(await context.open(address));
    } catch (error) {
      if (!(error instanceof ScsiError)) throw error;
      unopened.push({ index, address, error });
    }
  }
  const [first, ...others] = unopened;
  if (devices.length > 0 || !first) return { devices, unopened };
  // With nothing to run, the exit status says why, as it does for any other command.
  const causeOf = ({ error }: Unopened) => error.message.replace(`${error.device}: `, "");
  const causes = new Map(others.toReversed().map((each) => [causeOf(each), each.error.message]));
  causes.delete(causeOf(first));
  for (const message of [...causes.values()].reverse()) context.note(message);
  const unnamed = others.length - causes.size;
  if (unnamed > 0)
    context.note(
      `${counted(unnamed, "more device")} could not be opened, for the same ${causes.size > 0 ? "reasons" : "reason"}`,
    );
  throw first.error;
}

function withUnopened(report: ValidationReport, unopened: readonly Unopened[]): ValidationReport {
  const devices = [...report.devices];
  for (const each of unopened) devices.splice(each.index, 0, reportOf(each));
  return { ...report, ok: report.ok && unopened.length === 0, devices };
}

type SuiteFiles = ReportOptions & { checkpoint?: string };

function requireDistinctFiles(options: SuiteFiles): void {
  const flags = new Map<string, string>();
  for (const flag of ["junit", "html", "checkpoint"] as const) {
    if (!options[flag]) continue;
    checkReportFile(options[flag]);
    const file = regularFileAt(options[flag]);
    if (file === undefined) continue;
    if (flags.has(file)) throw invalidArgument(`--${flags.get(file)} and --${flag} name the same file`);
    flags.set(file, flag);
  }
}

/** `run` gets the devices that could be opened, and has to report them in that order. */
export async function runSuite(
  context: Context,
  addresses: readonly string[],
  options: SuiteFiles,
  run: (devices: AnyDevice[]) => Promise<ValidationReport>,
): Promise<Output> {
  const { devices, unopened } = await openEach(context, addresses);
  const files = (["junit", "html"] as const).flatMap((format) =>
    options[format] === undefined ? [] : [[format, options[format]] as const],
  );
  requireDistinctFiles(options);
  const report = withUnopened(await run(devices), unopened);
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
