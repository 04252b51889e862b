import type { Track } from "../../scsi/mmc/toc.js";
import type { Outcome } from "../../scsi/outcomes.js";
import { optional } from "../../scsi/refusals.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { scanParameters } from "../../scsi/sbc/pages.js";
import { Status } from "../../scsi/status.js";
import type { CallOptions } from "../options.js";
import { BlockDevice } from "./block-device.js";
import { readTracks } from "./tracks.js";
import { readBlocks } from "./transfers.js";

/** A CD-ROM, DVD, WORM or magneto-optical drive. */
export class Optical extends BlockDevice {
  readonly kind = "optical";

  /** The tracks of a CD, DVD or Blu-ray disc, in order. */
  tracks(options: CallOptions = {}): Promise<Track[]> {
    return this.unit.run({ access: "shared", medium: "same" }, options, (op) => {
      if (this.hasTracks) return readTracks(op);
      throw op.error("UNSUPPORTED", "only the discs of a CD, DVD or Blu-ray drive have tracks");
    });
  }

  /** Whether a write-once medium has room. A drive that cannot search is judged by its last block. */
  hasBlankBlocks(options: CallOptions = {}): Promise<boolean> {
    return this.unit.run({ access: "shared", medium: "any" }, options, async (op) => {
      const searched = await optional(op.send(sbc.mediumScan));
      if (searched) return searched.status === Status.ConditionMet;
      const { blocks, blockSize } = await this.medium.describeCapacity(op);
      return readBlocks(op, { lba: blocks - 1, blocks: 1 }, new Uint8Array(blockSize)).then(
        () => false,
        (error: unknown) => {
          if (op.outcomeOf(error).event === "blank") return true;
          throw error;
        },
      );
    });
  }

  /** @internal Whether there is a blank block before `end`. A drive that cannot tell is taken to have room. */
  hasBlankBefore(end: number): Promise<boolean> {
    return this.unit.query(async (op) => {
      const dataOut = scanParameters.encode({ wanted: 1, blocks: end });
      const searched = await optional(op.send(sbc.mediumScan, { listLength: dataOut.length }, { dataOut }));
      if (searched) return searched.status === Status.ConditionMet;
      const accept = ({ event }: Outcome) => event === "blank";
      const verified = await optional(op.send(sbc.verify10, { lba: end - 1, blocks: 1 }, { accept }));
      return verified?.outcome.verdict !== "done";
    });
  }
}
