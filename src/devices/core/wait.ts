import { stopwatch } from "../../base/clock.js";
import { minutes } from "../../base/time.js";
import { pauseMs } from "./retries.js";
import type { CommandRunner } from "./runner.js";

/** How long a drive is given to notice a medium: one that is known to have been put in, and one that may have been. */
export const NOTICE_MS = { sure: minutes(1), unsure: 500 };
export const NOTICING = "the drive to notice its medium";

/** The handles whose drive was given time to notice a medium, and has been empty since. They do not wait again. */
export const knownEmpty = {
  handles: new WeakSet<CommandRunner>(),
  /** A move by any changer of this process may have filled any drive. */
  forgetAll(): void {
    this.handles = new WeakSet();
  },
};

/** What a wait needs of its operation. */
interface Waiter {
  readonly runner: CommandRunner;
  readonly onWait?: (waitingFor: string) => void;
  pause(round: number): Promise<void>;
}

/** The one way to wait for a device: it is asked again after longer and longer pauses, until a limit. */
export class Wait {
  readonly #elapsedMs: () => number;
  #rounds = 0;
  #pausedMs = 0;

  /** No wait is longer than the handle's `readyTimeoutMs`, unless the call gives its own. */
  constructor(
    private readonly op: Waiter,
    private readonly limitMs = op.runner.settings.readyTimeoutMs,
  ) {
    this.#elapsedMs = stopwatch(op.runner.transport.clock);
  }

  static atMost(op: Waiter, limitMs: number): Wait {
    return new Wait(op, Math.min(limitMs, op.runner.settings.readyTimeoutMs));
  }

  get rounds(): number {
    return this.#rounds;
  }

  /** Reports what is being waited for, and pauses. False once the time is up. */
  async again(waitingFor?: string): Promise<boolean> {
    // A short wait goes by its pauses, so that a busy host does not cut it down to one question.
    const waitedMs = this.limitMs <= NOTICE_MS.unsure ? this.#pausedMs : this.#elapsedMs();
    if (waitedMs >= this.limitMs) return false;
    this.#pausedMs += pauseMs(this.#rounds);
    if (waitingFor) this.op.onWait?.(waitingFor);
    await this.op.pause(this.#rounds++);
    return true;
  }
}

export interface PollLimit {
  readonly limitMs: number;
  /** For `onProgress`. Work that reports a percentage leaves it out. */
  readonly waitingFor?: string;
}

/** `Operation.poll`, for work that holds no lock between its questions. */
export async function poll<T>(
  waiter: Waiter,
  { limitMs, waitingFor }: PollLimit,
  probe: (round: number) => Promise<T | undefined>,
): Promise<T | undefined> {
  for (const wait = new Wait(waiter, limitMs); ;) {
    const result = await probe(wait.rounds);
    if (result !== undefined || !(await wait.again(waitingFor))) return result;
  }
}
