// A volume's files, kept small enough that a million of them fit in memory, and the form in which callers get them.
import type { Place } from "./tape-reader.js";

/** `bytes` bytes of a file from `fileOffset` on. They begin `byteOffset` bytes into the record at `block`. */
export interface LtfsExtent extends Place {
  readonly fileOffset: number;
  readonly byteOffset: number;
  readonly bytes: number;
}

export interface LtfsEntry {
  /** From the volume's root, with `/` between the names. */
  readonly path: string;
  readonly type: "file" | "directory" | "symlink";
  /** Of a file. */
  readonly size?: number;
  /** In UTC, with nine decimals. Absent if the index gives none that can be read. */
  readonly mtime?: string;
  readonly readOnly: boolean;
  /** Of a symlink. */
  readonly target?: string;
  /** The extended attributes by key. Linux shows each key with `user.` before it. */
  readonly attributes?: Record<string, Uint8Array>;
  /** Of a file, in its own order. What they leave out is a hole. */
  readonly extents?: LtfsExtent[];
  /** The index was written while the file was open for writing, so it may lack its end. */
  readonly openForWrite?: true;
  /** Why the index's description of it cannot be used. */
  readonly problem?: string;
}

/** The two parts of a time are kept apart, since one number cannot hold nanoseconds. */
export class IndexNode {
  name = "";
  size = NaN;
  modifiedSeconds = NaN;
  modifiedNanoseconds = 0;
  accessedSeconds = NaN;
  readOnly = false;
  extents?: LtfsExtent[];
  /** What few files have. */
  rare?: Pick<LtfsEntry, "target" | "attributes" | "openForWrite" | "problem">;
  /** Kept for directories only. */
  #path?: string;

  /** The root has no parent, and its name is the volume's. */
  constructor(
    readonly isDirectory: boolean,
    readonly parent: IndexNode | undefined,
  ) {}

  get type(): LtfsEntry["type"] {
    return this.isDirectory ? "directory" : this.rare?.target === undefined ? "file" : "symlink";
  }

  get path(): string {
    if (this.#path !== undefined) return this.#path;
    const path = this.parent?.parent ? `${this.parent.path}/${this.name}` : this.parent ? this.name : "";
    if (this.isDirectory) this.#path = path;
    return path;
  }

  toEntry(): LtfsEntry {
    const { path, type, size, readOnly, extents = [], modifiedSeconds, modifiedNanoseconds } = this;
    const mtime = Number.isNaN(modifiedSeconds)
      ? undefined
      : `${new Date(1000 * modifiedSeconds).toISOString().slice(0, -4)}${String(modifiedNanoseconds).padStart(9, "0")}Z`;
    const isFile = type === "file" && !Number.isNaN(size);
    return {
      path,
      type,
      size: isFile ? size : undefined,
      mtime,
      readOnly,
      extents: isFile ? extents : undefined,
      ...this.rare,
    };
  }
}

export const lastBlockOf = ({ block, byteOffset, bytes }: LtfsExtent, blockSize: number): number =>
  block + Math.floor((byteOffset + bytes - 1) / blockSize);

/** The part of an extent that the record at `block` holds, and where in the record that is. */
export function shareOf({ block: first, byteOffset, bytes, fileOffset }: LtfsExtent, block: number, blockSize: number) {
  const before = (block - first) * blockSize - byteOffset;
  const from = Math.max(0, -before);
  return { from, to: Math.min(blockSize, bytes - before), fileOffset: fileOffset + before + from };
}

/** A path as a person may type it. LTFS stores its names composed. */
export const normalPath = (path: string): string =>
  path
    .normalize("NFC")
    .split("/")
    .filter((name) => name !== "" && name !== ".")
    .join("/");
