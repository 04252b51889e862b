import { mergeExtents, type Extent } from "../../scsi/extents.js";
import { isUnreadable, SenseKey, senseOf } from "../../scsi/spc/sense.js";
import { withCompleted } from "../options.js";
import { overRange } from "./ranges.js";
import type { TransferOptions, Transfers } from "./transfers.js";

export interface RangeOptions extends TransferOptions {
  /** The first block; 0 unless given. */
  lba?: number;
  /** By default, up to the end of the medium. */
  blocks?: number;
}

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

/** Reads, where VERIFY would be quicker: many bridges and emulations answer VERIFY without touching the medium. */
export async function scan(transfers: Transfers, options: ScanOptions): Promise<ScanResult> {
  const { lba = 0 } = options;
  // The data is thrown away, so every command can use the same buffer.
  let scratch = new Uint8Array(0);

  async function examine(whole: Extent, bytes: number): Promise<Findings> {
    if (scratch.length < bytes) scratch = new Uint8Array(bytes);
    const bad: number[] = [];
    const pending = [whole];
    for (let extent = pending.pop(); extent; extent = pending.pop()) {
      try {
        await transfers.read(extent, scratch.subarray(0, (bytes / whole.blocks) * extent.blocks), options);
      } catch (error) {
        const sense = senseOf(error);
        if (!sense || !isUnreadable(error)) throw error;
        if (extent.blocks > 1) pending.push(...narrow(extent, sense.information).reverse());
        else if (sense.key === SenseKey.BlankCheck) return { end: extent.lba, bad, blankAt: extent.lba };
        else bad.push(extent.lba);
      }
    }
    return { end: whole.lba + whole.blocks, bad };
  }

  const found: Extent[] = [];
  let last: Findings = { end: lba, bad: [] };
  try {
    for await (last of overRange(transfers, lba, options.blocks, options, ({ extent, bytes }) =>
      examine(extent, bytes),
    )) {
      for (const block of last.bad) {
        found.push({ lba: block, blocks: 1 });
        options.onUnreadable?.(block);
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
