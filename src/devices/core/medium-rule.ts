// Nothing is written to another medium, or at another place, than the caller meant. `Unit.run` applies this to every call.
import type { Mark } from "./mark.js";
import type { MediumNeed, Operation } from "./operation.js";
import type { CommandRunner, Observer } from "./runner.js";

export interface MediumRequest {
  readonly medium?: MediumNeed;
  /** The destructive command that the work will send. The guard is asked before anything else is. */
  readonly destructive?: string;
  /** The command is the caller's own, and may be meant for a drive that is not ready, so "same" asks the drive nothing. */
  readonly isOwnCommand?: boolean;
}

/** Runs when a call's turn has come. The operation that it gives refuses to go on once the call's need no longer holds. */
export type Binding = (op: Operation) => Operation | Promise<Operation>;

/** How one kind of drive tells that its medium, or the place on it, is still the same. `mark` is the moment of the call. */
export interface MediumTracker {
  bind(request: MediumRequest, mark: Mark): Binding;
}

export const NOT_RUN = "this call, which was made before that, did not run";

/** For the commands that follow, on the medium that is there now. */
export const onPresentMedium = (op: Operation): Operation =>
  op.within(op.mark(), ["medium", "reset"], "the command did not run");

/** Call this when the call is made, before it waits for the lock. */
export function bindMedium(request: MediumRequest, mark: Mark, tracker?: MediumTracker): Binding | undefined {
  const { medium = "any" } = request;
  if (medium === "any") return undefined;
  const bindSame = medium === "loaded" ? undefined : (tracker?.bind(request, mark) ?? onPresentMedium);
  return (op) => {
    // A changer needs the lock in order to move the medium, so this cannot happen later.
    const moved = mark.changed("load");
    if (moved) throw op.errorFor(moved, NOT_RUN);
    return bindSame ? bindSame(op) : op;
  };
}

/**
 * For work that is made of several calls, and holds one mark for all of them. Until the returned function is called,
 * `requireSameMedium` runs before each command of the handle that writes or moves a tape.
 */
export function holdMedium({ observers }: CommandRunner, requireSameMedium: () => void): () => void {
  const observer: Observer = {
    willSend({ effect, tapeMotion }) {
      if (effect === "destructive" || (tapeMotion && effect === "motion")) requireSameMedium();
    },
  };
  observers.add(observer);
  return () => void observers.delete(observer);
}
