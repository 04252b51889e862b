// Bulk reading into buffers that are used again.
import { BufferRing } from "./buffer-ring.js";
import { overRange, type Piece, type Plan } from "./ranges.js";

/** `overRange`, with a buffer for each piece that is the work's until its result has been consumed. */
export function overBuffers<T>(
  plan: Plan,
  work: (piece: Piece, buffer: Buffer) => Promise<T>,
): AsyncGenerator<T, void> {
  const { op, range, step, inFlight, capacity } = plan;
  // A mapping costs more than it saves if it is used only once.
  const transport = range.blocks > step * inFlight ? op.runner.transport : undefined;
  const buffers = new BufferRing(transport, inFlight, Math.min(step, range.blocks) * capacity.blockSize);
  let nth = 0;
  return overRange(
    plan,
    (piece) => {
      const buffer = buffers.at(nth++);
      return work(piece, piece.bytes === buffer.length ? buffer : buffer.subarray(0, piece.bytes));
    },
    (last) => buffers.release(last instanceof Uint8Array ? last : undefined),
  );
}
