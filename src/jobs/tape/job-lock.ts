import type { ScsiError } from "../../base/errors.js";
import type { Operation } from "../../devices/core/operation.js";
import type { Holder, Ticket } from "../../devices/core/unit-lock.js";

/** A job's hold on its drive, from before the first cartridge is loaded until the last has been put back. */
export class JobLock implements Holder {
  #isWaitingForOperator = false;
  #interrupt?: (error: ScsiError) => void;

  /** `isEnding` says that the job's caller has let go of it, so that it will end by itself. */
  constructor(private readonly isEnding: () => boolean) {}

  refusalFor({ purpose }: Ticket): string | undefined {
    // A move has the changer's lock, which the job needs in order to end.
    if (this.isEnding() && purpose !== "move") return undefined;
    return `${purpose === "job" ? "another" : "a"} job is using the drive`;
  }

  admits({ purpose }: Ticket): boolean {
    return this.#isWaitingForOperator && purpose !== "job";
  }

  /** `close` waits for the job, so a job must not go on waiting for a `nextCartridge` that may be waiting for `close`. */
  stopWaiting(error: ScsiError): void {
    this.#interrupt?.(error);
  }

  /** `nextCartridge` may use any handle on the drive to eject, load or look at a cartridge. */
  async whileOperatorWorks<T>({ runner }: Operation, work: () => Promise<T>): Promise<T> {
    this.#isWaitingForOperator = true;
    try {
      const result = await new Promise<T>((resolve, reject) => {
        this.#interrupt = reject;
        work().then(resolve, reject);
      });
      // This waits for the calls that it made, and refuses a stream that it left open.
      const ticket = { access: "exclusive", alone: true, handle: runner } as const;
      await runner.lock.acquire(ticket);
      runner.lock.release(ticket);
      return result;
    } finally {
      this.#isWaitingForOperator = false;
    }
  }
}
