// A failed read belongs to its blocks, unless there is evidence that it belongs to the drive or the whole medium.
import { hasCode, type ScsiError } from "../../base/errors.js";
import { contains, endOf, type Extent } from "../../scsi/extents.js";
import { isIllegalRequest, senseOf } from "../../scsi/refusals.js";
import type { Operation } from "../core/operation.js";
import type { BoundMedium } from "./medium.js";
import { readBlocks } from "./transfers.js";

/** A failed read that the blocks it covered can account for. */
export interface ReadFailure {
  readonly error: ScsiError;
  /** The block that the sense data names. */
  readonly blamed?: number;
  readonly isBlank?: boolean;
  /** The drive says that the block is not one to read, which is not what it says of damage. */
  readonly isRefusal?: boolean;
  /** The drive has not called it a medium error. */
  readonly mayBeDrive?: boolean;
}

/** Where a drive that has read nothing yet is tried, as shares of its medium. */
const FAR_APART = [0, 1 / 2, 1];
const IN_BETWEEN = [1 / 4, 3 / 4, 1 / 8, 3 / 8, 5 / 8, 7 / 8];

const isUnanswered = (error: unknown): error is ScsiError => hasCode(error, "TIMEOUT", "TRANSPORT_FAILED");

/** Throws an error that is not the drive's answer to the read, or that reports another medium. */
export function readFailure(op: Operation, error: unknown): ReadFailure {
  const { verdict, mayBeBadBlock, event, unitEvent } = op.outcomeOf(error);
  const isAnswer = hasCode(error, "CHECK_CONDITION", "BAD_STATUS") && error.status !== undefined;
  const mayBeBlocks = op.runner.decide("readsPastAnyDamage", true)
    ? (isAnswer && unitEvent !== "mediumChanged") || isUnanswered(error) || hasCode(error, "MALFORMED_REPLY")
    : verdict === "badBlocks" || mayBeBadBlock;
  if (!mayBeBlocks) throw error;
  const sense = senseOf(error);
  return {
    error: error as ScsiError,
    blamed: sense?.deferred ? undefined : sense?.information,
    isBlank: event === "blank",
    isRefusal: event === "blank" || isIllegalRequest(error),
    mayBeDrive: verdict !== "badBlocks",
  };
}

/** Reads one medium, and tells the failures of its blocks from those of the drive. */
export class DamageReader {
  /** The first and the latest block that were read. A cache could answer for the latest. */
  #good: number[] = [];
  readonly #checksEachFailure: boolean;

  /** `mayTry` says which blocks may be read to test the drive. */
  constructor(
    private readonly medium: BoundMedium & { readonly range?: Extent },
    private readonly mayTry: (lba: number) => boolean = () => true,
  ) {
    this.#checksEachFailure = medium.op.runner.decide("readsPastAnyDamage", true);
  }

  get hasRead(): boolean {
    return this.#good.length > 0;
  }

  /** Runs `read`, which reads `extent`. It rejects if the drive is to blame. */
  async read(extent: Extent, read: () => Promise<unknown>): Promise<ReadFailure | undefined> {
    const failure = await this.attempt(read);
    await this.requireWorkingDrive(extent, failure);
    if (!failure || !this.#checksEachFailure || extent.blocks > 1) return failure;
    // A refusal that has passed by the time the drive is tested would otherwise cost a good block.
    const { verdict, mayBeBadBlock } = this.medium.op.outcomeOf(failure.error);
    if (!failure.error.sense || mayBeBadBlock || (verdict !== "refused" && verdict !== "failed")) return failure;
    const again = await this.attempt(read);
    await this.requireWorkingDrive(extent, again);
    return again;
  }

  /** Reads, and does not test the drive. A read that gets no answer is repeated once, if the disk answers again. */
  async attempt(read: () => Promise<unknown>): Promise<ReadFailure | undefined> {
    const { op } = this.medium;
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

  /** These blocks have been read, and so can test the drive later. */
  noteRead(extent: Extent): void {
    this.#good = [this.#good[0] ?? extent.lba, endOf(extent) - 1];
  }

  /** Takes the result of an `attempt`. It throws the failure if the drive reads no other block either. */
  async requireWorkingDrive(extent: Extent, failure: ReadFailure | undefined): Promise<void> {
    if (!failure) return this.noteRead(extent);
    this.medium.op.precondition?.();
    if (!this.#checksEachFailure || failure.isBlank || (!this.hasRead && !failure.mayBeDrive)) return;
    const inRange = this.hasRead ? [] : this.#blocksAt([...FAR_APART, ...IN_BETWEEN], this.medium.range);
    const places = [...this.#blocksAt(FAR_APART), ...inRange];
    const others = [...new Set([...this.#good, ...places])].filter((lba) => this.mayTry(lba));
    const outside = others.filter((lba) => this.#good.includes(lba) || !contains(extent, lba));
    // On a medium that one read covers, there is nothing outside it.
    if (await this.#readsAnyOf(outside.length > 0 ? outside : others)) return;
    throw failure.error.with({}, `other blocks cannot be read either, so the drive or the whole medium has failed`);
  }

  /** Older traces test the drive only before a block is blamed, and only at three places. */
  async requireWorkingDriveAsRecorded(failure: ReadFailure): Promise<void> {
    if (this.#checksEachFailure || !failure.mayBeDrive) return;
    if (!(await this.#readsAnyOf(this.#blocksAt(FAR_APART)))) throw failure.error;
  }

  #blocksAt(shares: number[], { lba, blocks }: Extent = { lba: 0, blocks: this.medium.capacity.blocks }): number[] {
    return shares.map((share) => lba + Math.min(blocks - 1, Math.floor(blocks * share)));
  }

  async #readsAnyOf(lbas: number[]): Promise<boolean> {
    const { op, capacity } = this.medium;
    const data = new Uint8Array(capacity.blockSize);
    for (const lba of lbas) {
      if (await this.attempt(() => readBlocks(op, { lba, blocks: 1 }, data))) continue;
      this.#good = [lba, this.#good[1] ?? lba];
      return true;
    }
    return false;
  }
}
