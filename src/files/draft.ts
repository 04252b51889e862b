import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { basename, dirname, join } from "node:path";

export interface DraftOptions {
  /** Ends the draft's name; `draft` unless given. */
  suffix?: string;
  /** Fail with EEXIST if there is a file already. */
  mustBeNew?: boolean;
  /** The permissions of a file that is new. */
  mode?: number;
  /** Where the file can be written and its directory cannot, make the draft in TMPDIR and copy it over the file. */
  mayCopy?: boolean;
}

const COPY_BYTES = 2 ** 20;
/** Leaves room for a suffix within the 255 bytes that a name may have. */
const MAX_STEM_BYTES = 230;
/** The directory is read-only or sticky, or the file is a mount point, as in a container. */
const CANNOT_RENAME = ["EACCES", "EPERM", "EROFS", "EBUSY", "EXDEV"];

const errnoOf = (error: unknown) => (error as NodeJS.ErrnoException).code ?? "";

function attempt(work: () => void): void {
  try {
    work();
  } catch {
    // The callers say why a failure does not matter.
  }
}

export function writeAll(fd: number, bytes: Uint8Array, position?: number): void {
  for (let done = 0; done < bytes.length;)
    done += fs.writeSync(fd, bytes, done, bytes.length - done, position === undefined ? null : position + done);
}

export function withFile(path: string, flags: fs.OpenMode, work: (fd: number) => void): void {
  const fd = fs.openSync(path, flags);
  try {
    work(fd);
  } finally {
    fs.closeSync(fd);
  }
}

/** Makes a file's name durable. Not every system can sync a directory. */
export const syncDirectoryOf = (path: string): void => attempt(() => withFile(dirname(path), "r", fs.fsyncSync));

function createUnused(directory: string, name: string, suffix: string, mode: number): { path: string; fd: number } {
  const stem = Buffer.byteLength(name) > MAX_STEM_BYTES ? "scsi-bridge" : name;
  for (let number = 0; ; number++) {
    const path = join(directory, `${stem}.${suffix}${number === 0 ? "" : `.${number}`}`);
    try {
      return { path, fd: fs.openSync(path, "wx+", mode) };
    } catch (error) {
      if (errnoOf(error) !== "EEXIST") throw error;
    }
  }
}

/** The file grows first, so that a full disk is met before any old byte is overwritten. */
function copyOver(from: number, to: number): void {
  const size = fs.fstatSync(from).size;
  const oldSize = fs.fstatSync(to).size;
  const buffer = Buffer.allocUnsafe(COPY_BYTES);
  const copy = (start: number, end: number) => {
    for (let at = start; at < end; at += COPY_BYTES)
      writeAll(to, buffer.subarray(0, fs.readSync(from, buffer, 0, Math.min(COPY_BYTES, end - at), at)), at);
    fs.fsyncSync(to);
  };
  try {
    copy(oldSize, size);
  } catch (error) {
    fs.ftruncateSync(to, oldSize);
    throw error;
  }
  copy(0, Math.min(size, oldSize));
  fs.ftruncateSync(to, size);
  fs.fsyncSync(to);
}

/** The next contents of a regular file, which stays as it is until `commit`. End it with `close` or `discard`. */
export class Draft {
  readonly path: string;
  readonly fd: number;
  readonly isBesideTarget: boolean = true;
  #isCommitted = false;

  /** `target` is not a symbolic link. */
  constructor(
    private readonly target: string,
    private readonly options: DraftOptions = {},
  ) {
    const { suffix = "draft", mode = 0o666, mayCopy } = options;
    const old = fs.statSync(target, { throwIfNoEntry: false });
    // A rename would replace a file that its owner has made read-only.
    if (old) fs.accessSync(target, fs.constants.W_OK);
    try {
      ({ path: this.path, fd: this.fd } = createUnused(dirname(target), basename(target), suffix, old ? 0o600 : mode));
    } catch (error) {
      if (!old || !mayCopy || !CANNOT_RENAME.includes(errnoOf(error))) throw error;
      ({ path: this.path, fd: this.fd } = createUnused(tmpdir(), basename(target), suffix, 0o600));
      this.isBesideTarget = false;
      return;
    }
    if (!old) return;
    // Only root may change the owner, and some file systems have neither owners nor modes.
    attempt(() => fs.fchownSync(this.fd, -1, old.gid));
    attempt(() => fs.fchownSync(this.fd, old.uid, -1));
    attempt(() => fs.fchmodSync(this.fd, old.mode & 0o777));
  }

  commit(): void {
    fs.fsyncSync(this.fd);
    if (this.options.mustBeNew) this.#link();
    else if (this.isBesideTarget) this.#rename();
    else this.#copy();
    this.#isCommitted = true;
    syncDirectoryOf(this.target);
  }

  /** A draft that has not been committed stays at `path`. */
  close(): void {
    fs.closeSync(this.fd);
  }

  /** Removes the draft, unless it has been committed. */
  discard(): void {
    if (!this.#isCommitted) fs.rmSync(this.path, { force: true });
    this.close();
  }

  /** Unlike a rename, a link fails if the name has been taken meanwhile. */
  #link(): void {
    try {
      fs.linkSync(this.path, this.target);
    } catch (error) {
      // FAT and some network file systems have no hard links.
      if (errnoOf(error) === "EEXIST" || fs.existsSync(this.target)) throw error;
      return fs.renameSync(this.path, this.target);
    }
    fs.unlinkSync(this.path);
  }

  #rename(): void {
    try {
      fs.renameSync(this.path, this.target);
    } catch (error) {
      if (!this.options.mayCopy || !CANNOT_RENAME.includes(errnoOf(error))) throw error;
      this.#copy();
    }
  }

  #copy(): void {
    withFile(this.target, fs.constants.O_WRONLY, (fd) => copyOver(this.fd, fd));
    fs.unlinkSync(this.path);
  }
}
