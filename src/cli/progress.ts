import type * as CliProgress from "cli-progress";
import { createRequire } from "node:module";
import { humanBytes } from "../base/text.js";
import type { Progress } from "../devices/options.js";
import type { QualifyProgress } from "../validation/qualify/options.js";

const QUIET_MS = 700;
const BAR_WIDTH = 30;

/** Not by way of a Date, since an erase or a format can take days. */
const clock = (seconds: number) =>
  [seconds / 3600, (seconds / 60) % 60, seconds % 60]
    .map((part) => String(Math.floor(part)).padStart(2, "0"))
    .join(":");

type Update = Progress & Partial<QualifyProgress>;

/** Shows on a terminal that work is going on, and how far it is, with a line for each device. Work that ends quickly shows nothing. */
export class ProgressLine {
  readonly #started = performance.now();
  readonly #timer?: NodeJS.Timeout;
  /** By device, or under "" for work on one. */
  readonly #latest = new Map<string, Update>();
  #bars?: CliProgress.MultiBar;
  #lines = 0;
  isPaused = false;

  constructor(private readonly label: string) {
    if (process.stderr.isTTY) this.#timer = setInterval(() => this.#draw(), 200).unref();
  }

  readonly update = (progress: Update): void => {
    this.#latest.set(progress.device ?? "", progress);
  };

  #text(line: number): string {
    const elapsed = (performance.now() - this.#started) / 1000;
    // Those that have finished come last, since the terminal may not have a line for each.
    const updates = [...this.#latest.values()].sort((a, b) => Number(a.done === a.total) - Number(b.done === b.total));
    const { done = 0, total, unit, buffer, cartridge, waitingFor, device, check, secondsLeft } = updates[line] ?? {};
    const parts = [device === undefined ? this.label : `${device}  ${check}`];
    if (total) {
      const width = device === undefined ? BAR_WIDTH : BAR_WIDTH / 3;
      parts.push(
        `[${"#".repeat(Math.round((width * done) / total)).padEnd(width, "-")}]`,
        `${Math.floor((100 * done) / total)}%`,
      );
    }
    const rescue = updates[line]?.rescue;
    if (rescue) parts.push(...Object.entries(rescue).map(([name, bytes]) => `${name} ${humanBytes(bytes)}`));
    else if (unit === "bytes") parts.push(humanBytes(done));
    if (unit === "bytes" && device === undefined && !rescue) parts.push(`${humanBytes(Math.round(done / elapsed))}/s`);
    if (buffer) parts.push(`buffer ${Math.round((100 * buffer.bytes) / buffer.size)}%, ran dry ${buffer.underruns}×`);
    if (cartridge) parts.push(`cartridge ${cartridge}`);
    if (waitingFor) parts.push(`waiting for ${waitingFor}`);
    return [...parts, secondsLeft === undefined ? clock(elapsed) : `${clock(secondsLeft)} left`].join("  ");
  }

  #draw(): void {
    if (this.isPaused || performance.now() - this.#started < QUIET_MS) return;
    const { MultiBar } = createRequire(import.meta.url)("cli-progress") as typeof CliProgress;
    this.#bars ??= new MultiBar({
      format: (_options, _params, { line }: { line: number }) => this.#text(line),
      stream: process.stderr,
      clearOnComplete: true,
      linewrap: true,
      gracefulExit: false,
    });
    const wanted = Math.max(1, Math.min(this.#latest.size, (process.stderr.rows || Infinity) - 1));
    for (; this.#lines < wanted; this.#lines++) this.#bars.create(1, 0, { line: this.#lines });
    this.#bars.update();
  }

  /** Frees the lines for a message. They come back by themselves. */
  clear(): void {
    this.#bars?.stop();
    this.#bars = undefined;
    this.#lines = 0;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.clear();
  }
}
