const COMMANDS_BETWEEN_YIELDS = 1024;

/**
 * A command that finishes inside write() never returns to the event loop, so a run of them would starve timers and
 * signals. This counts such commands, so that the queue can yield to the event loop now and then.
 */
export class EventLoopBudget {
  #left = COMMANDS_BETWEEN_YIELDS;
  readonly #waiting = new Set<() => void>();

  get isSpent(): boolean {
    return this.#left <= 0;
  }

  /** Each 8 KiB moved counts as one more command. */
  spend(bytes = 0): void {
    this.#left -= 1 + (bytes >> 13);
  }

  renew(): void {
    this.#left = COMMANDS_BETWEEN_YIELDS;
  }

  afterYield(resume: () => void): void {
    if (this.#waiting.size === 0)
      setImmediate(() => {
        const waiting = [...this.#waiting];
        this.#waiting.clear();
        this.renew();
        for (const each of waiting) each();
      });
    this.#waiting.add(resume);
  }
}
