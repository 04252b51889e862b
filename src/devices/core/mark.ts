import type { UnitEvent } from "../../scsi/outcomes.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";

/** Why something that we knew no longer holds. The text begins a sentence. */
export interface Cause {
  readonly text: string;
  readonly sense?: Sense;
  readonly event?: UnitEvent;
}

export type Change =
  /** The medium was removed or replaced, by anyone. */
  | "medium"
  /** A changer of this process has moved the medium, or a disk has ejected it. */
  | "load"
  | "reset"
  /** The medium was formatted, or its size changed. */
  | "capacity"
  /** A setting, a capacity or a changer's contents may differ from what was read. */
  | "settings"
  /** Earlier writes may have been lost, or overwritten by another host. */
  | "writes"
  /** A new handle has accepted a tape's position, which the other handles had lost. */
  | "position";

/** A moment in a logical unit's history. */
export interface Mark {
  /** The cause, if one of these changes has been noticed since that moment. */
  changed(...changes: Change[]): Cause | undefined;
  /** The cause, if the medium may be another one. A reset wipes out the report of a swap, so it counts unless the medium is fixed. */
  swapped(removable?: boolean): Cause | undefined;
}

/** Marks share one generation for each kind of change, so a mark that is kept for weeks holds no growing history. */
type Generations = Readonly<Record<Change, { endedBy?: Cause }>>;

function markOf(generations: Generations): Mark {
  return {
    changed(...changes) {
      for (const change of changes) if (generations[change].endedBy) return generations[change].endedBy;
      return undefined;
    },
    swapped: (removable = true) => generations.medium.endedBy ?? (removable ? generations.reset.endedBy : undefined),
  };
}

export class History {
  #generations: Generations = { medium: {}, load: {}, reset: {}, capacity: {}, settings: {}, writes: {}, position: {} };
  now = markOf(this.#generations);

  record(cause: Cause, ...changes: Change[]): void {
    for (const change of changes) {
      this.#generations[change].endedBy = cause;
      this.#generations = { ...this.#generations, [change]: {} };
    }
    this.now = markOf(this.#generations);
  }
}
