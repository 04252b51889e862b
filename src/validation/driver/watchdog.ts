import { AsyncLocalStorage } from "node:async_hooks";
import { toHex } from "../../base/bytes.js";
import { messageOf } from "../../base/errors.js";
import { NetWareHost } from "../../netware/host.js";
import { Verdict } from "../check.js";
import type { Evidence } from "../report.js";
import type { Watch } from "./client.js";

const EVIDENCE_REQUESTS = 3;
const EVIDENCE_BYTES = 1024;

const activeWatchdog = new AsyncLocalStorage<Watchdog>();
let runs = 0;
let capturing = false;

/** What a driver throws from its own timer would end the process. What anything else throws still does. */
function onUncaught(error: Error): void {
  const watchdog = activeWatchdog.getStore();
  if (watchdog) return watchdog.report(`the driver threw: ${messageOf(error)}`);
  if (process.emit("uncaughtException", error)) return;
  process.setUncaughtExceptionCaptureCallback(null);
  process.nextTick(() => {
    throw error;
  });
}

/** Turns a driver's hangs, uncaught exceptions and misuse of its host into failed checks. */
export class Watchdog {
  readonly durations = new Map<string, number[]>();
  #evidence: Evidence[] = [];
  #misconduct: string[] = [];

  constructor(private readonly timeoutMs: number) {}

  /** While `work` runs, the hosts tell us of misuse in place of throwing at the driver. */
  async over<T>(hosts: readonly NetWareHost[], work: () => Promise<T>): Promise<T> {
    if (runs++ === 0 && (capturing = !process.hasUncaughtExceptionCaptureCallback()))
      process.setUncaughtExceptionCaptureCallback(onUncaught);
    for (const host of hosts) host.onMisuse = (error) => this.report(messageOf(error));
    try {
      return await work();
    } finally {
      for (const host of hosts) host.onMisuse = undefined;
      if (--runs === 0 && capturing) process.setUncaughtExceptionCaptureCallback(null);
    }
  }

  report(misconduct: string): void {
    this.#misconduct.push(misconduct);
  }

  /** What has been seen since the last call. */
  take(): { evidence: Evidence[]; misconduct: string[] } {
    return { evidence: this.#evidence.splice(0).slice(-EVIDENCE_REQUESTS), misconduct: this.#misconduct.splice(0) };
  }

  readonly watch: Watch = async (name, issue) => {
    const started = performance.now();
    const withdraw = new AbortController();
    let timer: NodeJS.Timeout | undefined;
    const tooLate = new Promise<undefined>((resolve) => (timer = setTimeout(() => resolve(undefined), this.timeoutMs)));
    const result = await Promise.race([activeWatchdog.run(this, issue, { signal: withdraw.signal }), tooLate]).finally(
      () => clearTimeout(timer),
    );
    if (!result) {
      withdraw.abort();
      this.#evidence.push({ command: name, cdb: "", error: "never completed" });
      throw new Verdict("fail", `${name} was not completed within ${this.timeoutMs} ms`);
    }
    const { completionCode, buffer } = result;
    this.#evidence.push({ command: name, cdb: "", completionCode, data: toHex(buffer.subarray(0, EVIDENCE_BYTES)) });
    // Reserved functions are named by their numbers, and share one row.
    const row = /^\d/.test(name) ? "a reserved function" : name;
    this.durations.set(row, [...(this.durations.get(row) ?? []), performance.now() - started]);
    return result;
  };
}
