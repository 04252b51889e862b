import { splitExtent, type Extent } from "../../scsi/extents.js";
import { withCompleted } from "../options.js";
import type { TransferOptions, Transfers } from "./transfers.js";
import { inOrder } from "./window.js";

/** One command's share of a range. `offset` and `bytes` place it within the range's data. */
export interface Piece {
  readonly extent: Extent;
  readonly offset: number;
  readonly bytes: number;
}

/** Splits a range into commands, keeps several in flight, reports progress, and says how far a failure came. */
export async function* overRange<T>(
  transfers: Transfers,
  lba: number,
  blocks: number | undefined,
  options: TransferOptions,
  work: (piece: Piece) => Promise<T>,
): AsyncGenerator<T> {
  const { range, blockSize, step, inFlight } = await transfers.plan(lba, blocks, options);
  const start = (extent: Extent) =>
    work({ extent, offset: (extent.lba - lba) * blockSize, bytes: extent.blocks * blockSize });
  let done = 0;
  try {
    for await (const result of inOrder(splitExtent(range, step), inFlight, start)) {
      done = Math.min(done + step, range.blocks);
      options.onProgress?.({ done: done * blockSize, total: range.blocks * blockSize, unit: "bytes" });
      yield result;
    }
  } catch (error) {
    throw withCompleted(
      error,
      { blocks: done, bytes: done * blockSize },
      `${done} of ${range.blocks} blocks from block ${lba} are done`,
    );
  }
}

export async function drain(results: AsyncIterator<unknown>): Promise<void> {
  while (!(await results.next()).done);
}
