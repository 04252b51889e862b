import { sleep, stopwatch, type Clock } from "../../base/clock.js";

/** A device can queue several unit attentions; Linux's tape driver clears as many. */
const MAX_REPEATS = 10;
const MAX_INTERRUPTIONS = 3;
const FIRST_PAUSE_MS = 10;
const LONGEST_PAUSE_MS = 1000;

export const pauseMs = (round: number): number => Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS * 2 ** round);

/** The bounds on sending one command again. Each method says whether it may be, after the pause that is due. */
export class Retries {
  /** Since the command was first sent. */
  readonly elapsedMs: () => number;
  #lastSentAt = 0;
  #repeats = 0;
  #interruptions = 0;
  #stops = 0;

  constructor(
    private readonly timeoutMs: number,
    private readonly signal: AbortSignal | undefined,
    private readonly clock: Clock | undefined,
  ) {
    this.elapsedMs = stopwatch(clock);
  }

  afterAttention(): boolean {
    return this.#repeats++ < MAX_REPEATS;
  }

  afterStop(): boolean {
    return this.#stops++ === 0;
  }

  /** The kernel itself repeats a BUSY command until its time is up, so the timeout has to cover all the attempts. */
  async afterBusy(): Promise<boolean> {
    const now = this.elapsedMs();
    const nextWouldEnd = now + pauseMs(this.#repeats) + (now - this.#lastSentAt);
    return nextWouldEnd < this.timeoutMs && this.afterWaiting();
  }

  async afterInterruption(): Promise<boolean> {
    return this.#interruptions++ < MAX_INTERRUPTIONS && this.afterBusy();
  }

  /** The kernel had no memory, and sent nothing. A disk transfer soon gives up, since it can be split. */
  async afterNoMemory(canSplit: boolean): Promise<boolean> {
    return !(canSplit && this.#repeats >= MAX_INTERRUPTIONS) && this.afterWaiting();
  }

  async afterWaiting(): Promise<boolean> {
    if (this.#repeats >= MAX_REPEATS) return false;
    await sleep(pauseMs(this.#repeats++), this.signal, this.clock);
    this.#lastSentAt = this.elapsedMs();
    return true;
  }
}
