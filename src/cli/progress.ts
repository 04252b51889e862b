import type * as CliProgress from "cli-progress";
import { createRequire } from "node:module";
import type { Progress } from "../devices/options.js";
import { humanBytes } from "./format.js";

const QUIET_MS = 700;
const BAR_WIDTH = 30;

/** Not by way of a Date, since an erase or a format can take days. */
const clock = (seconds: number) =>
  [seconds / 3600, (seconds / 60) % 60, seconds % 60]
    .map((part) => String(Math.floor(part)).padStart(2, "0"))
    .join(":");

/** Shows on a terminal that work is going on, and how far it is. Work that ends quickly shows nothing. */
export class ProgressLine {
  readonly #started = performance.now();
  readonly #timer?: NodeJS.Timeout;
  #bar?: CliProgress.SingleBar;
  #latest?: Progress;

  constructor(private readonly label: string) {
    if (process.stderr.isTTY) this.#timer = setInterval(() => this.#draw(), 200).unref();
  }

  readonly update = (progress: Progress): void => {
    this.#latest = progress;
  };

  #text(): string {
    const elapsed = (performance.now() - this.#started) / 1000;
    const { done = 0, total, unit, buffer, cartridge, waitingFor } = this.#latest ?? {};
    const parts = [this.label];
    if (total) {
      const filled = Math.round((BAR_WIDTH * done) / total);
      parts.push(`[${"#".repeat(filled).padEnd(BAR_WIDTH, "-")}]`, `${Math.floor((100 * done) / total)}%`);
    }
    if (unit === "bytes") parts.push(humanBytes(done), `${humanBytes(Math.round(done / elapsed))}/s`);
    if (buffer) parts.push(`buffer ${Math.round((100 * buffer.bytes) / buffer.size)}%, ran dry ${buffer.underruns}×`);
    if (cartridge) parts.push(`cartridge ${cartridge}`);
    if (waitingFor) parts.push(`waiting for ${waitingFor}`);
    return [...parts, clock(elapsed)].join("  ");
  }

  #draw(): void {
    if (performance.now() - this.#started < QUIET_MS) return;
    if (!this.#bar) {
      const { SingleBar } = createRequire(import.meta.url)("cli-progress") as typeof CliProgress;
      this.#bar = new SingleBar({
        format: () => this.#text(),
        stream: process.stderr,
        clearOnComplete: true,
        linewrap: true,
        gracefulExit: false,
      });
      this.#bar.start(1, 0);
    }
    this.#bar.update(0);
  }

  /** Frees the line for a message. The bar comes back by itself. */
  clear(): void {
    this.#bar?.stop();
    this.#bar = undefined;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.clear();
  }
}
