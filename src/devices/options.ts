import type { EventEmitter } from "node:events";
import { ScsiError, type Completed } from "../base/errors.js";
import { requireKnownOptions, type Rule } from "../base/option-rules.js";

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
  /** Of a tape stream that has a buffer. */
  readonly buffer?: BufferLevel;
  /** Of a tape job: the bar code of the cartridge in use, or else its number from 1. */
  readonly cartridge?: string;
  /** Of a rescue, in bytes. `untried` includes the blocks of failed reads that have not been narrowed down yet. */
  readonly rescue?: { readonly rescued: number; readonly bad: number; readonly untried: number };
  /** While the work stands still: what it is waiting for, such as "the drive to notice its medium". */
  readonly waitingFor?: string;
}

export interface BufferLevel {
  readonly bytes: number;
  readonly size: number;
  /** How often the drive had to stop: the buffer ran dry while writing, or full while reading. */
  readonly underruns: number;
}

export interface WorkOptions extends CallOptions {
  onProgress?: (progress: Progress) => void;
}

/** One rule for each option but those that every call takes. The compiler sees to it that none is left out. */
export type Rules<Options> = Record<Exclude<keyof Options, keyof WorkOptions>, Rule>;

const COMMON: Record<keyof WorkOptions, Rule> = { signal: "signal", timeoutMs: "number", onProgress: "function" };

/** Checks the call's own options, and those that every call on a device takes. */
export function checkOptions<Options extends object>(options: Options, own: Rules<NoInfer<Options>>): Options {
  return requireKnownOptions(options, own as Record<keyof Options, Rule>, COMMON);
}

/** The options that every call takes, out of those that one call was given. */
export const callOptions = ({ signal, timeoutMs }: CallOptions): CallOptions => ({ signal, timeoutMs });

/** A wait is reported with the figures of the last progress, so that they never go back. */
export function withWaits(
  options: WorkOptions,
  unit: Progress["unit"],
): WorkOptions & { onWait(waitingFor: string): void } {
  let last: Progress = { done: 0, unit };
  return {
    ...callOptions(options),
    onProgress: (progress) => options.onProgress?.((last = progress)),
    onWait: (waitingFor) => options.onProgress?.({ ...last, waitingFor }),
  };
}

/** For a step on another device, whose waits are the work's own and whose other progress is not. */
export const stepOptions = (op: CallOptions & { onWait?: (waitingFor: string) => void }): WorkOptions => ({
  ...callOptions(op),
  onProgress: ({ waitingFor }) => void (waitingFor && op.onWait?.(waitingFor)),
});

/** A stream gives progress both to `onProgress` and as `progress` events. */
export const withProgressEvents = (options: WorkOptions, stream: () => EventEmitter): WorkOptions => ({
  ...callOptions(options),
  onProgress(progress) {
    options.onProgress?.(progress);
    stream().emit("progress", progress);
  },
});

/** Adds how far the work had come to a failure of ours. Any other error passes unchanged. */
export function withCompleted(error: unknown, completed: Completed, remark: string): unknown {
  return error instanceof ScsiError ? error.with({ completed }, remark) : error;
}
