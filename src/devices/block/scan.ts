import { hasCode, ScsiError } from "../../scsi/errors.js";
import { mergeExtents, type Extent } from "../../scsi/extents.js";
import { senseOf } from "../../scsi/refusals.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { withCompleted } from "../options.js";
import { overBuffers } from "./chunks.js";
import { type Plan, type RangeOptions } from "./ranges.js";
import { readBlocks } from "./transfers.js";

export interface ScanOptions extends RangeOptions {
  /** Called for each as it is found, so that a scan that is stopped loses nothing. */
  onUnreadable?: (lba: number) => void;
}

export interface ScanResult {
  /** How many blocks were tried. */
  readonly blocks: number;
  readonly unreadable: Extent[];
  /**
   * Blocks that were read, but with a recovered error. Absent if there are none. Where the drive names no block and the
   * error does not recur, this has all the blocks of that read.
   */
  readonly weak?: Extent[];
  /** Write-once media: the first blank block, at which the scan ended. */
  readonly blankAt?: number;
}

interface Findings {
  readonly end: number;
  readonly bad: number[];
  readonly weak: Extent[];
  readonly blankAt?: number;
}

/** Read errors, missing address marks, record not found, sync errors, and recovered data without and with ECC. */
const MEDIUM_ASCS = [0x11, 0x12, 0x13, 0x14, 0x16, 0x17, 0x18];

/** The same key also carries warnings and failure predictions, which say nothing of the blocks that were read. */
export const isRecoveredRead = ({ key, asc = 0, ascq = 0, deferred }: Sense) =>
  key === SenseKey.RecoveredError && !deferred && (MEDIUM_ASCS.includes(asc) || (asc === 0 && ascq === 0));

const contains = ({ lba, blocks }: Extent, block: number) => block >= lba && block < lba + blocks;

/** The block that the drive blames is tried alone: its word is a hint, and only a failed read is proof. */
function narrow({ lba, blocks }: Extent, blamed: number | undefined): Extent[] {
  const end = lba + blocks;
  const middle = lba + Math.floor(blocks / 2);
  const cuts =
    blamed !== undefined && blamed >= lba && blamed < end ? [lba, blamed, blamed + 1, end] : [lba, middle, end];
  return cuts
    .slice(1)
    .map((cut, index) => ({ lba: cuts[index] ?? lba, blocks: cut - (cuts[index] ?? lba) }))
    .filter((part) => part.blocks > 0);
}

/** Whether the drive as a whole still works: it reads one of three blocks that lie far apart. */
async function stillReads({ capacity: { blocks, blockSize }, op }: Plan): Promise<boolean> {
  for (const lba of [0, Math.floor(blocks / 2), blocks - 1]) {
    try {
      await readBlocks(op, { lba, blocks: 1 }, new Uint8Array(blockSize));
      return true;
    } catch (error) {
      const { verdict, mayBeBadBlock } = op.outcomeOf(error);
      if (verdict !== "badBlocks" && !mayBeBadBlock) throw error;
    }
  }
  return false;
}

/** Resolves with the sense of a recovered error. A drive may end the transfer at such a block, and then `isCut` is set. */
async function read({ op, capacity }: Plan, extent: Extent, scratch: Uint8Array) {
  const result: { recovered?: Sense; isCut?: true } = {};
  try {
    await readBlocks(op, extent, scratch.subarray(0, extent.blocks * capacity.blockSize), (sense) => {
      if (isRecoveredRead(sense)) result.recovered = sense;
    });
  } catch (error) {
    if (!result.recovered || extent.blocks === 1 || !hasCode(error, "MALFORMED_REPLY")) throw error;
    result.isCut = true;
  }
  return result;
}

/** Of the reads that had a recovered error, the narrowest. A block that failed later is unreadable, and not weak. */
function weakOf(recovered: Extent[], bad: number[]): Extent[] {
  const explained = bad.map((lba) => ({ lba, blocks: 1 }));
  for (const extent of recovered.toSorted((a, b) => a.blocks - b.blocks))
    if (!explained.some(({ lba }) => contains(extent, lba))) explained.push(extent);
  return explained.slice(bad.length);
}

/** Reads `whole` into `scratch`, and narrows each failure and each recovered error down to its blocks. */
async function examine(plan: Plan, whole: Extent, scratch: Uint8Array): Promise<Findings> {
  const { op } = plan;
  const bad: number[] = [];
  const suspects: Extent[] = [];
  const pending = [whole];
  let fault: ScsiError | undefined;
  for (let extent = pending.pop(); extent; extent = pending.pop()) {
    try {
      const { recovered, isCut } = await read(plan, extent, scratch);
      if (!recovered) continue;
      const { information } = recovered;
      const blamed = information !== undefined && contains(extent, information) ? information : undefined;
      suspects.push(blamed === undefined ? extent : { lba: blamed, blocks: 1 });
      // Sense names only one block, so the others are read again.
      const rest = extent.blocks > 1 ? narrow(extent, blamed) : [];
      pending.push(...rest.filter(({ lba }) => isCut ?? lba !== blamed).reverse());
    } catch (error) {
      const { verdict, mayBeBadBlock, event, hardwareError } = op.outcomeOf(error);
      if (verdict !== "badBlocks" && !mayBeBadBlock) throw error;
      if (hardwareError) fault ??= error as ScsiError;
      if (extent.blocks > 1) pending.push(...narrow(extent, senseOf(error)?.information).reverse());
      else if (event === "blank") return { end: extent.lba, bad, weak: weakOf(suspects, bad), blankAt: extent.lba };
      else if (mayBeBadBlock && !(await stillReads(plan))) throw error;
      else bad.push(extent.lba);
    }
  }
  // A hardware error that no block accounts for is the drive's own.
  if (fault && bad.length === 0) throw fault;
  return { end: whole.lba + whole.blocks, bad, weak: weakOf(suspects, bad) };
}

/** Reads, where VERIFY would be quicker: many bridges and emulations answer VERIFY without touching the medium. */
export async function scan(plan: Plan, { onUnreadable }: ScanOptions): Promise<ScanResult> {
  const { lba } = plan.range;
  const found: Extent[] = [];
  const weak: Extent[] = [];
  let last: Findings = { end: lba, bad: [], weak: [] };
  try {
    for await (last of overBuffers(plan, ({ extent }, scratch) => examine(plan, extent, scratch))) {
      for (const block of last.bad) {
        found.push({ lba: block, blocks: 1 });
        onUnreadable?.(block);
      }
      for (const extent of last.weak) weak.push(extent);
      if (last.blankAt !== undefined) break;
    }
  } catch (error) {
    throw last.end === lba
      ? error
      : withCompleted(
          error,
          { blocks: last.end - lba, unreadable: found.length },
          `${found.length} of them are unreadable`,
        );
  }
  return {
    blocks: last.end - lba,
    unreadable: mergeExtents(found),
    ...(weak.length > 0 && { weak: mergeExtents(weak) }),
    ...(last.blankAt !== undefined && { blankAt: last.blankAt }),
  };
}
