// Where the main thread's time goes, by V8's sampling profiler.
import { Session } from "node:inspector/promises";

const SECONDS = 4;
const ADDON_CALLS = /^(submit|submitAndCollect|collect|watch)$/;
const NAMED = { "(idle)": "waiting", "(garbage collector)": "GC", "(program)": "Node" };

/** A built-in has no file, and counts for whoever called it. */
function ownerOf({ callFrame: { functionName, url } }, caller) {
  if (url === "") return ADDON_CALLS.test(functionName) ? "addon and kernel" : (NAMED[functionName] ?? caller);
  return url.startsWith("node:") ? "Node" : url.includes("/dist/") ? "library" : "benchmark";
}

/** Repeats `work` for a few seconds, and returns each part's share as text. */
export async function profile(work) {
  const session = new Session();
  session.connect();
  await session.post("Profiler.enable");
  await session.post("Profiler.setSamplingInterval", { interval: 5000 });
  await session.post("Profiler.start");
  for (const end = performance.now() + 1000 * SECONDS; performance.now() < end;) await work();
  const { nodes, samples, timeDeltas } = (await session.post("Profiler.stop")).profile;
  session.disconnect();

  const [callers, owners, times] = [new Map(), new Map(), new Map()];
  for (const node of nodes) {
    const caller = callers.get(node.id);
    const owner =
      caller === "profiler" || node.callFrame.url === "node:inspector" ? "profiler" : ownerOf(node, caller ?? "Node");
    owners.set(node.id, owner);
    for (const child of node.children ?? []) callers.set(child, owner);
  }
  for (const [index, id] of samples.entries())
    times.set(owners.get(id), (times.get(owners.get(id)) ?? 0) + timeDeltas[index]);
  times.delete("profiler");
  const total = [...times.values()].reduce((sum, time) => sum + time);
  return [...times]
    .sort(([, a], [, b]) => b - a)
    .map(([owner, time]) => `${owner} ${Math.round((100 * time) / total)}%`)
    .join(", ");
}
