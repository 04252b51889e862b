// The registers of a failed ATA command in fixed sense. Nothing in the sense says that they are there, so only the sender can read them.
import { bit, layout, u8 } from "../layout.js";
import type { AtaRegisters } from "../spc/sense-fields.js";
import { ERROR_STATUS } from "./pass-through.js";

/** SAT-4 uses the information and command-specific fields. */
const standard = layout("ATA failure", 18, {
  valid: bit(0, 7),
  error: u8(3),
  status: u8(4),
  count: u8(6),
  extended: bit(8, 7),
  lba: u8(9),
});
/** Until 2024, Linux's libata counted those offsets from byte 8. Only the lowest byte of the address fits. */
const shifted = layout("ATA failure", 18, {
  error: u8(8),
  status: u8(9),
  count: u8(11),
  extended: bit(16, 7),
  lba: u8(17),
});

export function ataFailureIn(sense: Uint8Array): AtaRegisters | undefined {
  for (const form of [standard, shifted]) {
    const { error = 0, status = 0, count = 0, lba = 0 } = form.decodePresent(sense);
    // The upper halves of the registers are never there.
    if (status & ERROR_STATUS) return { error, status, count, lba, extended: false };
  }
  return undefined;
}

export function withAtaFailure(
  sense: Uint8Array,
  { error, status, lba }: AtaRegisters,
  isShifted: boolean,
): Uint8Array {
  const values = { error, status, extended: true, lba: lba % 256 };
  return isShifted ? shifted.patch(sense, values) : standard.patch(sense, { ...values, valid: true });
}
