import { concat, deviceText, toHex } from "../../base/bytes.js";
import { bit, bits, items, layout, u16, u32, u64, u8 } from "../layout.js";
import { listOf, sizedBy, type NamedFields, type Reader } from "../named.js";

export const VpdCode = {
  Supported: 0x00,
  Serial: 0x80,
  Identification: 0x83,
  BlockLimits: 0xb0,
  Characteristics: 0xb1,
  Provisioning: 0xb2,
} as const;

/** SPC-4 vital product data page header. */
export const vpdHeader = layout("VPD page", 4, { type: bits(0, 4, 0), code: u8(1), length: u16(2) });

/** SPC-4 designation descriptor. SMC-3 uses the same for a drive's identifier. */
export const designatorHeader = layout("designator", 4, {
  codeSet: bits(0, 3, 0),
  association: bits(1, 5, 4),
  type: bits(1, 3, 0),
  length: u8(3),
});

/** SBC-3 Block Limits page, header included. */
export const blockLimitsVpd = layout("Block Limits page", 64, {
  maxTransferBlocks: u32(8),
  maxUnmapBlocks: u32(20),
  maxUnmapRanges: u32(24),
  maxWriteSameBlocks: u64(36),
});

/** SBC-3 Block Device Characteristics page, header included. */
export const characteristicsVpd = layout("Block Device Characteristics page", 64, { rotationRate: u16(4) });

/** SBC-3 Logical Block Provisioning page, header included. Type 2 is thin. */
export const provisioningVpd = layout("Logical Block Provisioning page", 8, {
  hasUnmap: bit(5, 7),
  writeSame16Unmaps: bit(5, 6),
  writeSame10Unmaps: bit(5, 5),
  unmappedReadsZero: bit(5, 2),
  type: bits(6, 2, 0),
});

export interface Designator {
  /** 0 vendor specific, 1 T10 vendor identification, 2 EUI-64, 3 NAA, 4 relative port, 8 SCSI name. */
  readonly type: number;
  /** 1 binary, 2 ASCII, 3 UTF-8. */
  readonly codeSet: number;
  /** 0 the logical unit, 1 the port, 2 the target. */
  readonly association: number;
  /** Text, or hex when binary. */
  readonly value: string;
  /** The serial number within a vendor specific or T10 designator. */
  readonly serial?: string;
}

export interface VpdPage {
  readonly code: number;
  /** Of a page that we know. */
  readonly name?: string;
  readonly fields?: NamedFields;
  /** The page with its header. */
  readonly bytes: Uint8Array;
  /** Page 00h. */
  readonly supportedPages?: number[];
  /** Page 80h. */
  readonly serial?: string;
  /** Page 83h. */
  readonly designators?: Designator[];
}

const VENDOR_AND_PRODUCT = 8 + 16;

export function decodeDesignators(bytes: Uint8Array): Designator[] {
  return Array.from(
    items(bytes, 4, (item) => 4 + designatorHeader.decode(item).length),
    (item) => {
      const { type, codeSet, association } = designatorHeader.decode(item);
      const body = item.subarray(4);
      if (codeSet === 1) return { type, codeSet, association, value: toHex(body) };
      const serial = type > 1 ? "" : deviceText(body.subarray(type === 1 ? VENDOR_AND_PRODUCT : 0));
      return { type, codeSet, association, value: deviceText(body), ...(serial && { serial }) };
    },
  );
}

export function encodeDesignator(type: number, codeSet: number, body: Uint8Array): Uint8Array {
  return concat([designatorHeader.encode({ type, codeSet, length: body.length }), body]);
}

/** The NAA names of the device's ports, which on SAS are its addresses. The name of the logical unit is no address. */
export const portNamesOf = (designators: Designator[] = []): string[] =>
  designators.filter(({ type, association }) => type === 3 && association === 1).map(({ value }) => value);

/** Before SPC, page 83h could be a bare NAA 6 name. Read as a descriptor, its reserved byte would not be zero. */
const isBareName = (body: Uint8Array) => body.length === 16 && (body[0] ?? 0) >> 4 === 6 && body[2] !== 0;

/** The designation descriptors from `offset` on. */
export const designatorsAt = (offset: number): Reader => ({
  end: offset,
  extent: (bytes) =>
    isBareName(bytes.subarray(offset)) ? bytes.length : (listOf(offset, sizedBy(u8(3)), {}).extent?.(bytes) ?? offset),
  read(bytes) {
    const designators = decodeDesignators(bytes.subarray(offset)).map((each) => ({ ...each }));
    return designators.length > 0 ? designators : undefined;
  },
});

export function decodeVpd(reply: Uint8Array): VpdPage {
  const { code, length } = vpdHeader.decode(reply);
  const bytes = reply.subarray(0, 4 + length);
  const body = bytes.subarray(4);
  if (code === VpdCode.Supported) return { code, bytes, supportedPages: [...body] };
  if (code === VpdCode.Serial) return { code, bytes, serial: deviceText(body) };
  if (code === VpdCode.Identification && isBareName(body))
    return { code, bytes, designators: [{ type: 3, codeSet: 1, association: 0, value: toHex(body) }] };
  if (code === VpdCode.Identification) return { code, bytes, designators: decodeDesignators(body) };
  return { code, bytes };
}
