import { Socket } from "node:net";
import type { Readable } from "node:stream";
import { invalidArgument } from "../scsi/errors.js";

const ignore = () => undefined;

/** Takes a backup's chunks one at a time. It never asks ahead, since a chunk may be valid only until the next is asked for. */
export class SourceReader {
  #chunks?: AsyncIterator<unknown>;
  #ended = false;
  #stopped?: { error: unknown };
  #interrupt?: (error: unknown) => void;

  constructor(private readonly source: AsyncIterable<unknown> & Partial<Omit<Readable, typeof Symbol.asyncIterator>>) {
    if (typeof source?.[Symbol.asyncIterator] !== "function")
      throw invalidArgument("the source is a stream or an async iterable");
    // A stream that fails while the cartridge is being loaded would otherwise end the process.
    source.on?.("error", ignore);
    if (source.readableEnded) throw invalidArgument("the source has already been read to its end, or was discarded");
  }

  /** Node discards the output of a child that has exited, and a flowing stream goes on, unless someone waits for `readable`. */
  async whileHeld<T>(work: () => Promise<T>): Promise<T> {
    const { source } = this;
    if (!(source instanceof Socket || source.readableFlowing)) return work();
    source.on?.("readable", ignore);
    return work().finally(() => source.off?.("readable", ignore));
  }

  hasEnded(): boolean {
    return this.#ended;
  }

  /** Undefined at the source's end. */
  async next(): Promise<Uint8Array | undefined> {
    if (this.#stopped) throw this.#stopped.error;
    const chunks = (this.#chunks ??= this.source[Symbol.asyncIterator]());
    const next = await new Promise<IteratorResult<unknown, unknown>>((resolve, reject) => {
      this.#interrupt = reject;
      Promise.resolve(chunks.next()).then(resolve, reject);
    });
    this.#ended = next.done === true;
    if (next.done) return undefined;
    const { value } = next;
    if (typeof value === "string") return Buffer.from(value);
    if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
    throw invalidArgument(`the source gives strings or bytes, not a value of type ${typeof value}`);
  }

  /** Makes `next` reject with this, even while it waits. */
  stop(error: unknown): void {
    this.#stopped ??= { error };
    this.#interrupt?.(error);
  }

  /** Tells the source that no more will be read. One that has stalled may never answer, so it is not waited for. */
  close(): void {
    this.source.destroy?.();
    Promise.resolve(this.#chunks?.return?.()).catch(() => undefined);
  }
}
