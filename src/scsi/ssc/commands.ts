import { hours, minutes } from "../../base/time.js";
import { command } from "../command.js";
import { bit, bits, i24, i64, u16, u24, u32, u64, u8 } from "../layout.js";
import { SpaceCode } from "./position.js";

const query = { effect: "none", timeout: minutes(15) } as const;
const positioning = { effect: "motion", buffer: "flushes", timeout: hours(4) } as const;
const immediate = bit(1, 0);
const fixed = bit(1, 0);

const toBeginning = () => ({ absolute: true, blocks: 0, files: 0 });
const toUnknownPosition = () => ({ absolute: true });
const recordsIn = ({ fixed, length }: { fixed: boolean; length: number }) => (fixed ? length : Math.min(length, 1));

/** SSC-3 REWIND. */
export const rewind = command({
  name: "REWIND",
  opcode: 0x01,
  length: 6,
  category: "rewind",
  ...positioning,
  fields: { immediate },
  moves: toBeginning,
});

/** For the commands that erase every partition. */
const formats = {
  category: "rewind",
  buffer: "flushes",
  changes: "format",
  effect: "destructive",
  timeout: hours(4),
} as const;

/** SSC-3 FORMAT MEDIUM. Format 0 is the default, 1 partitions as the mode page says. */
export const formatMedium = command({
  name: "FORMAT MEDIUM",
  opcode: 0x04,
  length: 6,
  ...formats,
  fields: { immediate, format: bits(2, 3, 0) },
  moves: toUnknownPosition,
});

/** SSC-3 READ BLOCK LIMITS. */
export const readBlockLimits = command({ name: "READ BLOCK LIMITS", opcode: 0x05, length: 6, ...query, fields: {} });

/** SSC-3 READ(6). The length counts blocks when `fixed`, and bytes otherwise. */
export const read6 = command({
  name: "READ(6)",
  opcode: 0x08,
  length: 6,
  category: "tapeRead",
  buffer: "flushes",
  effect: "motion",
  timeout: hours(1),
  fields: { suppressIncorrectLength: bit(1, 1), fixed, length: u24(2) },
  moves: (values) => ({ blocks: recordsIn(values), files: 0 }),
});

/** SSC-3 WRITE(6). */
export const write6 = command({
  name: "WRITE(6)",
  opcode: 0x0a,
  length: 6,
  category: "tapeWrite",
  buffer: "fills",
  effect: "destructive",
  timeout: hours(1),
  fields: { fixed, length: u24(2) },
  moves: (values) => ({ blocks: recordsIn(values), files: 0, endsAtEndOfData: values.length > 0 }),
});

/** SSC-3 SET CAPACITY. The proportion is out of 65,535. */
export const setCapacity = command({
  name: "SET CAPACITY",
  opcode: 0x0b,
  length: 6,
  ...formats,
  fields: { immediate, proportion: u16(3) },
  moves: toBeginning,
});

/** SSC-3 WRITE FILEMARKS(6). */
export const writeFilemarks = command({
  name: "WRITE FILEMARKS",
  opcode: 0x10,
  length: 6,
  category: "tapeWrite",
  buffer: "flushes",
  effect: "destructive",
  timeout: hours(1),
  fields: { setmarks: bit(1, 1), immediate, count: u24(2) },
  moves: ({ count, setmarks }) =>
    count === 0 ? undefined : { blocks: count, files: setmarks ? undefined : count, endsAtEndOfData: true },
});

function spaced({ code, count }: { code: number; count: number }) {
  if (code === SpaceCode.endOfData) return { absolute: true, endsAtEndOfData: true };
  if (code === SpaceCode.blocks) return { blocks: count, files: 0 };
  return code === SpaceCode.filemarks ? { files: count } : toUnknownPosition();
}

/** SSC-3 SPACE(6). See `SpaceCode`. */
export const space = command({
  name: "SPACE",
  opcode: 0x11,
  length: 6,
  category: "space",
  ...positioning,
  fields: { code: bits(1, 3, 0), count: i24(2) },
  moves: spaced,
});

/** SSC-3 SPACE(16). */
export const space16 = command({
  name: "SPACE(16)",
  opcode: 0x91,
  length: 16,
  category: "space",
  ...positioning,
  fields: { code: bits(1, 3, 0), count: i64(4) },
  moves: spaced,
});

/** SSC-3 ERASE(6). */
export const erase = command({
  name: "ERASE",
  opcode: 0x19,
  length: 6,
  category: "erase",
  buffer: "flushes",
  effect: "destructive",
  timeout: hours(50),
  fields: { immediate: bit(1, 1), long: bit(1, 0) },
  moves: toUnknownPosition,
});

/** SSC-3 LOAD UNLOAD. */
export const loadUnload = command({
  name: "LOAD UNLOAD",
  opcode: 0x1b,
  length: 6,
  category: "rewind",
  ...positioning,
  fields: { immediate, retension: bit(4, 1), load: bit(4, 0) },
  moves: ({ load }) => (load ? toBeginning() : toUnknownPosition()),
});

/** SSC-3 LOCATE(10). */
export const locate10 = command({
  name: "LOCATE(10)",
  opcode: 0x2b,
  length: 10,
  category: "locate",
  ...positioning,
  fields: { changePartition: bit(1, 1), immediate, target: u32(3), partition: u8(8) },
  moves: ({ target, changePartition, partition }) => ({
    absolute: true,
    blocks: target,
    partition: changePartition ? partition : undefined,
  }),
});

/** SSC-3 LOCATE(16). Destination type 0 is a block, 1 a file. */
export const locate16 = command({
  name: "LOCATE(16)",
  opcode: 0x92,
  length: 16,
  category: "locate",
  ...positioning,
  fields: { destinationType: bits(1, 5, 3), changePartition: bit(1, 1), immediate, partition: u8(3), target: u64(4) },
  moves: ({ destinationType, target, changePartition, partition }) => ({
    absolute: true,
    blocks: destinationType === 0 ? target : undefined,
    partition: changePartition ? partition : undefined,
  }),
});

/** SSC-3 READ POSITION. See `PositionForm`. */
export const readPosition = command({
  name: "READ POSITION",
  opcode: 0x34,
  length: 10,
  ...query,
  fields: { form: bits(1, 4, 0) },
});

/** SSC-3 REPORT DENSITY SUPPORT. */
export const reportDensitySupport = command({
  name: "REPORT DENSITY SUPPORT",
  opcode: 0x44,
  length: 10,
  ...query,
  fields: { mediumTypes: bit(1, 1), loadedMedium: bit(1, 0), allocation: u16(7) },
});
