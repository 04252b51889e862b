// Where the main thread's time goes, by the kernel's accounting and V8's record of its collections.
import { readFileSync } from "node:fs";
import { PerformanceObserver } from "node:perf_hooks";
import { setTimeout as delay } from "node:timers/promises";

const SPAN_MS = 3000;
const TICK_MS = 10;

function clocks() {
  const [user, kernel] = readFileSync("/proc/thread-self/stat", "utf8").split(") ")[1].split(" ").slice(11, 13);
  return { user: user * TICK_MS, kernel: kernel * TICK_MS, wall: performance.now() };
}

/** Repeats `work` for a few seconds, and returns each part's share as text. */
export async function profile(work) {
  let collecting = 0;
  const observer = new PerformanceObserver((list) =>
    list.getEntries().forEach(({ duration }) => (collecting += duration)),
  );
  observer.observe({ type: "gc" });
  const before = clocks();
  while (performance.now() < before.wall + SPAN_MS) await work();
  const after = clocks();
  // The last collections are reported a turn later.
  await delay(10);
  observer.disconnect();
  const [user, kernel, wall] = ["user", "kernel", "wall"].map((clock) => after[clock] - before[clock]);
  const share = (ms) => `${Math.max(0, Math.round((100 * ms) / wall))}%`;
  return `kernel ${share(kernel)}, Node ${share(user)}, waiting ${share(wall - user - kernel)}; GC ${share(collecting)}`;
}
