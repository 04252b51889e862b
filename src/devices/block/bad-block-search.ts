// Finds the bad blocks behind a failed read with few more failed reads, since each takes seconds and wears the disk.
import type { Extent } from "../../scsi/extents.js";
import type { ReadFailure } from "./read-failure.js";

export interface BadBlock {
  readonly lba: number;
  readonly failure: ReadFailure;
  /** It was named by the drive, and not read alone. */
  readonly isUnconfirmed?: true;
}

export type Read = (extent: Extent) => Promise<ReadFailure | undefined>;

/** How often the drive's address has to prove right before it is used, and how often it is checked after that. */
const PROOFS = 2;
const CHECK_EVERY = 16;
/** Damage comes in clusters. Without a usable address, this many blocks after a bad one are read alone. */
const CLUSTER_BLOCKS = 128;

/** Keeps what has been learned about one drive's sense data. Its searches run one at a time. */
export class BadBlockSearch {
  /** The drive has named a block that was not the first bad one of its read. */
  hasWrongAddresses = false;
  #proofs = 0;
  #uses = 0;
  #lastBad = -Infinity;

  get #isTrusted(): boolean {
    return !this.hasWrongAddresses && this.#proofs >= PROOFS;
  }

  /** Makes a search from this block begin with single blocks. */
  expectDamageAt(lba: number): void {
    this.#lastBad = lba - 1;
  }

  /**
   * Reads an area that fits one command, and yields its bad blocks in order. All other blocks before a yielded one have
   * been read. `known` is the failure of an earlier read of exactly this area.
   */
  async *run(area: Extent, read: Read, known?: ReadFailure): AsyncGenerator<BadBlock, void> {
    const end = area.lba + area.blocks;
    for (let { lba } = area, failure = known; lba < end; failure = undefined) {
      const isNearDamage = lba > this.#lastBad && lba - this.#lastBad <= (this.#isTrusted ? 1 : CLUSTER_BLOCKS);
      const extent = { lba, blocks: isNearDamage && !failure ? 1 : end - lba };
      failure ??= await read(extent);
      const bad = failure && (await this.#firstBad(extent, failure, read));
      lba = bad ? bad.lba + 1 : lba + extent.blocks;
      if (!bad) continue;
      this.#lastBad = bad.lba;
      yield bad;
    }
  }

  /** Undefined if every block can be read after all. Bisecting would fail at half of its steps, and this fails once. */
  async #firstBad(extent: Extent, failure: ReadFailure, read: Read): Promise<BadBlock | undefined> {
    let { lba } = extent;
    if (extent.blocks === 1) return { lba, failure };
    const end = lba + extent.blocks;
    const { blamed = -1 } = failure;
    if (!this.hasWrongAddresses && blamed >= lba && blamed < end) {
      if (blamed === lba || !(await read({ lba, blocks: blamed - lba }))) {
        if (this.#isTrusted && !failure.mayBeDrive && ++this.#uses % CHECK_EVERY !== 0)
          return { lba: blamed, failure, isUnconfirmed: true };
        const alone = await read({ lba: blamed, blocks: 1 });
        // Some bridges always name the first block of the command, so that one proves nothing.
        if (alone && blamed > lba) this.#proofs++;
        if (alone) return { lba: blamed, failure: alone };
        lba = blamed + 1;
      }
      this.hasWrongAddresses = true;
    }
    for (; lba < end; lba++) {
      const alone = await read({ lba, blocks: 1 });
      if (alone) return { lba, failure: alone };
    }
    return undefined;
  }
}
