import { hex } from "../../base/bytes.js";
import { ScsiError } from "../../base/errors.js";
import { isIllegalRequest, isUnknownOpcode, means, optional } from "../../scsi/refusals.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { formatHeader, PROTECTION_FIELDS } from "../../scsi/sbc/pages.js";
import { blockDescriptor } from "../../scsi/spc/mode.js";
import { waitForCompletion } from "../completion.js";
import type { Operation } from "../core/operation.js";
import { readModeHeader, selectModes } from "../modes.js";
import type { WorkOptions } from "../options.js";
import { settle } from "../readiness.js";
import type { Medium } from "./medium.js";
import { chooseProtection, requireProtection, type ProtectionType } from "./protection.js";

export interface FormatOptions extends WorkOptions {
  blockSize?: number;
  /** 0, the default, leaves it to the drive. */
  interleave?: number;
  /** The protection type, or 0 for none. By default the medium keeps the type that it has. */
  protection?: 0 | 1 | 2 | 3;
}

/** Many disks are unusable from this moment until the format. */
export async function selectBlockSize(op: Operation, blockSize: number): Promise<void> {
  if (op.runner.settings.capacity)
    throw op.error(
      "INVALID_ARGUMENT",
      "the capacity was given, and would be wrong for a new block size; open the disk without it",
    );
  const descriptor = op.naming("MODE SELECT", () => blockDescriptor.encode({ blockSize }));
  await selectModes(op, await readModeHeader(op), { descriptor, effect: "destructive" }).catch((error: unknown) => {
    if (!(error instanceof ScsiError) || !means(error.sense, "invalidParameter")) throw error;
    const { device, command, cdb, status, sense } = error;
    throw new ScsiError(
      error.code,
      `the drive refuses a block size of ${blockSize} (${sense?.key}/26/${hex(sense?.ascq ?? 0)}), and nothing was changed`,
      { device, command, cdb, status, sense },
    );
  });
}

async function start(op: Operation, interleave: number, protection: ProtectionType = 0): Promise<void> {
  const { protectionInfo, protectionUsage } = PROTECTION_FIELDS[protection];
  try {
    await op.send(
      sbc.formatUnit,
      { protectionInfo, interleave, hasParameters: true },
      { dataOut: formatHeader.encode({ protectionUsage, immediate: true }) },
    );
  } catch (error) {
    // Refused, so nothing has begun. Some drives take no parameter list, and so have no IMMED.
    if (!isIllegalRequest(error) || isUnknownOpcode(error)) throw error;
    // Without the list, the same CDB asks for type 2.
    if (protectionUsage !== 0) throw error;
    await op.send(sbc.formatUnit, { protectionInfo, interleave });
  }
}

export async function formatMedium(
  unchecked: Operation,
  medium: Medium,
  { interleave = 0, blockSize, protection: asked }: FormatOptions,
): Promise<void> {
  unchecked.naming(sbc.formatUnit.name, () => sbc.formatUnit.encode({ interleave }));
  await settle(unchecked);
  // A reset also forgets the block size that was selected.
  const op = unchecked.within(unchecked.mark(), ["medium", "reset"], "the format was not started");
  const protection = await chooseProtection(op, asked);
  if (blockSize !== undefined) {
    await selectBlockSize(op, blockSize);
    await settle(op.unstoppable);
  }
  await start(blockSize === undefined ? op : op.unstoppable, interleave, protection);
  await waitForCompletion(op, "format", sbc.formatUnit);
  if (protection !== undefined) await requireProtection(unchecked.unstoppable, protection);
  if (blockSize === undefined) return;
  const found = (await optional(medium.readCapacity(unchecked.unstoppable)))?.blockSize ?? blockSize;
  if (found !== blockSize)
    throw op.error(
      "UNSUPPORTED",
      `the drive accepted a block size of ${blockSize}, but has formatted the medium with ${found}`,
      sbc.formatUnit.name,
    );
}
