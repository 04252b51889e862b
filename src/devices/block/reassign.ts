import { invalidArgument, requireInteger, ScsiError, shown } from "../../base/errors.js";
import { reassignBlocks } from "../../scsi/sbc/commands.js";
import { encodeReassignList } from "../../scsi/sbc/reassign.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { BoundMedium } from "./medium.js";

/** In ascending order, as SBC wants them. A block that was named twice would use up two spares. */
export function blocksToReassign(lbas: readonly number[]): number[] {
  const given: unknown = lbas;
  if (!Array.isArray(given)) throw invalidArgument(`the blocks are given as an array, not as ${shown(given)}`);
  if (lbas.length === 0) throw invalidArgument("name at least one block to reassign");
  return [...new Set(Array.from(lbas, (lba) => requireInteger("lba", lba, 0)))].sort((a, b) => a - b);
}

export async function reassign({ op, capacity }: BoundMedium, lbas: readonly number[]): Promise<void> {
  const { name } = reassignBlocks;
  const beyond = lbas.find((lba) => lba >= capacity.blocks);
  if (beyond !== undefined)
    throw op.error("INVALID_ARGUMENT", `block ${beyond} is beyond the last block, ${capacity.blocks - 1}`, name);
  const { form, list } = encodeReassignList(lbas);
  const { transferred } = await op.send(reassignBlocks, form, { dataOut: list }).catch((error: unknown) => {
    if (!(error instanceof ScsiError)) throw error;
    const { key, deferred, commandSpecific: first } = error.sense ?? {};
    const hasBegun = !deferred && (key === SenseKey.MediumError || key === SenseKey.HardwareError);
    // The field holds the first block that was not reassigned, or FFFFFFFFh if the drive does not know.
    if (!hasBegun || typeof first !== "number" || first === 0xffffffff || !lbas.includes(first)) throw error;
    throw error.with({}, `block ${first} and those after it in the list were not reassigned`);
  });
  if (transferred < list.length)
    throw op.error("MALFORMED_REPLY", `the drive took only ${transferred} of the list's ${list.length} bytes`, name);
}
