import { Socket } from "node:net";
import type { Readable } from "node:stream";
import { invalidArgument } from "../../../base/errors.js";
import type { BackupSource, Output } from "../options.js";
import { isChildProcess, Producer } from "./producer.js";

type Stream = AsyncIterable<unknown> & Partial<Omit<Readable, typeof Symbol.asyncIterator>>;

const ignore = () => undefined;

/** By a stream's encoding, the characters that are not written as the bytes that they came from. */
const CHANGED_BY_DECODING: Partial<Record<string, RegExp>> = { utf8: /\ufffd/, latin1: /[\x80-\xff]/ };

const STALLED_AFTER_MS = 2000;

/** Takes a backup's chunks one at a time. It never asks ahead, since a chunk may be valid only until the next is asked for. */
export class SourceReader {
  /** Decoding binary data as text replaces some of its bytes. */
  mayBeMangled = false;
  #stream?: Stream;
  #producer?: Producer;
  #chunks?: AsyncIterator<unknown>;
  #returned?: Uint8Array;
  #ended = false;
  #hasGivenData = false;
  #stopped?: { error: unknown };
  #interrupt?: (error: unknown) => void;
  /** The wait for the source that is under way. */
  #wait?: Promise<unknown>;

  constructor(private readonly source: BackupSource) {
    if (typeof source !== "function") this.#start(source);
  }

  #start(source: Output): Stream {
    const stream: Stream = isChildProcess(source) ? (this.#producer = new Producer(source)).stdout : source;
    if (typeof stream?.[Symbol.asyncIterator] !== "function")
      throw invalidArgument("the source is a stream, an async iterable, a child process, or a function that makes one");
    // A stream that fails while the cartridge is being loaded would otherwise end the process.
    stream.on?.("error", ignore);
    if (stream.readableEnded) throw invalidArgument("the source has already been read to its end, or was discarded");
    if (stream.readableFlowing && stream.readableDidRead)
      throw invalidArgument("the source is flowing, and its first bytes have already gone to a listener or a pipe");
    return (this.#stream = stream);
  }

  /** A child is read from at once, since Node discards its output when it exits. */
  #make(): Stream | Promise<Stream> {
    const made = typeof this.source === "function" ? this.source() : this.source;
    if (!("then" in Object(made))) return this.#start(made as Output);
    const starting = Promise.resolve(made).then((source) => {
      const stream = this.#start(source);
      if (this.#stopped) this.close(true);
      return stream;
    });
    return this.#unlessStopped(starting);
  }

  /** Node discards the output of a child that has exited, and a flowing stream goes on, unless someone waits for `readable`. */
  async whileHeld<T>(work: () => Promise<T>): Promise<T> {
    const stream = this.#stream;
    if (!(stream instanceof Socket || stream?.readableFlowing)) return work();
    stream.on?.("readable", ignore);
    return work().finally(() => stream.off?.("readable", ignore));
  }

  hasEnded(): boolean {
    return this.#ended;
  }

  #unlessStopped<T>(wait: T | Promise<T>): Promise<T> {
    const stoppable = new Promise<T>((resolve, reject) => {
      this.#interrupt = reject;
      if (this.#stopped) this.stop(this.#stopped.error);
      Promise.resolve(wait).then(resolve, reject);
    });
    this.#wait = stoppable;
    return stoppable.finally(() => (this.#wait = undefined));
  }

  /** Undefined at the source's end. */
  async next(): Promise<Uint8Array | undefined> {
    if (this.#stopped) throw this.#stopped.error;
    const returned = this.#returned;
    this.#returned = undefined;
    if (returned) return returned;
    const chunks = (this.#chunks ??= (this.#stream ?? (await this.#make()))[Symbol.asyncIterator]());
    const next: IteratorResult<unknown, unknown> = await this.#unlessStopped(
      this.#producer ? this.#producer.reading(chunks.next()) : chunks.next(),
    );
    this.#ended = next.done === true;
    if (next.done) {
      if (this.#producer) await this.#unlessStopped(this.#producer.requireSuccess(this.#hasGivenData));
      return undefined;
    }
    this.#hasGivenData = true;
    const { value } = next;
    this.mayBeMangled ||= CHANGED_BY_DECODING[this.#stream?.readableEncoding ?? ""]?.test(String(value)) === true;
    if (typeof value === "string") return Buffer.from(value);
    if (ArrayBuffer.isView(value)) return new Uint8Array(value.buffer, value.byteOffset, value.byteLength);
    throw invalidArgument(`the source gives strings or bytes, not a value of type ${typeof value}`);
  }

  /** `next`, for a caller that wants no more than this. It never gives an empty chunk. */
  async atMost(length: number): Promise<Uint8Array | undefined> {
    let chunk: Uint8Array | undefined;
    do chunk = await this.next();
    while (chunk?.length === 0);
    if (chunk && chunk.length > length) this.#returned = chunk.subarray(length);
    return chunk?.subarray(0, length);
  }

  /** Makes `next` reject with this, even while it waits. */
  stop(error: unknown): void {
    this.#stopped ??= { error };
    this.#interrupt?.(error);
  }

  /** `stop`, once the source has kept `next` waiting for some seconds. Returns a function that ends the watch. */
  stopIfStalled(error: unknown): () => void {
    let seen = this.#wait;
    const timer = setInterval(() => {
      if (seen && seen === this.#wait) this.stop(error);
      seen = this.#wait;
    }, STALLED_AFTER_MS);
    return () => clearInterval(timer);
  }

  /**
   * For a job that has failed. A stream that has not been read stays usable for another job, and a process never does.
   * One that has stalled may never answer, so it is not waited for.
   */
  close(evenIfUnread: boolean): void {
    if (!evenIfUnread && !this.#chunks && !this.#producer) return;
    this.#producer?.stop();
    this.#stream?.destroy?.();
    Promise.resolve(this.#chunks?.return?.()).catch(() => undefined);
  }
}
