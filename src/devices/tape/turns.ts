import type { Writable } from "node:stream";
import { Serial } from "../../transport/serial.js";
import type { Session } from "../session.js";

interface Lease {
  readonly stream: Writable;
  readonly ended: Promise<void>;
}

/**
 * Decides whose turn it is on a tape. A write stream holds the tape until it has closed, since a rewind slipped in
 * before its last record or its filemark would put them over the first file.
 */
export class Turns {
  /** Counts the calls that may have moved the tape, so that a read stream can tell if another came between. */
  moves = 0;
  readonly #serial = new Serial();
  #lease?: Lease;

  constructor(private readonly session: Session) {}

  /** For a question, which may come between a stream's records. */
  ask<T>(work: () => Promise<T>): Promise<T> {
    return this.#serial.run(work);
  }

  /** For work that moves the tape or changes the drive. `by` is the write stream it is part of. */
  act<T>(work: () => Promise<T>, by?: Writable): Promise<T> {
    return this.#whenFree(by, () =>
      this.#serial.run(() => {
        this.moves++;
        return work();
      }),
    );
  }

  hold(stream: Writable): Promise<void> {
    const closed = new Promise((resolve) => stream.once("close", resolve));
    return this.#whenFree(undefined, () => {
      this.#lease = { stream, ended: closed.then(() => (this.#lease = undefined)) };
      return Promise.resolve();
    });
  }

  /** A stream that is ending is waited for. One that is not might never end, so the call is refused. */
  #whenFree<T>(by: Writable | undefined, go: () => Promise<T>): Promise<T> {
    const lease = this.#lease;
    if (!lease || lease.stream === by) return go();
    if (lease.stream.writableEnded || lease.stream.destroyed) return lease.ended.then(() => this.#whenFree(by, go));
    return Promise.reject(
      this.session.error("DEVICE_BUSY", "a write stream is using the tape; end or destroy it first"),
    );
  }

  /** Waits for every call made so far, and cuts short a stream that has not been ended. */
  async finish(): Promise<void> {
    while (this.#lease) {
      const { stream, ended } = this.#lease;
      if (!stream.writableEnded) stream.destroy();
      await ended;
    }
    await this.#serial.idle();
  }
}
