// Finds the bad blocks behind a failed read with few more failed reads, since each takes seconds and wears the disk.
import { hasCode, type ScsiError } from "../../base/errors.js";
import type { Extent } from "../../scsi/extents.js";
import { senseOf } from "../../scsi/refusals.js";
import type { Operation } from "../core/operation.js";
import type { BoundMedium } from "./medium.js";
import { readBlocks } from "./transfers.js";

/** A failed read that the blocks it covered can account for. */
export interface ReadFailure {
  readonly error: ScsiError;
  /** The block that the sense data names. */
  readonly blamed?: number;
  readonly isBlank?: boolean;
  /** A broken drive fails in the same way. */
  readonly mayBeDrive?: boolean;
}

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

const isUnanswered = (error: unknown): error is ScsiError => hasCode(error, "TIMEOUT", "TRANSPORT_FAILED");

/** Throws any error that says nothing about the blocks. */
export function readFailure(op: Operation, error: unknown): ReadFailure {
  const { verdict, mayBeBadBlock, event } = op.outcomeOf(error);
  if (verdict !== "badBlocks" && !mayBeBadBlock) throw error;
  const sense = senseOf(error);
  return {
    error: error as ScsiError,
    blamed: sense?.deferred ? undefined : sense?.information,
    isBlank: event === "blank",
    mayBeDrive: mayBeBadBlock,
  };
}

/** A read that gets no answer is repeated once, if the disk answers again. */
export async function tryRead(op: Operation, read: () => Promise<unknown>): Promise<ReadFailure | undefined> {
  for (let tries = 1; ; tries++) {
    try {
      await read();
      return undefined;
    } catch (error) {
      if (!isUnanswered(error)) return readFailure(op, error);
      await op.awaitReady().catch((cause: unknown) => {
        throw hasCode(cause, "ABORTED", "DEVICE_GONE") ? cause : error;
      });
      if (tries === 2) return { error, mayBeDrive: true };
    }
  }
}

/** Throws the failure of a single block, unless the block is to blame: the drive still reads one of three far apart. */
export async function requireWorkingDrive({ capacity, op }: BoundMedium, failure: ReadFailure): Promise<void> {
  if (!failure.mayBeDrive) return;
  const data = new Uint8Array(capacity.blockSize);
  for (const lba of [0, Math.floor(capacity.blocks / 2), capacity.blocks - 1])
    if (!(await tryRead(op, () => readBlocks(op, { lba, blocks: 1 }, data)))) return;
  throw failure.error;
}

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
