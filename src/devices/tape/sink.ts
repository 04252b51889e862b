import type { Writable } from "node:stream";
import type { Operation } from "../core/operation.js";
import type { Sink } from "../device-writer.js";
import type { WorkOptions } from "../options.js";
import { Reblocker } from "../reblocker.js";
import type { TapeDrive } from "./drive.js";
import { TapeFileWriter } from "./file-writer.js";
import { WriteBuffer } from "./write-buffer.js";

export interface TapeWriteOptions extends WorkOptions {
  /** The size of each record; 256 KiB unless given. In fixed block mode, a multiple of the drive's block size. */
  blockSize?: number;
  /** End the file with a filemark; true unless given. */
  filemark?: boolean;
  /** Go on past early warning until the tape is full, which may leave no room for the filemark. */
  pastEarlyWarning?: boolean;
  /** Memory that fills before writing starts or resumes; 64 MiB unless given, and 0 for none. */
  bufferBytes?: number;
}

/** Cuts a stream into the records of one tape file, and stops at early warning. */
class TapeSink implements Sink {
  paddingBytes = 0;
  /** The buffer in front of it, whose level goes into the progress. */
  buffer?: WriteBuffer;
  readonly #reblocker: Reblocker;
  /** Where the drive does not tell its position, a warning on the first record may be one that an earlier file had. */
  #beganPastWarning = false;

  constructor(
    private readonly op: Operation,
    private readonly file: TapeFileWriter,
    private readonly stream: Writable,
    private readonly options: TapeWriteOptions,
  ) {
    this.#reblocker = new Reblocker(file.sizes.bytes);
  }

  get bytesWritten(): number {
    return this.file.bytesWritten;
  }

  get earlyWarning(): boolean {
    return this.file.earlyWarning;
  }

  write(chunk: Uint8Array): Promise<void> {
    const isRecord = this.buffer && chunk.length === this.file.sizes.bytes;
    return isRecord ? this.#put(chunk, 0) : this.#cut(chunk);
  }

  async #cut(chunk: Uint8Array): Promise<void> {
    for (const record of this.#reblocker.add(chunk))
      if (!this.stream.destroyed || this.buffer) await this.#put(record, 0);
  }

  async finish(): Promise<void> {
    const { data, padding } = this.#reblocker.finish(this.file.sizes.fixed || 1);
    if (data.length > 0) await this.#put(data, padding);
    if (this.#beganPastWarning && !this.options.pastEarlyWarning)
      throw this.op.error("END_OF_MEDIUM", "the drive gave early warning at this file's first record");
    await this.file.close(this.options.filemark);
  }

  abandon(cause: unknown): Promise<unknown> {
    return this.file.abandon(cause, this.options.filemark);
  }

  async #put(data: Uint8Array, padding: number): Promise<void> {
    const { op, file } = this;
    if (file.earlyWarning && !this.options.pastEarlyWarning)
      throw op.error("END_OF_MEDIUM", "the drive gave early warning, and more data is left");
    const isFirst = file.bytesWritten === 0;
    await file.write(data, padding);
    this.#beganPastWarning ||= file.earlyWarning && isFirst && file.start.block === undefined;
    this.paddingBytes = padding;
    const done = file.bytesWritten;
    op.onProgress?.(this.buffer ? { done, unit: "bytes", buffer: this.buffer.level } : { done, unit: "bytes" });
  }
}

export async function openTapeSink(
  op: Operation,
  drive: TapeDrive,
  stream: Writable,
  options: TapeWriteOptions,
): Promise<Sink> {
  const file = await TapeFileWriter.open(op, drive, options.blockSize);
  // Files of one record each would all end at their warning, and so run on to the physical end.
  if (file.start.pastEarlyWarning && !options.pastEarlyWarning)
    throw op
      .error("END_OF_MEDIUM", "the tape is already past early warning, so nothing was written")
      .with({ completed: { bytes: 0 } });
  const sink = new TapeSink(op, file, stream, options);
  if (options.bufferBytes === 0) return sink;
  const source = { hasEnded: () => stream.writableEnded, stop: (error: unknown) => stream.destroy(error as Error) };
  return (sink.buffer = new WriteBuffer(sink, source, file.sizes.bytes, options.bufferBytes));
}
