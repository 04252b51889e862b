// Our waits end by real time or by a test's clock, whichever comes first. So a test need not advance its clock for them.
import { setTimeout as delay } from "node:timers/promises";
import { onAbort } from "./abort.js";

/** The time that simulated motion takes place in. A rig without one moves instantly. */
export interface Clock {
  /** Milliseconds. */
  now(): number;
  sleep(ms: number): Promise<void>;
}

/** Returns a function that gives the milliseconds since this call. */
export function stopwatch(clock?: Clock): () => number {
  const started = performance.now();
  if (!clock) return () => performance.now() - started;
  const startedByClock = clock.now();
  return () => Math.max(performance.now() - started, clock.now() - startedByClock);
}

/** An abort only ends the sleep. */
export async function sleep(ms: number, signal: AbortSignal | undefined, clock?: Clock): Promise<void> {
  const ended = new AbortController();
  const stopListening = onAbort(signal, () => ended.abort());
  const real = delay(ms, undefined, { signal: ended.signal }).catch(() => undefined);
  await (clock ? Promise.race([real, clock.sleep(ms)]) : real);
  ended.abort();
  stopListening();
}
