import { tolerate } from "../../base/errors.js";
import type { CallOptions } from "../../devices/options.js";
import { requireReady, unlockIfLockable } from "../../devices/readiness.js";
import { isNoMedium, means } from "../../scsi/refusals.js";
import type { Attachment, Handler } from "../attachment.js";
import { IdentifyMode } from "../buffers.js";

function requireRemovable(attachment: Attachment): void {
  if (!attachment.removable) throw attachment.unsupported("the medium is not removable");
}

/** A drive that only needs a start or a load is given it. */
async function bringUp(attachment: Attachment, call: CallOptions): Promise<void> {
  const { device } = attachment;
  try {
    await attachment.requireMedium(call);
  } catch (error) {
    // It cannot be used yet, but it is the one that a Format is meant for.
    if (means(error, "unformatted")) attachment.mediumMounted();
    if (device.unit.outcomeOf(error).state !== "stopped" || device.kind === "changer" || device.kind === "other")
      throw error;
    await (device.kind === "tape" ? device.load(call) : device.start(call));
    await attachment.requireMedium(call);
  }
  // A tape whose position is lost is mounted as a new one is: at its beginning.
  if (device.kind === "tape" && device.drive.isPositionLost) await device.rewind(call);
  attachment.mediumMounted();
}

export const ActivateDevice: Handler = async (attachment, _, call) => {
  await bringUp(attachment, call);
  attachment.active = true;
};

/** The requests were recalled when this one arrived. It is repeated here in case an Activate stood before it. */
export const DeactivateDevice: Handler = async (attachment) => {
  attachment.active = false;
  attachment.identifyMode = IdentifyMode.Stop;
  attachment.stopIdentifying();
  await attachment.bayLight?.release();
};

export const LogicalDeviceMount: Handler = (attachment, _, call) => bringUp(attachment, call);

export const LogicalDeviceDismount: Handler = async (attachment) => {
  if (attachment.removable) await attachment.device.unit.query(unlockIfLockable);
  attachment.dismounted = true;
};

export const LockDeviceMedia: Handler = async (attachment) => {
  requireRemovable(attachment);
  const readiness = await attachment.device.testUnitReady();
  if (readiness.state === "noMedium") requireReady(attachment.device.unit, readiness);
  await attachment.device.lock();
};

export const UnlockDeviceMedia: Handler = async (attachment) => {
  requireRemovable(attachment);
  // With no medium there is nothing left to unlock.
  await tolerate(attachment.device.unlock(), isNoMedium);
};

export const EjectMedia: Handler = async (attachment, _, call) => {
  const { device, library } = attachment;
  if (library || device.kind === "changer" || device.kind === "other")
    throw attachment.unsupported("a changer moves this medium; use ChangerCommand or MagazineDeselect");
  requireRemovable(attachment);
  await device.eject({ ...call, force: true });
  attachment.mediumGivenUp();
};
