import type { Latency } from "./report.js";

const MOST_SAMPLES = 8192;

/** One command's times, in bounded memory. The count and the extremes are exact, and so are the percentiles of a short run. */
export class Durations {
  #samples: number[] = [];
  /** One time in this many is kept. */
  #every = 1;
  #count = 0;
  #min = Infinity;
  #max = 0;

  get count(): number {
    return this.#count;
  }

  add(ms: number): void {
    this.#min = Math.min(this.#min, ms);
    this.#max = Math.max(this.#max, ms);
    if (this.#count++ % this.#every === 0) this.#samples.push(ms);
    if (this.#samples.length < MOST_SAMPLES) return;
    this.#samples = this.#samples.filter((_, index) => index % 2 === 0);
    this.#every *= 2;
  }

  latency(command: string): Latency {
    const rounded = (ms: number) => Number(ms.toFixed(3));
    return {
      ...summarize(command, this.#samples),
      count: this.#count,
      min: rounded(this.#min),
      max: rounded(this.#max),
    };
  }
}

export function summarize(command: string, durations: readonly number[]): Latency {
  const sorted = Float64Array.from(durations).sort();
  const at = (percent: number) =>
    Number((sorted[Math.max(0, Math.ceil((percent * sorted.length) / 100) - 1)] ?? 0).toFixed(3));
  return { command, count: sorted.length, min: at(0), p50: at(50), p90: at(90), p99: at(99), max: at(100) };
}
