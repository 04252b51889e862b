// Lists the commands that one piece of work sends, on any device, while other work uses the same devices.
import { AsyncLocalStorage } from "node:async_hooks";
import type { ErrorCode } from "../../base/errors.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";

/** A SCSI command, and how it ended. */
export interface SentCommand {
  /** Its address. One piece of work may use a drive and its changer. */
  readonly device: string;
  readonly name: string;
  readonly cdb: Uint8Array;
  /** Absent if none came back. */
  readonly status?: number;
  readonly sense?: Sense;
  /** Why no status came back. */
  readonly error?: ErrorCode;
}

/** A format is polled for days. So many commands are kept from the start of the work, and so many from its end. */
const KEPT_AT_EACH_END = 500;

const current = new AsyncLocalStorage<CommandLog | undefined>();
let running = 0;

export class CommandLog {
  readonly commands: SentCommand[] = [];
  omitted = 0;
  #hasEnded = false;

  /** That of the work which is calling, if it keeps one. */
  static get current(): CommandLog | undefined {
    return running > 0 ? current.getStore() : undefined;
  }

  /** For code that the work sets off, and that is no part of it. */
  static outside(call: () => void): void {
    return running > 0 ? current.run(undefined, call) : call();
  }

  async during<T>(work: () => Promise<T>): Promise<T> {
    running++;
    try {
      return await current.run(this, work);
    } finally {
      this.#hasEnded = true;
      // While it is enabled, every promise of the process is slower.
      if (--running === 0) current.disable();
    }
  }

  add(command: SentCommand): void {
    if (this.#hasEnded || this.commands.push(command) <= 2 * KEPT_AT_EACH_END) return;
    this.commands.splice(KEPT_AT_EACH_END, 1);
    this.omitted++;
  }
}
