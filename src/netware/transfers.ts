import type { BlockDevice } from "../devices/block/block-device.js";
import type { Tape } from "../devices/tape/tape.js";
import { sameBytes } from "../scsi/bytes.js";
import { requireInteger } from "../scsi/errors.js";
import { isUnknownOpcode } from "../scsi/spc/sense.js";
import type { Attachment } from "./attachment.js";
import { VerifyMode } from "./buffers.js";
import type { IORequest } from "./structures.js";

async function writeBlocks(attachment: Attachment, disk: BlockDevice, lba: number, data: Uint8Array): Promise<void> {
  if (attachment.verifyMode === VerifyMode.Hardware) {
    try {
      return await disk.write(lba, data, { verify: "device" });
    } catch (error) {
      if (!isUnknownOpcode(error)) throw error;
      // The drive lacks WRITE AND VERIFY and wrote nothing. The specification lets software stand in.
      attachment.verifyMode = VerifyMode.Software;
    }
  }
  await disk.write(lba, data, { verify: attachment.verifyMode === VerifyMode.Software ? "compare" : undefined });
}

/** Translates transfer units to the medium's blocks. A write that covers a block in part reads it first. */
async function onBlocks(
  attachment: Attachment,
  disk: BlockDevice,
  { operation, sector, buffer }: IORequest,
): Promise<number> {
  const { blockSize } = await disk.transfers.capacity({});
  const unit = attachment.unitSizeFor(blockSize);
  if (buffer.length % unit !== 0)
    throw attachment.invalid(`${buffer.length} bytes is not a whole number of ${unit}-byte units`);
  const start = requireInteger("sector", sector, 0, Math.floor(Number.MAX_SAFE_INTEGER / unit)) * unit;
  const lba = Math.floor(start / blockSize);
  const lead = start % blockSize;
  const blocks = Math.ceil((lead + buffer.length) / blockSize);
  if (operation === "read") {
    buffer.set((await disk.read(lba, blocks)).subarray(lead, lead + buffer.length));
    return buffer.length;
  }
  const data = new Uint8Array(blocks * blockSize);
  if (lead > 0) data.set(await disk.read(lba, 1));
  const endsInsideBlock = lead + buffer.length < data.length;
  if (endsInsideBlock && (blocks > 1 || lead === 0))
    data.set(await disk.read(lba + blocks - 1, 1), data.length - blockSize);
  data.set(buffer, lead);
  await writeBlocks(attachment, disk, lba, data);
  return buffer.length;
}

async function onTape(attachment: Attachment, tape: Tape, { operation, buffer }: IORequest): Promise<number> {
  if (operation === "read") {
    const { data, event } = await tape.read({ blockSize: buffer.length });
    if (data.length === 0 && event !== "filemark")
      throw tape.session.error("END_OF_DATA", "the tape is at the end of data");
    buffer.set(data);
    return data.length;
  }
  await tape.write(buffer);
  if (attachment.verifyMode === VerifyMode.Off) return buffer.length;
  const blockSize = (await tape.settings.blockSize({})) || buffer.length;
  await tape.space(-buffer.length / blockSize, "blocks");
  if (!sameBytes((await tape.read({ blockSize: buffer.length })).data, buffer))
    throw tape.session.error("MISCOMPARE", "the record read back differs from the one written");
  return buffer.length;
}

/** Carries out a read or write request, and resolves with the bytes moved. */
export async function transfer(attachment: Attachment, request: IORequest): Promise<number> {
  const { device } = attachment;
  if (!["read", "write"].includes(request.operation)) throw attachment.invalid('the operation is "read" or "write"');
  if (!(request.buffer instanceof Uint8Array) || request.buffer.length === 0)
    throw attachment.invalid("the request needs a buffer of at least one unit");
  return device.kind === "tape"
    ? onTape(attachment, device, request)
    : onBlocks(attachment, attachment.blockDevice, request);
}
