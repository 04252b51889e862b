import { outcomeOf } from "../../scsi/outcomes.js";
import { isAnsweredDespiteAttention, isReportedOnce } from "../../scsi/spc/attentions.js";
import { testUnitReady } from "../../scsi/spc/commands.js";
import { decodeSenseIfAny } from "../../scsi/spc/sense.js";
import { Status } from "../../scsi/status.js";
import type { Command, Reply, Transport } from "../transport.js";

const MOST_ATTENTIONS = 8;

export const MEDIUM_NOT_PRESENT = 0x3a;

/**
 * Opening a node of st or sd sends TEST UNIT READY, which takes a pending unit attention or deferred error. So we take
 * those first, and give each as the reply to the caller's next command, which would have got it.
 */
export class PendingSense {
  /** What the last `collect` ended with. */
  lacksMedium = false;
  readonly #replies: Reply[] = [];

  constructor(
    private readonly send: Transport["execute"],
    private readonly isTape: boolean,
  ) {}

  get isEmpty(): boolean {
    return this.#replies.length === 0;
  }

  has(asc: number): boolean {
    return this.#replies.some(({ sense }) => decodeSenseIfAny(sense)?.asc === asc);
  }

  add(reply: Reply): void {
    this.#replies.push(reply);
  }

  /** Resolves with whether the drive is ready. */
  async collect(timeoutMs = testUnitReady.timeout): Promise<boolean> {
    for (let asked = 0; asked < MOST_ATTENTIONS; asked++) {
      const reply = await this.send({ cdb: testUnitReady.encode(), timeoutMs });
      const { status } = reply;
      const sense = decodeSenseIfAny(reply.sense);
      const isMoving = this.isTape && outcomeOf({ status, sense }, testUnitReady, "tape").unitEvent === "inMotion";
      if (isReportedOnce(sense) || isMoving) this.add(reply);
      this.lacksMedium = sense?.asc === MEDIUM_NOT_PRESENT;
      if (!isReportedOnce(sense)) return status === Status.Good;
    }
    return false;
  }

  execute(command: Command): Promise<Reply> {
    const kept = this.isEmpty || isAnsweredDespiteAttention(command.cdb) ? undefined : this.#replies.shift();
    return kept ? Promise.resolve(kept) : this.send(command);
  }
}
