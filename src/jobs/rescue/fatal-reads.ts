import { contains, mergeExtents, subtractExtents, type Extent } from "../../scsi/extents.js";

/** The reads that have ended a run of a rescue, as the map keeps them. */
export class FatalReads {
  /** Blocks of such a read, which are left for last. A block that was read alone has an entry of its own. */
  once: Extent[] = [];
  /** Blocks that then ended a run when read alone, which are not read again. */
  twice: Extent[] = [];

  get all(): Extent[] {
    return mergeExtents([...this.once, ...this.twice]);
  }

  /** The blocks that have ended a run when read alone. */
  get singles(): Extent[] {
    return [...this.once.filter(({ blocks }) => blocks === 1), ...this.twice];
  }

  has(lba: number): boolean {
    return this.once.some((extent) => contains(extent, lba)) || this.twice.some((extent) => contains(extent, lba));
  }

  /** True if this settles that the block is to blame. A drive that has read nothing in this run proves nothing. */
  add({ lba, blocks }: Extent, hasRead: boolean): boolean {
    const isSettled = blocks === 1 && hasRead && this.has(lba);
    if (isSettled) this.twice = mergeExtents([...this.twice, { lba, blocks }]);
    else if (!this.once.some((each) => each.lba === lba && each.blocks === blocks)) this.once.push({ lba, blocks });
    return isSettled;
  }

  /** For blocks that have been read after all. */
  remove(extent: Extent): void {
    this.once = this.once.flatMap((each) => subtractExtents(each, [extent]));
    this.twice = this.twice.flatMap((each) => subtractExtents(each, [extent]));
  }
}
