import { invalidArgument, requireInteger } from "../base/errors.js";
import { load } from "../base/load.js";
import type { AnyDevice } from "../devices/create.js";
import { checkOptions, type Progress, type Rules } from "../devices/options.js";
import { reportWithBay } from "./bays.js";
import type { Check } from "./check.js";
import { DeviceUnderTest } from "./device-under-test.js";
import { groupByChanger, settleAll, withCartridge } from "./libraries.js";
import { readPages } from "./page-changes.js";
import { assembleReport, INTERRUPTED, type ValidationReport } from "./report.js";
import { ejects, selectChecks, type CheckSelection } from "./selection.js";

export interface ValidateOptions extends CheckSelection {
  /** The bar code of the one cartridge that may be written, in drives that are validated with their changer. */
  cartridge?: string;
  /** How many rounds to run; 1 unless given. */
  repeat?: number;
  /** An earlier report, against which only new failures count. */
  baseline?: ValidationReport;
  /** A device of the baseline that is missing, or a saved setting that has changed, is a new failure too. */
  strictBaseline?: boolean;
  /** Ends the run early. What has been moved is put back first, and the report is still made. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

export const VALIDATE_RULES: Rules<ValidateOptions> = {
  level: "string",
  only: "object",
  except: "object",
  checks: "object",
  cartridge: "string",
  repeat: "number",
  baseline: "object",
  strictBaseline: "boolean",
};

export function checkDevices(devices: readonly AnyDevice[]): void {
  if (devices.length === 0) throw invalidArgument("there is no device to validate");
  const twin = devices.find(
    (device, index) => devices.findIndex(({ address }) => address === device.address) !== index,
  );
  if (twin) throw invalidArgument(`${twin.address} is named twice`);
}

/** The same for two addresses that lead to one piece of hardware. */
export const identityKey = ({ device, serial }: DeviceUnderTest): string | undefined =>
  serial === undefined || device.backend !== "hardware" ? undefined : JSON.stringify([device.identity, serial]);

/** If two addresses lead to one device, their checks would interfere with each other. */
function requireDistinct(duts: DeviceUnderTest[]): void {
  const seen = new Map<string, string>();
  for (const dut of duts) {
    const { device } = dut;
    const key = identityKey(dut);
    if (key === undefined) continue;
    if (seen.has(key))
      throw invalidArgument(
        `${seen.get(key)} and ${device.address} have the same serial number, and so seem to be one device`,
      );
    seen.set(key, device.address);
  }
}

export async function runValidation(
  devices: readonly AnyDevice[],
  options: ValidateOptions,
): Promise<ValidationReport> {
  const { level = "read", repeat: rounds = 1, cartridge, signal, onProgress } = checkOptions(options, VALIDATE_RULES);
  const plans = selectChecks(devices, options);
  checkDevices(devices);
  requireInteger("repeat", rounds, 1);
  if (cartridge !== undefined && level !== "destructive")
    throw invalidArgument("a cartridge is named only for the destructive level");
  if (options.strictBaseline && options.baseline === undefined)
    throw invalidArgument("--strict-baseline needs a report to compare with, given by --baseline");
  const comparing = options.baseline === undefined ? undefined : await load(() => import("./baseline.js"));
  const baseline = comparing?.checkBaseline(options.baseline);
  const duts = devices.map((device) => new DeviceUnderTest(device, signal));
  const started = new Date().toISOString();
  const total = rounds * plans.flat().length;
  let done = 0;

  async function runRounds(dut: DeviceUnderTest, checks: Check[], noWriting?: string): Promise<void> {
    for (let round = 0; round < rounds && checks.length > 0; round++) {
      if (round > 0 && signal?.aborted) return dut.leftUntested(INTERRUPTED);
      for (const check of checks) {
        await dut.run(check, check.level === "destructive" ? noWriting : undefined);
        onProgress?.({ done: ++done, total, unit: "checks" });
      }
    }
  }

  async function runGroup(group: DeviceUnderTest[]): Promise<void> {
    for (const dut of group) {
      const checks = plans[duts.indexOf(dut)] ?? [];
      const writes = checks.some((check) => check.level === "destructive") && !signal?.aborted;
      // A changer's checks may send commands to its drives.
      for (const { monitor } of group) monitor.level = level === "read" ? level : "motion";
      await withCartridge(dut, group, { writes, cartridge }, async (noWriting) => {
        dut.mayOverwrite = writes && noWriting === undefined;
        await runRounds(
          dut,
          checks.filter((check) => !ejects(check)),
          noWriting,
        );
        dut.medium = undefined;
        await runRounds(dut, checks.filter(ejects), noWriting);
      });
    }
  }

  try {
    const findsBay = duts.some(({ enclosure }) => enclosure);
    await Promise.all(duts.map((dut) => dut.begin({ findsBay })));
    if (level !== "read") requireDistinct(duts);
    await settleAll((await groupByChanger(duts)).map(runGroup));
  } finally {
    for (const dut of duts) await dut.end();
  }

  const reports = await Promise.all(
    duts.map(async (dut) => ({
      ...reportWithBay(dut, duts),
      pages: signal?.aborted ? undefined : await readPages(dut),
    })),
  );
  const checks = duts.flatMap(({ results }) => [...results.values()]);
  const comparison = baseline && comparing?.compare(reports, checks, baseline, options.strictBaseline ?? false);
  return assembleReport({ started, level, rounds, interrupted: signal?.aborted ?? false }, reports, checks, comparison);
}
