// Memory between a tape and the other end of its stream, so that the drive runs for long stretches.
import { totalmem } from "node:os";
import { invalidArgument, requireInteger } from "../../base/errors.js";

export const STANDARD_BUFFER_BYTES = 64 * 2 ** 20;

export function checkBufferBytes(bytes: number | undefined): void {
  if (bytes === undefined) return;
  requireInteger("bufferBytes", bytes, 0);
  const room = Math.min(totalmem(), process.availableMemory() || Infinity);
  if (bytes > room) throw invalidArgument(`a buffer of ${bytes} bytes cannot be had; ${room} bytes of memory are free`);
}

/** Lets one side sleep until the other has changed something. */
export class Wakeup {
  #wake?: () => void;

  wait(): Promise<void> {
    return new Promise((wake) => (this.#wake = wake));
  }

  /** The sleeper wakes a turn later, so that the drive gets its next command first. */
  notify(): void {
    if (this.#wake) setImmediate(this.#wake);
    this.#wake = undefined;
  }
}
