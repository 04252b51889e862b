import { ScsiError } from "./errors.js";

export const abortError = (signal: AbortSignal | undefined, device?: string): ScsiError =>
  new ScsiError("ABORTED", "stopped on request", { device, cause: signal?.reason });

export function throwIfAborted(signal: AbortSignal | undefined, device?: string): void {
  if (signal?.aborted) throw abortError(signal, device);
}

/** Calls `listener` when the signal aborts, or at once if it has. The returned function stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener, { once: true });
  return () => signal?.removeEventListener("abort", listener);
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
