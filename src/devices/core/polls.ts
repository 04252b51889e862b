// A device reports a unit attention or a deferred error once. One that a watch has taken is kept for our next command.
import type { CommandInfo } from "../../scsi/command.js";
import type { Outcome } from "../../scsi/outcomes.js";
import { isAnsweredDespiteAttention, isReportedOnce } from "../../scsi/spc/attentions.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import type { Reply } from "../../transport/transport.js";

/** One reply of the device, whichever handle or call got it. */
export interface Heard {
  readonly info: CommandInfo;
  readonly cdb: Uint8Array;
  readonly outcome: Outcome;
  readonly sense?: Sense;
}

export interface Watcher {
  /** Resolves once it knows how the device stood when it began. */
  readonly started: Promise<void>;
  readonly hasStarted: boolean;
  hear(reply: Heard): void;
}

/** What the watches of one logical unit share. */
export class Polls {
  readonly watchers = new Set<Watcher>();
  readonly #kept: { reply: Reply; sense: Sense }[] = [];

  tell(reply: Heard): void {
    for (const watcher of this.watchers) watcher.hear(reply);
  }

  keep(reply: Reply, sense: Sense | undefined): void {
    // Each sense is kept once, as in a device, so that a watch of weeks does not pile them up.
    if (sense && isReportedOnce(sense) && !this.#kept.some((kept) => kept.sense.text === sense.text))
      this.#kept.push({ reply: { ...reply, transferred: 0 }, sense });
  }

  /** The reply that this command would have got, had there been no poll. */
  takeKept(cdb: Uint8Array): Reply | undefined {
    return this.#kept.length === 0 || isAnsweredDespiteAttention(cdb) ? undefined : this.#kept.shift()?.reply;
  }
}
