import { abortError, onAbort } from "../../base/abort.js";
import { sleep } from "../../base/clock.js";
import { hasCode, requireInteger, ScsiError } from "../../base/errors.js";
import { Queue } from "../../base/queue.js";
import { MAX_TIMEOUT_MS } from "../../base/time.js";
import { means } from "../../scsi/refusals.js";
import { testUnitReady } from "../../scsi/spc/commands.js";
import type { Operation } from "../core/operation.js";
import type { Heard, Watcher } from "../core/polls.js";
import type { Observer, Result } from "../core/runner.js";
import type { Unit } from "../core/unit.js";
import { checkOptions } from "../options.js";
import type { EventSource } from "./events.js";
import type { DeviceEvent, WatchOptions } from "./types.js";

/** As often as udev has the kernel poll a removable disk. */
const STANDARD_INTERVAL_MS = 2000;

/** TEST UNIT READY, repeated only for unit attentions. It starts no disk and moves no medium. */
export const askReadiness = (op: Operation): Promise<Result> =>
  op.send(testUnitReady, {}, { accept: ({ state }) => state !== undefined });

/** A device that is failing is still watched. These are failures of the watch itself. */
const isFatal = (error: unknown) =>
  !(error instanceof ScsiError) || hasCode(error, "REPLAY_MISMATCH", "PERMISSION_DENIED", "INVALID_FILE");

/** It hears every reply from the moment that it is made, and polls only while its consumer waits for an event. */
export class Watch implements Watcher, AsyncIterableIterator<DeviceEvent> {
  readonly started: Promise<void>;
  readonly #intervalMs: number;
  readonly #events: DeviceEvent[] = [];
  readonly #consumers = new Queue();
  readonly #ended = new AbortController();
  readonly #cleanUps: (() => void)[] = [];
  #pause?: AbortController;
  #failure?: { error: unknown };
  hasStarted = false;
  /** One reset may raise several unit attentions. */
  #isAfterReset = false;
  #lastObstacle?: string;

  constructor(
    private readonly unit: Unit,
    private readonly source: EventSource,
    options: WatchOptions,
  ) {
    const { intervalMs = STANDARD_INTERVAL_MS, signal } = checkOptions(options, { intervalMs: "number" });
    this.#intervalMs = requireInteger("intervalMs", intervalMs, 1, MAX_TIMEOUT_MS);
    unit.requireOpen();
    const { watchers } = unit.state.polls;
    const { observers, settings } = unit.runner;
    const observer: Observer = { ended: (_, __, result) => hasCode(result, "DEVICE_GONE") && this.#gone() };
    watchers.add(this);
    observers.add(observer);
    this.#cleanUps.push(
      () => watchers.delete(this),
      () => observers.delete(observer),
      unit.keepOpen(() => this.#end()),
    );
    this.#cleanUps.push(onAbort(signal, () => this.#end({ error: abortError(signal, settings.address) })));
    this.started = this.#poll().then(() => void (this.hasStarted = true));
  }

  hear(reply: Heard): void {
    const isReset = reply.outcome.unitEvent === "reset";
    if (isReset && !this.#isAfterReset) this.#emit(["reset"]);
    this.#isAfterReset = isReset;
    this.#emit(this.source.hear(reply));
    if (means(reply.sense, "unitNotSupported")) this.#gone();
  }

  #emit(types: DeviceEvent["type"][]): void {
    if (types.length === 0 || !this.hasStarted || this.#ended.signal.aborted) return;
    for (const type of types) this.#events.push({ type });
    this.#pause?.abort();
  }

  #gone(): void {
    this.hasStarted = true;
    this.#emit(["gone"]);
    this.#end();
  }

  #end(failure?: { error: unknown }): void {
    if (this.#ended.signal.aborted) return;
    this.#failure = failure;
    this.#ended.abort();
    this.#pause?.abort();
    for (const cleanUp of this.#cleanUps) cleanUp();
  }

  /** Work of our own is not disturbed, and its replies say all that a poll would. */
  async #mayPoll(): Promise<boolean> {
    const { unit } = this;
    if (unit.isWorking) return false;
    const obstacle = await unit.whyNotPoll();
    const { logger, address } = unit.runner.settings;
    if (obstacle !== undefined && obstacle !== this.#lastObstacle)
      logger.warn({ device: address }, `${address} is not polled, because ${obstacle}`);
    this.#lastObstacle = obstacle;
    return obstacle === undefined && !unit.isWorking;
  }

  async #poll(): Promise<void> {
    const { unit, source } = this;
    // The first poll takes its place in the queue at once, so that it sees the device before any later call does.
    const isFirstAndFree = !this.hasStarted && !unit.mayBeShared && !unit.isWorking;
    try {
      if (!isFirstAndFree && !(await this.#mayPoll())) return;
      await unit.poll(async (op) => {
        const readiness = await askReadiness(op);
        this.#emit((await source.look?.(op, readiness)) ?? []);
      }, this.#ended.signal);
    } catch (error) {
      if (hasCode(error, "DEVICE_GONE")) this.#gone();
      else if (isFatal(error)) this.#end({ error });
    }
  }

  async #next(): Promise<IteratorResult<DeviceEvent>> {
    await this.started;
    while (this.#events.length === 0 && !this.#ended.signal.aborted) {
      const { signal } = (this.#pause = new AbortController());
      await sleep(this.#intervalMs, signal, this.unit.transport.clock);
      if (!signal.aborted) await this.#poll();
    }
    const [value, failure] = [this.#events.shift(), this.#failure];
    if (value) return { done: false, value };
    this.#failure = undefined;
    if (failure) throw failure.error;
    return { done: true, value };
  }

  next(): Promise<IteratorResult<DeviceEvent>> {
    return this.#consumers.run(() => this.#next());
  }

  return(): Promise<IteratorResult<DeviceEvent>> {
    this.#end();
    this.#events.length = 0;
    return Promise.resolve({ done: true, value: undefined });
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
