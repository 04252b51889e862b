// Starting, stopping, loading and ejecting a disk or an optical drive.
import { ScsiError } from "../../base/errors.js";
import { isInvalidField } from "../../scsi/refusals.js";
import * as sbc from "../../scsi/sbc/commands.js";
import type { Operation } from "../core/operation.js";
import { awaitMedium, unlockIfLockable, type MediumHandling } from "../readiness.js";
import { flushCache } from "./transfers.js";

export async function startStop(op: Operation, values: { start: boolean; loadEject?: boolean }): Promise<void> {
  try {
    await op.send(sbc.startStopUnit, values);
  } catch (error) {
    if (!values.loadEject || !(error instanceof ScsiError) || !isInvalidField(error)) throw error;
    throw error.with({}, `the drive cannot ${values.start ? "load" : "eject"} a medium by itself`);
  }
}

export async function eject(op: Operation, force: boolean): Promise<void> {
  const { state, runner } = op;
  // Holding a removable disk for writing makes the kernel lock its door, and that lock is not the caller's.
  if (force || (runner.hasClaimed && !state.mediumLocked)) await unlockIfLockable(op);
  await startStop(op, { start: false, loadEject: true });
  // A drive writes its cache out before it lets the medium go.
  state.flushed();
  const text = "the medium has been ejected";
  state.mediumChanged(text);
  state.waitingCallsOutdated(text);
}

export const blockDrive: MediumHandling = {
  prepareForMove: async (op) => (op.state.hasUnflushedData() ? flushCache(op) : undefined),
  unload: (op) => eject(op, true),
  waitForLoad: (op) => awaitMedium(op, () => startStop(op, { start: true, loadEject: true })),
};
