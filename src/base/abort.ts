import { ScsiError } from "./errors.js";

export const abortError = (signal: AbortSignal | undefined, device?: string): ScsiError =>
  new ScsiError("ABORTED", "stopped on request", { device, cause: signal?.reason });

export function throwIfAborted(signal: AbortSignal | undefined, device?: string): void {
  if (signal?.aborted) throw abortError(signal, device);
}

/** One listener serves all the waits on a signal, since Node warns of a leak at the eleventh, and a shelf has more. */
const waits = new WeakMap<AbortSignal, Set<() => void>>();

function notify({ target }: Event): void {
  for (const listener of waits.get(target as AbortSignal) ?? []) listener();
}

/** Calls `listener` when the signal aborts, or at once if it has. The returned function stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  if (!signal || signal.aborted) return () => undefined;
  const listeners = waits.get(signal) ?? new Set();
  const own = () => listener();
  waits.set(signal, listeners.add(own));
  signal.addEventListener("abort", notify, { once: true });
  return () => {
    if (listeners.delete(own) && listeners.size === 0) signal.removeEventListener("abort", notify);
  };
}

/** Settles like `waiting`, but rejects with ABORTED as soon as the signal aborts. */
export function unlessAborted<T>(
  waiting: T | Promise<T>,
  signal: AbortSignal | undefined,
  device?: string,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, () => reject(abortError(signal, device)));
    void Promise.resolve(waiting).then(resolve, reject).finally(stopListening);
  });
}
