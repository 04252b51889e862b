import { concat, deviceText, hex, toHex } from "../../base/bytes.js";
import { invalidArgument, requireOneOf } from "../../base/errors.js";
import { bit, bits, items, layout, toBigInt, u16, u32 } from "../layout.js";

export const attributeListHeader = layout("attribute list", 4, { length: u32(0) });

/** SPC-4 medium auxiliary memory attribute. Format 0 is binary; 1 and 2 are text. */
const attributeHeader = layout("attribute", 5, {
  id: u16(0),
  readOnly: bit(2, 7),
  format: bits(2, 1, 0),
  length: u16(3),
});

export const AttributeId = {
  RemainingMebibytes: 0x0000,
  MaximumMebibytes: 0x0001,
  LoadCount: 0x0003,
  VolumeChangeReference: 0x0009,
  Manufacturer: 0x0400,
  Serial: 0x0401,
  Barcode: 0x0806,
  VolumeCoherency: 0x080c,
} as const;

const names: Record<number, string> = {
  0x0000: "remaining capacity in partition (MiB)",
  0x0001: "maximum capacity in partition (MiB)",
  0x0002: "TapeAlert flags",
  0x0003: "load count",
  0x0004: "MAM space remaining",
  0x0005: "assigning organization",
  0x0006: "formatted density code",
  0x0007: "initialization count",
  0x0008: "volume identifier",
  0x0009: "volume change reference",
  0x020a: "device vendor and serial number at last load",
  0x020b: "device vendor and serial number at last load but one",
  0x020c: "device vendor and serial number at last load but two",
  0x020d: "device vendor and serial number at last load but three",
  0x0220: "total MiB written in medium life",
  0x0221: "total MiB read in medium life",
  0x0222: "total MiB written in current or last load",
  0x0223: "total MiB read in current or last load",
  0x0400: "medium manufacturer",
  0x0401: "medium serial number",
  0x0402: "medium length (m)",
  0x0403: "medium width (0.1 mm)",
  0x0404: "assigning organization",
  0x0405: "medium density code",
  0x0406: "medium manufacture date",
  0x0407: "MAM capacity",
  0x0408: "medium type",
  0x0800: "application vendor",
  0x0801: "application name",
  0x0802: "application version",
  0x0803: "user medium text label",
  0x0804: "date and time last written",
  0x0805: "text localization identifier",
  0x0806: "barcode",
  0x0807: "owning host textual name",
  0x0808: "media pool",
  0x0809: "partition user text label",
  0x080a: "load or unload at partition",
  0x080b: "application format version",
  0x080c: "volume coherency information",
  0x0820: "medium globally unique identifier",
  0x0821: "media pool globally unique identifier",
};

/** One value in a cartridge's memory. */
export interface Attribute {
  readonly id: number;
  readonly name: string;
  readonly readOnly: boolean;
  /** Text, a number, or hex for binary values wider than 8 bytes. */
  readonly value: string | bigint;
}

export function decodeAttributes(reply: Uint8Array): Attribute[] {
  const list = reply.subarray(4, 4 + attributeListHeader.decode(reply).length);
  return Array.from(
    items(list, 5, (item) => 5 + attributeHeader.decode(item).length),
    (item) => {
      const { id, readOnly, format } = attributeHeader.decode(item);
      const body = item.subarray(5);
      const value = format !== 0 ? deviceText(body) : body.length > 8 ? toHex(body) : toBigInt(body);
      return { id, name: names[id] ?? `attribute ${hex(id, 4)}h`, readOnly, value };
    },
  );
}

export function encodeAttributes(
  attributes: readonly (readonly [id: number, value: string | Uint8Array])[],
): Uint8Array {
  const list = concat(
    attributes.flatMap(([id, value]) => {
      const body = typeof value === "string" ? Buffer.from(value, "latin1") : value;
      return [
        attributeHeader.encode({ id, readOnly: true, format: typeof value === "string" ? 1 : 0, length: body.length }),
        body,
      ];
    }),
  );
  return concat([attributeListHeader.encode({ length: list.length }), list]);
}

/** The text attributes that a host may write. Format 1 is padded with spaces, and 2 with zeroes. */
export const HOST_ATTRIBUTES = {
  applicationVendor: { id: 0x0800, length: 8, format: 1 },
  applicationName: { id: 0x0801, length: 32, format: 1 },
  applicationVersion: { id: 0x0802, length: 8, format: 1 },
  label: { id: 0x0803, length: 160, format: 2 },
  lastWritten: { id: 0x0804, length: 12, format: 1 },
  barcode: { id: 0x0806, length: 32, format: 1 },
  owningHost: { id: 0x0807, length: 80, format: 2 },
  mediaPool: { id: 0x0808, length: 160, format: 2 },
  partitionLabel: { id: 0x0809, length: 16, format: 1 },
  formatVersion: { id: 0x080b, length: 16, format: 1 },
} as const;

export type HostAttributes = Partial<Record<keyof typeof HOST_ATTRIBUTES, string>>;

/** Empty text removes an attribute. They have to go in order of their ids. */
export function encodeHostAttributes(values: HostAttributes): Uint8Array {
  for (const name of Object.keys(values)) requireOneOf("an attribute", name, Object.keys(HOST_ATTRIBUTES));
  const list = concat(
    Object.entries(HOST_ATTRIBUTES).flatMap(([name, { id, length, format }]) => {
      const value: unknown = values[name as keyof HostAttributes];
      if (value === undefined) return [];
      if (typeof value !== "string" || /[^ -~]/.test(value) || value.length > length)
        throw invalidArgument(`${name} holds up to ${length} printable ASCII characters`);
      const body = Buffer.from(value && value.padEnd(length, format === 1 ? " " : "\0"));
      return [attributeHeader.encode({ id, format, length: body.length }), body];
    }),
  );
  return concat([attributeListHeader.encode({ length: list.length }), list]);
}

/** Each attribute of a list, with its header. */
export const splitAttributes = (list: Uint8Array): { id: number; bytes: Uint8Array }[] =>
  Array.from(
    items(list.subarray(4), 5, (item) => 5 + attributeHeader.decode(item).length),
    (bytes) => ({ id: attributeHeader.decode(bytes).id, bytes }),
  );
