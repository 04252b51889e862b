import { setTimeout as delay, setImmediate as nextTurn } from "node:timers/promises";
import type { Clock } from "../base/clock.js";
import { invalidArgument } from "../base/errors.js";

export type { Clock };

export const realClock: Clock = { now: () => Date.now(), sleep: (ms) => delay(ms) };

/** Time that passes only when a test says so. */
export class ManualClock implements Clock {
  #now = 0;
  #sleepers: { until: number; wake: () => void }[] = [];

  now(): number {
    return this.#now;
  }

  sleep(ms: number): Promise<void> {
    return new Promise((wake) => {
      this.#sleepers.push({ until: this.#now + ms, wake });
      this.#sleepers.sort((a, b) => a.until - b.until);
    });
  }

  /** Lets commands already issued get under way, then passes time, ending each motion at its moment. */
  async advance(ms: number): Promise<void> {
    if (!(ms >= 0 && Number.isFinite(ms)))
      throw invalidArgument(`a clock advances by zero or more milliseconds, not ${ms}`);
    const end = this.#now + ms;
    for (;;) {
      await settle();
      const [next] = this.#sleepers;
      if (!next || next.until > end) break;
      this.#sleepers.shift();
      this.#now = next.until;
      next.wake();
    }
    this.#now = end;
  }
}

/** A simulated transport gives up a turn of the event loop now and then, so one turn is not always enough. */
async function settle(): Promise<void> {
  for (let turn = 0; turn < 4; turn++) await nextTurn();
}
