// Where a tape should be, worked out from the commands sent to it.
import type { CommandInfo, TapeMotion } from "../command.js";
import type { Outcome } from "../outcomes.js";
import type { Sense } from "../spc/sense-fields.js";
import { senseIs } from "../spc/sense.js";
import type { TapePosition } from "./position.js";

/** What is not known is absent. */
export interface ExpectedPosition {
  readonly partition?: number;
  readonly block?: number;
  /** The least that `block` can be, after spacing forward over filemarks. */
  readonly minBlock?: number;
  readonly file?: number;
  readonly atEndOfData?: boolean;
  /** Our own write has put the end of data here. */
  readonly isAfterWrite?: boolean;
}

const sum = (a: number | undefined, b: number | undefined) => (a === undefined || b === undefined ? undefined : a + b);

/** It runs for each record, so every result has the same fields, and none is copied from another. */
function moved(before: ExpectedPosition, motion: TapeMotion, isAfterWrite?: true): ExpectedPosition {
  const { absolute, blocks, files } = motion;
  return {
    partition: absolute ? motion.partition : before.partition,
    block: absolute ? blocks : sum(before.block, blocks),
    minBlock: !absolute && files && files > 0 ? (before.block ?? before.minBlock ?? 0) + files : undefined,
    file: absolute ? files : sum(before.file, files),
    atEndOfData: motion.endsAtEndOfData,
    isAfterWrite,
  };
}

/** `motion` is what the command does if nothing stops it. */
export function positionAfter(
  before: ExpectedPosition,
  { category }: CommandInfo,
  motion: TapeMotion,
  { verdict, event }: Outcome,
  sense: Sense | undefined,
): ExpectedPosition {
  if (verdict !== "done" && verdict !== "event") return verdict === "badBlocks" || event === "overflow" ? {} : before;
  const { blocks = 0 } = motion;
  if (category === "tapeWrite") {
    // An old drive stops a fixed transfer at early warning. The next check of the position tests its residue.
    const unwritten = event && blocks > 1 ? (sense?.information ?? 0) : 0;
    if (unwritten < 0 || unwritten > blocks) return {};
    const written = unwritten > 0 ? { ...motion, blocks: blocks - unwritten } : motion;
    return moved(before, written, true);
  }
  if (verdict === "done") return moved(before, motion);
  // The residue of a command for one record counts bytes. That of any other counts the blocks that were not passed.
  const passed = blocks === 1 ? 0 : blocks > 1 ? sum(blocks, sense?.information && -sense.information) : undefined;
  if (event === "endOfData") {
    const after = moved(before, { blocks: motion.absolute ? undefined : passed, endsAtEndOfData: true });
    // A drive that has passed a filemark on its way to the end of data cannot be at the beginning.
    const { files = 0 } = motion;
    return !motion.absolute && files > Math.abs(sense?.information ?? files) ? { ...after, minBlock: 1 } : after;
  }
  const hasPassedFilemark = event === "filemark" && !senseIs(sense, 0x00, 0x03);
  if (category === "space" && blocks !== 0 && hasPassedFilemark) return moved(before, { files: Math.sign(blocks) });
  if (category !== "tapeRead" || (event !== "filemark" && event !== "incorrectLength")) return {};
  return moved(before, { blocks: sum(passed, 1), files: hasPassedFilemark ? 1 : 0 });
}

/** How the drive's position contradicts the expected one, if it does. */
export function positionMismatch(expected: ExpectedPosition, found: TapePosition): string | undefined {
  const { partition, block = found.atBeginning ? 0 : undefined, file } = found;
  const differs = (unit: string, actual: number | undefined, wanted: number | undefined) =>
    actual === undefined || wanted === undefined || actual === wanted
      ? undefined
      : `the drive is at ${unit} ${actual}, and should be at ${unit} ${wanted}`;
  const mismatch = differs("partition", partition, expected.partition) ?? differs("block", block, expected.block);
  if (mismatch !== undefined || expected.block !== undefined) return mismatch;
  if (block !== undefined && block < (expected.minBlock ?? 0))
    return `the drive is at block ${block}, and should be at block ${expected.minBlock} or later`;
  // Some drives give 0 for every file, so that is believed only at block 0.
  return differs("file", block === 0 ? 0 : file || undefined, expected.file);
}

/** READ, WRITE, WRITE FILEMARKS, SPACE, ERASE, VERIFY, READ REVERSE and SET CAPACITY, in both of their sizes. */
const FROM_POSITION = [0x08, 0x0a, 0x0b, 0x0f, 0x10, 0x11, 0x13, 0x19, 0x80, 0x81, 0x88, 0x8a, 0x8f, 0x91, 0x93];

/** Whether what a standard command does depends on where the tape stands. */
export function usesPosition({ opcode, tapeMotion }: CommandInfo, cdb: Uint8Array): boolean {
  const goesToEndOfData = (opcode === 0x11 || opcode === 0x91) && tapeMotion?.(cdb)?.endsAtEndOfData;
  return FROM_POSITION.includes(opcode) && !goesToEndOfData;
}
