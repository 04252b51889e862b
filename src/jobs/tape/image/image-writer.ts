import type { TapeItem } from "../../../devices/tape/item-reader.js";
import { encodeWord, END_OF_MEDIUM, recordParts, TAPE_MARK } from "../../../files/tape-image/simh.js";

export interface ImageOutput {
  write(bytes: Buffer): Promise<void>;
  /** Takes back the last bytes, which a stream cannot do. */
  drop?(bytes: number): true;
}

const BATCH_BYTES = 256 * 1024;
/** A drive that is slow to answer may be on a failing tape, whose last good records must not wait in memory. */
const LONGEST_WAIT_MS = 20;

/** The format allows a bad record without data, but mtdump takes that for two tape marks. */
const BAD_RECORD_DATA = Buffer.alloc(2);

function partsOf(item: TapeItem): Uint8Array[] {
  if (item.kind === "record") return recordParts(item.data);
  if (item.kind === "unreadable") return recordParts(BAD_RECORD_DATA, true);
  return [encodeWord(item.kind === "end" ? END_OF_MEDIUM : TAPE_MARK)];
}

/** Encodes a tape's items, and joins small records into one write. The first item, and any that is no record, is written at once. */
export class ImageWriter {
  /** How much of the image it has been given. */
  bytes = 0;
  readonly #parts: Uint8Array[] = [];
  #flushedBytes = 0;
  #written = Promise.resolve();
  #timer?: NodeJS.Timeout;

  constructor(readonly output: ImageOutput) {}

  /** Returns synchronously when there is nothing to wait for. */
  add(item: TapeItem): Promise<void> | undefined {
    for (const part of partsOf(item)) {
      this.#parts.push(part);
      this.bytes += part.length;
    }
    if (item.kind !== "record" || this.#flushedBytes === 0 || this.bytes - this.#flushedBytes >= BATCH_BYTES)
      return this.flush();
    // The next flush reports a failure.
    this.#timer ??= setTimeout(() => void this.flush().catch(() => undefined), LONGEST_WAIT_MS);
    return undefined;
  }

  flush(): Promise<void> {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#parts.length === 0) return this.#written;
    const batch = Buffer.concat(this.#parts.splice(0));
    this.#flushedBytes = this.bytes;
    return (this.#written = this.#written.then(() => this.output.write(batch)));
  }
}
