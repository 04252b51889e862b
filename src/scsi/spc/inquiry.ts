import { hex } from "../../base/bytes.js";
import { bit, bits, layout, text, u8 } from "../layout.js";

/** SPC-4 peripheral device types. */
export const DeviceType = {
  Disk: 0x00,
  Tape: 0x01,
  Printer: 0x02,
  Worm: 0x04,
  CdRom: 0x05,
  MagnetoOptical: 0x07,
  Changer: 0x08,
  Enclosure: 0x0d,
} as const;

/** Which device class drives a peripheral device type. */
export type DeviceKind = "disk" | "tape" | "optical" | "changer" | "other";

const types: Record<number, readonly [name: string, kind: DeviceKind]> = {
  0x00: ["disk", "disk"],
  0x01: ["tape", "tape"],
  0x02: ["printer", "other"],
  0x03: ["processor", "other"],
  0x04: ["worm", "optical"],
  0x05: ["cdrom", "optical"],
  0x07: ["magneto-optical", "optical"],
  0x08: ["changer", "changer"],
  0x0c: ["array controller", "other"],
  0x0d: ["enclosure", "other"],
  0x0e: ["simplified disk", "disk"],
  0x14: ["zoned disk", "disk"],
};

export const kindOf = (type: number): DeviceKind => types[type]?.[1] ?? "other";

export const deviceTypeName = (type: number): string => types[type]?.[0] ?? `type ${hex(type)}h`;

/** SPC-4 standard INQUIRY data, as far as every device sends it. */
export const inquiryData = layout("INQUIRY data", 36, {
  qualifier: bits(0, 7, 5),
  type: bits(0, 4, 0),
  removable: bit(1, 7),
  version: u8(2),
  responseFormat: bits(3, 3, 0),
  additionalLength: u8(4),
  protect: bit(5, 0),
  attachedChanger: bit(6, 3),
  commandQueueing: bit(7, 1),
  vendor: text(8, 8),
  product: text(16, 16),
  revision: text(32, 4),
});

export interface Identity {
  /** The peripheral device type; see `DeviceType`. */
  readonly type: number;
  readonly vendor: string;
  readonly product: string;
  readonly revision: string;
}

export interface Inquiry extends Identity {
  readonly qualifier: number;
  readonly removable: boolean;
  /** The version of SPC that the device claims: 5 is SPC-3. */
  readonly version: number;
  /** The bytes the device has to offer, which may be more than were fetched. */
  readonly length: number;
  readonly protect: boolean;
  /** A drive that takes changer commands itself (MChngr). Never true of a changer. */
  readonly attachedChanger: boolean;
  readonly commandQueueing: boolean;
}

export function decodeInquiry(bytes: Uint8Array): Inquiry {
  const data = inquiryData.decode(bytes);
  const { type, vendor, product, revision, qualifier, removable, version, protect, commandQueueing } = data;
  return {
    type,
    vendor,
    product,
    revision,
    qualifier,
    removable,
    version,
    protect,
    commandQueueing,
    length: data.additionalLength + 5,
    attachedChanger: data.attachedChanger && type !== DeviceType.Changer,
  };
}
