import { open, rm, type FileHandle } from "node:fs/promises";
import type { IndexNode } from "./entries.js";
import { reasonOf } from "./output-folder.js";
import type { Target } from "./tape-order.js";

export interface CopyOwner {
  /** The copies whose files are open, for a failure to close. */
  readonly open: Set<FileCopy>;
  stage(): string;
  onBytes(bytes: number): void;
  /** Each extent has been read, as far as it could be. */
  onEnd(copy: FileCopy): Promise<void>;
}

/** One file on its way from the tape. It is open only while one of its extents is being read. */
export class FileCopy implements Target {
  missing?: { offset: number; length: number }[];
  /** Of the first missing bytes. */
  why?: string;
  /** The file system's refusal. */
  failure?: unknown;
  #extentsLeft: number;
  #handle?: FileHandle;
  #exists = false;
  #path?: string;

  constructor(
    readonly node: IndexNode,
    private readonly owner: CopyOwner,
  ) {
    this.#extentsLeft = node.extents?.length ?? 0;
  }

  get path(): string {
    return (this.#path ??= this.owner.stage());
  }

  async #open(): Promise<FileHandle> {
    this.#handle ??= await open(this.path, this.#exists ? "r+" : "wx");
    this.#exists = true;
    this.owner.open.add(this);
    return this.#handle;
  }

  async close(): Promise<void> {
    const handle = this.#handle;
    this.#handle = undefined;
    this.owner.open.delete(this);
    await handle?.close();
  }

  async write(fileOffset: number, data: Uint8Array): Promise<void> {
    try {
      for (let done = 0; done < data.length && !this.failure;)
        done += (await (await this.#open()).write(data, done, data.length - done, fileOffset + done)).bytesWritten;
    } catch (error) {
      // This throws if the whole file system is at fault.
      reasonOf(error);
      this.failure = error;
    }
    this.owner.onBytes(data.length);
  }

  lose(offset: number, length: number, why: string): void {
    const last = (this.missing ??= []).at(-1);
    if (last && last.offset + last.length === offset) last.length += length;
    else this.missing.push({ offset, length });
    this.why ??= why;
    this.owner.onBytes(length);
  }

  endExtent(): Promise<void> {
    return --this.#extentsLeft > 0 ? this.close() : this.owner.onEnd(this);
  }

  /** Gives it its length, which leaves holes as holes, and syncs it, so that a file that has its name is whole after a power cut too. */
  async seal(): Promise<void> {
    try {
      if (this.failure) throw this.failure as Error;
      const handle = await this.#open();
      await handle.truncate(this.node.size);
      await handle.datasync();
    } finally {
      await this.close();
    }
  }

  discard(): Promise<void> {
    return rm(this.path, { force: true });
  }
}
