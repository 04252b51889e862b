import { tolerate } from "../../base/errors.js";
import type { Changer } from "../../devices/changer/changer.js";
import type { ChangerLayout, Inventory, Place } from "../../devices/changer/inventory.js";
import { isInvalidField, mayLackCommand } from "../../scsi/refusals.js";
import type { Attachment, Handler, Library } from "../attachment.js";
import {
  changerCommandBuffer,
  changerInfoBuffer,
  ChangerOperation,
  long,
  mappingHeader,
  novellChangerCommandBuffer,
  NovellChangerOperation,
} from "../buffers.js";
import { placesMeantBy, positionOf, type Places } from "../places.js";

function libraryOf(attachment: Attachment): Library {
  const { library } = attachment;
  if (!library || library.isMagazine) throw attachment.unsupported("the device is not attached with a changer");
  return library;
}

const positionsIn = ({ drive, slot, mailSlot }: ChangerLayout) => drive.count + slot.count + mailSlot.count;

/** Positions count the drives from 0, then the slots, then the mail slots. */
function placeOf(attachment: Attachment, layout: ChangerLayout, position: number): Place {
  if (position < 0 || position >= positionsIn(layout))
    throw attachment.invalid(`there is no position ${position}; the changer has 0 to ${positionsIn(layout) - 1}`);
  return position < layout.drive.count ? { drive: position } : { slot: position - layout.drive.count + 1 };
}

/** Too little room fails, but still tells the caller the count it needs. */
function claimRoom(attachment: Attachment, buffer: Uint8Array, needed: number, entrySize: number): Uint8Array {
  const claimed = mappingHeader.decode(buffer).count >>> 0;
  const room = Math.floor((buffer.length - mappingHeader.length) / entrySize);
  mappingHeader.patch(buffer, { count: needed });
  if (claimed > room) throw attachment.invalid(`a buffer of ${buffer.length} bytes has no room for ${claimed} entries`);
  if (claimed < needed) throw attachment.invalid(`there is room for ${claimed} entries, and ${needed} are needed`);
  return buffer.subarray(mappingHeader.length, mappingHeader.length + needed * entrySize);
}

function bareTable(attachment: Attachment, buffer: Uint8Array, needed: number): Uint8Array {
  if (buffer.length < needed)
    throw attachment.invalid(`there is room for ${buffer.length} entries, and ${needed} are needed`);
  return buffer.subarray(0, needed);
}

export async function mapMedia(
  attachment: Attachment,
  changer: Changer,
  buffer: Uint8Array,
  take: () => Promise<Inventory>,
  isBare = false,
): Promise<void> {
  const layout = await changer.layout();
  const present = isBare
    ? bareTable(attachment, buffer, positionsIn(layout))
    : claimRoom(attachment, buffer, positionsIn(layout), 1);
  const { drives, slots, mailSlots } = await take();
  present.fill(0);
  for (const { number, full } of drives) present[number] = Number(full);
  for (const { number, full } of [...slots, ...mailSlots]) present[layout.drive.count + number - 1] = Number(full);
}

export const ReturnChangerInfo: Handler = async (attachment, buffer) => {
  const { changer } = libraryOf(attachment);
  // This is where a change of magazines or modules is reported, and the layout read afresh.
  await changer.testUnitReady();
  const { drive, slot, mailSlot } = await changer.layout();
  buffer.set(changerInfoBuffer.encode({ drives: drive.count, slots: slot.count, mailSlots: mailSlot.count }));
};

export const ReturnChangerDeviceMapping: Handler = async (attachment, buffer) => {
  const { changer, handles } = libraryOf(attachment);
  const { count } = (await changer.layout()).drive;
  const entries = claimRoom(attachment, buffer, count, 4);
  for (let drive = 0; drive < count; drive++) long(4 * drive).write(entries, handles.get(drive) ?? 0, "device handle");
};

export const ReturnChangerMediaMapping: Handler = async (attachment, buffer, call) => {
  const { changer } = libraryOf(attachment);
  await mapMedia(
    attachment,
    changer,
    buffer,
    () => changer.inventory({ ...call, serials: false }),
    attachment.host.layouts === "novell",
  );
};

/** A changer whose mail slot is worked by hand has no command for it, and needs none. Any other refusal is a failure. */
const unlessByHand = (work: Promise<void>) => tolerate(work, (error) => mayLackCommand(error) || isInvalidField(error));

const novellChangerCommand: Handler = async (attachment, buffer, call) => {
  const { changer } = libraryOf(attachment);
  const { operation, source, destination } = novellChangerCommandBuffer.decode(buffer);
  const { Move, Preload, Eject } = NovellChangerOperation;
  if (operation < Move || operation > Eject)
    throw attachment.invalid(`the command is 0 (move), 1 (preload) or 2 (eject), not ${operation}`);
  const layout = await changer.layout(call);
  const from = placeOf(attachment, layout, source);
  const to = placeOf(attachment, layout, destination);
  const mailSlotAt = (position: number) =>
    position >= layout.drive.count + layout.slot.count ? position - layout.drive.count + 1 : undefined;
  const port = mailSlotAt(operation === Eject ? destination : source);
  if (operation === Eject && port === undefined)
    throw attachment.invalid(`an eject goes to an exchange slot, and position ${destination} is not one`);
  if (operation !== Preload) {
    // A preload or an eject has left the slot open for the operator.
    for (const slot of [source, destination].map(mailSlotAt))
      if (slot !== undefined) await unlessByHand(changer.closeMailSlot(slot, call));
    await changer.move(from, to, call);
  }
  if (operation !== Move && port !== undefined) await unlessByHand(changer.openMailSlot(port, call));
};

async function fillPositions(attachment: Attachment, buffer: Uint8Array, { source, destination }: Places) {
  const { changer } = libraryOf(attachment);
  await changer.testUnitReady();
  const { drive, slot, mailSlot } = await changer.layout();
  const counts = { drives: drive.count, slots: slot.count, mailSlots: mailSlot.count };
  const positions = { source: positionOf(source, counts), destination: positionOf(destination, counts) };
  (attachment.host.layouts === "novell" ? novellChangerCommandBuffer : changerCommandBuffer).patch(buffer, positions);
}

export const ChangerCommand: Handler = async (attachment, buffer, call) => {
  const places = placesMeantBy.get(buffer);
  if (places) await fillPositions(attachment, buffer, places);
  if (attachment.host.layouts === "novell") return novellChangerCommand(attachment, buffer, call);
  const { changer } = libraryOf(attachment);
  const { operation, source, destination } = changerCommandBuffer.decode(buffer);
  const layout = await changer.layout();
  if (operation === ChangerOperation.Move) {
    await changer.move(placeOf(attachment, layout, source), placeOf(attachment, layout, destination), call);
    return;
  }
  // Position 0 is a drive and never a mail slot, so it can stand for "the first".
  if (typeof places?.source === "object" && "drive" in places.source)
    throw attachment.invalid("a drive is not a mail slot");
  const slot = source === 0 ? undefined : source - layout.drive.count + 1;
  if (operation === ChangerOperation.OpenMailSlot) await changer.openMailSlot(slot);
  else if (operation === ChangerOperation.CloseMailSlot) await changer.closeMailSlot(slot);
  else throw attachment.invalid(`the operation is 0 (move), 1 (open mail slot) or 2 (close it), not ${operation}`);
};
