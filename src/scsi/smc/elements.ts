import { asBuffer, concat, deviceText } from "../../base/bytes.js";
import { bit, bits, layout, text, u16, u24, u8, type Writable } from "../layout.js";
import { decodeDesignators, type Designator } from "../spc/vpd.js";

export type ElementType = "transport" | "slot" | "mailSlot" | "drive";

/** In the order of their type codes, 1 to 4. */
export const ELEMENT_TYPES: readonly ElementType[] = ["transport", "slot", "mailSlot", "drive"];

export const elementTypeCode = (type: ElementType): number => ELEMENT_TYPES.indexOf(type) + 1;

/** SMC-3 element status data header. The byte count leaves out these 8 bytes. */
export const reportHeader = layout("element status header", 8, { first: u16(0), count: u16(2), byteCount: u24(5) });

/** SMC-3 element status page header. */
export const pageHeader = layout("element status page", 8, {
  typeCode: bits(0, 3, 0),
  primaryTags: bit(1, 7),
  alternateTags: bit(1, 6),
  descriptorLength: u16(2),
  byteCount: u24(5),
});

/** SMC-3 element descriptor, up to its volume tags. */
const descriptor = layout("element descriptor", 12, {
  address: u16(0),
  importEnabled: bit(2, 5),
  exportEnabled: bit(2, 4),
  accessible: bit(2, 3),
  exception: bit(2, 2),
  imported: bit(2, 1),
  full: bit(2, 0),
  asc: u8(4),
  ascq: u8(5),
  sourceValid: bit(9, 7),
  disabled: bit(9, 3),
  mediumType: bits(9, 2, 0),
  source: u16(10),
});

const LABEL_LENGTH = 32;
const volumeTag = layout("volume tag", 36, { label: text(0, LABEL_LENGTH) });

export interface ElementStatus {
  readonly type: ElementType;
  readonly address: number;
  readonly full: boolean;
  /** The picker can reach it. A drive that has not ejected its tape often says no. */
  readonly accessible: boolean;
  readonly disabled: boolean;
  /** What the changer finds abnormal here, as additional sense. Absent slots and drives show up this way. */
  readonly exception?: { readonly asc: number; readonly ascq: number };
  /** An operator, not the picker, filled this mail slot. */
  readonly imported?: boolean;
  /** 0 unspecified, 1 data, 2 cleaning. */
  readonly mediumType: number;
  /** The address the medium last came from. That is history: the element may be full again. */
  readonly source?: number;
  readonly barcode?: string;
  readonly alternateBarcode?: string;
  readonly identifier?: Designator;
  /** The descriptor was cut short, and only its whole fields are here. */
  readonly truncated?: boolean;
}

export interface ElementReport {
  /** The three figures in the header, which need not agree with `elements`. */
  readonly first: number;
  readonly count: number;
  readonly byteCount: number;
  readonly elements: ElementStatus[];
}

/** Each whole tag field up to its first unprintable byte, padding kept, which is how mtx shows it. No part of the API. */
export const paddedTags = new WeakMap<ElementStatus, readonly [primary: string, alternate: string]>();

type Page = ReturnType<typeof pageHeader.decode>;

function labelAt(bytes: Uint8Array, offset: number): string {
  const field = bytes.subarray(offset, offset + LABEL_LENGTH);
  return field.length < LABEL_LENGTH || field[0] === 0 ? "" : deviceText(field);
}

function paddedTagAt(bytes: Uint8Array, offset: number): string {
  const field = bytes.subarray(offset, offset + volumeTag.length);
  const end = field.findIndex((byte) => byte < 0x20 || byte > 0x7e);
  return asBuffer(field).toString("latin1", 0, end < 0 ? undefined : end);
}

function decodeElement(bytes: Uint8Array, type: ElementType, page: Page): ElementStatus {
  const data = descriptor.decodePresent(bytes);
  const element: Writable<ElementStatus> = {
    type,
    address: data.address ?? 0,
    full: data.full ?? false,
    accessible: type === "transport" || data.accessible === true,
    disabled: data.disabled ?? false,
    mediumType: data.mediumType ?? 0,
  };
  if (data.exception) element.exception = { asc: data.asc ?? 0, ascq: data.ascq ?? 0 };
  if (type === "mailSlot") element.imported = data.imported;
  if (data.sourceValid && data.source !== undefined) element.source = data.source;

  const alternateAt = descriptor.length + (page.primaryTags ? volumeTag.length : 0);
  const barcode = page.primaryTags && labelAt(bytes, descriptor.length);
  if (barcode) element.barcode = barcode;
  const alternateBarcode = page.alternateTags && labelAt(bytes, alternateAt);
  if (alternateBarcode) element.alternateBarcode = alternateBarcode;
  const primary = page.primaryTags ? paddedTagAt(bytes, descriptor.length) : "";
  const alternate = page.alternateTags ? paddedTagAt(bytes, alternateAt) : "";
  if (primary || alternate) paddedTags.set(element, [primary, alternate]);

  const identifierAt = alternateAt + (page.alternateTags ? volumeTag.length : 0);
  const identifier = type === "drive" ? decodeDesignators(bytes.subarray(identifierAt))[0] : undefined;
  if (identifier?.value) element.identifier = identifier;
  if (bytes.length < page.descriptorLength) element.truncated = true;
  return element;
}

/** An address and the flags beside it: the least that says anything. */
const SHORTEST_DESCRIPTOR = 3;

export function decodeElements(reply: Uint8Array): ElementReport {
  const header = reportHeader.decode(reply);
  const elements: ElementStatus[] = [];
  for (let rest = reply.subarray(8, 8 + header.byteCount); rest.length >= pageHeader.length;) {
    const page = pageHeader.decode(rest);
    const type = ELEMENT_TYPES[page.typeCode - 1];
    if (type === undefined) break;
    const body = rest.subarray(8, 8 + page.byteCount);
    const step = page.descriptorLength;
    for (let at = 0; step >= SHORTEST_DESCRIPTOR && at + SHORTEST_DESCRIPTOR <= body.length; at += step) {
      elements.push(decodeElement(body.subarray(at, at + step), type, page));
    }
    rest = rest.subarray(8 + page.byteCount);
  }
  return { first: header.first, count: header.count, byteCount: header.byteCount, elements };
}

export interface ElementToEncode extends Omit<ElementStatus, "identifier"> {
  /** A whole designation descriptor. */
  readonly identifier?: Uint8Array;
}

/** One page of a report. The elements are all of one type. */
export function encodeElementPage(type: ElementType, elements: readonly ElementToEncode[], tags: boolean): Uint8Array {
  const identifierAt = descriptor.length + (tags ? volumeTag.length : 0);
  const descriptorLength =
    identifierAt + elements.reduce((most, { identifier }) => Math.max(most, identifier?.length ?? 0), 4);
  const body = new Uint8Array(descriptorLength * elements.length);
  elements.forEach(({ exception, barcode, identifier, ...element }, index) => {
    const bytes = body.subarray(index * descriptorLength);
    descriptor.patch(bytes, {
      ...element,
      ...exception,
      accessible: element.accessible && type !== "transport",
      exception: exception !== undefined,
      sourceValid: element.source !== undefined,
      importEnabled: type === "mailSlot",
      exportEnabled: type === "mailSlot",
    });
    if (tags && barcode !== undefined) volumeTag.patch(bytes.subarray(descriptor.length), { label: barcode });
    if (identifier) bytes.set(identifier, identifierAt);
  });
  const header = { typeCode: elementTypeCode(type), primaryTags: tags, descriptorLength, byteCount: body.length };
  return concat([pageHeader.encode(header), body]);
}
