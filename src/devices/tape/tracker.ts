import { hasCode, outcomeIsUnknown, ScsiError } from "../../scsi/errors.js";
import { SenseKey, senseIs, type Sense } from "../../scsi/spc/sense.js";
import { space } from "../../scsi/ssc/commands.js";
import { Serial } from "../../transport/serial.js";
import type { CallOptions } from "../options.js";
import type { Session } from "../session.js";
import { eventOf, isEvent } from "./events.js";

export interface UseOptions extends CallOptions {
  /** The name of the destructive command that the work will send. The guard is asked before anything else. */
  overwrites?: string;
}

/** A drive that restarts also reports a new medium, so the graver news must not be overwritten. */
const GRAVITY = ["modeChanged", "mediumChanged", "reset", "noStatus"] as const;

interface Doubt {
  readonly cause: (typeof GRAVITY)[number];
  readonly text: string;
  readonly sense?: Sense;
}

function doubtFrom(sense: Sense): Doubt | undefined {
  if (sense.key !== SenseKey.UnitAttention) return undefined;
  const cause = senseIs(sense, 0x28)
    ? "mediumChanged"
    : senseIs(sense, 0x29)
      ? "reset"
      : senseIs(sense, 0x2a, 0x01)
        ? "modeChanged"
        : undefined;
  return cause && { cause, text: `the drive reported ${sense.text}`, sense };
}

/**
 * Knows whether the tape is still where the caller left it. A reset rewinds, and a harmless query may be the one to
 * hear of it; the next write would then land on the first file. So the news is kept until the caller positions anew.
 */
export class PositionTracker {
  /** Bumped whenever the drive's settings may have changed. */
  epoch = 0;
  readonly #serial = new Serial();
  /** The caller has read, written or moved since the tape was loaded, and so relies on its position. */
  #relied = false;
  #doubt?: Doubt;
  #working = false;

  constructor(private readonly session: Session) {
    session.link.observers.push({
      // Checked for each command, because a query in the middle of a call may be the one to hear the news.
      willSend: ({ effect }) => {
        if (this.#working && (effect === "motion" || effect === "destructive")) this.#throwIfInDoubt();
      },
      sense: (sense) => this.#notice(doubtFrom(sense)),
      noStatus: (error, { name, effect }) => {
        if (outcomeIsUnknown(error))
          this.#notice({ cause: "noStatus", text: `${name} ended with ${error.code}` }, effect !== "none");
      },
    });
  }

  #notice(doubt: Doubt | undefined, mayHaveMoved = false): void {
    if (!doubt) return;
    this.epoch++;
    this.#relied ||= mayHaveMoved;
    if (!this.#doubt || GRAVITY.indexOf(doubt.cause) > GRAVITY.indexOf(this.#doubt.cause)) this.#doubt = doubt;
  }

  /** For work that needs no position, but must keep its place in line. */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.#serial.run(work);
  }

  idle(): Promise<void> {
    return this.#serial.idle();
  }

  /** The caller waited for a tape or gave one up, so a change of medium is no surprise. */
  expectNewMedium(): void {
    if (this.#doubt?.cause === "mediumChanged") this.startAfresh();
  }

  startAfresh(): void {
    this.#relied = false;
    this.#doubt = undefined;
  }

  async #prepare(options: CallOptions): Promise<void> {
    this.session.requireReady(await this.session.settle(options));
    await this.session.learnTimeouts(options);
  }

  /** For work that puts the tape at a known place, wherever it was. */
  absolute<T>(options: UseOptions, work: () => Promise<T>): Promise<T> {
    return this.#serial.run(async () => {
      if (options.overwrites) await this.session.link.permitDestructive(options.overwrites);
      await this.#prepare(options);
      const earlier = this.#doubt;
      this.#doubt = undefined;
      this.#relied = true;
      return this.#guarded(work).catch((error: unknown) => {
        if (earlier?.cause !== "modeChanged") this.#notice(earlier);
        throw error;
      });
    });
  }

  async #guarded<T>(work: () => Promise<T>): Promise<T> {
    this.#working = true;
    try {
      return await work();
    } catch (error) {
      if (hasCode(error, "CHECK_CONDITION") && error.sense && doubtFrom(error.sense)) this.#throwIfInDoubt();
      throw error;
    } finally {
      this.#working = false;
    }
  }

  /** For work that starts from where the tape is. */
  relative<T>(options: UseOptions, work: () => Promise<T>): Promise<T> {
    return this.#serial.run(async () => {
      if (options.overwrites) await this.session.link.permitDestructive(options.overwrites);
      if (!this.#relied) await this.#begin(options);
      return this.#guarded(work);
    });
  }

  /** News from before the first use is normal, unless a reset may have rewound a tape that is about to be written. */
  async #begin(options: UseOptions): Promise<void> {
    await this.#prepare(options);
    const risky = options.overwrites && this.#doubt?.cause === "reset" && (await this.#dataFollows());
    if (!risky) this.#doubt = undefined;
    this.#relied = true;
  }

  async #dataFollows(): Promise<boolean> {
    const event = eventOf((await this.session.send(space, { count: 1 }, { accept: isEvent })).sense);
    if (event === "endOfData") return false;
    await this.session.send(space, { count: -1 }, { accept: isEvent });
    return true;
  }

  #throwIfInDoubt(): void {
    const doubt = this.#doubt;
    if (!doubt) return;
    const details = { device: this.session.address, ...(doubt.sense && { sense: doubt.sense }) };
    if (doubt.cause === "modeChanged") {
      this.#doubt = undefined;
      throw new ScsiError(
        "CHECK_CONDITION",
        `${doubt.text}; the block size or density may differ, and the command did not run`,
        details,
      );
    }
    throw new ScsiError(
      "POSITION_LOST",
      `${doubt.text}, so the tape may not be where it was; rewind, locate or go to the end of data first`,
      details,
    );
  }
}
