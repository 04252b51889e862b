// Gives the items of a tape image, from a file or a stream.
import { readSync } from "node:fs";
import { pipeline } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { createGunzip } from "node:zlib";
import { throwIfAborted } from "../../../base/abort.js";
import { hex } from "../../../base/bytes.js";
import { invalidArgument, messageOf, ScsiError } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import { HEADER_BYTES } from "../../../files/tape-image/aws.js";
import { formatOf, HEAD_BYTES, isGzip, needsWholeHead, parse } from "../../../files/tape-image/formats.js";
import { itemsOfAsync, type ImageItem } from "../../../files/tape-image/items.js";
import { fileError } from "../../../files/text-file.js";

export interface ImageBytes {
  readonly name: string;
  /** Gives less than `count` only at the end. A stream forgets what lies before `position`. */
  readonly read: (position: number, count: number) => Promise<Buffer>;
}

const READS_BETWEEN_PAUSES = 1024;
const PIECE_BYTES = 2 ** 16;

export function fileBytes(op: Operation, name: string, fd: number): ImageBytes {
  let reads = 0;
  return {
    name,
    async read(position, count) {
      // The reads block, and signals have to be handled during a long check.
      if (++reads % READS_BETWEEN_PAUSES === 0) await setImmediate();
      throwIfAborted(op.signal, op.runner.settings.address);
      const into = Buffer.alloc(count);
      let filled = 0;
      try {
        for (let got = 1; got > 0 && filled < count; filled += got)
          got = readSync(fd, into, filled, count - filled, position + filled);
      } catch (error) {
        throw fileError(name, "image", error);
      }
      return into.subarray(0, filled);
    },
  };
}

/** It has finished with each chunk before it asks for the next. */
export function streamBytes(op: Operation, name: string, chunks: AsyncIterator<Uint8Array>): ImageBytes {
  /** The bytes from `start` on that have arrived. */
  let [held, start]: [Buffer, number] = [Buffer.alloc(0), 0];
  return {
    name,
    async read(position, count) {
      let end = start + held.length;
      if (end >= position + count) return held.subarray(position - start, position - start + count);
      const parts = [held.subarray(position - start)];
      while (end < position + count) {
        const next = await op.unlessAborted(chunks.next());
        if (next.done) break;
        if (!(next.value instanceof Uint8Array)) throw invalidArgument("an image is a stream of bytes, not of text");
        const wanted = next.value.subarray(Math.max(0, position - end));
        if (wanted.length > 0) parts.push(Buffer.from(wanted));
        end += next.value.length;
      }
      held = Buffer.concat(parts);
      start = end - held.length;
      return held.subarray(0, count);
    },
  };
}

export async function* piecesOf({ read }: ImageBytes, start = 0, end = Infinity): AsyncGenerator<Buffer, void> {
  for (
    let position = start, piece;
    (piece = await read(position, Math.min(PIECE_BYTES, end - position))).length > 0;
    position += piece.length
  )
    yield piece;
}

async function* unpacked(source: ImageBytes): AsyncGenerator<Uint8Array, void> {
  try {
    yield* pipeline(piecesOf(source), createGunzip({ chunkSize: PIECE_BYTES }), () => undefined);
  } catch (error) {
    if (!String((error as NodeJS.ErrnoException).code).startsWith("Z_")) throw error;
    throw new ScsiError("INVALID_FILE", `${source.name}: the gzip data cannot be unpacked: ${messageOf(error)}`);
  }
}

export async function headOf({ read }: ImageBytes): Promise<Buffer> {
  const start = await read(0, HEADER_BYTES);
  return needsWholeHead(start) ? read(0, HEAD_BYTES) : start;
}

export const imageError = (name: string, offset: number, reason: string): ScsiError =>
  new ScsiError("INVALID_FILE", `${name}: at offset ${offset}, ${reason}`);

/** Of any format, gzipped or not. Only records of up to `maxDataBytes` come with their data. */
export async function* imageItems(
  op: Operation,
  source: ImageBytes,
  maxDataBytes = 0,
): AsyncGenerator<ImageItem, void> {
  const chunks = isGzip(await headOf(source)) ? unpacked(source) : undefined;
  const plain = chunks ? streamBytes(op, source.name, chunks) : source;
  try {
    yield* itemsOfAsync(parse(formatOf(source.name, await headOf(plain)), maxDataBytes), plain.read);
    // The checksum is at the very end.
    if (chunks) await plain.read(Number.MAX_SAFE_INTEGER - 1, 1);
  } finally {
    // Not awaited, since it waits for a chunk that may never come.
    chunks?.return().catch(() => undefined);
  }
}

export const damageError = (name: string, { offset, word, reason = "" }: ImageItem): ScsiError =>
  imageError(name, offset, word === undefined ? reason : `${hex(word, 8)}h is not a word of a SIMH tape image`);
