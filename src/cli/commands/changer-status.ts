import { hex } from "../../base/bytes.js";
import { counted, table } from "../../base/text.js";
import type { Changer } from "../../devices/changer/changer.js";
import type { ChangerElement, Inventory } from "../../devices/changer/inventory.js";
import { paddedTags } from "../../scsi/smc/elements.js";
import { additionalSenseText } from "../../scsi/spc/sense-text.js";

const CLEANING = 2;

function remarks({
  type,
  full,
  sourceSlot,
  serial,
  exception,
  disabled,
  imported,
  mediumType,
}: ChangerElement): string {
  return [
    type === "drive" && full && (sourceSlot === undefined ? "source unknown" : `from slot ${sourceSlot}`),
    serial && `serial ${serial}`,
    full && mediumType === CLEANING && "cleaning cartridge",
    full && imported && "put in by an operator",
    disabled && "disabled",
    exception && `${additionalSenseText(exception.asc, exception.ascq)} (${hex(exception.asc)}/${hex(exception.ascq)})`,
  ]
    .filter(Boolean)
    .join(", ");
}

export function statusTable(
  { identity, address, backend }: Changer,
  { drives, slots, mailSlots, transports }: Inventory,
): string {
  const nouns = { drive: "drive", slot: "slot", mailSlot: "mail slot", transport: "picker" };
  const elements = [...drives, ...transports.filter(({ full }) => full), ...slots, ...mailSlots];
  const rows = elements.map((element) => [
    `${nouns[element.type]} ${element.number}`,
    element.full ? "full" : "-",
    (element.full && element.barcode) || "",
    remarks(element),
  ]);
  const sizes = [
    counted(drives.length, "drive"),
    counted(slots.length, "slot"),
    counted(mailSlots.length, "mail slot"),
    counted(elements.filter(({ full }) => full).length, "cartridge"),
  ];
  return `${identity.vendor} ${identity.product} (${address}, ${backend}): ${sizes.join(", ")}\n\n${table([["ELEMENT", "STATE", "BAR CODE", "NOTES"], ...rows])}`;
}

/** mtx leaves out the slots and drives that a changer lists but marks as not installed. */
const isInstalled =
  (ascq: number) =>
  ({ exception }: ChangerElement) =>
    exception?.asc !== 0x83 || exception.ascq !== ascq;

function tags(element: ChangerElement, equals: string): string {
  const padded = paddedTags.get(element) ?? [];
  return ["VolumeTag", "AlternateVolumeTag"]
    .map((name, index) => (padded[index] ? `:${name}${equals}${padded[index]}` : ""))
    .join("");
}

/** A changer as mtx sees it. */
export interface MtxView {
  /** `home` is the slot that mtx names for a loaded cartridge. It guesses one if the source is unknown or full. */
  readonly drives: { drive: ChangerElement; home?: ChangerElement }[];
  readonly slots: ChangerElement[];
  /** The slots, and then the mail slots. */
  readonly storage: ChangerElement[];
}

export function mtxView(inventory: Inventory): MtxView {
  const slots = inventory.slots.filter(isInstalled(0x02));
  const storage = [...slots, ...inventory.mailSlots];
  const guesses = slots.filter(({ full }) => !full);
  const homeOf = ({ sourceSlot }: ChangerElement) =>
    storage.find(({ number, full }) => number === sourceSlot && !full) ?? guesses.shift();
  const drives = inventory.drives
    .filter(isInstalled(0x04))
    .map((drive) => ({ drive, home: drive.full ? homeOf(drive) : undefined }));
  return { drives, slots, storage };
}

/** Byte for byte what `mtx status` prints. */
export function mtxStatus(address: string, inventory: Inventory, barcodes = true): string {
  const { drives, storage } = mtxView(inventory);
  const driveLines = drives.map(({ drive, home }) => {
    if (!drive.full) return `Data Transfer Element ${drive.number}:Empty`;
    return `Data Transfer Element ${drive.number}:Full (${home ? `Storage Element ${home.number}` : "Unknown Storage Element"} Loaded)${barcodes ? tags(drive, " = ") : ""}`;
  });
  const slotLines = storage.map(
    (slot) =>
      `      Storage Element ${slot.number}${slot.type === "mailSlot" ? " IMPORT/EXPORT" : ""}:${slot.full ? "Full " : "Empty"}${barcodes ? tags(slot, "=") : ""}`,
  );
  const heading = `  Storage Changer ${address}:${drives.length} Drives, ${storage.length} Slots ( ${inventory.mailSlots.length} Import/Export )`;
  return [heading, ...driveLines, ...slotLines].join("\n");
}
