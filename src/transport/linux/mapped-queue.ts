import { constants } from "node:os";
import { ScsiError } from "../../base/errors.js";
import type { Command, MappedBuffer, Reply } from "../transport.js";
import type { MappedBuffers } from "./addon.js";
import { CommandBlock, idAfter } from "./command-block.js";
import type { CommandQueue, QueueSettings } from "./command-queue.js";
import { bufferLost, collectError, unplugged } from "./os-errors.js";

/** Beyond this, more kernel memory buys no speed. */
const MAX_MAPPED_BUFFERS = 32;

interface Request {
  readonly command: Command;
  /** The length that its data had when the command was queued. */
  readonly length: number;
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: unknown) => void;
}

/** One more descriptor of an sg node, with its reserved buffer mapped. It carries one command at a time. */
interface MappedDescriptor {
  readonly id: number;
  readonly memory: ArrayBuffer;
  request: Request | undefined;
  /** Once it has been released, whether its memory keeps its contents. */
  keepsContents: boolean | undefined;
}

const dataOf = ({ dataIn, dataOut }: Command) => dataIn ?? dataOut;

/**
 * Sends a command whose data is a mapped buffer on that buffer's own descriptor, so that nothing is copied. Every other
 * command goes to the main queue, and so does one that the kernel refuses on its own descriptor. The two kinds are never
 * in flight together. That keeps commands in order, and keeps a reply from overtaking a unit attention that affects it.
 */
export class MappedQueue {
  /** The buffers that still accept commands. */
  readonly #byMemory = new Map<ArrayBufferLike, MappedDescriptor>();
  readonly #byId = new Map<number, MappedDescriptor>();
  readonly #block: CommandBlock;
  /** Commands that the kernel refused on a mapped buffer. They are sent again before those in `#waiting`. */
  readonly #refused: Request[] = [];
  readonly #waiting: Request[] = [];
  #lastId = 0;
  #inFlight = 0;
  #closed = false;
  #onIdle?: () => void;

  constructor(
    private readonly main: CommandQueue,
    private readonly buffers: MappedBuffers,
    private readonly settings: Pick<QueueSettings, "depth" | "reopen">,
  ) {
    this.#block = new CommandBlock(buffers.commandBlock);
    buffers.onReady = () => this.#collect();
  }

  mapBuffer(length: number): MappedBuffer | undefined {
    const id = (this.#lastId = idAfter(this.#lastId));
    // A mapped buffer's commands go by write() too.
    const mayMap = !this.#closed && !this.main.isThreaded && this.#byId.size < MAX_MAPPED_BUFFERS;
    const memory = mayMap ? this.#map(id, length) : undefined;
    if (!memory) return undefined;
    const buffer: MappedDescriptor = { id, memory, request: undefined, keepsContents: undefined };
    this.#byMemory.set(memory, buffer);
    this.#byId.set(id, buffer);
    return { bytes: Buffer.from(memory), release: (keepContents) => this.#release(buffer, keepContents) };
  }

  /** False for ordinary memory, and for a mapped buffer on which the kernel has refused a command. */
  isMapped({ buffer }: Uint8Array): boolean {
    return this.#byMemory.has(buffer);
  }

  #map(id: number, length: number): ArrayBuffer | undefined {
    try {
      const channel = this.settings.reopen();
      const memory = this.buffers.add(id, channel.descriptor(), length);
      channel.close();
      return memory;
    } catch (error) {
      // Out of descriptors, or no longer allowed to open the node: the caller uses ordinary memory and the main queue.
      if (error instanceof ScsiError) return undefined;
      throw error;
    }
  }

  /** Unmaps the buffer now, or when its command ends. Views of its memory stay valid. */
  #release(buffer: MappedDescriptor, keepContents: boolean): void {
    this.#byMemory.delete(buffer.memory);
    buffer.keepsContents ??= keepContents;
    if (!buffer.request && this.#byId.delete(buffer.id)) this.buffers.remove(buffer.id, buffer.keepsContents);
  }

  execute(command: Command): Promise<Reply> {
    const isFirst = this.#refused.length + this.#waiting.length === 0;
    const buffer = this.#bufferOf(command);
    if (isFirst && !buffer && this.#inFlight === 0) return this.main.execute(command);
    return new Promise((resolve, reject) => {
      const request = { command, length: dataOf(command)?.length ?? 0, resolve, reject };
      if (isFirst && this.#send(request, buffer)) return;
      // The caller may reuse the CDB as soon as we return.
      this.#waiting.push({ ...request, command: { ...command, cdb: new Uint8Array(command.cdb) } });
    });
  }

  #bufferOf(command: Command): MappedDescriptor | undefined {
    const data = dataOf(command);
    return data?.byteOffset === 0 && data.length > 0 ? this.#byMemory.get(data.buffer) : undefined;
  }

  /** False if it has to wait. */
  #send(request: Request, buffer: MappedDescriptor | undefined): boolean {
    const { command, length, resolve, reject } = request;
    if (!buffer) {
      if (this.#inFlight > 0) return false;
      if ((dataOf(command)?.length ?? 0) !== length) reject(bufferLost("before the command was sent"));
      else this.main.execute(command).then(resolve, reject);
      return true;
    }
    if (!this.main.isIdle) {
      void this.main.whenIdle().then(() => this.#sendWaiting());
      return false;
    }
    if (buffer.request || this.#inFlight >= this.settings.depth) return false;
    this.#block.setCommand(buffer.id, command.cdb, !command.dataIn, command.timeoutMs, length);
    if (this.buffers.submit() < 0) {
      this.#byMemory.delete(buffer.memory);
      return this.#send(request, undefined);
    }
    buffer.request = request;
    if (this.#inFlight++ === 0) this.buffers.watch(true);
    return true;
  }

  #sendWaiting(): void {
    for (const queue of [this.#refused, this.#waiting]) {
      for (let next; (next = queue[0]); queue.shift()) if (!this.#send(next, this.#bufferOf(next.command))) return;
    }
    if (this.#inFlight === 0) this.#onIdle?.();
  }

  #collect(): void {
    for (let buffer; (buffer = this.#byId.get(this.buffers.collect()));) this.#settle(buffer);
    this.#sendWaiting();
  }

  #settle(buffer: MappedDescriptor): void {
    const { request } = buffer;
    if (!request) return;
    buffer.request = undefined;
    if (--this.#inFlight === 0) this.buffers.watch(false);
    const { refusedCdb, collectErrno } = this.#block;
    try {
      if (refusedCdb) {
        this.#byMemory.delete(buffer.memory);
        this.#refused.push({ ...request, command: { ...request.command, cdb: refusedCdb } });
      } else if (collectErrno !== 0)
        throw collectErrno === constants.errno.ENODEV ? unplugged() : collectError(-collectErrno);
      else if (buffer.memory.byteLength < request.length) throw bufferLost("while the command ran");
      else request.resolve(this.#block.reply(request.length, request.command.timeoutMs));
    } catch (error) {
      request.reject(error);
    }
    // A refused write still needs its data.
    if (refusedCdb && buffer.keepsContents === false) buffer.keepsContents = true;
    if (collectErrno !== 0 || buffer.keepsContents !== undefined) this.#release(buffer, false);
  }

  async close(): Promise<void> {
    this.#closed = true;
    if (this.#inFlight + this.#refused.length + this.#waiting.length > 0)
      await new Promise<void>((idle) => (this.#onIdle = idle));
    // Someone may still be reading a chunk.
    for (const buffer of this.#byId.values()) this.#release(buffer, true);
    this.buffers.close();
    await this.main.close();
  }
}
