import { invalidArgument } from "../../base/errors.js";
import type { Sink } from "../device-writer.js";
import type { BufferLevel } from "../options.js";
import { STANDARD_BUFFER_BYTES, Wakeup } from "./buffer.js";

const SEGMENT_BYTES = { first: 2 ** 20, most: 2 ** 30 };
/** A caller who asked for no particular buffer may be waiting to see its records on the tape. */
const IDLE_START_MS = 500;

/** A source that is waiting for room is woken for this much, and not for each record. */
const REFILL_BYTES = 64 * 1024;

/**
 * Writing starts, and starts again after the buffer has run dry, only once the buffer is full or the source has ended.
 * A record that the sink is given stays as it is until the sink has written the next one.
 */
export class WriteBuffer implements Sink {
  readonly #size: number;
  /** One record more, for the one that was last written. */
  readonly #ringBytes: number;
  /** A ring. Each holds whole records, and is allocated when it is first needed. */
  readonly #segments: { start: number; memory: ArrayBuffer }[] = [];
  readonly #room = new Wakeup();
  readonly #idleTimer?: NodeJS.Timeout;
  /** Bytes that have come in, and that have gone out. */
  #head = 0;
  #tail = 0;
  #underruns = 0;
  #ending = false;
  #draining?: Promise<void>;
  #failure?: { error: unknown };

  constructor(
    private readonly sink: Sink,
    private readonly source: { hasEnded(): boolean; stop(error: unknown): void },
    private readonly recordBytes: number,
    asked: number | undefined,
  ) {
    const records = Math.floor((asked ?? STANDARD_BUFFER_BYTES) / recordBytes);
    if (records < 1) throw invalidArgument(`a buffer of ${asked} bytes cannot hold one record of ${recordBytes}`);
    this.#size = records * recordBytes;
    this.#ringBytes = this.#size + recordBytes;
    if (asked === undefined) this.#idleTimer = setTimeout(() => this.#start(), IDLE_START_MS);
    else this.#allocate();
  }

  #allocate(): void {
    try {
      for (let offset = 0; offset < this.#ringBytes;) offset += this.#from(offset).length;
    } catch {
      throw invalidArgument(`a buffer of ${this.#size} bytes cannot be had; the system refuses that much memory`);
    }
  }

  get level(): BufferLevel {
    return { bytes: this.#head - this.sink.bytesWritten, size: this.#size, underruns: this.#underruns };
  }

  get bytesWritten(): number {
    return this.sink.bytesWritten;
  }

  get paddingBytes(): number {
    return this.sink.paddingBytes;
  }

  get earlyWarning(): boolean | undefined {
    return this.sink.earlyWarning;
  }

  /** The ring from this offset of the stream, up to the end of its segment. */
  #from(offset: number, most = Infinity): Uint8Array {
    const place = offset % this.#ringBytes;
    let segment = this.#segments.findLast(({ start }) => start <= place);
    if (!segment || place === segment.start + segment.memory.byteLength) {
      // They double, so that a short file costs little and a long one gets the system's large pages.
      const wanted = Math.min(Math.max(SEGMENT_BYTES.first, place), SEGMENT_BYTES.most, this.#ringBytes - place);
      segment = {
        start: place,
        memory: Buffer.allocUnsafeSlow(Math.ceil(wanted / this.recordBytes) * this.recordBytes).buffer,
      };
      this.#segments.push(segment);
    }
    const from = place - segment.start;
    return new Uint8Array(segment.memory, from, Math.min(most, segment.memory.byteLength - from));
  }

  async write(chunk: Uint8Array): Promise<void> {
    for (let done = 0; done < chunk.length;) {
      while (!this.#failure && this.#head - this.#tail === this.#size) await this.#room.wait();
      if (this.#failure) throw this.#failure.error;
      const into = this.#from(this.#head, Math.min(chunk.length - done, this.#size - (this.#head - this.#tail)));
      into.set(into.length === chunk.length ? chunk : chunk.subarray(done, done + into.length));
      done += into.length;
      this.#head += into.length;
      if (this.#head - this.#tail === this.#size) this.#start();
    }
    this.#idleTimer?.refresh();
  }

  async catchUp(): Promise<void> {
    if (!this.#idleTimer) return;
    this.#start();
    await this.#draining;
    if (this.#failure) throw this.#failure.error;
  }

  #hasRecord(): boolean {
    return this.#head - this.#tail >= this.recordBytes;
  }

  #start(): void {
    if (!this.#failure && this.#hasRecord()) this.#draining ??= this.#drain();
  }

  async #drain(): Promise<void> {
    try {
      while (this.#hasRecord()) {
        await this.sink.write(this.#from(this.#tail, this.recordBytes));
        this.#tail += this.recordBytes;
        if (this.#size - (this.#head - this.#tail) >= Math.min(REFILL_BYTES, this.#size / 4)) this.#room.notify();
        // A source that was only waiting for room has not let the buffer run dry.
        if (!this.#hasRecord() && !this.#ending) await new Promise(setImmediate);
      }
      if (!this.#ending && !this.source.hasEnded()) this.#underruns++;
    } catch (error) {
      this.#failure = { error };
      this.#room.notify();
      if (!this.#ending) this.source.stop(error);
    }
    this.#draining = undefined;
  }

  async #writeRecords(): Promise<void> {
    this.#ending = true;
    clearTimeout(this.#idleTimer);
    this.#start();
    await this.#draining;
  }

  async #writeRest(): Promise<void> {
    await this.sink.write(this.#from(this.#tail, this.#head - this.#tail));
    this.#tail = this.#head;
  }

  async finish(): Promise<void> {
    await this.#writeRecords();
    if (this.#failure) throw this.#failure.error;
    await this.#writeRest();
    await this.sink.finish();
  }

  /**
   * The whole records that a failed source had given are still written, and `withRest` also the bytes after them. After
   * an abort, the first of them is refused.
   */
  async abandon(error: unknown, withRest = false): Promise<unknown> {
    await this.#writeRecords();
    if (withRest && this.#tail > 0 && !this.#failure)
      await this.#writeRest().catch((failure: unknown) => (this.#failure = { error: failure }));
    return this.sink.abandon(this.#failure ? this.#failure.error : error);
  }
}
