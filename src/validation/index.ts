import { requireOneOf } from "../base/errors.js";
import { load } from "../base/load.js";
import type { AnyDevice } from "../devices/create.js";
import { checkOptions } from "../devices/options.js";
import type { NetWareDevice } from "../netware/client.js";
import type { Check } from "./check.js";
import type { ValidateDriverOptions } from "./driver/runner.js";
import type { QualifyOptions } from "./qualify/options.js";
import type { ValidationReport } from "./report.js";
import type { ValidateOptions } from "./runner.js";
import type { CheckSelection } from "./selection.js";

// Everything is loaded on first use, so that a program which never validates does not pay for it.

/** Checks open devices against the standards and the NetWare contract, side by side. They stay open. */
export async function validate(
  devices: readonly AnyDevice[],
  options: ValidateOptions = {},
): Promise<ValidationReport> {
  return (await load(() => import("./runner.js"))).runValidation(devices, options);
}

/** Finds out whether open disks, tape drives and changers are fit for use, all at once. They stay open. */
export async function qualify(devices: readonly AnyDevice[], options: QualifyOptions = {}): Promise<ValidationReport> {
  (await load(() => import("./selection.js"))).requireDevices(devices);
  return (await load(() => import("./qualify/runner.js"))).runQualification(devices, options);
}

/** Judges any NetWare driver against the specification, by its completion codes and buffers alone. */
export async function validateDriver(
  devices: readonly NetWareDevice[],
  options: ValidateDriverOptions = {},
): Promise<ValidationReport> {
  return (await load(() => import("./driver/runner.js"))).runDriverValidation(devices, options);
}

export type PlannedCheck = Pick<Check, "id" | "rule" | "level"> & { readonly device: string };

/** What `validate` would run. It sends nothing. */
export async function listChecks(devices: readonly AnyDevice[], options: CheckSelection = {}): Promise<PlannedCheck[]> {
  // The options of a run may be given as they are, to see what it would do.
  checkOptions<ValidateOptions>(options, (await load(() => import("./runner.js"))).VALIDATE_RULES);
  const plans = (await load(() => import("./selection.js"))).selectChecks(devices, options);
  return devices.flatMap(({ address: device }, index) =>
    (plans[index] ?? []).map(({ id, rule, level }) => ({ id, device, rule, level })),
  );
}

/** A summary for a terminal, JUnit XML, or one HTML page that needs nothing else. */
export async function formatReport(report: ValidationReport, format: "text" | "junit" | "html"): Promise<string> {
  requireOneOf("format", format, ["text", "junit", "html"]);
  if (format === "html") return (await load(() => import("./output/html.js"))).toHtml(report);
  return format === "junit"
    ? (await load(() => import("./output/junit.js"))).toJUnit(report)
    : (await load(() => import("./output/text.js"))).toText(report);
}
