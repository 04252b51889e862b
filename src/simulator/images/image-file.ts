import { createHash } from "node:crypto";
import { closeSync, fstatSync, readSync } from "node:fs";
import { resolve } from "node:path";
import { ScsiError } from "../../base/errors.js";
import { noteInUse } from "../../files/in-use.js";
import { fileError, openNamedFile } from "../../files/text-file.js";
import { indexTape, type TapeIndex } from "./tape-index.js";

const WHAT = "medium image";
/** A larger file is known by its size, its modification time and its two ends, so that opening it stays quick. */
const MAX_HASHED_BYTES = 16 * 2 ** 20;
const PIECE_BYTES = 2 ** 20;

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
}

/** An image, which is only ever read. It is opened for each use, so it holds no descriptor and a change is seen at once. */
export class ImageFile {
  #contents?: Contents;

  constructor(readonly path: string) {
    noteInUse(path, "the image of a simulated medium");
  }

  invalid(why: string): ScsiError {
    return new ScsiError("INVALID_FILE", `${this.path}: ${why}`);
  }

  describe(): { size: number; fingerprint: string } {
    return this.#use(undefined, (_, contents) => contents);
  }

  requireUnchanged(fingerprint: string): void {
    this.#use(fingerprint, () => undefined);
  }

  read(fingerprint: string, position: number, into: Uint8Array): void {
    this.#use(fingerprint, (fd) => this.#fill(fd, position, into));
  }

  tapeIndex(fingerprint?: string): TapeIndex {
    const known = this.#contents;
    if (known?.tape && known.fingerprint === fingerprint) return known.tape;
    return this.#use(
      fingerprint,
      (fd, contents) =>
        (contents.tape ??= indexTape(this.path, contents.size, (position, into) => this.#fill(fd, position, into))),
    );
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
      if (this.#contents?.stamp !== stamp)
        this.#contents = { stamp, size, fingerprint: this.#fingerprint(fd, size, stats.mtimeMs) };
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

  /** `recorded` is what the state of the medium called `id` began as. */
  requireOrigin(path: string, id: string, recorded: ImageReference | undefined): void {
    if (recorded?.path !== path)
      throw this.at(path).invalid(
        `the rig already has a medium "${id}" with other contents; give this one its own "id"`,
      );
    this.at(path).requireUnchanged(recorded.fingerprint);
  }
}
