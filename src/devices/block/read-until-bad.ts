import { ScsiError } from "../../base/errors.js";
import type { BlockDevice } from "./block-device.js";
import type { RangeOptions } from "./ranges.js";

/** `chunks`, but after a failed read it also gives the blocks of that read that lie before the bad one. */
export async function* readUntilBad(disk: BlockDevice, options: RangeOptions): AsyncGenerator<Uint8Array, void> {
  const isBadBlock = (error: unknown): error is ScsiError =>
    error instanceof ScsiError && disk.unit.outcomeOf(error).verdict === "badBlocks";
  let bytes = 0;
  try {
    for await (const chunk of disk.readChunks(options, false)) {
      bytes += chunk.length;
      yield chunk;
    }
  } catch (error) {
    const { blockSize } = disk.medium;
    if (!isBadBlock(error) || blockSize === undefined || !disk.unit.runner.decide("searchesForBadBlocks", true))
      throw error;
    const { lba: first = 0, signal, timeoutMs, transferBytes = 2 ** 20 } = options;
    const total = options.blocks ?? (await disk.knownCapacity()).blocks - first;
    const mark = disk.unit.mark();
    const end = Math.min(total, Math.ceil((bytes + transferBytes) / blockSize));
    for (let blocks = bytes / blockSize; blocks < end; blocks++) {
      const lba = first + blocks;
      const block = await disk.read(lba, 1, { signal, timeoutMs }).catch((cause: unknown) => {
        if (!isBadBlock(cause)) throw cause;
        const completed = { blocks, bytes: blocks * blockSize };
        const what = disk.unit.outcomeOf(cause).event === "blank" ? "blank" : "unreadable";
        throw new ScsiError(
          error.code,
          `block ${lba} is ${what} (${error.sense?.text}); ${blocks} of ${total} blocks from block ${first} are done; \`disk DEVICE rescue\` goes on past such blocks`,
          {
            device: error.device,
            command: error.command,
            cdb: error.cdb,
            status: error.status,
            sense: error.sense,
            completed,
          },
        );
      });
      if (mark.changed("medium")) throw error;
      yield block;
    }
    // The error did not recur, and the read still ends, since the rest of the range was not copied.
    throw error.with(
      { completed: { blocks: end, bytes: end * blockSize } },
      `a second try reached block ${first + end - 1}`,
    );
  }
}
