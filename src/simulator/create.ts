import { invalidArgument } from "../scsi/errors.js";
import { realClock, type Clock } from "./clock.js";
import type { RigDescription } from "./description.js";
import { Rig } from "./rig.js";
import { MemoryStore } from "./state/store.js";
import { describeMistake, findRigMistakes } from "./validate.js";

export interface RigOptions {
  /** A `ManualClock`, or `"real"` for the wall clock. Without one, motion is instant. */
  clock?: Clock | "real";
}

export function buildRig(description: RigDescription, address: string, { clock }: RigOptions): Rig {
  return new Rig(description, address, new MemoryStore(), clock === "real" ? realClock : clock);
}

/** A rig of its own, shared with nothing else. */
export function createRig(description: RigDescription, options: RigOptions = {}): Rig {
  const mistakes = findRigMistakes(description);
  if (mistakes.length > 0) throw invalidArgument(mistakes.map(describeMistake).join("; "));
  return buildRig(structuredClone(description), "sim:rig", options);
}
