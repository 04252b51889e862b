import type { Drive } from "../../devices/changer/attached-drives.js";
import { unlockIfLockable } from "../../devices/readiness.js";
import { isIllegalRequest, means } from "../../scsi/refusals.js";
import { startStopUnit } from "../../scsi/sbc/commands.js";
import { preventAllow } from "../../scsi/spc/commands.js";
import { loadUnload } from "../../scsi/ssc/commands.js";
import type { CheckContext } from "../check.js";
import { ask, checksOf, goodIfPresent, needMedium, said } from "./probe.js";
import { keepPlace } from "./tape-place.js";

const check = checksOf("motion", ["disk", "optical", "tape"]);

/**
 * Ejects, and has the medium loaded again when the check ends. No command asks whether a drive is locked, so this is
 * also how a check learns that it may lock and unlock without undoing someone else's lock.
 */
export async function ejectAndRestore(context: CheckContext<Drive>): Promise<void> {
  const { device } = context;
  if (!(await device.inquiry()).removable) context.skip("the medium is not removable");
  await (device.kind === "tape" ? keepPlace({ ...context, device }) : needMedium(context));
  context.undo(async () => {
    if ((await device.testUnitReady()).ready) return;
    await device.load();
    await device.waitUntilReady();
  });
  await device.eject().catch((error: unknown) => {
    if (means(error, "removalPrevented")) context.untested("something else has locked the medium in");
    if (isIllegalRequest(error)) context.skip("the drive cannot eject, which is optional");
    throw error;
  });
}

/** Leaves the medium loaded, and known to have been unlocked. */
export async function prepareToLock(context: CheckContext<Drive>): Promise<void> {
  const { device } = context;
  await ejectAndRestore(context);
  await device.load();
  await device.waitUntilReady();
  context.undo(() => device.unit.query(unlockIfLockable));
}

export const mediaChecks = [
  check(
    "media.eject",
    "SBC, SSC: after an eject the drive is not ready, and a load makes it ready again.",
    async (context) => {
      await ejectAndRestore(context);
      context.require(!(await context.device.testUnitReady()).ready, "the drive is still ready after an eject");
    },
  ),

  check("media.lock", "SPC: while removal is prevented, an eject gives 53/02.", async (context) => {
    await prepareToLock(context);
    goodIfPresent(context, "PREVENT ALLOW MEDIUM REMOVAL", await ask(context, preventAllow, { prevent: true }));
    const { device } = context;
    const answer =
      device.kind === "tape" ? await ask(context, loadUnload) : await ask(context, startStopUnit, { loadEject: true });
    context.require(means(answer.sense, "removalPrevented"), `an eject of the locked drive gave ${said(answer)}`);
  }),
];
