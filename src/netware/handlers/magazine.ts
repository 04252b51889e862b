import type { Changer } from "../../devices/changer/changer.js";
import type { Inventory } from "../../devices/changer/inventory.js";
import { optional } from "../../devices/session.js";
import type { Attachment, Handler } from "../attachment.js";
import { magazineInfoBuffer, slotBuffer } from "../buffers.js";
import { NoMagazine } from "../failures.js";
import { mapMedia } from "./changer.js";

function loaderOf(attachment: Attachment): Changer {
  if (!attachment.housing?.isMagazine) throw attachment.unsupported("the device is not attached with a magazine");
  return attachment.housing.changer;
}

/** Some loaders stay ready without a magazine, and only mark its slots as disabled or absent. */
async function inventoryOfMagazine(loader: Changer): Promise<Inventory> {
  await loader.waitUntilReady();
  const inventory = await loader.inventory({ serials: false });
  if (inventory.slots.some(({ disabled, accessible, exception }) => !disabled && (accessible || !exception)))
    return inventory;
  throw new NoMagazine("MOVE_IMPOSSIBLE", "the loader reports no slot that it can reach", { device: loader.address });
}

export const ReturnMagazineInfo: Handler = async (attachment, buffer) => {
  const { slots } = await inventoryOfMagazine(loaderOf(attachment));
  buffer.set(magazineInfoBuffer.encode({ slots: slots.length }));
};

export const ReturnMagazineMediaMapping: Handler = async (attachment, buffer) => {
  const loader = loaderOf(attachment);
  await mapMedia(attachment, loader, buffer, () => inventoryOfMagazine(loader));
};

export const MagazineSelect: Handler = async (attachment, buffer) => {
  await loaderOf(attachment).load(slotBuffer.decode(buffer).slot);
};

export const MagazineDeselect: Handler = async (attachment, buffer) => {
  await loaderOf(attachment).unload(slotBuffer.decode(buffer).slot);
};

export const MagazineLoad: Handler = async (attachment) => {
  const loader = loaderOf(attachment);
  await loader.waitUntilReady();
  await optional(loader.initialize());
  await inventoryOfMagazine(loader);
  await optional(loader.lock());
};

/** To the slot it came from or, if that is unknown or taken, the first empty one: the magazine must leave whole. */
export const MagazineUnload: Handler = async (attachment) => {
  const loader = loaderOf(attachment);
  const { drives, slots } = await inventoryOfMagazine(loader);
  if (!drives[0]?.full) return;
  const empty = slots
    .filter(({ full, disabled, exception }) => !full && !disabled && !exception)
    .map(({ number }) => number);
  const { sourceSlot = 0 } = drives[0];
  await loader.unload(empty.includes(sourceSlot) ? sourceSlot : (empty[0] ?? slots[0]?.number));
};

export const MagazineEject: Handler = async (attachment, buffer) => {
  await MagazineUnload(attachment, buffer);
  await loaderOf(attachment).unlockIfLockable();
};
