// Reads the extents of many files in one pass over each partition.
import { lastBlockOf, shareOf, type LtfsExtent } from "./entries.js";
import type { Source } from "./indexes.js";
import { placeName } from "./label.js";
import type { Found } from "./tape-reader.js";

/** Each failed read can take minutes, so the rest of an extent is given up after this many in a row. */
export const MOST_ERRORS_IN_A_ROW = 20;

/** Where one file's data goes. Every byte of an extent is either written or lost, and then the extent is ended. */
export interface Target {
  write(fileOffset: number, data: Uint8Array): Promise<void>;
  lose(fileOffset: number, bytes: number, why: string): void;
  endExtent(): Promise<void>;
}

export interface Wanted {
  readonly extent: LtfsExtent;
  readonly target: Target;
}

/** The extent's part of what was found at `block`, or why that does not hold it. */
export function partOf({ label }: Source, extent: LtfsExtent, block: number, found: Found): Buffer | string {
  const { from, to } = shareOf(extent, block, label.blockSize);
  if (found.kind === "record" && found.data.length >= to) return found.data.subarray(from, to);
  const why = found.kind === "record" ? `has ${found.data.length} bytes, and should have ${to} or more` : found.why;
  return `block ${placeName(label, { partition: extent.partition, block })} ${why}`;
}

/** `pending` is in the order of the tape, backwards. Extents may share records, which are still read once. */
async function readPartition(source: Source, partition: number, pending: Wanted[]): Promise<void> {
  const { reader, call, label } = source;
  const read = (block: number) => ({ block, reading: reader.read({ partition, block }, call) });
  const firstPending = () => pending.at(-1)?.extent.block;
  let active: Wanted[] = [];
  let errors = 0;
  let next: ReturnType<typeof read> | undefined = read(firstPending() ?? 0);
  try {
    while (next) {
      const block: number = next.block;
      const found: Found = await next.reading;
      while (firstPending() === block) active.push(pending.pop() as Wanted);
      errors = found.kind === "unreadable" ? errors + 1 : 0;
      const givesUp = found.kind === "filemark" || found.kind === "end" || errors >= MOST_ERRORS_IN_A_ROW;
      const ends = ({ extent }: Wanted) => givesUp || lastBlockOf(extent, label.blockSize) === block;
      const present = active;
      active = present.filter((each) => !ends(each));
      const following: number | undefined = active.length > 0 ? block + 1 : firstPending();
      // The drive reads on while the disk writes. A failure of that read is reported when it is awaited.
      next = following === undefined ? undefined : read(following);
      next?.reading.catch(() => undefined);
      for (const wanted of present) {
        const { extent, target } = wanted;
        const { fileOffset, from, to } = shareOf(extent, block, label.blockSize);
        const part = partOf(source, extent, block, found);
        if (typeof part !== "string") await target.write(fileOffset, part);
        else target.lose(fileOffset, givesUp ? extent.fileOffset + extent.bytes - fileOffset : to - from, part);
        if (ends(wanted)) await target.endExtent();
      }
    }
  } finally {
    await next?.reading.catch(() => undefined);
  }
}

export async function readInTapeOrder(source: Source, wanted: Wanted[]): Promise<void> {
  for (const partition of [0, 1]) {
    const pending = wanted.filter(({ extent }) => extent.partition === partition);
    pending.sort((a, b) => b.extent.block - a.extent.block || b.extent.byteOffset - a.extent.byteOffset);
    if (pending.length > 0) await readPartition(source, partition, pending);
  }
}
