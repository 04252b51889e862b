// Takes a SIMH tape image apart, from a file or a stream.
import { readSync } from "node:fs";
import { setImmediate } from "node:timers/promises";
import { throwIfAborted } from "../../../base/abort.js";
import { hex } from "../../../base/bytes.js";
import { invalidArgument, ScsiError } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import { simhItem, WORD_BYTES } from "../../../files/simh.js";
import { fileError } from "../../../files/text-file.js";

export interface ImageBytes {
  readonly name: string;
  /** Gives less than `length` only at the end. */
  read(length: number): Promise<Buffer>;
  skip(length: number): Promise<void>;
}

const READS_BETWEEN_PAUSES = 1024;

export function fileBytes(op: Operation, name: string, fd: number, start = 0): ImageBytes {
  let position = start;
  let reads = 0;
  return {
    name,
    async read(length) {
      // The reads block, and signals have to be handled during a long check.
      if (++reads % READS_BETWEEN_PAUSES === 0) await setImmediate();
      throwIfAborted(op.signal, op.runner.settings.address);
      const into = Buffer.alloc(length);
      let filled = 0;
      try {
        for (let got = 1; got > 0 && filled < length; filled += got)
          got = readSync(fd, into, filled, length - filled, position + filled);
      } catch (error) {
        throw fileError(name, "image", error);
      }
      position += filled;
      return into.subarray(0, filled);
    },
    skip: (length) => Promise.resolve(void (position += length)),
  };
}

/** It has finished with each chunk before it asks for the next. */
export function streamBytes(op: Operation, name: string, chunks: AsyncIterator<Uint8Array>): ImageBytes {
  let rest: Uint8Array = Buffer.alloc(0);
  async function take(length: number, into?: Buffer): Promise<number> {
    let taken = 0;
    while (taken < length) {
      if (rest.length === 0) {
        const next = await op.unlessAborted(chunks.next());
        if (next.done) break;
        if (!(next.value instanceof Uint8Array)) throw invalidArgument("an image is a stream of bytes, not of text");
        rest = next.value;
      }
      const part = rest.subarray(0, length - taken);
      into?.set(part, taken);
      taken += part.length;
      rest = rest.subarray(part.length);
    }
    return taken;
  }
  return {
    name,
    async read(length) {
      const into = Buffer.alloc(length);
      return into.subarray(0, await take(length, into));
    },
    skip: async (length) => void (await take(length)),
  };
}

/** `cut` is an item that the image ends in the middle of. Nothing follows it, or an `endOfMedium`. */
export interface ImageItem {
  readonly kind: "record" | "badRecord" | "tapeMark" | "endOfMedium" | "cut";
  readonly offset: number;
  /** The offset of the next item. */
  readonly end: number;
  readonly length: number;
  readonly data?: Buffer;
}

export const imageError = (name: string, offset: number, reason: string): ScsiError =>
  new ScsiError("INVALID_FILE", `${name}: at offset ${offset}, ${reason}`);

/** Only records of up to `maxDataBytes` come with their data, so that a damaged length cannot claim much memory. */
export async function* imageItems(source: ImageBytes, maxDataBytes = 0): AsyncGenerator<ImageItem, void, undefined> {
  let carried: Buffer = Buffer.alloc(0);
  for (let offset = 0, end; ; offset = end) {
    const head = Buffer.concat([carried, await source.read(WORD_BYTES - carried.length)]);
    const cut = { kind: "cut", offset, end: offset, length: 0 } as const;
    if (head.length === 0) return;
    if (head.length < WORD_BYTES) return yield cut;
    const word = head.readUInt32LE();
    const item = simhItem(word);
    if (!item) throw imageError(source.name, offset, `${hex(word, 8)}h is not a word of a SIMH tape image`);
    end = offset + item.bytes;
    // Half a gap is shorter than its word.
    carried = head.subarray(item.bytes);
    if (!("length" in item)) {
      if (item.kind !== "gap") yield { kind: item.kind, offset, end, length: 0 };
      if (item.kind === "endOfMedium") return;
      continue;
    }
    const { kind, length } = item;
    const data = kind === "record" && length <= maxDataBytes ? await source.read(length) : undefined;
    await source.skip(item.bytes - 2 * WORD_BYTES - (data ? length : 0));
    const tail = await source.read(WORD_BYTES);
    if (tail.length < WORD_BYTES) return yield cut;
    if (!tail.equals(head))
      throw imageError(source.name, offset, `a record of ${length} bytes does not end with its length`);
    if (kind !== "other") yield { kind, offset, end, length, data };
  }
}
