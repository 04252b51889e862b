import { ScsiError, type Completed } from "../scsi/errors.js";

export interface CallOptions {
  /** Stops the work between commands. A command already sent always runs to its end. */
  signal?: AbortSignal;
  /** For each command of the call. When it runs out the kernel resets the device, so be generous. */
  timeoutMs?: number;
}

export interface Progress {
  readonly done: number;
  /** Absent where the end is not known, as when reading a tape. */
  readonly total?: number;
  readonly unit: "bytes" | "elements" | "percent" | "checks";
}

export interface WorkOptions extends CallOptions {
  onProgress?: (progress: Progress) => void;
}

/** Only what a single command needs, for passing a call's options down. */
export const callOptions = ({ signal, timeoutMs }: CallOptions): CallOptions => ({ signal, timeoutMs });

export const abortError = (signal: AbortSignal | undefined, device: string): ScsiError =>
  new ScsiError("ABORTED", "stopped on request", { device, cause: signal?.reason });

export function throwIfAborted(signal: AbortSignal | undefined, device: string): void {
  if (signal?.aborted) throw abortError(signal, device);
}

/** Adds how far the work had come to a failure of ours. Any other error passes unchanged. */
export function withCompleted(error: unknown, completed: Completed, remark: string): unknown {
  return error instanceof ScsiError ? error.with({ completed }, remark) : error;
}
