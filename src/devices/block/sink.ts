import { NO_BYTES } from "../../base/bytes.js";
import type { Sink } from "../device-writer.js";
import { withCompleted } from "../options.js";
import { BufferRing } from "./buffer-ring.js";
import type { Plan, TransferOptions } from "./ranges.js";
import { flushCache, readBlocks, writeBlocks, type WriteVerification } from "./transfers.js";

export interface BlockWriteOptions extends TransferOptions {
  verify?: WriteVerification;
}

export interface BlockWriteStreamOptions extends BlockWriteOptions {
  /** The first block; 0 unless given. */
  lba?: number;
  /** Fill a last, partial block with zeroes. Without this, the rest of that block keeps what it held. */
  pad?: boolean;
}

export function blockSink(plan: Plan, { pad = false, verify }: BlockWriteStreamOptions): Sink {
  const { op, range, step, inFlight } = plan;
  const { lba } = range;
  const { blockSize } = plan.capacity;
  const room = range.blocks * blockSize;
  const length = step * blockSize;
  // One more than is in flight, so that the next can be filled even while writes go one at a time.
  const buffers = new BufferRing(op.runner.transport, inFlight + 1, length);
  const buffer = () => buffers.at(sent / length);
  const running: Promise<number>[] = [];
  let accepted = 0;
  let sent = 0;
  let failure: { error: unknown } | undefined;

  /** Counts only up to the first failure, so that `bytesWritten` is a prefix of the source. */
  async function collectOldest(): Promise<void> {
    try {
      const bytes = (await running.shift()) ?? 0;
      if (!failure) sink.bytesWritten += bytes;
    } catch (error) {
      failure ??= { error };
    }
    op.onProgress?.({ done: sink.bytesWritten, unit: "bytes" });
  }

  async function collectDownTo(count: number): Promise<void> {
    while (running.length > count) await collectOldest();
    if (failure) throw failure.error;
  }

  async function send(data: Uint8Array, sourceBytes: number): Promise<void> {
    await collectDownTo(inFlight - 1);
    const written = writeBlocks(
      op,
      { lba: lba + sent / blockSize, blocks: data.length / blockSize },
      data,
      verify,
    ).then(() => sourceBytes);
    written.catch(() => undefined);
    running.push(written);
    sent += data.length;
  }

  const sink = {
    bytesWritten: 0,
    paddingBytes: 0,

    room: () => buffer().subarray(accepted - sent),
    async write(chunk: Uint8Array) {
      const fitting = chunk.subarray(0, room - accepted);
      for (let rest = fitting; rest.length > 0;) {
        const into = sink.room();
        const part = rest.subarray(0, into.length);
        const isInPlace = part.buffer === into.buffer && part.byteOffset === into.byteOffset;
        if (!isInPlace) into.set(part);
        accepted += part.length;
        rest = rest.subarray(part.length);
        if (part.length < into.length) break;
        await send(buffer(), length);
        // A source that fills the room itself comes straight back. Any other may be waiting to hear of this write.
        if (!isInPlace) await collectDownTo(inFlight - 1);
      }

      if (fitting.length === chunk.length) return;
      await sink.finish();
      throw op.error("END_OF_MEDIUM", "the data goes past the last block");
    },

    async finish() {
      await collectDownTo(inFlight - 1);
      const left = accepted - sent;
      const padding = (blockSize - (left % blockSize)) % blockSize;
      const data =
        left > 0
          ? buffer()
              .subarray(0, left + padding)
              .fill(0, left)
          : NO_BYTES;
      if (padding > 0 && !pad) {
        const old = new Uint8Array(blockSize);
        await readBlocks(op, { lba: lba + (sent + data.length) / blockSize - 1, blocks: 1 }, old);
        data.set(old.subarray(-padding), data.length - padding);
      }
      if (data.length > 0) await send(data, data.length - padding);
      await collectDownTo(0);
      buffers.release();
      sink.paddingBytes = pad ? padding : 0;
      await flushCache(op.unstoppable);
    },

    async abandon(error: unknown) {
      while (running.length > 0) await collectOldest();
      buffers.release();
      const bytes = sink.bytesWritten;
      return withCompleted(
        error,
        { bytes, blocks: Math.ceil(bytes / blockSize) },
        `${bytes} bytes are written from block ${lba}`,
      );
    },
  };
  return sink;
}
