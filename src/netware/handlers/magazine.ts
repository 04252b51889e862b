import type { Changer } from "../../devices/changer/changer.js";
import type { Inventory } from "../../devices/changer/inventory.js";
import type { CallOptions } from "../../devices/options.js";
import { unlockIfLockable } from "../../devices/readiness.js";
import { optional } from "../../scsi/refusals.js";
import type { Attachment, Handler } from "../attachment.js";
import { magazineInfoBuffer, slotBuffer } from "../buffers.js";
import { NoMagazine } from "../failures.js";
import { mapMedia } from "./changer.js";

function housingLoader(attachment: Attachment): Changer {
  if (!attachment.library?.isMagazine) throw attachment.unsupported("the device is not attached with a magazine");
  return attachment.library.changer;
}

function loaderOf(attachment: Attachment): Changer {
  const loader = housingLoader(attachment);
  if (attachment.magazineUnloaded)
    throw new NoMagazine("MOVE_IMPOSSIBLE", "the magazine has been unloaded; issue Magazine Load first", {
      device: attachment.device.address,
    });
  return loader;
}

/** Some loaders stay ready without a magazine, and only mark its slots as disabled or absent. */
async function inventoryOfMagazine(loader: Changer, call: CallOptions): Promise<Inventory> {
  await loader.waitUntilReady(call);
  const inventory = await loader.inventory({ ...call, serials: false });
  if (inventory.slots.some(({ disabled, accessible, exception }) => !disabled && (accessible || !exception)))
    return inventory;
  throw new NoMagazine("MOVE_IMPOSSIBLE", "the loader reports no slot that it can reach", { device: loader.address });
}

export const ReturnMagazineInfo: Handler = async (attachment, buffer, call) => {
  const { slots } = await inventoryOfMagazine(loaderOf(attachment), call);
  buffer.set(magazineInfoBuffer.encode({ slots: slots.length }));
};

export const ReturnMagazineMediaMapping: Handler = async (attachment, buffer, call) => {
  const loader = loaderOf(attachment);
  await mapMedia(attachment, loader, buffer, () => inventoryOfMagazine(loader, call));
};

export const MagazineSelect: Handler = async (attachment, buffer, call) => {
  await loaderOf(attachment).load(slotBuffer.decode(buffer).slot, call);
};

export const MagazineDeselect: Handler = async (attachment, buffer, call) => {
  await loaderOf(attachment).unload(slotBuffer.decode(buffer).slot, call);
};

export const MagazineLoad: Handler = async (attachment, _, call) => {
  const loader = housingLoader(attachment);
  await loader.waitUntilReady(call);
  await optional(loader.initialize(call));
  await inventoryOfMagazine(loader, call);
  await optional(loader.lock());
  attachment.magazineUnloaded = false;
};

/** To the slot it came from or, if that is unknown or taken, the first empty one: the magazine must leave whole. */
async function emptyDrive(attachment: Attachment, call: CallOptions): Promise<void> {
  const loader = loaderOf(attachment);
  const { drives, slots } = await inventoryOfMagazine(loader, call);
  if (!drives[0]?.full) return;
  const empty = slots
    .filter(({ full, disabled, exception }) => !full && !disabled && !exception)
    .map(({ number }) => number);
  const { sourceSlot = 0 } = drives[0];
  await loader.unload(empty.includes(sourceSlot) ? sourceSlot : (empty[0] ?? slots[0]?.number), call);
}

export const MagazineEject: Handler = async (attachment, _, call) => {
  await emptyDrive(attachment, call);
  await loaderOf(attachment).unit.query(unlockIfLockable);
};

/** In Novell's manual nothing but Magazine Load works afterwards, not even Eject, so the magazine is freed here. */
export const MagazineUnload: Handler = async (attachment, buffer, call) => {
  if (attachment.host.layouts !== "novell") return emptyDrive(attachment, call);
  await MagazineEject(attachment, buffer, call);
  attachment.magazineUnloaded = true;
};
