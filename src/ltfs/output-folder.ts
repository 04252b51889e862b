// The folder that files are extracted to. Names come from the tape, so nothing is written through a link, or over a file unasked.
import { createHash } from "node:crypto";
import * as fs from "node:fs";
import { join } from "node:path";
import { ScsiError } from "../index.js";
import type { IndexNode } from "./entries.js";

/** One entry cannot be extracted, and the others still can. */
export class EntryError extends Error {}

/** Unfinished files are kept in here, so that none ever has its real name. The process's id and a random part follow. */
const STAGING = ".ltfs-unfinished-";
/** These concern the whole file system, and not one name. */
const FATAL = ["ENOSPC", "EDQUOT", "EROFS", "EIO"];
const NO_HARD_LINKS = ["EPERM", "ENOTSUP", "ENOSYS"];
const WRITE_BITS = 0o222;

const errnoOf = (error: unknown) => (error as Partial<NodeJS.ErrnoException> | undefined)?.code ?? "";
const isSystemError = (error: unknown): error is NodeJS.ErrnoException =>
  typeof error === "object" && error !== null && "syscall" in error;

/** Why one entry failed. It throws an error that ends the whole extraction. */
export function reasonOf(error: unknown): string {
  if (error instanceof EntryError) return error.message;
  if (!isSystemError(error) || FATAL.includes(errnoOf(error))) throw error;
  return `the file system refuses it (${error.message.split(",")[0]})`;
}

export const asScsiError = (folder: string, error: unknown): unknown =>
  isSystemError(error)
    ? new ScsiError("OS_ERROR", `${folder} cannot be written: ${error.message}`, { errno: error.code, cause: error })
    : error;

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return errnoOf(error) === "EPERM";
  }
}

const statOf = (path: string) => fs.lstatSync(path, { bigint: true, throwIfNoEntry: false });

async function hashOf(path: string): Promise<string> {
  const hash = createHash("sha256");
  for await (const chunk of fs.createReadStream(path)) hash.update(chunk as Buffer);
  return hash.digest("hex");
}

/** As text, since Node takes a negative number for the present. It keeps microseconds, and the half makes rounding land on the right one. */
function timesOf({ modifiedSeconds, modifiedNanoseconds, accessedSeconds }: IndexNode): [string, string] | undefined {
  if (Number.isNaN(modifiedSeconds)) return undefined;
  const modified = modifiedSeconds + (modifiedNanoseconds && Math.floor(modifiedNanoseconds / 1000) + 0.5) / 1e6;
  return [String(Number.isNaN(accessedSeconds) ? modified : accessedSeconds), String(modified)];
}

/** Some file systems keep only whole seconds, or only even ones. */
function hasTimeOf({ modifiedSeconds, modifiedNanoseconds }: IndexNode, { mtimeNs }: fs.BigIntStats): boolean {
  if (Number.isNaN(modifiedSeconds)) return true;
  const difference = Math.abs(Number(mtimeNs - BigInt(modifiedSeconds) * 10n ** 9n) - modifiedNanoseconds);
  return difference < (mtimeNs % 10n ** 9n === 0n ? 2e9 : 1e7);
}

export class OutputFolder {
  /** How many entries did not get their time or their read-only flag. */
  readonly notKept = { times: 0, readOnly: 0 };
  /** Of what this run has made or accepted. Two names that lead to one of these collide on this file system. */
  readonly #inodes = new Set<bigint>();
  readonly #staging: string;
  #staged = 0;

  constructor(
    private readonly folder: string,
    private readonly overwrite: boolean,
  ) {
    fs.mkdirSync(folder, { recursive: true });
    for (const name of fs.readdirSync(folder)) {
      const [, pid] = /^\.ltfs-unfinished-([1-9]\d*)-\w{6}$/.exec(name) ?? [];
      if (pid && !isRunning(Number(pid))) fs.rmSync(join(folder, name), { recursive: true, force: true });
    }
    this.#staging = fs.mkdtempSync(join(folder, `${STAGING}${process.pid}-`));
  }

  /** Its directory has been made by `makeDirectory`, so no link lies on the way. */
  #pathOf({ name, path, parent }: IndexNode): string {
    if (["", ".", ".."].includes(name) || (!parent?.parent && name.startsWith(STAGING)))
      throw new EntryError("a file cannot have this name");
    return join(this.folder, path);
  }

  /** What is there, if this run has not put it there under another name. */
  #existing(path: string): fs.BigIntStats | undefined {
    const found = statOf(path);
    if (found && this.#inodes.has(found.ino)) throw new EntryError("its name collides with that of another entry");
    return found;
  }

  #accept(path: string): void {
    this.#inodes.add(fs.lstatSync(path, { bigint: true }).ino);
  }

  makeDirectory(node: IndexNode): void {
    const path = this.#pathOf(node);
    const found = this.#existing(path);
    if (!found) fs.mkdirSync(path);
    else if (!found.isDirectory())
      throw new EntryError(`a ${found.isSymbolicLink() ? "link" : "file"} has its name, and is not replaced`);
    // An earlier run has made it read-only.
    else if (node.readOnly) fs.chmodSync(path, Number(found.mode) | 0o200);
    this.#accept(path);
  }

  #requireFree(found: fs.BigIntStats | undefined): void {
    if (found?.isDirectory()) throw new EntryError("a directory has its name, and is not replaced");
    if (found && !this.overwrite)
      throw new EntryError("another file has its name, and is replaced only with --overwrite");
  }

  /** Whether an earlier run has extracted it. Throws if something else is in its way. A file's `contents` are compared if they are given. */
  isFinished(node: IndexNode, contents?: Buffer): boolean {
    const path = this.#pathOf(node);
    const found = this.#existing(path);
    const isSame =
      node.type === "symlink"
        ? found?.isSymbolicLink() && fs.readlinkSync(path) === node.rare?.target
        : found?.isFile() &&
          Number(found.size) === node.size &&
          (contents?.equals(fs.readFileSync(path)) ?? hasTimeOf(node, found));
    if (isSame) this.#accept(path);
    else this.#requireFree(found);
    return isSame === true;
  }

  /** A name for a file or a link that is not finished. */
  stage(): string {
    return join(this.#staging, String(this.#staged++));
  }

  /** Some file systems have no modes, or no times for a link. */
  #setFacts(node: IndexNode, path: string): void {
    const attempt = (what: keyof typeof this.notKept, work: () => boolean) => {
      try {
        if (work()) return;
      } catch (error) {
        reasonOf(error);
      }
      this.notKept[what]++;
    };
    attempt("times", () => {
      const times = timesOf(node);
      if (times) fs.lutimesSync(path, ...times);
      return times !== undefined && hasTimeOf(node, fs.lstatSync(path, { bigint: true }));
    });
    if (node.readOnly && node.type !== "symlink")
      attempt("readOnly", () => {
        fs.chmodSync(path, fs.lstatSync(path).mode & ~WRITE_BITS);
        return (fs.lstatSync(path).mode & WRITE_BITS) === 0;
      });
  }

  #move(staged: string, path: string, mayReplace: boolean): void {
    if (mayReplace) return fs.renameSync(staged, path);
    try {
      // Unlike a rename, this fails if another program has just taken the name.
      fs.linkSync(staged, path);
      fs.unlinkSync(staged);
    } catch (error) {
      if (!NO_HARD_LINKS.includes(errnoOf(error))) throw error;
      fs.renameSync(staged, path);
    }
  }

  /** Gives a staged file or link its name. */
  finish(node: IndexNode, staged: string): void {
    const path = this.#pathOf(node);
    const found = this.#existing(path);
    this.#requireFree(found);
    this.#setFacts(node, staged);
    this.#move(staged, path, found !== undefined);
    this.#accept(path);
  }

  /** Keeps what could be read of a file, under a name that no whole file of the volume has. Another run's copy may have other parts, so it stays. */
  async keepDamaged(node: IndexNode, staged: string, isTaken: (path: string) => boolean): Promise<string> {
    for (let number = 1; ; number++) {
      const suffix = number === 1 ? ".damaged" : `.${number}.damaged`;
      if (isTaken(node.path + suffix)) continue;
      const path = this.#pathOf(node) + suffix;
      const found = statOf(path);
      if (!found) this.#move(staged, path, false);
      else if (found.isFile() && Number(found.size) === node.size && (await hashOf(path)) === (await hashOf(staged)))
        fs.unlinkSync(staged);
      else continue;
      return node.path + suffix;
    }
  }

  /** Call this once nothing more will be put into it. */
  finishDirectory(node: IndexNode): void {
    this.#setFacts(node, this.#pathOf(node));
  }

  close(): void {
    fs.rmSync(this.#staging, { recursive: true, force: true });
  }
}
