import type { Extent } from "../../scsi/extents.js";
import { withCompleted } from "../options.js";
import type { TransferOptions, Transfers } from "./transfers.js";

/** One command's share of a range. `offset` and `bytes` place it within the range's data. */
export interface Piece {
  readonly extent: Extent;
  readonly offset: number;
  readonly bytes: number;
}

type Plan = Awaited<ReturnType<Transfers["plan"]>>;

const ignore = () => undefined;

/** Written out, since a generator's promises would be a large part of what a quick command costs. */
class RangeWalk<T> implements AsyncIterableIterator<T> {
  readonly #running: Promise<T>[] = [];
  #plan?: Plan;
  /** In blocks. */
  #started = 0;
  #done = 0;
  #stopped = false;

  constructor(
    private readonly makePlan: () => Promise<Plan>,
    private readonly onProgress: TransferOptions["onProgress"],
    private readonly work: (piece: Piece) => Promise<T>,
  ) {}

  [Symbol.asyncIterator](): this {
    return this;
  }

  #fill({ range, blockSize, step, inFlight }: Plan): void {
    while (!this.#stopped && this.#running.length < inFlight && this.#started < range.blocks) {
      const blocks = Math.min(step, range.blocks - this.#started);
      const extent = { lba: range.lba + this.#started, blocks };
      const result = this.work({ extent, offset: this.#started * blockSize, bytes: blocks * blockSize });
      // Its failure is reported when its turn comes.
      result.catch(ignore);
      this.#running.push(result);
      this.#started += blocks;
    }
  }

  async next(): Promise<IteratorResult<T>> {
    const plan = (this.#plan ??= await this.makePlan());
    const { range, blockSize, step } = plan;
    try {
      this.#fill(plan);
      const oldest = this.#running[0];
      if (!oldest || this.#stopped) return { done: true, value: undefined };
      const value = await oldest;
      void this.#running.shift();
      this.#done = Math.min(this.#done + step, range.blocks);
      this.onProgress?.({ done: this.#done * blockSize, total: range.blocks * blockSize, unit: "bytes" });
      return { done: false, value };
    } catch (error) {
      await this.return();
      const blocks = this.#done;
      throw withCompleted(
        error,
        { blocks, bytes: blocks * blockSize },
        `${blocks} of ${range.blocks} blocks from block ${range.lba} are done`,
      );
    }
  }

  async return(): Promise<IteratorResult<T>> {
    this.#stopped = true;
    await Promise.allSettled(this.#running);
    return { done: true, value: undefined };
  }
}

/**
 * Splits a range into commands, keeps several in flight, gives their results in order, reports progress, and says how
 * far a failure came. However it ends, no work is still running afterwards, so buffers are the caller's again.
 */
export const overRange = <T>(
  transfers: Transfers,
  lba: number,
  blocks: number | undefined,
  options: TransferOptions,
  work: (piece: Piece) => Promise<T>,
): AsyncIterableIterator<T> => new RangeWalk(() => transfers.plan(lba, blocks, options), options.onProgress, work);

export async function drain(results: AsyncIterator<unknown>): Promise<void> {
  while (!(await results.next()).done);
}
