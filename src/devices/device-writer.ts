import { Writable } from "node:stream";
import { finished } from "node:stream/promises";
import { abortError, onAbort } from "../base/abort.js";
import { hasCode, isError } from "../base/errors.js";
import type { Operation } from "./core/operation.js";
import type { Begun, Needs, Unit } from "./core/unit.js";
import { withProgressEvents, type WorkOptions } from "./options.js";

/** Where a `DeviceWriter` puts its bytes. */
export interface Sink {
  /** Once this resolves the chunk is the caller's again. */
  write(chunk: Uint8Array): Promise<void>;
  /** Where the next bytes will be put. Those that are already there when they are written are not copied. */
  room?(): Uint8Array;
  /** Passes on what it is holding back, for a caller who waits on each write. */
  catchUp?(): Promise<void>;
  finish(): Promise<void>;
  /** Leaves the device in a known state after a failure, and returns the error to report. */
  abandon(error: unknown): Promise<unknown>;
  readonly bytesWritten: number;
  readonly paddingBytes: number;
  readonly earlyWarning?: boolean;
}

const FILE_CHUNK_BYTES = 4 * 2 ** 20;
const BUSY = "a write stream is using the drive; end or destroy it first";

/** A Writable onto a device. It emits `progress`. */
export class DeviceWriter extends Writable {
  readonly #opening: Promise<Sink>;
  #sink?: Sink;
  #begun?: Begun;
  #busy: Promise<unknown> = Promise.resolve();
  #source?: (into: Uint8Array) => number;
  #finished = false;
  #isAwaited = false;
  #bytesGiven = 0;

  /** @internal */
  constructor(
    unit: Unit,
    needs: Needs,
    options: WorkOptions,
    open: (op: Operation, stream: Writable) => Promise<Sink>,
  ) {
    // With no queue of its own, the stream has finished with a chunk before it asks for the next, which may be borrowed.
    super({ highWaterMark: 0 });
    const { signal } = options;
    const holder = { refusalFor: () => (this.writableEnded || this.destroyed ? undefined : BUSY) };
    this.#opening = (async () => {
      this.#begun = await unit.begin(
        { ...needs, holder, stop: () => this.#cutShort(unit) },
        withProgressEvents(options, () => this),
      );
      return open(this.#begun.op, this);
    })();
    this.#opening.catch(() => undefined);
    // A source that has stalled must not keep an abort waiting.
    this.once(
      "close",
      onAbort(signal, () => this.destroy(abortError(signal, unit.runner.settings.address))),
    );
  }

  /** Bytes of the source that the device has taken. After `finish`, or END_OF_MEDIUM, they are on the medium. */
  get bytesWritten(): number {
    return this.#sink?.bytesWritten ?? 0;
  }

  /** Zeroes added to fill the last block. */
  get paddingBytes(): number {
    return this.#sink?.paddingBytes ?? 0;
  }

  /** Tapes only: the data fitted, but the end is near, and the next file will be refused. */
  get earlyWarning(): boolean {
    return this.#sink?.earlyWarning ?? false;
  }

  /** @internal The whole stream from a source that fills a buffer and says how far, which spares a disk one copy. */
  copyFrom(read: (into: Uint8Array) => number): Promise<void> {
    this.#source = read;
    return finished(this.end());
  }

  async #finish(sink: Sink): Promise<void> {
    while (this.#source && !this.destroyed) {
      const into = sink.room?.() ?? Buffer.allocUnsafeSlow(FILE_CHUNK_BYTES);
      const length = this.#source(into);
      if (length === 0) this.#source = undefined;
      else await sink.write(length === into.length ? into : into.subarray(0, length));
    }
    if (this.#source) return;
    await sink.finish();
    this.#finished = true;
    await this.#unlock();
  }

  #unlock(): Promise<void> | undefined {
    const begun = this.#begun;
    this.#begun = undefined;
    return begun?.end();
  }

  /** A stream that has not been ended fails with CLOSED. Any other failure is also `close`'s, since the writer may no longer be listening. */
  async #cutShort(unit: Unit): Promise<void> {
    const closed = unit.error("CLOSED", "the device was closed before the write stream had been ended");
    const isWatched = this.listenerCount("error") > 0;
    let failure: unknown;
    if (!this.errored) this.on("error", (error) => (failure = error));
    const ended = new Promise((resolve) => this.once("close", resolve));
    if (!this.writableEnded) this.destroy(closed);
    await ended;
    const isTold = hasCode(failure, "CLOSED") && (isWatched || this.bytesWritten >= this.#bytesGiven);
    if (isError(failure) && !isTold) throw failure;
  }

  /** @internal */
  override write(chunk: unknown, ...rest: unknown[]): boolean {
    this.#isAwaited = typeof rest.at(-1) === "function";
    this.#bytesGiven += (chunk as { length?: number } | undefined)?.length ?? 0;
    return super.write(chunk, ...(rest as []));
  }

  #settle(work: Promise<unknown>, done: (error?: Error | null) => void): void {
    this.#busy = work.then(() => done(), done);
  }

  /** @internal */
  override _construct(done: (error?: Error | null) => void): void {
    this.#settle(
      this.#opening.then(
        (sink) => (this.#sink = sink),
        // Node would join this to the error that destroyed the stream, in an AggregateError.
        (error: unknown) => (this.destroyed ? undefined : Promise.reject(error as Error)),
      ),
      done,
    );
  }

  /** @internal */
  override _writev(chunks: { chunk: Uint8Array }[], done: (error?: Error | null) => void): void {
    this.#settle(this.#writeAll(chunks), done);
  }

  async #writeAll(chunks: { chunk: Uint8Array }[]): Promise<void> {
    for (const { chunk } of chunks) if (!this.destroyed) await this.#sink?.write(chunk);
    if (this.#isAwaited) await this.#sink?.catchUp?.();
  }

  /** @internal */
  override _final(done: (error?: Error | null) => void): void {
    this.#settle(
      this.#opening.then((sink) => this.#finish(sink)),
      done,
    );
  }

  /** @internal */
  override _destroy(error: Error | null, done: (error?: Error | null) => void): void {
    this.#busy
      .then(() => (this.#finished || !this.#sink ? error : this.#sink.abandon(error)))
      .finally(() => this.#unlock())
      .then((reported) => done(reported as Error | null), done);
  }
}
