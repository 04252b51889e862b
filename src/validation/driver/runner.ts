import { setTimeout as delay } from "node:timers/promises";
import { invalidArgument, requireInteger } from "../../base/errors.js";
import { MAX_TIMEOUT_MS, minutes } from "../../base/time.js";
import { checkOptions, type Progress } from "../../devices/options.js";
import { NetWareDevice } from "../../netware/client.js";
import { LEVELS, type ValidationLevel } from "../check.js";
import { summarize } from "../durations.js";
import {
  afterUndoing,
  findingFrom,
  findingOfReturn,
  judgeFor,
  prevented,
  resultOf,
  type Finding,
} from "../findings.js";
import {
  assembleReport,
  INTERRUPTED,
  NO_MEDIUM,
  type CheckResult,
  type ExaminedDevice,
  type ValidationReport,
} from "../report.js";
import { DRIVER_CHECKS } from "./checks.js";
import { DriverClient, type DriverCheck, type Profile } from "./client.js";
import { ruleOf } from "./statements.js";
import { Watchdog } from "./watchdog.js";

export interface ValidateDriverOptions {
  /** `read` unless given. `motion` may deactivate, lock and set modes, and puts them back. `destructive` may write sectors across a disk, and restores them. */
  level?: ValidationLevel;
  /** How long a request may take before it counts as never completed; a minute unless given. */
  timeoutMs?: number;
  /** Ends the run between checks. */
  signal?: AbortSignal;
  onProgress?: (progress: Progress) => void;
}

/** Time for a second completion to arrive while its check is still the one to blame, and for a late one at the end. */
const AFTER_CHECK_MS = 15;
const AFTER_DEVICE_MS = 200;

async function examine(
  netware: NetWareDevice,
  check: DriverCheck,
  watchdog: Watchdog,
  profile: Profile | undefined,
  lingerMs: number,
): Promise<Finding> {
  const undoing: (() => Promise<unknown>)[] = [];
  const client = new DriverClient(netware, judgeFor(undoing), watchdog.watch);
  client.unformatted = profile?.unformatted ?? false;
  let finding = await check.run(client).then(findingOfReturn, findingFrom);
  const seen = watchdog.take();
  finding = await afterUndoing({ ...finding, evidence: seen.evidence }, undoing);
  await delay(lingerMs);
  const [misconduct] = [...seen.misconduct, ...watchdog.take().misconduct];
  return misconduct === undefined ? finding : { outcome: "fail", detail: misconduct, evidence: finding.evidence };
}

export async function runDriverValidation(
  devices: readonly NetWareDevice[],
  options: ValidateDriverOptions,
): Promise<ValidationReport> {
  const { level = "read", timeoutMs = minutes(1), signal, onProgress } = checkOptions(options, { level: LEVELS });
  requireInteger("timeoutMs", timeoutMs, 1, MAX_TIMEOUT_MS);
  if (!Array.isArray(devices) || devices.length === 0 || !devices.every((device) => device instanceof NetWareDevice))
    throw invalidArgument("the devices are given as an array of at least one NetWareDevice");
  const rank = (each: ValidationLevel) => LEVELS.indexOf(each);
  const chosen = DRIVER_CHECKS.filter((check) => rank(check.level) <= rank(level)).sort(
    (a, b) => rank(a.level) - rank(b.level),
  );
  const hosts = [...new Set(devices.map(({ host }) => host))];
  const started = new Date().toISOString();
  const reports: ExaminedDevice[] = [];
  const checks: CheckResult[] = [];

  // One device at a time, so that what a driver does wrong between requests is laid at the right door.
  for (const netware of devices) {
    const address = `${hosts.length > 1 ? `host ${hosts.indexOf(netware.host) + 1}, ` : ""}card ${netware.card}, device ${netware.handle}`;
    if (reports.some((report) => report.address === address)) throw invalidArgument(`${address} is named twice`);
    const watchdog = new Watchdog(timeoutMs);
    await watchdog.over(hosts, async () => {
      const profile = await new DriverClient(netware, judgeFor([]), watchdog.watch).profile().catch(() => undefined);
      for (const check of chosen) {
        const began = performance.now();
        const finding = signal?.aborted
          ? prevented(INTERRUPTED)
          : await examine(
              netware,
              check,
              watchdog,
              profile,
              check === chosen.at(-1) ? AFTER_DEVICE_MS : AFTER_CHECK_MS,
            );
        const failed = finding.outcome === "fail";
        const durationMs = Number((performance.now() - began).toFixed(1));
        checks.push({
          id: check.id,
          device: address,
          rule: ruleOf(check.id),
          level: check.level,
          ...resultOf(finding),
          durationMs,
          failures: Number(failed),
        });
        onProgress?.({ done: checks.length, total: devices.length * chosen.length, unit: "checks" });
      }
      const latency = [...watchdog.durations].map(([name, durations]) => summarize(name, durations));
      reports.push({
        address,
        backend: "custom",
        kind: profile?.kind ?? "other",
        vendor: "NetWare",
        product: `driver (${netware.host.dialect})`,
        revision: "not reported",
        latency,
        remarks: profile?.empty ? [NO_MEDIUM] : [],
      });
    });
  }
  return assembleReport({ started, level, rounds: 1, interrupted: signal?.aborted ?? false }, reports, checks);
}
