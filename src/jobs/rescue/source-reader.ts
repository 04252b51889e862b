import { hasCode } from "../../base/errors.js";
import type { Plan } from "../../devices/block/ranges.js";
import { DamageReader, type ReadFailure } from "../../devices/block/read-failure.js";
import { readOver } from "../../devices/block/transfers.js";
import { contains, type Extent } from "../../scsi/extents.js";
import { State } from "./block-map.js";
import type { Image } from "./image.js";

/** Reads the disk that is being rescued, and records a read that ends the run. */
export class SourceReader {
  /** Blocks that hold no data, and so say nothing of the drive. */
  skipped: Extent[] = [];
  /** The read that ended the run, if one did. */
  fatal?: Extent;
  readonly damage: DamageReader;

  constructor(
    private readonly medium: Plan,
    private readonly image: Image,
  ) {
    const { map, fatal } = image.contents;
    const isSkipped = (lba: number) => this.skipped.some((extent) => contains(extent, lba));
    this.damage = new DamageReader(
      medium,
      (lba) => !fatal.has(lba) && !isSkipped(lba) && map.stateAt(lba) !== State.bad,
    );
  }

  read(extent: Extent, data: Uint8Array): Promise<ReadFailure | undefined> {
    const reading = this.damage.read(extent, () => readOver(this.medium.op, extent, data));
    return this.#recording(extent, reading).catch((error: unknown) => {
      // The releases that recorded older traces counted a short transfer as a failed read only in a rescue.
      if (hasCode(error, "MALFORMED_REPLY") && !this.medium.op.runner.decide("readsPastAnyDamage", true))
        return { error, mayBeDrive: true };
      throw error;
    });
  }

  /** A failure is not held against the blocks, or against the drive. */
  async tryRead(
    extent: Extent,
    data = new Uint8Array(extent.blocks * this.medium.capacity.blockSize),
  ): Promise<ReadFailure | undefined> {
    const failure = await this.#recording(
      extent,
      this.damage.attempt(() => readOver(this.medium.op, extent, data)),
    );
    if (!failure) this.damage.noteRead(extent);
    return failure;
  }

  #recording<T>(extent: Extent, reading: Promise<T>): Promise<T> {
    return reading.catch((error: unknown) => {
      if (hasCode(error, "ABORTED", "CLOSED", "REPLAY_MISMATCH")) throw error;
      const { map, fatal } = this.image.contents;
      this.fatal ??= extent;
      if (fatal.add(extent, this.damage.hasRead) && map.stateAt(extent.lba) !== State.rescued)
        map.set(extent, State.bad);
      throw error;
    });
  }
}
