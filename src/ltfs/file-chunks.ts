// One file's bytes in their own order, wherever on the tape they are.
import { ScsiError } from "../index.js";
import { lastBlockOf, type IndexNode } from "./entries.js";
import type { Source } from "./indexes.js";
import { partOf } from "./tape-order.js";

const ZEROES_BYTES = 2 ** 20;

function* zeroes(bytes: number): Generator<Buffer> {
  for (let left = bytes; left > 0; left -= ZEROES_BYTES) yield Buffer.alloc(Math.min(left, ZEROES_BYTES));
}

export async function* chunksOf(source: Source, { path, size, extents = [] }: IndexNode): AsyncGenerator<Buffer, void> {
  const { reader, label, call } = source;
  let done = 0;
  for (const extent of extents) {
    yield* zeroes(extent.fileOffset - done);
    done = extent.fileOffset;
    for (let { block } = extent; block <= lastBlockOf(extent, label.blockSize); block++) {
      const found = await reader.read({ partition: extent.partition, block }, call);
      const part = partOf(source, extent, block, found);
      if (typeof part === "string") {
        const { sense } = (found.kind !== "record" && found.error) || {};
        const details = { device: reader.tape.address, sense, completed: { bytes: done } };
        throw new ScsiError(sense ? "CHECK_CONDITION" : "MALFORMED_REPLY", `${path}: ${part}`, details);
      }
      done += part.length;
      yield part;
    }
  }
  yield* zeroes(size - done);
}
