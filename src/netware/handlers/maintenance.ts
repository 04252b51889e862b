import { tolerate, withCode } from "../../base/errors.js";
import type { Operation } from "../../devices/core/operation.js";
import { requireReady } from "../../devices/readiness.js";
import { mergeExtents } from "../../scsi/extents.js";
import { ifAnswered, optional } from "../../scsi/refusals.js";
import { verify10, writeVerify10 } from "../../scsi/sbc/commands.js";
import { reportOpcodes } from "../../scsi/spc/commands.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import { saysNotSupported } from "../../scsi/spc/opcodes.js";
import type { Attachment, Handler } from "../attachment.js";
import { badBlockEntry, badBlockHeader, interleaveBuffer, modeBuffer, saturated, VerifyMode } from "../buffers.js";

export const FormatDevice: Handler = async (attachment, buffer) => {
  const { interleave } = interleaveBuffer.decode(buffer);
  const { device } = attachment;
  attachment.badBlocks = undefined;
  const onMountedMedium = (format: () => Promise<void>) =>
    attachment.dismounted ? format() : attachment.onSameMedium(format);
  if (device.kind === "tape") {
    await onMountedMedium(() => device.format());
    interleaveBuffer.patch(buffer, { interleave: 0 });
    return;
  }
  const disk = attachment.blockDevice;
  await onMountedMedium(async () => {
    // The kernel has an empty CD drive as read-only, and the guard would give that as the cause.
    const readiness = disk.identity.type === DeviceType.CdRom ? await disk.testUnitReady() : undefined;
    if (readiness?.state === "noMedium") requireReady(disk.unit, readiness);
    await disk.format({ interleave });
  });
  interleaveBuffer.patch(buffer, { interleave: (await disk.geometry()).interleave ?? interleave });
};

export function modeIn(attachment: Attachment, buffer: Uint8Array): number {
  const { mode } = modeBuffer.decode(buffer);
  if (mode < 0 || mode > 3) throw attachment.invalid(`the mode is 0, 1, 2 or 3, not ${mode}`);
  return mode;
}

/** Linux's libata translates VERIFY, and not WRITE AND VERIFY. Another drive is asked when the mode is set. */
async function lacksWriteAndVerify(
  op: Operation,
  { identity }: Attachment["device"],
  mayAsk: boolean,
): Promise<boolean> {
  if (!op.runner.decide("mendsDriveFaults", true)) return false;
  if (identity.vendor === "ATA") return true;
  // A USB bridge may hang on a command that it does not know.
  if (!mayAsk || op.runner.transport.bus === "USB") return false;
  const asking = op.fetch(reportOpcodes, { options: 1, opcode: writeVerify10.opcode }, 32, saysNotSupported);
  return (await tolerate(ifAnswered(asking), withCode("PERMISSION_DENIED", "CHECK_CONDITION"))) === true;
}

/** A VERIFY of no blocks touches nothing. A drive that cannot say now, being empty, stopped or unformatted, is given the benefit of the doubt. */
async function verifiesInHardware({ device }: Attachment, isBeingSet: boolean): Promise<boolean> {
  if (device.kind === "tape" || (await device.unit.query((op) => lacksWriteAndVerify(op, device, isBeingSet))))
    return false;
  const answer = await optional(device.unit.query((op) => op.send(verify10))).catch((error: unknown) => {
    if (device.unit.outcomeOf(error).state !== undefined) return true;
    throw error;
  });
  return answer !== undefined;
}

export const DeviceVerifyMode: Handler = async (attachment, buffer) => {
  const mode = modeIn(attachment, buffer);
  const { kind, identity } = attachment.device;
  if (kind === "changer" || kind === "other" || identity.type === DeviceType.CdRom)
    throw attachment.unsupported("the device is not written to");
  const wanted = mode === VerifyMode.Query ? attachment.verifyMode : mode;
  attachment.verifyMode =
    wanted === VerifyMode.Hardware && !(await verifiesInHardware(attachment, mode !== VerifyMode.Query))
      ? VerifyMode.Software
      : wanted;
  modeBuffer.patch(buffer, { mode: attachment.verifyMode });
};

export const ReturnBadBlockInfo: Handler = async (attachment, buffer, call) => {
  const header = badBlockHeader.decode(buffer);
  const room = header.badBlockCount >>> 0;
  const first = header.beginningSequenceNumber >>> 0;
  if (badBlockHeader.length + room * badBlockEntry.length > buffer.length)
    throw attachment.invalid(`a buffer of ${buffer.length} bytes has no room for ${room} entries`);
  const disk = attachment.blockDevice;
  if (first === 0 || !attachment.badBlocks) {
    await attachment.requireMedium(call);
    const { blockSize } = await disk.readCapacity();
    const scale = blockSize / attachment.unitSizeFor(blockSize);
    const inSectors = (await disk.badBlocks(call)).map(({ lba, blocks }) => ({
      lba: Math.floor(lba * scale),
      blocks: Math.ceil((lba + blocks) * scale) - Math.floor(lba * scale),
    }));
    attachment.badBlocks = mergeExtents(inSectors);
  }
  const page = attachment.badBlocks.slice(first, first + room);
  page.forEach(({ lba, blocks }, index) => {
    const entry = buffer.subarray(badBlockHeader.length + index * badBlockEntry.length);
    badBlockEntry.patch(entry, { physicalSectorNumber: saturated(lba), numberOfSectors: saturated(blocks) });
  });
  badBlockHeader.patch(buffer, { endingSequenceNumber: first + page.length });
};
