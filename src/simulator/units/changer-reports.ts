import { concat } from "../../base/bytes.js";
import type { readElementStatus } from "../../scsi/smc/commands.js";
import { STATUS_QUESTIONABLE } from "../../scsi/smc/conditions.js";
import {
  ELEMENT_TYPES,
  elementTypeCode,
  encodeElementPage,
  reportHeader,
  type ElementToEncode,
  type ElementType,
} from "../../scsi/smc/elements.js";
import { capabilitiesPage, elementAddressPage, transportGeometryPage } from "../../scsi/smc/pages.js";
import { encodeDesignator } from "../../scsi/spc/vpd.js";
import type { ChangerUnit } from "./changer-unit.js";
import { Condition, failField } from "./conditions.js";
import { serialOf, t10Designator } from "./identification.js";
import type { ModeModel } from "./mode-pages.js";

type ReportRequest = ReturnType<typeof readElementStatus.decode>;

const STORAGE = 0b1110;
const SLOTS = 0b0010;
const SLOT_ABSENT = { asc: 0x83, ascq: 0x02 };

export function changerModeModel(unit: ChangerUnit): ModeModel {
  const { transport, slot, mailSlot, drive } = unit.ranges;
  const exchanges = unit.has("noExchange") ? 0 : STORAGE;
  const pages = [
    elementAddressPage.encode({
      firstTransport: transport.first,
      transports: transport.count,
      firstSlot: slot.first,
      slots: slot.count,
      firstMailSlot: mailSlot.first,
      mailSlots: mailSlot.count,
      firstDrive: drive.first,
      drives: drive.count,
    }),
    transportGeometryPage.encode(),
    capabilitiesPage.encode({
      stores: STORAGE,
      hasBarcodeReader: !unit.has("noBarcodeReader"),
      movesFromSlot: unit.has("noSlotToSlot") ? STORAGE & ~SLOTS : STORAGE,
      movesFromMailSlot: STORAGE,
      movesFromDrive: STORAGE,
      exchangesFromSlot: exchanges,
      exchangesFromMailSlot: exchanges,
      exchangesFromDrive: exchanges,
    }),
  ].map((defaults) => ({ defaults }));
  return {
    pages: () => pages,
    header: () => (unit.has("emptyBlockDescriptor") ? { descriptor: new Uint8Array(8) } : {}),
  };
}

function describeElement(unit: ChangerUnit, type: ElementType, address: number, identifiers: boolean): ElementToEncode {
  const { magazineOut, mailSlotOpen, inventoryStale } = unit.mechanism;
  const vacant = { type, address, full: false, accessible: false, disabled: false, mediumType: 0 };
  const { cartridge, source, imported } = unit.contentAt(address);
  if (type === "slot") {
    const isLast = address === unit.ranges.slot.first + unit.ranges.slot.count - 1;
    if (magazineOut) return { ...vacant, disabled: true, exception: Condition.noMagazine };
    if (inventoryStale) return { ...vacant, accessible: true, exception: STATUS_QUESTIONABLE };
    if (isLast && !cartridge && unit.has("absentElements")) return { ...vacant, exception: SLOT_ABSENT };
  }
  const drive = unit.driveAt(address);
  const identifier =
    drive &&
    identifiers &&
    (drive.description.serial !== undefined || !drive.description.vpd) &&
    (unit.has("serialOnlyIdentifiers") ? encodeDesignator(0, 2, Buffer.from(serialOf(drive))) : t10Designator(drive));
  const barcode = cartridge?.barcode;
  const noBarcode = unit.has("blankVolumeTags") ? "" : undefined;
  return {
    ...vacant,
    accessible: type === "mailSlot" ? !mailSlotOpen : !(drive?.loaded && unit.has("needsEject")),
    ...(cartridge && { full: true, source, imported, mediumType: cartridge.cleaning ? 2 : 1 }),
    barcode:
      barcode !== undefined && unit.has("dirtyBarcodes")
        ? `${barcode}\0\xff\x1b[2J`.slice(0, 32)
        : (barcode ?? noBarcode),
    ...(identifier && { identifier }),
  };
}

/** READ ELEMENT STATUS. Pages come in address order. */
export function reportElements(
  unit: ChangerUnit,
  { elementType, first, count, volumeTags, identifiers }: ReportRequest,
): Uint8Array {
  if (elementType > ELEMENT_TYPES.length) failField(1);
  const types = ELEMENT_TYPES.filter((type) => elementType === 0 || elementTypeCode(type) === elementType);
  const pages: Uint8Array[] = [];
  const header = { first: 0, count: 0 };
  for (const type of types.sort((a, b) => unit.ranges[a].first - unit.ranges[b].first)) {
    const range = unit.ranges[type];
    const from = Math.max(first, range.first);
    const length = Math.min(range.first + range.count - from, count - header.count);
    if (length <= 0 || (pages.length > 0 && unit.has("onePagePerReport"))) continue;
    const elements = Array.from({ length }, (_, index) => describeElement(unit, type, from + index, identifiers));
    pages.push(encodeElementPage(type, elements, volumeTags));
    if (header.count === 0) header.first = from;
    header.count += length;
  }
  const present = types.some((type) => unit.ranges[type].count > 0);
  if (pages.length === 0 && count > 0 && present) failField(2, Condition.invalidElement);
  const body = concat(pages);
  return concat([reportHeader.encode({ ...header, byteCount: body.length }), body]);
}
