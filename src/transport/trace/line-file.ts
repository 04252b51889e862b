// Reads a text file of any size line by line, and any one line again later.
import { constants } from "node:buffer";
import { closeSync, fstatSync, readSync } from "node:fs";
import { ScsiError } from "../../base/errors.js";
import { encodingOf, fileError, openNamedFile, type Encoding } from "../../files/text-file.js";

const CHUNK_BYTES = 4 * 2 ** 20;

const NEWLINES: Record<Encoding, Buffer> = {
  "utf-8": Buffer.of(0x0a),
  "utf-16le": Buffer.of(0x0a, 0),
  "utf-16be": Buffer.of(0, 0x0a),
};

/** Where a line is in its file. The bytes from `start` to `end` leave out its line feed. */
export interface LineLocation {
  readonly number: number;
  readonly start: number;
  readonly end: number;
}

export class LineFile {
  readonly #fd: number;
  readonly #size: number;
  readonly #newline: Buffer;
  readonly #decoder: InstanceType<typeof TextDecoder>;
  #isClosed = false;

  /** `what` is such as "trace". `chunkBytes` is even, so that no UTF-16 code unit lies across two chunks. */
  constructor(
    readonly path: string,
    private readonly what: string,
    private readonly chunkBytes = CHUNK_BYTES,
  ) {
    this.#fd = openNamedFile(path, what);
    try {
      this.#size = fstatSync(this.#fd).size;
      const encoding = encodingOf(this.#read(0, 32));
      this.#newline = NEWLINES[encoding];
      this.#decoder = new TextDecoder(encoding);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** Only the last line lacks a line feed. It is empty if the file ends with one. */
  *lines(): Generator<{ location: LineLocation; text: string; isLast: boolean }> {
    const unit = this.#newline.length;
    let number = 1;
    let start = 0;
    for (let offset = 0; offset < this.#size; offset += this.chunkBytes) {
      const chunk = this.#read(offset, Math.min(this.chunkBytes, this.#size - offset));
      for (let at = -1; (at = chunk.indexOf(this.#newline, at + 1)) >= 0;) {
        // In UTF-16, the halves of two other characters can look like a line feed.
        if (at % unit !== 0) continue;
        const location = { number: number++, start, end: offset + at };
        const text = start < offset ? this.textAt(location) : this.#decoder.decode(chunk.subarray(start - offset, at));
        yield { location, text, isLast: false };
        start = location.end + unit;
      }
      this.#checkLength({ number, start, end: offset + chunk.length });
    }
    const location = { number, start, end: this.#size };
    yield { location, text: this.textAt(location), isLast: true };
  }

  textAt(location: LineLocation): string {
    this.#checkLength(location);
    return this.#decoder.decode(this.#read(location.start, location.end - location.start));
  }

  refuse(line: number, why: string): never {
    throw new ScsiError("INVALID_FILE", `${this.path}:${line}: ${why}`);
  }

  close(): void {
    if (!this.#isClosed) closeSync(this.#fd);
    this.#isClosed = true;
  }

  #checkLength({ number, start, end }: LineLocation): void {
    if (end - start > constants.MAX_STRING_LENGTH * this.#newline.length)
      this.refuse(number, "this line is longer than the longest string that Node can hold");
  }

  /** Returns fewer bytes only at the end of the file. */
  #read(offset: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    let filled = 0;
    try {
      for (let count = 1; count > 0 && filled < length; filled += count)
        count = readSync(this.#fd, bytes, filled, length - filled, offset + filled);
    } catch (error) {
      throw fileError(this.path, this.what, error);
    }
    return bytes.subarray(0, filled);
  }
}
