/** Runs asynchronous work one piece at a time, in the order it was given. */
export class Serial {
  #tail: Promise<unknown> = Promise.resolve();

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#tail.then(work);
    this.#tail = result.catch(() => undefined);
    return result;
  }

  /** Resolves when all the work given so far has ended. */
  async idle(): Promise<void> {
    await this.#tail;
  }
}
