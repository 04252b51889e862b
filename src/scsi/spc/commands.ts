import { minutes } from "../../base/time.js";
import { command } from "../command.js";
import { bit, bits, u16, u24, u32, u8 } from "../layout.js";

const query = { effect: "none", timeout: minutes(2) } as const;

/** SPC-4 TEST UNIT READY. */
export const testUnitReady = command({
  name: "TEST UNIT READY",
  opcode: 0x00,
  length: 6,
  category: "readiness",
  ...query,
  fields: {},
});

/** SPC-4 REQUEST SENSE. */
export const requestSense = command({
  name: "REQUEST SENSE",
  opcode: 0x03,
  length: 6,
  category: "senseData",
  ...query,
  fields: { descriptorFormat: bit(1, 0), allocation: u8(4) },
});

/** SPC-4 INQUIRY. */
export const inquiry = command({
  name: "INQUIRY",
  opcode: 0x12,
  length: 6,
  ...query,
  fields: { evpd: bit(1, 0), page: u8(2), allocation: u16(3) },
});

const modeSenseFields = { noDescriptors: bit(1, 3), control: bits(2, 7, 6), page: bits(2, 5, 0), subpage: u8(3) };

/** SPC-4 MODE SENSE(6). */
export const modeSense6 = command({
  name: "MODE SENSE(6)",
  opcode: 0x1a,
  length: 6,
  ...query,
  fields: { ...modeSenseFields, allocation: u8(4) },
});

/** SPC-4 MODE SENSE(10). */
export const modeSense10 = command({
  name: "MODE SENSE(10)",
  opcode: 0x5a,
  length: 10,
  ...query,
  fields: { ...modeSenseFields, allocation: u16(7) },
});

// A mode page can repartition a tape or leave a disk in need of a format.
const modeSelect = { effect: "destructive", changes: "settings", timeout: minutes(10) } as const;

/** SPC-4 MODE SELECT(6). */
export const modeSelect6 = command({
  name: "MODE SELECT(6)",
  opcode: 0x15,
  length: 6,
  ...modeSelect,
  fields: { pageFormat: bit(1, 4), save: bit(1, 0), listLength: u8(4) },
});

/** SPC-4 MODE SELECT(10). */
export const modeSelect10 = command({
  name: "MODE SELECT(10)",
  opcode: 0x55,
  length: 10,
  ...modeSelect,
  fields: { pageFormat: bit(1, 4), save: bit(1, 0), listLength: u16(7) },
});

/** SPC-2 PREVENT ALLOW MEDIUM REMOVAL. */
export const preventAllow = command({
  name: "PREVENT ALLOW MEDIUM REMOVAL",
  opcode: 0x1e,
  length: 6,
  effect: "setting",
  timeout: minutes(2),
  fields: { prevent: bit(4, 0) },
});

/** SPC-4 SEND DIAGNOSTIC. A vendor's page or a self-test may write. */
export const sendDiagnostic = command({
  name: "SEND DIAGNOSTIC",
  opcode: 0x1d,
  length: 6,
  effect: "destructive",
  timeout: minutes(120),
  fields: { code: bits(1, 7, 5), pageFormat: bit(1, 4), selfTest: bit(1, 2), listLength: u16(3) },
});

/** SPC-4 RECEIVE DIAGNOSTIC RESULTS. */
export const receiveDiagnostic = command({
  name: "RECEIVE DIAGNOSTIC RESULTS",
  opcode: 0x1c,
  length: 6,
  ...query,
  fields: { pageValid: bit(1, 0), page: u8(2), allocation: u16(3) },
});

/** SPC-4 READ BUFFER(10). */
export const readBuffer = command({
  name: "READ BUFFER",
  opcode: 0x3c,
  length: 10,
  ...query,
  fields: { mode: bits(1, 4, 0), buffer: u8(2), offset: u24(3), allocation: u24(6) },
});

/** SPC-4 LOG SENSE. */
export const logSense = command({
  name: "LOG SENSE",
  opcode: 0x4d,
  length: 10,
  ...query,
  fields: { control: bits(2, 7, 6), page: bits(2, 5, 0), subpage: u8(3), firstParameter: u16(5), allocation: u16(7) },
});

/** SPC-4 READ ATTRIBUTE, attribute values. */
export const readAttribute = command({
  name: "READ ATTRIBUTE",
  opcode: 0x8c,
  serviceAction: 0x00,
  length: 16,
  ...query,
  fields: { partition: u8(7), firstAttribute: u16(8), allocation: u32(10) },
});

/** SPC-4 REPORT LUNS. */
export const reportLuns = command({
  name: "REPORT LUNS",
  opcode: 0xa0,
  length: 12,
  ...query,
  fields: { select: u8(2), allocation: u32(6) },
});

/** SPC-4 REPORT SUPPORTED OPERATION CODES. */
export const reportOpcodes = command({
  name: "REPORT SUPPORTED OPERATION CODES",
  opcode: 0xa3,
  serviceAction: 0x0c,
  length: 12,
  ...query,
  fields: { timeouts: bit(2, 7), options: bits(2, 2, 0), opcode: u8(3), serviceAction: u16(4), allocation: u32(6) },
});

/** SPC-4 PERSISTENT RESERVE IN. */
export const reserveIn = command({
  name: "PERSISTENT RESERVE IN",
  opcode: 0x5e,
  length: 10,
  ...query,
  fields: { action: bits(1, 4, 0), allocation: u16(7) },
});

// Sent raw, these may take a device from under another host.
const reserves = { effect: "destructive", timeout: minutes(2) } as const;

/** SPC-4 PERSISTENT RESERVE OUT. */
export const reserveOut = command({
  name: "PERSISTENT RESERVE OUT",
  opcode: 0x5f,
  length: 10,
  ...reserves,
  fields: { action: bits(1, 4, 0), scope: bits(2, 7, 4), type: bits(2, 3, 0), listLength: u32(5) },
});

/** SPC-2 RESERVE(6) and RELEASE(6). */
export const reserve6 = command({ name: "RESERVE(6)", opcode: 0x16, length: 6, ...reserves, fields: {} });
export const release6 = command({ name: "RELEASE(6)", opcode: 0x17, length: 6, ...reserves, fields: {} });

/** SPC-4 WRITE ATTRIBUTE. */
export const writeAttribute = command({
  name: "WRITE ATTRIBUTE",
  opcode: 0x8d,
  length: 16,
  effect: "destructive",
  timeout: minutes(10),
  fields: { writeThrough: bit(1, 0), partition: u8(7), listLength: u32(10) },
});

/** SPC-4 SECURITY PROTOCOL IN and OUT. */
export const securityIn = command({
  name: "SECURITY PROTOCOL IN",
  opcode: 0xa2,
  length: 12,
  ...query,
  fields: { protocol: u8(1), page: u16(2), allocation: u32(6) },
});
export const securityOut = command({
  name: "SECURITY PROTOCOL OUT",
  opcode: 0xb5,
  length: 12,
  changes: "settings",
  effect: "destructive",
  timeout: minutes(2),
  fields: { protocol: u8(1), page: u16(2), listLength: u32(6) },
});
