import { ScsiError } from "../../scsi/errors.js";
import { mergeExtents, type Extent } from "../../scsi/extents.js";
import { senseOf } from "../../scsi/refusals.js";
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
  /** Write-once media: the first blank block, at which the scan ended. */
  readonly blankAt?: number;
}

interface Findings {
  readonly end: number;
  readonly bad: number[];
  readonly blankAt?: number;
}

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

/** Reads `whole` into `scratch`, and narrows each failure down to its blocks. */
async function examine(plan: Plan, whole: Extent, scratch: Uint8Array): Promise<Findings> {
  const { op } = plan;
  const bad: number[] = [];
  const pending = [whole];
  let fault: ScsiError | undefined;
  for (let extent = pending.pop(); extent; extent = pending.pop()) {
    try {
      await readBlocks(op, extent, scratch.subarray(0, extent.blocks * plan.capacity.blockSize));
    } catch (error) {
      const { verdict, mayBeBadBlock, event, hardwareError } = op.outcomeOf(error);
      if (verdict !== "badBlocks" && !mayBeBadBlock) throw error;
      if (hardwareError) fault ??= error as ScsiError;
      if (extent.blocks > 1) pending.push(...narrow(extent, senseOf(error)?.information).reverse());
      else if (event === "blank") return { end: extent.lba, bad, blankAt: extent.lba };
      else if (mayBeBadBlock && !(await stillReads(plan))) throw error;
      else bad.push(extent.lba);
    }
  }
  // A hardware error that no block accounts for is the drive's own.
  if (fault && bad.length === 0) throw fault;
  return { end: whole.lba + whole.blocks, bad };
}

/** Reads, where VERIFY would be quicker: many bridges and emulations answer VERIFY without touching the medium. */
export async function scan(plan: Plan, { onUnreadable }: ScanOptions): Promise<ScanResult> {
  const { lba } = plan.range;
  const found: Extent[] = [];
  let last: Findings = { end: lba, bad: [] };
  try {
    for await (last of overBuffers(plan, ({ extent }, scratch) => examine(plan, extent, scratch))) {
      for (const block of last.bad) {
        found.push({ lba: block, blocks: 1 });
        onUnreadable?.(block);
      }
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
    ...(last.blankAt !== undefined && { blankAt: last.blankAt }),
  };
}
