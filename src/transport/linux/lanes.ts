import { constants } from "node:os";
import { ScsiError } from "../../scsi/errors.js";
import type { Command, MappedBuffer, Reply } from "../transport.js";
import type { LaneSet } from "./addon.js";
import type { CommandQueue, QueueSettings } from "./command-queue.js";
import { idAfter, Mailbox } from "./mailbox.js";
import { bufferLost, collectError, unplugged } from "./os-errors.js";

/** Beyond this, more kernel memory buys no speed. */
const MOST_LANES = 32;

interface Request {
  readonly command: Command;
  /** Of its data, when it was given. */
  readonly length: number;
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: unknown) => void;
}

/** One more descriptor of an sg node, with its reserved buffer mapped. It carries one command at a time. */
interface Lane {
  readonly id: number;
  readonly memory: ArrayBuffer;
  request: Request | undefined;
  /** Once it has been released, whether its memory keeps its contents. */
  keepsContents: boolean | undefined;
}

const dataOf = ({ dataIn, dataOut }: Command) => dataIn ?? dataOut;

/**
 * A command whose data is a lane's memory goes down that lane, and nothing is copied. Any other takes the device's main
 * queue, and so does one that its lane cannot send. The two take turns, so that neither overtakes the other's commands,
 * or a reply whose news bears on its own.
 */
export class Lanes {
  /** Those that take commands. */
  readonly #byMemory = new Map<ArrayBufferLike, Lane>();
  readonly #byId = new Map<number, Lane>();
  readonly #mailbox: Mailbox;
  /** These go before those that are waiting. */
  readonly #refused: Request[] = [];
  readonly #waiting: Request[] = [];
  #lastId = 0;
  #onLanes = 0;
  #closed = false;
  #onIdle?: () => void;

  constructor(
    private readonly main: CommandQueue,
    private readonly set: LaneSet,
    private readonly settings: Pick<QueueSettings, "depth" | "reopen">,
  ) {
    this.#mailbox = new Mailbox(set.mailbox);
    set.onReady = () => this.#collect();
  }

  lend(length: number): MappedBuffer | undefined {
    const id = (this.#lastId = idAfter(this.#lastId));
    const memory = this.#closed || this.#byId.size >= MOST_LANES ? undefined : this.#map(id, length);
    if (!memory) return undefined;
    const lane: Lane = { id, memory, request: undefined, keepsContents: undefined };
    this.#byMemory.set(memory, lane);
    this.#byId.set(id, lane);
    return { bytes: Buffer.from(memory), release: (keepContents) => this.#release(lane, keepContents) };
  }

  #map(id: number, length: number): ArrayBuffer | undefined {
    try {
      const channel = this.settings.reopen();
      const memory = this.set.add(id, channel.descriptor(), length);
      channel.close();
      return memory;
    } catch (error) {
      // Out of descriptors, or no longer allowed to open the node: the main queue still serves.
      if (error instanceof ScsiError) return undefined;
      throw error;
    }
  }

  /** At once, or else after its command. The memory stays safe to touch. */
  #release(lane: Lane, keepContents: boolean): void {
    this.#byMemory.delete(lane.memory);
    lane.keepsContents ??= keepContents;
    if (!lane.request && this.#byId.delete(lane.id)) this.set.remove(lane.id, lane.keepsContents);
  }

  execute(command: Command): Promise<Reply> {
    const isFirst = this.#refused.length + this.#waiting.length === 0;
    const lane = this.#laneFor(command);
    if (isFirst && !lane && this.#onLanes === 0) return this.main.execute(command);
    return new Promise((resolve, reject) => {
      const request = { command, length: dataOf(command)?.length ?? 0, resolve, reject };
      if (isFirst && this.#send(request, lane)) return;
      // The caller may reuse the CDB as soon as we return.
      this.#waiting.push({ ...request, command: { ...command, cdb: new Uint8Array(command.cdb) } });
    });
  }

  #laneFor(command: Command): Lane | undefined {
    const data = dataOf(command);
    return data?.byteOffset === 0 && data.length > 0 ? this.#byMemory.get(data.buffer) : undefined;
  }

  /** False if it has to wait. */
  #send(request: Request, lane: Lane | undefined): boolean {
    const { command, length, resolve, reject } = request;
    if (!lane) {
      if (this.#onLanes > 0) return false;
      if ((dataOf(command)?.length ?? 0) !== length) reject(bufferLost("before the command was sent"));
      else this.main.execute(command).then(resolve, reject);
      return true;
    }
    if (!this.main.isIdle) {
      void this.main.whenIdle().then(() => this.#advance());
      return false;
    }
    if (lane.request || this.#onLanes >= this.settings.depth) return false;
    this.#mailbox.post(lane.id, command.cdb, !command.dataIn, command.timeoutMs, length);
    if (this.set.submit() < 0) {
      this.#byMemory.delete(lane.memory);
      return this.#send(request, undefined);
    }
    lane.request = request;
    if (this.#onLanes++ === 0) this.set.watch(true);
    return true;
  }

  #advance(): void {
    for (const line of [this.#refused, this.#waiting]) {
      for (let next; (next = line[0]); line.shift()) if (!this.#send(next, this.#laneFor(next.command))) return;
    }
    if (this.#onLanes === 0) this.#onIdle?.();
  }

  #collect(): void {
    for (let lane; (lane = this.#byId.get(this.set.collect()));) this.#settle(lane);
    this.#advance();
  }

  #settle(lane: Lane): void {
    const { request } = lane;
    if (!request) return;
    lane.request = undefined;
    if (--this.#onLanes === 0) this.set.watch(false);
    const { refusedCdb, collectErrno } = this.#mailbox;
    try {
      if (refusedCdb) {
        this.#byMemory.delete(lane.memory);
        this.#refused.push({ ...request, command: { ...request.command, cdb: refusedCdb } });
      } else if (collectErrno !== 0)
        throw collectErrno === constants.errno.ENODEV ? unplugged() : collectError(-collectErrno);
      else if (lane.memory.byteLength < request.length) throw bufferLost("while the command ran");
      else request.resolve(this.#mailbox.reply(request.length, request.command.timeoutMs));
    } catch (error) {
      request.reject(error);
    }
    // A refused write still needs its data.
    if (refusedCdb && lane.keepsContents === false) lane.keepsContents = true;
    if (collectErrno !== 0 || lane.keepsContents !== undefined) this.#release(lane, false);
  }

  async close(): Promise<void> {
    this.#closed = true;
    if (this.#onLanes + this.#refused.length + this.#waiting.length > 0)
      await new Promise<void>((idle) => (this.#onIdle = idle));
    // Someone may still be reading a chunk.
    for (const lane of this.#byId.values()) this.#release(lane, true);
    this.set.close();
    await this.main.close();
  }
}
