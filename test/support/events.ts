import { setTimeout as sleep } from "node:timers/promises";
import { onTestFinished, vi } from "vitest";

/** Watches for the length of one test. `polled()` waits for more polls, and gives the events since it was last called. */
export async function watching(device, countPolls, intervalMs = 1) {
  const watch = device.watch({ intervalMs });
  const events = [];
  let hasEnded = false;
  const ended = (async () => {
    for await (const { type } of watch) events.push(type);
    hasEnded = true;
  })();
  onTestFinished(() => watch.return());
  await watch.started;
  async function polled() {
    const enough = countPolls() + 6;
    await vi.waitUntil(() => hasEnded || countPolls() >= enough, { interval: 2, timeout: 60_000 });
    await sleep(2);
    return events.splice(0);
  }
  return { events, ended, polled };
}
