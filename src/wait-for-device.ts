import { setTimeout as delay } from "node:timers/promises";
import { throwIfAborted } from "./base/abort.js";
import { hasCode, invalidArgument, requireInteger, ScsiError, shown } from "./base/errors.js";
import { withoutSecrets } from "./base/text.js";
import { MAX_TIMEOUT_MS, minutes, seconds } from "./base/time.js";
import { refreshIdentity } from "./devices/core/refresh-identity.js";
import type { AnyDevice } from "./devices/create.js";
import { fallbackRule } from "./fallback.js";
import { open, requireBackend, type OpenOptions } from "./open.js";
import { failureOf } from "./scsi/outcomes.js";
import { means } from "./scsi/refusals.js";
import { testUnitReady } from "./scsi/spc/commands.js";
import type { DeviceKind } from "./scsi/spc/inquiry.js";
import { Status } from "./scsi/status.js";

export interface WaitForDeviceOptions extends Omit<OpenOptions, "timeoutMs"> {
  /** How long to wait; a minute unless given. Commands keep their default timeouts. */
  timeoutMs?: number;
  signal?: AbortSignal;
}

const POLL_MS = 100;
const LONGEST_POLL_MS = seconds(1);
/** How long an attempt that is under way may go on once the wait is over. */
const GRACE_MS = seconds(2);
/** A device can queue several unit attentions. */
const MOST_ATTENTIONS = 10;

/** Whether a device that is being plugged in can cause this failure. */
function mayPass(error: unknown): error is ScsiError {
  if (hasCode(error, "DEVICE_NOT_FOUND")) return error.errno !== "ENOTDIR";
  // udev sets a node's owner after the kernel has made it, and opens the node to identify the device.
  if (hasCode(error, "PERMISSION_DENIED")) return error.errno === "EACCES";
  if (hasCode(error, "DEVICE_BUSY", "DEVICE_GONE", "TRANSPORT_FAILED", "TIMEOUT")) return true;
  return error instanceof ScsiError && (error.status === Status.Busy || isAbsentUnit(error));
}

const isAbsentUnit = ({ sense }: Pick<ScsiError, "sense">) => means(sense, "unitNotSupported");

/** Resolves with the reason to ask again, if there is one. Any other refusal, such as "no medium", is an answer. */
function whyNotYet(device: AnyDevice): Promise<ScsiError | undefined> {
  return device.unit.query(async (op) => {
    const command = { cdb: testUnitReady.encode(), timeoutMs: op.runner.timeoutFor(testUnitReady) };
    for (let asked = 1; ; asked++) {
      const result = await op.runner.execute(op, testUnitReady, command);
      const { verdict, state } = result.outcome;
      if (verdict === "unitAttention" && asked < MOST_ATTENTIONS) continue;
      const isPassing = ["retry", "unitAttention", "interrupted"].includes(verdict) || state === "becomingReady";
      if (isPassing || isAbsentUnit(result))
        return failureOf(result, result.outcome).with({ device: device.address, command: testUnitReady.name });
      // A device is often waited for after a change of firmware, which the kernel's copy of its identity does not show.
      if (op.runner.transport.identity || device.unit.facts.identity.doubt) await refreshIdentity(op);
      return undefined;
    }
  });
}

class DeviceWait {
  readonly #started = performance.now();
  #lastCause?: ScsiError;

  constructor(
    private readonly address: string,
    private readonly options: OpenOptions,
    private readonly timeoutMs: number,
    private readonly signal: AbortSignal | undefined,
  ) {}

  get #waitedMs(): number {
    return performance.now() - this.#started;
  }

  #timedOut(): ScsiError {
    const device = withoutSecrets(this.address);
    const cause = this.#lastCause ?? new ScsiError("TIMEOUT", "the device has not answered", { device });
    return cause.with({}, `gave up after waiting ${(this.#waitedMs / 1000).toFixed(1)} s`);
  }

  async poll(): Promise<AnyDevice> {
    const { address, options, signal } = this;
    const rule = fallbackRule(address, options.fallback);
    let device: AnyDevice | undefined;
    const discard = async () => {
      // The first failure is the one to report.
      await device?.close().catch(() => undefined);
      device = undefined;
    };
    try {
      for (;;) {
        throwIfAborted(signal, withoutSecrets(address));
        const isLast = this.#waitedMs >= this.timeoutMs;
        try {
          device ??= await open(address, {
            ...options,
            fallback: isLast || rule === "always" ? options.fallback : undefined,
          });
          const cause = await whyNotYet(device);
          throwIfAborted(signal, device.address);
          if (!cause) return device;
          this.#lastCause = cause;
        } catch (error) {
          const awaitsFallback = !isLast && rule === "ifAbsent" && hasCode(error, "ADDON_UNAVAILABLE");
          if (!awaitsFallback && !mayPass(error)) throw error;
          this.#lastCause = error;
          await discard();
        }
        if (isLast) throw this.#timedOut();
        const pauseMs = Math.min(POLL_MS + this.#waitedMs / 20, LONGEST_POLL_MS, this.timeoutMs - this.#waitedMs);
        await delay(Math.max(1, Math.ceil(pauseMs)), undefined, { signal }).catch(() => undefined);
      }
    } catch (error) {
      await discard();
      throw error;
    }
  }

  /** Rejects a little after the wait is over, for a connection or a command that hangs. */
  async overdue(ended: AbortSignal): Promise<never> {
    const signal = this.signal ? AbortSignal.any([this.signal, ended]) : ended;
    await delay(this.timeoutMs, undefined, { signal }).catch(() => undefined);
    await delay(GRACE_MS, undefined, { signal: ended });
    throwIfAborted(this.signal, withoutSecrets(this.address));
    throw this.#timedOut();
  }
}

/**
 * `open`, for a device that is being plugged in. Resolves once the device answers and is not becoming ready. When the
 * time is up it takes the fallback as `open` would, or rejects with the code of the last failure.
 */
export function waitForDevice<Kind extends DeviceKind>(
  address: string,
  options: WaitForDeviceOptions & { kind: Kind },
): Promise<Extract<AnyDevice, { kind: Kind }>>;
export function waitForDevice(address: string, options?: WaitForDeviceOptions): Promise<AnyDevice>;
export async function waitForDevice(address: string, options: WaitForDeviceOptions = {}): Promise<AnyDevice> {
  if (typeof address !== "string" || address === "")
    throw invalidArgument(`waitForDevice takes an address such as "/dev/sg3", not ${shown(address)}`);
  await requireBackend(address, options);
  const { timeoutMs = minutes(1), signal, ...openOptions } = options;
  const wait = new DeviceWait(address, openOptions, requireInteger("timeoutMs", timeoutMs, 0, MAX_TIMEOUT_MS), signal);
  const ended = new AbortController();
  const polling = wait.poll();
  try {
    return await Promise.race([polling, wait.overdue(ended.signal)]);
  } catch (error) {
    // An attempt that hung may still succeed, and nobody else can close its handle.
    polling.then((late) => late.close()).catch(() => undefined);
    throw error;
  } finally {
    ended.abort();
  }
}
