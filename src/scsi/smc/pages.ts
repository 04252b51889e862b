import { bit, bits, u16, u8 } from "../layout.js";
import { modePage } from "../spc/mode.js";

/** SMC-3 Element Address Assignment mode page. */
export const elementAddressPage = modePage("Element Address Assignment", 0x1d, 20, {
  firstTransport: u16(2),
  transports: u16(4),
  firstSlot: u16(6),
  slots: u16(8),
  firstMailSlot: u16(10),
  mailSlots: u16(12),
  firstDrive: u16(14),
  drives: u16(16),
});

/** SMC-3 Transport Geometry Parameters mode page, for the first transport. */
export const transportGeometryPage = modePage("Transport Geometry Parameters", 0x1e, 4, {
  rotates: bit(2, 0),
  member: u8(3),
});

const elementTypes = (at: number) => bits(at, 3, 0);

/** SMC-3 Device Capabilities mode page. In each mask, bit n stands for element type n + 1. */
export const capabilitiesPage = modePage("Device Capabilities", 0x1f, 20, {
  stores: elementTypes(2),
  hasBarcodeReader: bit(3, 1),
  movesFromTransport: elementTypes(4),
  movesFromSlot: elementTypes(5),
  movesFromMailSlot: elementTypes(6),
  movesFromDrive: elementTypes(7),
  exchangesFromTransport: elementTypes(12),
  exchangesFromSlot: elementTypes(13),
  exchangesFromMailSlot: elementTypes(14),
  exchangesFromDrive: elementTypes(15),
});
