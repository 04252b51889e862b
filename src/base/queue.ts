/** Runs asynchronous work one piece at a time, in the order it was given. */
export class Serial {
  #tail: Promise<unknown> = Promise.resolve();

  /** Takes its turn in all these lines at once, and holds them all until it ends. */
  static together<T>(lines: readonly Serial[], work: () => T | Promise<T>): Promise<T> {
    if (lines.length === 1 && lines[0]) return lines[0].run(work);
    const result = Promise.all(lines.map((line) => line.#tail)).then(work);
    for (const line of lines) line.#tail = result.catch(() => undefined);
    return result;
  }

  run<T>(work: () => T | Promise<T>): Promise<T> {
    const result = this.#tail.then(work);
    this.#tail = result.catch(() => undefined);
    return result;
  }

  /** For work that was started while the line was empty. `ended` must not reject. */
  waitFor(ended: Promise<unknown>): void {
    this.#tail = ended;
  }

  /** Resolves when all the work given so far has ended. */
  async idle(): Promise<void> {
    await this.#tail;
  }
}
