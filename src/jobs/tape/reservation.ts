// A job's reservation of its drive, which keeps other hosts away.
import { createHash } from "node:crypto";
import { hostname } from "node:os";
import { tolerate } from "../../base/errors.js";
import type { Operation } from "../../devices/core/operation.js";
import { readModeHeader } from "../../devices/modes.js";
import { isConflict, readReservations, reserve } from "../../devices/reservations.js";
import { writeFilemarks } from "../../devices/tape/writer.js";
import { optional } from "../../scsi/refusals.js";
import { JOB_KEY_PREFIX } from "../../scsi/spc/reservations.js";

export interface JobReservation {
  /** Absent for RESERVE(6). */
  readonly key?: string;
}

/** The same for every job of this host, so that the next one takes over what a killed one left. */
const hostKey = () => `${JOB_KEY_PREFIX}${createHash("sha256").update(hostname()).digest("hex").slice(0, 12)}`;

/** Undefined if the drive cannot be reserved, or someone on this host has reserved it already. */
export async function reserveForJob(op: Operation, hasChanger: boolean): Promise<JobReservation | undefined> {
  const state = await readReservations(op);
  // Over our own iSCSI session the older kind ends with a job that is killed. A persistent one would be stranded.
  const isOwnSession = op.runner.decide("isOwnIscsiSession", /^iscsi:/i.test(op.runner.settings.address));
  const key = isOwnSession && !state?.keys.length ? undefined : op.runner.decide("reservationKey", hostKey());
  // Someone's own reservation stays as it is. If it is another host's, this is where that shows.
  if (state?.holder && state.holder.key !== key) {
    const isNoConflict = (error: unknown) => !isConflict(error);
    await tolerate(readModeHeader(op), isNoConflict);
    // One against writing may let questions through, and would not stop the changer from taking the holder's cartridge.
    if (hasChanger) await tolerate(writeFilemarks(op, 0), isNoConflict);
    return undefined;
  }
  const kind = await optional(reserve(op, key)).catch(async (error: unknown) => {
    // A host that is registered under a key of its own cannot use ours.
    if (!isConflict(error) || !state?.keys.length || (await readReservations(op))?.holder) throw error;
  });
  return kind ? { key: kind === "persistent" ? key : undefined } : undefined;
}
