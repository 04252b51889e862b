// The diagnostic pages of SES-3, as tables.
import { concat } from "../../base/bytes.js";
import { bit, bits, bytes, layout, text, u16, u32, u8 } from "../layout.js";

export const SesPage = {
  Supported: 0x00,
  Configuration: 0x01,
  /** Enclosure Status when it is read, and Enclosure Control when it is sent. */
  Status: 0x02,
  Names: 0x07,
  /** The only page of an enclosure that has no elements. */
  ShortStatus: 0x08,
  /** Comes in place of the page that was asked for. */
  Busy: 0x09,
  AdditionalStatus: 0x0a,
} as const;

export const SesType = {
  DeviceSlot: 0x01,
  PowerSupply: 0x02,
  Cooling: 0x03,
  Temperature: 0x04,
  ArrayDeviceSlot: 0x17,
  Expander: 0x18,
} as const;

export const isSlotType = (type: number): boolean => type === SesType.DeviceSlot || type === SesType.ArrayDeviceSlot;

export const diagnosticHeader = layout("diagnostic page", 4, { code: u8(0), length: u16(2) });

/** The generation code changes whenever the elements do. Byte 1 means something else in each page. */
export const sesHeader = layout("enclosure page", 8, { code: u8(0), byte1: u8(1), length: u16(2), generation: u32(4) });

export const encodeSesPage = (code: number, generation: number, parts: Uint8Array[], byte1 = 0): Uint8Array => {
  const body = concat(parts);
  return concat([sesHeader.encode({ code, byte1, length: 4 + body.length, generation }), body]);
};

/** Byte 1 of the status page and of the control page. */
export const CONDITION_BITS = { unrecoverable: 0x01, critical: 0x02, noncritical: 0x04 } as const;

export const enclosureDescriptor = layout("enclosure descriptor", 40, {
  processes: u8(0),
  typeCount: u8(2),
  length: u8(3),
  id: bytes(4, 8),
  vendor: text(12, 8),
  product: text(20, 16),
  revision: text(36, 4),
});

export const typeHeader = layout("type descriptor header", 4, { type: u8(0), count: u8(1), subenclosure: u8(2) });

export const nameHeader = layout("element descriptor", 4, { length: u16(2) });

export const ELEMENT_BYTES = 4;

/** By their codes. `unsupported` means that the enclosure cannot tell. */
export const ELEMENT_STATUSES = [
  "unsupported",
  "ok",
  "critical",
  "noncritical",
  "unrecoverable",
  "notInstalled",
  "unknown",
  "notAvailable",
  "noAccess",
] as const;

const common = { predictedFailure: bit(0, 6), status: bits(0, 3, 0) };

export const anyElement = layout("element", ELEMENT_BYTES, { select: bit(0, 7), ...common });

export const slotElement = layout("device slot", ELEMENT_BYTES, {
  ...common,
  /** Only in a device slot. An array device slot has its array's state here. */
  slotAddress: u8(1),
  locate: bit(2, 1),
  faultSensed: bit(3, 6),
  faultRequested: bit(3, 5),
});

export const coolingElement = layout("cooling element", ELEMENT_BYTES, {
  ...common,
  speedHigh: bits(1, 2, 0),
  speedLow: u8(2),
  failed: bit(3, 6),
  speedCode: bits(3, 2, 0),
});
export const RPM_UNIT = 10;

export const supplyElement = layout("power supply", ELEMENT_BYTES, {
  ...common,
  failed: bit(3, 6),
  off: bit(3, 4),
  acFailed: bit(3, 1),
  dcFailed: bit(3, 0),
});

/** A reading of 0 is no reading. */
export const temperatureElement = layout("temperature sensor", ELEMENT_BYTES, { ...common, reading: u8(2) });
export const TEMPERATURE_OFFSET = 20;

/** The bits of a slot's status that are requests at the same place in its control element. */
export const slotRequestMask = (type: number): number[] => [
  0x60,
  type === SesType.ArrayDeviceSlot ? 0xff : 0,
  0x4e,
  0x3c,
];

export const SAS_PROTOCOL = 6;

/** An additional element status descriptor. Without `hasIndex`, it has neither of its bytes 2 and 3. */
export const additionalHeader = layout("additional element status", 4, {
  isInvalid: bit(0, 7),
  hasIndex: bit(0, 4),
  protocol: bits(0, 3, 0),
  length: u8(1),
  /** 1 if the index counts the overall elements too. */
  indexKind: bits(2, 1, 0),
  index: u8(3),
});

/** What follows that header for SAS. `kind` is 0 for a slot. `slotNumber` is there only with `hasIndex`. */
export const sasSlotHeader = layout("SAS slot", 4, { phyCount: u8(0), kind: bits(1, 7, 6), slotNumber: u8(3) });

export const phyDescriptor = layout("phy descriptor", 28, {
  /** 1 an end device, 2 and 3 an expander. A SATA device has 0. */
  deviceType: bits(0, 6, 4),
  isSspTarget: bit(3, 3),
  isSata: bit(3, 0),
  attachedAddress: bytes(4, 8),
  address: bytes(12, 8),
});
