import type { MappedBuffer, Transport } from "../../transport/transport.js";
import { overRange, type Piece, type Plan } from "./ranges.js";

/** A ring of buffers for bulk commands: the kernel's own where the transport can map them, and otherwise ours. */
export class BufferRing {
  readonly #buffers: MappedBuffer[] = [];

  /** Without a transport, none is asked for. Buffers that `areLent` to a caller are never shared memory, which some of Node's functions refuse. */
  constructor(
    private readonly transport: Transport | undefined,
    private readonly count: number,
    private readonly length: number,
    private readonly areLent = false,
  ) {}

  /** The buffer of the nth command, which is also that of the one `count` before it. */
  at(nth: number): Buffer {
    const index = nth % this.count;
    let buffer = this.#buffers[index];
    // A consumer can detach a buffer by transferring it, and then has its contents.
    if (buffer?.bytes.length !== this.length) {
      buffer?.release(true);
      buffer = this.transport?.mapBuffer?.(this.length) ?? {
        bytes:
          this.transport?.fillsSharedMemory && !this.areLent
            ? Buffer.from(new SharedArrayBuffer(this.length))
            : Buffer.alloc(this.length),
        release: () => undefined,
      };
      this.#buffers[index] = buffer;
    }
    return buffer.bytes;
  }

  /** Once no command is running. The buffer that `inUse` is a view of keeps its contents. */
  release(inUse?: Uint8Array): void {
    for (const buffer of this.#buffers.splice(0))
      buffer.release(buffer.bytes.length === 0 || buffer.bytes.buffer === inUse?.buffer);
  }
}

// Bulk reading into buffers that are used again.

/** `overRange`, with a buffer for each piece that is the work's until its result has been consumed. */
export function overBuffers<T>(
  plan: Plan,
  work: (piece: Piece, buffer: Buffer) => Promise<T>,
  areLent = false,
): AsyncGenerator<T, void> {
  const { op, range, step, inFlight, capacity } = plan;
  // A mapping costs more than it saves if it is used only once.
  const transport = range.blocks > step * inFlight ? op.runner.transport : undefined;
  const buffers = new BufferRing(transport, inFlight, Math.min(step, range.blocks) * capacity.blockSize, areLent);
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
