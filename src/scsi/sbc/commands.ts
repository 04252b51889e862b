import { hours, minutes } from "../../base/time.js";
import { command } from "../command.js";
import { bit, bits, u16, u32, u64, u8 } from "../layout.js";

const query = { effect: "none", timeout: minutes(2) } as const;
const destroys = { effect: "destructive", timeout: minutes(2) } as const;
const reads = { ...query, category: "blockTransfer" } as const;
const writesAndVerifies = { ...destroys, category: "blockTransfer" } as const;
const writes = { ...writesAndVerifies, buffer: "fills" } as const;
const options = { protection: bits(1, 7, 5), disablePageOut: bit(1, 4) };
const range6 = { high: bits(1, 4, 0), low: u16(2), blocks: u8(4) };
const range10 = { ...options, lba: u32(2), blocks: u16(7) };
const range16 = { ...options, lba: u64(2), blocks: u32(10) };
const forceUnitAccess = bit(1, 3);
const byteCheck = bits(1, 2, 1);

/** SBC-3 FORMAT UNIT. The interleave is SBC-1's. */
export const formatUnit = command({
  name: "FORMAT UNIT",
  opcode: 0x04,
  length: 6,
  changes: "format",
  effect: "destructive",
  timeout: hours(80),
  fields: { protectionInfo: bits(1, 7, 6), hasParameters: bit(1, 4), interleave: u16(3) },
});

/** SBC-3 REASSIGN BLOCKS. */
export const reassignBlocks = command({
  name: "REASSIGN BLOCKS",
  opcode: 0x07,
  length: 6,
  effect: "destructive",
  timeout: hours(4),
  fields: { longLba: bit(1, 1), longList: bit(1, 0) },
});

/** SBC-3 START STOP UNIT. */
export const startStopUnit = command({
  name: "START STOP UNIT",
  opcode: 0x1b,
  length: 6,
  effect: "setting",
  timeout: minutes(5),
  fields: { immediate: bit(1, 0), powerCondition: bits(4, 7, 4), loadEject: bit(4, 1), start: bit(4, 0) },
});

/** SBC-3 READ CAPACITY(10). */
export const readCapacity10 = command({ name: "READ CAPACITY(10)", opcode: 0x25, length: 10, ...query, fields: {} });

/** SBC-3 READ CAPACITY(16). */
export const readCapacity16 = command({
  name: "READ CAPACITY(16)",
  opcode: 0x9e,
  serviceAction: 0x10,
  length: 16,
  ...query,
  fields: { allocation: u32(10) },
});

/** SBC-3 READ(10). */
export const read10 = command({
  name: "READ(10)",
  opcode: 0x28,
  length: 10,
  ...reads,
  fields: { ...range10, forceUnitAccess },
});

/** SBC-3 READ(16). */
export const read16 = command({
  name: "READ(16)",
  opcode: 0x88,
  length: 16,
  ...reads,
  fields: { ...range16, forceUnitAccess },
});

/** SBC-3 WRITE(10). */
export const write10 = command({
  name: "WRITE(10)",
  opcode: 0x2a,
  length: 10,
  ...writes,
  fields: { ...range10, forceUnitAccess },
});

/** SBC-3 WRITE(16). */
export const write16 = command({
  name: "WRITE(16)",
  opcode: 0x8a,
  length: 16,
  ...writes,
  fields: { ...range16, forceUnitAccess },
});

/** SBC-3 VERIFY(10). */
export const verify10 = command({
  name: "VERIFY(10)",
  opcode: 0x2f,
  length: 10,
  ...reads,
  fields: { ...range10, byteCheck },
});

/** SBC-3 VERIFY(16). */
export const verify16 = command({
  name: "VERIFY(16)",
  opcode: 0x8f,
  length: 16,
  ...reads,
  fields: { ...range16, byteCheck },
});

/** SBC-3 WRITE AND VERIFY(10). */
export const writeVerify10 = command({
  name: "WRITE AND VERIFY(10)",
  opcode: 0x2e,
  length: 10,
  ...writesAndVerifies,
  fields: { ...range10, byteCheck },
});

/** SBC-3 WRITE AND VERIFY(16). */
export const writeVerify16 = command({
  name: "WRITE AND VERIFY(16)",
  opcode: 0x8e,
  length: 16,
  ...writesAndVerifies,
  fields: { ...range16, byteCheck },
});

/** SBC-3 SYNCHRONIZE CACHE(10), of the whole medium. */
export const synchronizeCache = command({
  name: "SYNCHRONIZE CACHE(10)",
  opcode: 0x35,
  length: 10,
  buffer: "flushes",
  effect: "setting",
  timeout: minutes(5),
  fields: {},
});

const defectLists = (at: number) => ({ primary: bit(at, 4), grown: bit(at, 3), format: bits(at, 2, 0) });

/** SBC-3 READ DEFECT DATA(10). */
export const readDefectData10 = command({
  name: "READ DEFECT DATA(10)",
  opcode: 0x37,
  length: 10,
  category: "defectList",
  effect: "none",
  timeout: minutes(5),
  fields: { ...defectLists(2), allocation: u16(7) },
});

/** SBC-3 READ DEFECT DATA(12). */
export const readDefectData12 = command({
  name: "READ DEFECT DATA(12)",
  opcode: 0xb7,
  length: 12,
  category: "defectList",
  effect: "none",
  timeout: minutes(5),
  fields: { ...defectLists(1), firstIndex: u32(2), allocation: u32(6) },
});

/** SBC-1 MEDIUM SCAN. Without parameters it looks for one blank block, and answers CONDITION MET if it finds it. */
export const mediumScan = command({
  name: "MEDIUM SCAN",
  opcode: 0x38,
  length: 10,
  category: "search",
  effect: "none",
  timeout: minutes(30),
  fields: { findsWritten: bit(1, 4), lba: u32(2), listLength: u8(8) },
});

/** SBC-3 UNMAP. */
export const unmap = command({ name: "UNMAP", opcode: 0x42, length: 10, ...destroys, fields: { listLength: u16(7) } });

export const SanitizeAction = { overwrite: 0x01, "block-erase": 0x02, "crypto-erase": 0x03 } as const;

/** SBC-3 SANITIZE. */
export const sanitize = command({
  name: "SANITIZE",
  opcode: 0x48,
  length: 10,
  changes: "format",
  effect: "destructive",
  timeout: hours(200),
  fields: { immediate: bit(1, 7), unrestrictedExit: bit(1, 5), action: bits(1, 4, 0), listLength: u16(7) },
});

/** MMC GET CONFIGURATION. Its header has the profile of the disc in the drive. */
export const getConfiguration = command({
  name: "GET CONFIGURATION",
  opcode: 0x46,
  length: 10,
  ...query,
  fields: { allocation: u16(7) },
});

const range12 = { ...options, lba: u32(2), blocks: u32(6) };

/** SBC-3 READ(6). Its address has 21 bits, and a length of 0 means 256. */
export const readShort = command({
  name: "READ(6)",
  opcode: 0x08,
  length: 6,
  ...reads,
  fields: range6,
});

/** SBC-3 WRITE(6), with the same fields. */
export const writeShort = command({ name: "WRITE(6)", opcode: 0x0a, length: 6, ...writes, fields: range6 });

/** SBC-3 READ(12) and WRITE(12). */
export const read12 = command({
  name: "READ(12)",
  opcode: 0xa8,
  length: 12,
  ...reads,
  fields: { ...range12, forceUnitAccess },
});
export const write12 = command({
  name: "WRITE(12)",
  opcode: 0xaa,
  length: 12,
  ...writes,
  fields: { ...range12, forceUnitAccess },
});

/** SBC-3 VERIFY(12) and WRITE AND VERIFY(12). */
export const verify12 = command({
  name: "VERIFY(12)",
  opcode: 0xaf,
  length: 12,
  ...reads,
  fields: { ...range12, byteCheck },
});
export const writeVerify12 = command({
  name: "WRITE AND VERIFY(12)",
  opcode: 0xae,
  length: 12,
  ...writesAndVerifies,
  fields: { ...range12, byteCheck },
});

const same = { protection: bits(1, 7, 5), anchor: bit(1, 4), unmaps: bit(1, 3), withoutData: bit(1, 0) };

/** SBC-3 WRITE SAME(10) and (16). */
export const writeSame10 = command({
  name: "WRITE SAME(10)",
  opcode: 0x41,
  length: 10,
  ...destroys,
  fields: { ...same, lba: u32(2), blocks: u16(7) },
});
export const writeSame16 = command({
  name: "WRITE SAME(16)",
  opcode: 0x93,
  length: 16,
  ...destroys,
  fields: { ...same, lba: u64(2), blocks: u32(10) },
});
