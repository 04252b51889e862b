import { outcomeIsUnknown, ScsiError } from "../../base/errors.js";
import { leavesDoubt, outcomeOfError } from "../../scsi/outcomes.js";
import type { Disk } from "../block/disk.js";
import type { Optical } from "../block/optical.js";
import { knownEmpty } from "../core/wait.js";
import type { Tape } from "../tape/tape.js";
import { numberOf, typeAt, type ChangerLayout, type Place } from "./inventory.js";

/** A drive that can sit in a changer. */
export type Drive = Tape | Disk | Optical;

/** A tape job that uses a changer. */
export interface ChangerJob {
  readonly drive: Drive;
  /** Whether its caller has let go of it, so that it will put its cartridge back and end. */
  readonly isEnding: () => boolean;
}

export const MOVED = "the changer has moved this drive's medium";

/** Which open devices a changer's drives are, and the jobs that use them. Closing either side ends the tie. */
export class AttachedDrives {
  readonly #byNumber = new Map<number, { drive: Drive; detach(): void }>();
  /** Each with the promise of its end. */
  readonly #jobs = new Map<ChangerJob, Promise<void>>();

  get(number: number): Drive | undefined {
    return this.#byNumber.get(number)?.drive;
  }

  at(layout: ChangerLayout, address: number): Drive | undefined {
    return typeAt(layout, address) === "drive" ? this.get(numberOf(layout, "drive", address)) : undefined;
  }

  attach(number: number, drive: Drive): void {
    const { attachments } = drive.unit.runner;
    const detach = () => {
      this.#byNumber.delete(number);
      attachments.delete(attachment);
    };
    const attachment = { drive, detach };
    this.#byNumber.get(number)?.detach();
    this.#byNumber.set(number, attachment);
    attachments.add(attachment);
  }

  /** Without a drive, all of them. */
  detach(drive?: Drive): void {
    for (const each of this.#byNumber.values()) if (!drive || each.drive === drive) each.detach();
  }

  /** The returned function says that the job has ended. */
  addJob(job: ChangerJob): () => void {
    let ended: () => void;
    this.#jobs.set(job, new Promise((resolve) => (ended = resolve)));
    return () => {
      this.#jobs.delete(job);
      ended();
    };
  }

  hasJob(drive: Drive): boolean {
    return [...this.#jobs.keys()].some((job) => job.drive === drive);
  }

  /** Runs a request to move. A job that is started later, on a drive that may be among `places`, waits for it. */
  async aroundMove<T>(places: Place[], request: () => Promise<T>): Promise<T> {
    // Without the layout, an element address could be any drive's.
    const mayBe = (number: number) => (place: Place) =>
      typeof place === "object" &&
      place !== null &&
      ("address" in place || ("drive" in place && place.drive === number));
    const expected = [...this.#byNumber]
      .filter(([number]) => places.some(mayBe(number)))
      .map(([, { drive }]) => drive.unit.runner.lock.expectMove());
    try {
      // A job that is ending needs the robot before it gives up its drive.
      for (const [job, ended] of this.#jobs) if (job.isEnding()) await ended;
      return await request();
    } finally {
      for (const end of expected) end();
    }
  }

  /** Unless the changer is known to have moved nothing, the drives at these addresses no longer hold what they did. */
  async afterMotion<T>(layout: ChangerLayout, addresses: number[], motion: Promise<T>): Promise<T> {
    const tell = () => addresses.forEach((address) => this.at(layout, address)?.unit.state.mediumChanged(MOVED));
    try {
      const result = await motion.finally(() => knownEmpty.forgetAll());
      tell();
      return result;
    } catch (error) {
      const wasSent = outcomeIsUnknown(error) || (error instanceof ScsiError && error.status !== undefined);
      if (wasSent && leavesDoubt(outcomeOfError(error, "changer"))) tell();
      throw error;
    }
  }
}
