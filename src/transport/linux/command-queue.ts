import { constants } from "node:os";
import type { ScsiError } from "../../base/errors.js";
import type { Command, Reply } from "../transport.js";
import type { Channel } from "./addon.js";
import { CommandBlock, idAfter } from "./command-block.js";
import { EventLoopBudget } from "./event-loop-budget.js";
import { bufferLost, collectError, sendError, unplugged } from "./os-errors.js";

const { EAGAIN, ENODEV, ENOMEM, ENXIO, ESTALE } = constants.errno;

/** Refusals of write() that the ioctl would give too. */
const REFUSED_BY_BOTH = [ENODEV, ENOMEM, ENXIO];

const DRAIN_POLL_MS = 10;

interface Request {
  cdb: Uint8Array;
  readonly data: Uint8Array | undefined;
  readonly length: number;
  readonly writes: boolean;
  readonly timeoutMs: number;
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: unknown) => void;
  next?: Request;
}

export interface QueueSettings {
  /** The most commands to give the kernel at once. */
  readonly depth: number;
  /** Use ioctl on a thread from the start. */
  readonly threaded: boolean;
  /** Added to a refusal of the ioctl, where the node or the way that it was opened limits what may be sent. */
  readonly restriction?: string;
  readonly budget: EventLoopBudget;
  /** Opens the same node again. */
  readonly reopen: () => Channel;
  /** Called with the negative errno of write() or read(), once the ioctl has carried a command in their place. */
  readonly onFallback: (refusal: number) => void;
}

const bufferMoved = ({ data, length }: Request) => data !== undefined && data.length < length;

/** Feeds commands to a channel in order, as many at once as the kernel takes, and settles each exactly once. */
export class CommandQueue {
  #channel!: Channel;
  #block!: CommandBlock;
  #threaded: boolean;
  /** Why write() or read() failed, while the ioctl has yet to show that it does better. */
  #refusal?: number;
  #first?: Request;
  #last?: Request;
  readonly #running = new Map<number, Request>();
  readonly #resume = () => this.#submitQueued();
  #lastId = 0;
  #watching = false;
  #draining = false;
  #broken?: unknown;
  #idle?: Promise<void>;
  #onIdle?: () => void;

  constructor(
    channel: Channel,
    private readonly settings: QueueSettings,
  ) {
    this.#threaded = settings.threaded;
    this.#attach(channel);
  }

  #attach(channel: Channel): void {
    this.#channel = channel;
    this.#block = new CommandBlock(channel.commandBlock);
    this.#watching = false;
    channel.onReady = () => this.#onReady();
    let result = channel.start(this.#threaded);
    if (result < 0 && !this.#threaded) result = this.#tryThread(result);
    if (result >= 0) return;
    channel.close();
    throw sendError(result);
  }

  /** Whether commands go by ioctl on a thread. */
  get isThreaded(): boolean {
    return this.#threaded;
  }

  /** A lone command that the kernel finishes inside write() is answered here, without a trip round the event loop. */
  execute({ cdb, dataIn, dataOut, timeoutMs }: Command): Promise<Reply> {
    const data = dataIn ?? dataOut;
    return new Promise((resolve, reject) => {
      const request: Request = { cdb, data, length: data?.length ?? 0, writes: !dataIn, timeoutMs, resolve, reject };
      if (this.#first && this.#last) this.#last.next = request;
      else this.#first = request;
      this.#last = request;
      this.#submitQueued();
      // The caller may reuse the CDB as soon as we return.
      if (this.#first) request.cdb = new Uint8Array(cdb);
    });
  }

  /** Only a lone command is collected at once: an older one's buffer may have moved since it was last checked. */
  #mayAnswerAtOnce(): boolean {
    return this.#running.size === 0 && !this.#threaded && !this.#broken;
  }

  /** Positive if the reply is in the command block, 0 if the command is running, and otherwise a negative errno. */
  #submitAlone(data: Uint8Array | undefined): number {
    const result = data ? this.#channel.submitAndCollect(data) : this.#channel.submitAndCollect();
    if (result > 0) this.settings.budget.spend(data?.length);
    return result;
  }

  get isIdle(): boolean {
    return !this.#first && this.#running.size === 0;
  }

  /** Call this only while the queue is busy: on an idle queue it waits for the next command to end. */
  whenIdle(): Promise<void> {
    return (this.#idle ??= new Promise((resolve) => (this.#onIdle = resolve)));
  }

  async close(): Promise<void> {
    if (!this.isIdle) await this.whenIdle();
    this.#channel.close();
  }

  #submitQueued(): void {
    if (this.#draining) return;
    while (this.#first && this.#running.size < (this.#threaded ? 1 : this.settings.depth)) {
      // Yield instead of sending several at once, because only a lone command can use the kernel's reserved buffer.
      if (this.settings.budget.isSpent && this.#running.size === 0) {
        this.settings.budget.afterYield(this.#resume);
        break;
      }
      const request: Request = this.#first;
      if (!this.#submit(request)) break;
      this.#first = request.next;
    }
    if (!this.#first) this.#last = undefined;
    this.#watch(this.#running.size > 0);
    if (!this.#onIdle || !this.isIdle) return;
    this.#onIdle();
    this.#idle = this.#onIdle = undefined;
  }

  #watch(on: boolean): void {
    if (on !== this.#watching) this.#channel.watch((this.#watching = on));
  }

  /** False if the request has to wait for a running one to finish. */
  #submit(request: Request): boolean {
    if (this.#broken || bufferMoved(request))
      return this.#refuse(request, this.#broken ?? bufferLost("before the command was sent"));
    const { cdb, length, writes, timeoutMs } = request;
    const data = request.data?.length === length ? request.data : request.data?.subarray(0, length);
    const isAlone = this.#mayAnswerAtOnce();
    const id = (this.#lastId = idAfter(this.#lastId));
    this.#block.setCommand(id, cdb, writes, timeoutMs);
    const result = isAlone ? this.#submitAlone(data) : data ? this.#channel.submit(data) : this.#channel.submit();
    if (result > 0) this.#settle(request);
    else if (result === 0) this.#running.set(id, request);
    if (result === 0 && isAlone && this.#block.collectErrno !== EAGAIN) this.#collectFailed(-this.#block.collectErrno);
    if (result >= 0) return true;
    if (this.#running.size > 0) return false;
    if (result === -ESTALE) {
      this.#replaceChannel(true);
      return this.#submit(request);
    }
    if (!this.#threaded && !REFUSED_BY_BOTH.includes(-result)) {
      if (this.#tryThread(result) >= 0) return this.#submit(request);
      this.#returnToWrite();
    }
    return this.#refuse(request, sendError(result));
  }

  /** A refusal spends budget too. Otherwise a loop that polls an unplugged device would starve timers and signals. */
  #refuse(request: Request, error: unknown): true {
    this.settings.budget.spend();
    request.reject(error);
    return true;
  }

  /** write() is refused after setuid, in a 32-bit process on a 64-bit kernel, and in some sandboxes. It has sent nothing. */
  #tryThread(refusal: number): number {
    this.#watch(false);
    this.#threaded = true;
    this.#refusal = refusal;
    return this.#channel.start(true);
  }

  /** The ioctl was refused too, so the command was at fault. write() is the safer of the two. */
  #returnToWrite(): void {
    this.#threaded = false;
    this.#refusal = undefined;
    this.#replaceChannel(false);
  }

  /** False if nothing had finished. */
  #collectOne(wanted?: number): boolean {
    const id = wanted === undefined ? this.#channel.collect() : this.#channel.collect(wanted);
    if (id === -EAGAIN) return false;
    if (id < 0) {
      this.#collectFailed(id);
      return true;
    }
    if (this.#refusal !== undefined) this.settings.onFallback(this.#refusal);
    this.#refusal = undefined;
    const request = this.#running.get(id);
    this.#running.delete(id);
    if (request) this.#settle(request);
    return true;
  }

  #settle(request: Request): void {
    try {
      request.resolve(this.#block.reply(request.length, request.timeoutMs));
    } catch (error) {
      request.reject(error);
    }
  }

  #collectFailed(negativeErrno: number): void {
    if (this.#threaded) {
      const error = sendError(negativeErrno);
      this.#failRunning(error.code === "DEVICE_GONE" ? error : error.with({}, this.settings.restriction));
      if (this.#refusal !== undefined) this.#returnToWrite();
      return;
    }
    this.#failRunning(collectError(negativeErrno));
    // The uncollected replies point at buffers we no longer hold, so this descriptor must never be read again.
    this.#replaceChannel();
  }

  #failRunning(error: ScsiError): void {
    for (const request of this.#running.values()) request.reject(error);
    this.#running.clear();
  }

  #onReady(): void {
    this.settings.budget.renew();
    for (const request of this.#running.values())
      if (!request.writes && bufferMoved(request)) return this.#drainAfterBufferLoss();
    let collected = false;
    while (this.#running.size > 0 && this.#collectOne()) collected = true;
    if (!collected && this.#channel.unplugged()) this.#failUnplugged();
    this.#submitQueued();
  }

  #failUnplugged(): void {
    const gone = unplugged();
    this.#failRunning(gone);
    this.#broken = gone;
    this.#watch(false);
    this.#channel.close();
  }

  /**
   * Collecting a reply copies its data to where the buffer was, which may by now be someone else's memory. So wait
   * for every running command, collect only those whose buffers are intact, and drop the rest by closing the descriptor.
   */
  #drainAfterBufferLoss(): void {
    this.#draining = true;
    this.#watch(false);
    const isGone = this.#channel.unplugged();
    const finished = this.#channel.finished();
    if (!isGone && finished >= 0 && finished < this.#running.size) {
      setTimeout(() => this.#drainAfterBufferLoss(), DRAIN_POLL_MS);
      return;
    }
    for (const [id, request] of [...this.#running]) {
      if (this.#running.has(id) && (request.writes || !bufferMoved(request))) this.#collectOne(id);
    }
    if (isGone) {
      this.#failUnplugged();
    } else {
      const dropped = bufferLost("while the command ran; the command did run, and its reply was dropped");
      this.#failRunning(finished < 0 ? collectError(finished) : dropped);
      this.#replaceChannel();
    }
    this.#draining = false;
    this.#submitQueued();
  }

  #replaceChannel(reopens = !this.#threaded): void {
    this.#watch(false);
    try {
      if (!reopens) return this.#attach(this.#channel);
      this.#channel.close();
      this.#attach(this.settings.reopen());
    } catch (error) {
      this.#broken = error;
    }
  }
}
