/** Runs asynchronous work one piece at a time, in the order it was given. */
export class Queue {
  #tail: Promise<unknown> = Promise.resolve();

  /** Takes its turn in all these queues at once, and holds them all until it ends. */
  static together<T>(queues: readonly Queue[], work: () => T | Promise<T>): Promise<T> {
    if (queues.length === 1 && queues[0]) return queues[0].run(work);
    const result = Promise.all(queues.map((queue) => queue.#tail)).then(work);
    for (const queue of queues) queue.#tail = result.catch(() => undefined);
    return result;
  }

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#tail.then(work);
    this.#tail = result.catch(() => undefined);
    return result;
  }

  /** For work that was started while the queue was empty. `ended` must not reject. */
  waitFor(ended: Promise<unknown>): void {
    this.#tail = ended;
  }

  /** Resolves when all the work given so far has ended. */
  async idle(): Promise<void> {
    await this.#tail;
  }
}
