import { requireInteger, shown } from "../base/errors.js";
import type { BlockDevice } from "../devices/block/block-device.js";
import { isInvalidField, mayLackCommand } from "../scsi/refusals.js";
import type { Attachment } from "./attachment.js";
import { VerifyMode } from "./buffers.js";
import type { IORequest } from "./structures.js";
import { isOperation, onTape, type Moved } from "./tape-requests.js";

async function writeVerified(attachment: Attachment, disk: BlockDevice, lba: number, data: Uint8Array): Promise<void> {
  if (attachment.verifyMode === VerifyMode.Hardware) {
    try {
      return await disk.write(lba, data, { verify: "device" });
    } catch (error) {
      if (!mayLackCommand(error) && !isInvalidField(error)) throw error;
      // The drive lacks WRITE AND VERIFY, or its byte check, and wrote nothing. The specification lets software stand in.
      attachment.verifyMode = VerifyMode.Software;
      attachment.requireSameMedium();
    }
  }
  await disk.write(lba, data, { verify: attachment.verifyMode === VerifyMode.Software ? "compare" : undefined });
}

/** Translates transfer units to the medium's blocks. A write that covers a block in part reads it first. */
async function onBlocks(
  attachment: Attachment,
  disk: BlockDevice,
  { operation, sector, buffer, signal }: IORequest,
): Promise<number> {
  const { blockSize } = await disk.capacityForTransfer({ signal });
  // Asking for the capacity may have got the unit attention of a swap.
  attachment.requireSameMedium();
  const unit = attachment.unitSizeFor(blockSize);
  if (buffer.length % unit !== 0)
    throw attachment.invalid(`${buffer.length} bytes is not a whole number of ${unit}-byte units`);
  const start = requireInteger("sector", sector, 0, Math.floor(Number.MAX_SAFE_INTEGER / unit)) * unit;
  const lba = Math.floor(start / blockSize);
  const lead = start % blockSize;
  const blocks = Math.ceil((lead + buffer.length) / blockSize);
  if (operation === "read") {
    buffer.set((await disk.read(lba, blocks, { signal })).subarray(lead, lead + buffer.length));
    return buffer.length;
  }
  const data = new Uint8Array(blocks * blockSize);
  if (lead > 0) data.set(await disk.read(lba, 1));
  const endsInsideBlock = lead + buffer.length < data.length;
  attachment.requireSameMedium();
  if (endsInsideBlock && (blocks > 1 || lead === 0))
    data.set(await disk.read(lba + blocks - 1, 1), data.length - blockSize);
  data.set(buffer, lead);
  attachment.requireSameMedium();
  await writeVerified(attachment, disk, lba, data);
  return buffer.length;
}

/** Carries out a request. */
export async function transfer(attachment: Attachment, request: IORequest): Promise<Moved> {
  const { device } = attachment;
  const { operation, buffer } = request;
  if (!isOperation(operation)) throw attachment.invalid(`there is no operation ${shown(operation)}`);
  const movesData = operation === "read" || operation === "write";
  if (movesData && (!(buffer instanceof Uint8Array) || buffer.length === 0))
    throw attachment.invalid("the request needs a buffer of at least one unit");
  return attachment.onSameMedium(async () => {
    const moved =
      device.kind === "tape" || !movesData
        ? await onTape(attachment, request)
        : { transferred: await onBlocks(attachment, attachment.blockDevice, request) };
    // A query is repeated after a unit attention, and so has the other medium's answer.
    if (operation === "position") attachment.requireSameMedium();
    attachment.mediumInUse();
    return moved;
  });
}
