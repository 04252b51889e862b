import { closeSync, openSync, readSync } from "node:fs";

const scratch = Buffer.alloc(32);
const unclosed = new FinalizationRegistry<number>(closeSync);

/** A number in sysfs that is read before each command, and whose file therefore stays open. */
export class KeptAttribute {
  #fd?: number;

  constructor(private readonly file: string) {}

  /** Empty if the kernel lacks the file, or the device has gone. */
  read(): string {
    try {
      if (this.#fd === undefined) unclosed.register(this, (this.#fd = openSync(this.file, "r")), this);
      return scratch.toString("latin1", 0, readSync(this.#fd, scratch, 0, scratch.length, 0));
    } catch {
      return "";
    }
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
    unclosed.unregister(this);
  }
}
