import { requireInteger } from "../../base/errors.js";
import type { Extent } from "../../scsi/extents.js";
import { withCompleted, type WorkOptions } from "../options.js";
import type { BoundMedium } from "./medium.js";

export interface TransferOptions extends WorkOptions {
  /** The size of each command. By default 1 MiB, or the adapter's limit if that is less. */
  transferBytes?: number;
  /** How many commands to keep in flight; 16 unless given. Writes to removable media go one at a time. */
  inFlight?: number;
}

export interface RangeOptions extends TransferOptions {
  /** The first block; 0 unless given. */
  lba?: number;
  /** By default, up to the end of the medium. */
  blocks?: number;
}

/** A range that fits the medium, and the pace at which to go over it. */
export interface Plan extends BoundMedium {
  readonly range: Extent;
  /** Blocks in one command. */
  readonly step: number;
  readonly inFlight: number;
}

/** One command's share of a range. `offset` and `bytes` place it within the range's data. */
export interface Piece {
  readonly extent: Extent;
  readonly offset: number;
  readonly bytes: number;
}

const STANDARD_TRANSFER_BYTES = 2 ** 20;
const STANDARD_IN_FLIGHT = 16;
const MAX_BLOCKS_10 = 0xffff;

export function planRange(medium: BoundMedium, options: RangeOptions): Plan {
  const { lba = 0, blocks, transferBytes = STANDARD_TRANSFER_BYTES, inFlight = STANDARD_IN_FLIGHT } = options;
  const { op } = medium;
  const { blocks: total, blockSize } = medium.capacity;
  requireInteger("lba", lba, 0);
  if (blocks !== undefined) requireInteger("blocks", blocks, 0);
  requireInteger("inFlight", inFlight, 1, 1024);
  if (lba + (blocks ?? 1) > total) {
    const range = blocks === undefined || blocks <= 1 ? `block ${lba} is` : `blocks ${lba} to ${lba + blocks - 1} go`;
    throw op.error("INVALID_ARGUMENT", `${range} past the last block, ${total - 1}`);
  }
  const bytes = Math.min(requireInteger("transferBytes", transferBytes, 1), op.maxTransferBytes);
  const step = Math.max(1, Math.min(MAX_BLOCKS_10, Math.floor(bytes / blockSize)));
  return { ...medium, range: { lba, blocks: blocks ?? total - lba }, step, inFlight };
}

/** Writes to a medium that can be swapped go one at a time, so none should be lined up behind one that fails. */
export function planWriting(medium: BoundMedium, options: RangeOptions): Plan {
  const plan = planRange(medium, options);
  return medium.op.runner.learned.removable === false ? plan : { ...plan, inFlight: 1 };
}

const reportedInTurn = () => undefined;

/**
 * Splits a range into commands, keeps several in flight, gives their results in order, reports progress, and says how
 * far a failure came. However it ends, no work is still running afterwards, so buffers are the caller's again.
 */
export async function* overRange<T>(
  plan: Plan,
  work: (piece: Piece) => Promise<T>,
  ended?: (last: T | undefined) => void,
): AsyncGenerator<T, void> {
  const running: Promise<T>[] = [];
  let started = 0;
  let done = 0;
  let value: T | undefined;
  const { op, range, step, inFlight } = plan;
  const { blockSize } = plan.capacity;
  try {
    while (done < range.blocks) {
      for (; running.length < inFlight && started < range.blocks; started += step) {
        const extent = { lba: range.lba + started, blocks: Math.min(step, range.blocks - started) };
        const result = work({ extent, offset: started * blockSize, bytes: extent.blocks * blockSize });
        result.catch(reportedInTurn);
        running.push(result);
      }
      value = await running.shift();
      done = Math.min(done + step, range.blocks);
      op.onProgress?.({ done: done * blockSize, total: range.blocks * blockSize, unit: "bytes" });
      yield value as T;
    }
  } catch (error) {
    throw withCompleted(
      error,
      { blocks: done, bytes: done * blockSize },
      `${done} of ${range.blocks} blocks from block ${range.lba} are done`,
    );
  } finally {
    await Promise.allSettled(running);
    ended?.(value);
  }
}

export async function drain(results: AsyncIterator<unknown>): Promise<void> {
  while (!(await results.next()).done);
}
