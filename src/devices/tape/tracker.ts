import type { Writable } from "node:stream";
import { hasCode, messageOf, outcomeIsUnknown, ScsiError } from "../../scsi/errors.js";
import { SenseKey, senseIs, senseOf, type Sense } from "../../scsi/spc/sense.js";
import { space } from "../../scsi/ssc/commands.js";
import type { CallOptions } from "../options.js";
import type { Session } from "../session.js";
import { eventOf, isEvent } from "./events.js";
import type { Turns } from "./turns.js";

export interface UseOptions extends CallOptions {
  /** The name of the destructive command that the work will send. The guard is asked before anything else. */
  overwrites?: string;
  /** The write stream that the work is part of. */
  by?: Writable;
}

/** A drive that restarts also reports a new medium, so the graver news must not be overwritten. */
const GRAVITY = ["mediumChanged", "reset", "unfinished"] as const;

interface Doubt {
  readonly cause: (typeof GRAVITY)[number];
  readonly text: string;
  readonly sense?: Sense;
}

const isAttention = (sense: Sense | undefined, asc: number, ascq?: number) =>
  sense?.key === SenseKey.UnitAttention && senseIs(sense, asc, ascq);

/**
 * Knows whether the tape is still where the caller left it. A reset rewinds, and a harmless query may be the one to
 * hear of it; the next write would then land on the first file. So the news is kept until the caller positions anew.
 */
export class PositionTracker {
  /** Bumped whenever the drive's settings may have changed. */
  epoch = 0;
  /** The caller has read, written or moved since the tape was loaded, and so relies on its position. */
  #relied = false;
  #doubt?: Doubt;
  /** A changed mode or a failed earlier write, which the caller has to hear of once. */
  #untold?: Sense;
  #work?: { hasMoved: boolean };

  constructor(
    private readonly session: Session,
    private readonly turns: Turns,
  ) {
    session.link.observers.push({
      // Checked for each command, because a query in the middle of a call may be the one to hear the news.
      willSend: ({ effect }) => {
        if (!this.#work || effect === "setting") return;
        this.#throwNews();
        this.#work.hasMoved = true;
      },
      sense: (sense) => this.#hear(sense),
      noStatus: (error, { name, effect }) => {
        if (!outcomeIsUnknown(error)) return;
        this.#relied ||= effect !== "none";
        this.#raise({ cause: "unfinished", text: `${name} ended with ${error.code}` });
      },
    });
  }

  get isLost(): boolean {
    return this.#relied && this.#doubt !== undefined;
  }

  #hear(sense: Sense): void {
    const text = `the drive reported ${sense.text}`;
    if (isAttention(sense, 0x28)) this.#raise({ cause: "mediumChanged", text, sense });
    else if (isAttention(sense, 0x29)) this.#raise({ cause: "reset", text, sense });
    else if (sense.deferred && sense.key > SenseKey.RecoveredError) this.#untold = sense;
    else if (isAttention(sense, 0x2a, 0x01)) {
      this.epoch++;
      this.#untold ??= sense;
    }
  }

  #raise(doubt: Doubt | undefined): void {
    if (!doubt) return;
    this.epoch++;
    if (!this.#doubt || GRAVITY.indexOf(doubt.cause) > GRAVITY.indexOf(this.#doubt.cause)) this.#doubt = doubt;
  }

  /** The caller waited for a tape, so a change of medium is no surprise. */
  expectNewMedium(): void {
    if (this.#doubt?.cause === "mediumChanged") this.startAfresh();
  }

  startAfresh(): void {
    this.#relied = false;
    this.#doubt = this.#untold = undefined;
  }

  /** For work that puts the tape at a known place, wherever it was. */
  absolute<T>(options: UseOptions, work: () => Promise<T>): Promise<T> {
    return this.#use(options, async () => {
      await this.#prepare(options);
      const earlier = this.#relied || this.#doubt?.cause === "reset" ? this.#doubt : undefined;
      const attempt = (this.#work = { hasMoved: false });
      this.#doubt = undefined;
      this.#relied = true;
      return work().catch((error: unknown) => {
        // Running into the end of data is a failure that leaves the tape at a known place.
        if (hasCode(error, "END_OF_DATA")) throw error;
        this.#raise(
          attempt.hasMoved
            ? { cause: "unfinished", text: `positioning did not finish (${messageOf(error)})` }
            : earlier,
        );
        throw error;
      });
    });
  }

  /** For work that starts from where the tape is. */
  relative<T>(options: UseOptions, work: () => Promise<T>): Promise<T> {
    return this.#use(options, async () => {
      if (!this.#relied) await this.#begin(options);
      this.#work = { hasMoved: false };
      this.#throwNews();
      return work();
    });
  }

  #use<T>({ overwrites, by }: UseOptions, work: () => Promise<T>): Promise<T> {
    return this.turns.act(async () => {
      try {
        if (overwrites) await this.session.link.permitDestructive(overwrites);
        return await work();
      } catch (error) {
        const sense = hasCode(error, "CHECK_CONDITION") ? senseOf(error) : undefined;
        if (sense?.text === this.#untold?.text) this.#untold = undefined;
        if (isAttention(sense, 0x28) || isAttention(sense, 0x29)) this.#throwNews();
        throw error;
      } finally {
        this.#work = undefined;
      }
    }, by);
  }

  async #prepare(options: CallOptions): Promise<void> {
    this.session.requireReady(await this.session.settle(options));
    await this.session.learnTimeouts(options);
    // The settings are read afresh after this, and nothing has been built on the old ones yet.
    if (!this.#untold?.deferred) this.#untold = undefined;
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

  #throwNews(): void {
    const device = this.session.address;
    const [doubt, sense] = [this.#doubt, this.#untold];
    if (doubt) {
      const reason = `${doubt.text}, so the tape may not be where it was; rewind, locate or go to the end of data first`;
      throw new ScsiError("POSITION_LOST", reason, { device, ...(doubt.sense && { sense: doubt.sense }) });
    }
    if (!sense) return;
    const meaning = sense.deferred
      ? "data written earlier did not reach the tape"
      : "the block size or density may differ";
    throw new ScsiError(
      "CHECK_CONDITION",
      `the drive reported ${sense.text}; ${meaning}, and this command did not run`,
      { device, sense },
    );
  }
}
