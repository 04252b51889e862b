import { concat, NO_BYTES } from "../../base/bytes.js";
import { malformed, requireOneOf } from "../../base/errors.js";
import {
  bit,
  bits,
  layout,
  u16,
  u24,
  u32,
  u8,
  type Fields,
  type Layout,
  type Values,
  type Writable,
} from "../layout.js";
import type { NamedFields } from "../named.js";

export const ALL_PAGES = 0x3f;
export const ALL_SUBPAGES = 0xff;

export const PageControl = { current: 0, changeable: 1, default: 2, saved: 3 } as const;

/** Whether the 6- or the 10-byte command is meant. Their headers differ. */
export type ModeSize = 6 | 10;

/** SPC-4 mode parameter headers. */
const headers = {
  6: layout("mode header", 4, { dataLength: u8(0), mediumType: u8(1), deviceSpecific: u8(2), descriptorLength: u8(3) }),
  10: layout("mode header", 8, {
    dataLength: u16(0),
    mediumType: u8(2),
    deviceSpecific: u8(3),
    descriptorLength: u16(6),
  }),
};
const longLba = bit(4, 0);

/** SPC-4 general block descriptor. On a disk (SBC-3) the block count takes the density's byte too. */
export const blockDescriptor = layout("block descriptor", 8, {
  density: u8(0),
  diskBlocks: u32(0),
  blockSize: u24(5),
});
const longBlockSize = u32(12);

const pageHeader = layout("mode page", 2, {
  savable: bit(0, 7),
  hasSubpage: bit(0, 6),
  code: bits(0, 5, 0),
  length: u8(1),
});
const subpageHeader = layout("mode subpage", 4, { subpage: u8(1), length: u16(2) });

export interface ModePage {
  readonly code: number;
  readonly subpage: number;
  readonly savable: boolean;
  /** Of a page that we know. */
  readonly name?: string;
  readonly fields?: NamedFields;
  /** The page with its header, so that offsets match the standard's tables. */
  readonly bytes: Uint8Array;
}

export interface ModeData {
  /** 0 means that the device does not say. */
  readonly mediumType: number;
  readonly deviceSpecific: number;
  readonly writeProtected: boolean;
  /** The first block descriptor. `density` means something only on a tape. */
  readonly descriptor?: { readonly density: number; readonly blockSize: number; readonly bytes: Uint8Array };
  readonly pages: ModePage[];
  /** The header announced more than arrived. */
  readonly truncated: boolean;
}

/** The length that the header announces, itself included. */
export const modeDataLength = (reply: Uint8Array, size: ModeSize): number =>
  headers[size].decode(reply).dataLength + headers[size].fields.dataLength.end;

function decodePages(bytes: Uint8Array): ModePage[] {
  const pages: ModePage[] = [];
  const { savable, hasSubpage, code: pageCode, length: pageLength } = pageHeader.fields;
  const { subpage, length: longLength } = subpageHeader.fields;
  for (let at = 0; at + 2 <= bytes.length;) {
    const isLong = hasSubpage.read(bytes, at);
    const code = pageCode.read(bytes, at);
    const length = pageLength.read(bytes, at);
    if ((code === 0 && length === 0) || (isLong && at + 4 > bytes.length)) break;
    const end = at + (isLong ? 4 + longLength.read(bytes, at) : 2 + length);
    pages.push({
      code,
      subpage: isLong ? subpage.read(bytes, at) : 0,
      savable: savable.read(bytes, at),
      bytes: bytes.subarray(at, end),
    });
    at = end;
  }
  return pages;
}

/** MODE SELECT data, whose length field is reserved. */
export const decodeModeParameters = (bytes: Uint8Array, size: ModeSize): ModeData => decodeBody(bytes, size, false);

function decodeBody(bytes: Uint8Array, size: ModeSize, truncated: boolean): ModeData {
  const header = headers[size];
  const { mediumType, deviceSpecific, descriptorLength } = header.decode(bytes);
  if (descriptorLength % 8 !== 0) throw malformed(`${descriptorLength} is no length for block descriptors`);
  const isLong = size === 10 && longLba.read(bytes);
  const first = bytes.subarray(header.length, header.length + Math.min(descriptorLength, isLong ? 16 : 8));
  const { density = 0, blockSize } = blockDescriptor.decodePresent(first);
  const data: Writable<ModeData> = {
    mediumType,
    deviceSpecific,
    writeProtected: (deviceSpecific & 0x80) !== 0,
    pages: decodePages(bytes.subarray(header.length + descriptorLength)),
    truncated,
  };
  if (blockSize !== undefined)
    data.descriptor = { density, blockSize: isLong ? longBlockSize.read(first) : blockSize, bytes: first };
  return data;
}

export function decodeModeData(reply: Uint8Array, size: ModeSize): ModeData {
  requireOneOf("size", size, [6, 10]);
  const length = modeDataLength(reply, size);
  return decodeBody(reply.subarray(0, length), size, length > reply.length);
}

export interface ModeParameters {
  mediumType?: number;
  deviceSpecific?: number;
  descriptor?: Uint8Array;
  pages?: readonly Uint8Array[];
}

function assemble({ descriptor = NO_BYTES, pages = [], ...header }: ModeParameters, size: ModeSize): Uint8Array {
  return concat([headers[size].encode({ ...header, descriptorLength: descriptor.length }), descriptor, ...pages]);
}

export function encodeModeData(parameters: ModeParameters, size: ModeSize): Uint8Array {
  const bytes = assemble(parameters, size);
  return headers[size].patch(bytes, { dataLength: bytes.length - headers[size].fields.dataLength.end });
}

/** For MODE SELECT: the data length stays zero and each page's PS bit is cleared. */
export function encodeModeParameters(parameters: ModeParameters, size: ModeSize): Uint8Array {
  const pages = parameters.pages?.map((page) => pageHeader.patch(Uint8Array.from(page), { savable: false }));
  return assemble({ ...parameters, pages }, size);
}

export interface PageLayout<F extends Fields> extends Layout<F> {
  readonly code: number;
  readonly subpage: number;
}

/** A mode page's layout. `length` includes the two header bytes, which `encode` fills in. */
export function modePage<F extends Fields>(
  name: string,
  code: number,
  length: number,
  fields: F,
  subpage = 0,
): PageLayout<F> {
  const body = layout(`${name} page`, length, fields);
  const encode = (values?: Partial<Values<F>>) =>
    subpage === 0
      ? pageHeader.patch(body.encode(values), { code, length: length - 2 })
      : subpageHeader.patch(pageHeader.patch(body.encode(values), { code, hasSubpage: true }), {
          subpage,
          length: length - 4,
        });
  return { ...body, code, subpage, encode };
}

/** SPC-4 Control mode page. */
export const controlPage = modePage("Control", 0x0a, 12, {
  taskSetType: bits(2, 7, 5),
  onlyTaskManagement: bit(2, 4),
  protectionCheckDisabled: bit(2, 3),
  descriptorSense: bit(2, 2),
  logSavingDisabled: bit(2, 1),
  reportLogExceptions: bit(2, 0),
  queueAlgorithm: bits(3, 7, 4),
  queueErrorManagement: bits(3, 2, 1),
  attentionInterlock: bits(4, 5, 4),
  softwareWriteProtect: bit(4, 3),
  applicationTagOwner: bit(5, 7),
  taskAbortedStatus: bit(5, 6),
  autoloadMode: bits(5, 2, 0),
  busyTimeoutDeciseconds: u16(8),
  extendedSelfTestSeconds: u16(10),
});

/** SPC-4 Informational Exceptions Control mode page. */
export const exceptionsPage = modePage("Informational Exceptions Control", 0x1c, 12, {
  disabled: bit(2, 3),
  noDelays: bit(2, 7),
  backgroundFunctions: bit(2, 5),
  warnings: bit(2, 4),
  test: bit(2, 2),
  reportBackgroundErrors: bit(2, 1),
  logErrors: bit(2, 0),
  reportingMethod: bits(3, 3, 0),
  intervalDeciseconds: u32(4),
  reportCount: u32(8),
});
