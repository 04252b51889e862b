// READ(6) and WRITE(6), for SCSI-1 disks that have no others.
import type { Extent } from "../../scsi/extents.js";
import * as sbc from "../../scsi/sbc/commands.js";
import type { Operation, SendOptions } from "../core/operation.js";
import type { Result } from "../core/runner.js";

export const MAX_BLOCKS_6 = 256;
export const ADDRESSES_6 = 2 ** 21;

export const isBeyond6 = ({ lba, blocks }: Extent): boolean => lba + blocks > ADDRESSES_6;

export const BEYOND_6 = `six-byte commands reach no further than block ${ADDRESSES_6 - 1}`;

/** The extent has 1 to 256 blocks, and a count of 0 in the command means 256. */
export function send6(op: Operation, { lba, blocks }: Extent, options: SendOptions): Promise<Result> {
  const values = { high: Math.floor(lba / 0x10000), low: lba % 0x10000, blocks: blocks % MAX_BLOCKS_6 };
  return op.send(options.dataIn ? sbc.readShort : sbc.writeShort, values, options);
}
