import { createHash } from "node:crypto";
import { closeSync, fstatSync, readSync } from "node:fs";
import { resolve } from "node:path";
import { ScsiError } from "../../base/errors.js";
import { gunzipToTemporary } from "../../files/gunzip.js";
import { noteInUse } from "../../files/in-use.js";
import { HEAD_BYTES, isGzip } from "../../files/tape-image/formats.js";
import type { ReadAt } from "../../files/tape-image/items.js";
import { fileError, openNamedFile } from "../../files/text-file.js";
import { indexTape, readRecord, type TapeIndex } from "./tape-index.js";

const WHAT = "medium image";
/** A larger file is known by its size, its modification time and its two ends, so that opening it stays quick. */
const MAX_HASHED_BYTES = 16 * 2 ** 20;
const PIECE_BYTES = 2 ** 20;
const MAX_UNPACKED_BYTES = 4 * 2 ** 30;

/** What a medium's state records of the file that it began as. */
export interface ImageReference {
  /** As the description gave it, so that the state survives a move of the rig's folder. */
  readonly path: string;
  readonly fingerprint: string;
}

interface Contents {
  /** Changes whenever the file may have. */
  readonly stamp: string;
  readonly size: number;
  readonly fingerprint: string;
  tape?: TapeIndex;
  /** Null for a file that is not gzipped. */
  unpacked?: { fd: number; size: number } | null;
}

/** An image, which is only ever read. It is opened for each use, so that a change is seen at once. */
export class ImageFile {
  #contents?: Contents;
  /** What is odd about it, for whoever opens a device of the rig next. */
  note?: string;

  constructor(readonly path: string) {
    noteInUse(path, "the image of a simulated medium");
  }

  invalid(why: string): ScsiError {
    return new ScsiError("INVALID_FILE", `${this.path}: ${why}`);
  }

  get fingerprint(): string {
    return this.#use(undefined, (_, { fingerprint }) => fingerprint);
  }

  requireUnchanged(fingerprint: string): void {
    this.#use(fingerprint, () => undefined);
  }

  /** A disk may begin with any bytes, so only its name says that it is gzipped. */
  #blocks(fd: number, contents: Contents): { fd: number; size: number } {
    return (/\.gz$/i.test(this.path) && this.#unpacked(fd, contents)) || { fd, size: contents.size };
  }

  /** Of a disk's image. */
  get size(): number {
    return this.#use(undefined, (fd, contents) => this.#blocks(fd, contents).size);
  }

  read(fingerprint: string, position: number, into: Uint8Array): void {
    this.#use(fingerprint, (fd, contents) => this.#fill(this.#blocks(fd, contents).fd, position, into));
  }

  tapeIndex(fingerprint?: string): TapeIndex {
    const known = this.#contents;
    if (known?.tape && known.fingerprint === fingerprint) return known.tape;
    return this.#use(
      fingerprint,
      (fd, contents) => (contents.tape ??= indexTape(this.path, this.#tapeReader(fd, contents))),
    );
  }

  record(fingerprint: string, object: number): Uint8Array | undefined {
    const index = this.tapeIndex(fingerprint);
    return this.#use(fingerprint, (fd, contents) => readRecord(index, object, this.#tapeReader(fd, contents)));
  }

  close(): void {
    if (this.#contents?.unpacked) closeSync(this.#contents.unpacked.fd);
    this.#contents = undefined;
  }

  #unpacked(fd: number, contents: Contents): Contents["unpacked"] {
    if (contents.unpacked !== undefined) return contents.unpacked;
    const isPacked = isGzip(this.#reader(fd, contents.size)(0, HEAD_BYTES));
    return (contents.unpacked = isPacked ? gunzipToTemporary(this.path, fd, MAX_UNPACKED_BYTES) : null);
  }

  #tapeReader(fd: number, contents: Contents): ReadAt {
    const file = this.#unpacked(fd, contents) ?? { fd, size: contents.size };
    return this.#reader(file.fd, file.size);
  }

  #reader(fd: number, size: number): ReadAt {
    return (position, count) => {
      const bytes = Buffer.alloc(Math.max(0, Math.min(count, size - position)));
      this.#fill(fd, position, bytes);
      return bytes;
    };
  }

  #fill(fd: number, position: number, into: Uint8Array): void {
    for (let done = 0; done < into.length;) {
      const count = readSync(fd, into, done, into.length - done, position + done);
      if (count === 0) throw this.invalid(`the image ended at byte ${position + done} while it was being read`);
      done += count;
    }
  }

  #fingerprint(fd: number, size: number, modifiedMs: bigint): string {
    const isWhole = size <= MAX_HASHED_BYTES;
    const hash = createHash("sha256").update(isWhole ? `${size}\n` : `${size} ${modifiedMs / 1000n}\n`);
    const buffer = Buffer.allocUnsafe(Math.min(size, PIECE_BYTES));
    for (let at = 0; at < size; at += isWhole ? PIECE_BYTES : size - PIECE_BYTES) {
      const piece = buffer.subarray(0, size - at);
      this.#fill(fd, at, piece);
      hash.update(piece);
    }
    return hash.digest("hex");
  }

  #use<T>(fingerprint: string | undefined, work: (fd: number, contents: Contents) => T): T {
    const fd = openNamedFile(this.path, WHAT);
    try {
      const stats = fstatSync(fd, { bigint: true });
      const size = Number(stats.size);
      const stamp = `${stats.ino} ${stats.size} ${stats.mtimeNs} ${stats.ctimeNs}`;
      if (this.#contents?.stamp !== stamp) this.close();
      this.#contents ??= { stamp, size, fingerprint: this.#fingerprint(fd, size, stats.mtimeMs) };
      if (fingerprint !== undefined && fingerprint !== this.#contents.fingerprint)
        throw this.invalid("the image has changed since the rig first used it; put it back, or start with new state");
      return work(fd, this.#contents);
    } catch (error) {
      throw fileError(this.path, WHAT, error);
    } finally {
      closeSync(fd);
    }
  }
}

/** A rig's images, by their paths from its folder. */
export class ImageFiles {
  readonly #files = new Map<string, ImageFile>();

  constructor(private readonly directory: string) {}

  at(path: string): ImageFile {
    let file = this.#files.get(path);
    if (!file) this.#files.set(path, (file = new ImageFile(resolve(this.directory, path))));
    return file;
  }

  /** Each is given once. */
  takeNotes(): string[] {
    const noted = [...this.#files.values()].filter(({ note }) => note !== undefined);
    const notes = noted.map(({ path, note }) => `${path}: ${note}`);
    for (const file of noted) file.note = undefined;
    return notes;
  }

  close(): void {
    for (const file of this.#files.values()) file.close();
  }

  /** `recorded` is what the state of the medium called `id` began as. */
  requireOrigin(path: string, id: string, recorded: ImageReference | undefined): void {
    if (recorded?.path !== path)
      throw this.at(path).invalid(
        `the rig already has a medium "${id}" with other contents; give this one its own "id"`,
      );
    this.at(path).requireUnchanged(recorded.fingerprint);
  }
}
