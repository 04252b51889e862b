import { hex } from "../../base/bytes.js";
import { selectBlockSize } from "../../devices/block/format.js";
import { readModePage } from "../../devices/modes.js";
import { setCompression as setTapeCompression } from "../../devices/tape/settings.js";
import { compressionPage } from "../../scsi/ssc/pages.js";
import { isTranslatable, type Attachment, type Handler } from "../attachment.js";
import { CompressionFlag, DeviceParameter, parametersBuffer } from "../buffers.js";
import { sectorShift } from "./status.js";
import { densityFor, tapeFormats } from "./tape-formats.js";

const LARGEST_UNIT = 65536;
const COMPRESSION_BITS = Object.values(CompressionFlag).reduce<number>((all, bit) => all | bit, 0);

const hasOneBit = (mask: number) => mask !== 0 && (mask & (mask - 1)) === 0;

/** A disk's blocks change only with a format, so its transfer unit is the driver's to translate. */
async function setUnitSize(attachment: Attachment, size: number): Promise<void> {
  if (attachment.device.kind === "tape") return attachment.device.setBlockSize(size);
  const { blockSize } = await attachment.blockDevice.readCapacity();
  const translatable = sectorShift(size) !== undefined && size <= LARGEST_UNIT && isTranslatable(blockSize);
  if (size !== blockSize && !translatable)
    throw attachment.invalid(`blocks of ${blockSize} bytes cannot be presented as units of ${size}`);
  attachment.chosenUnitSize = size;
  attachment.badBlocks = undefined;
}

async function setWriteFormat(attachment: Attachment, formatBit: number): Promise<void> {
  const { tape } = attachment;
  if (!hasOneBit(formatBit)) throw attachment.invalid(`a write format is one bit, not ${hex(formatBit, 8)}h`);
  const density = densityFor((await tapeFormats(tape)).mediaCartridge, formatBit);
  if (density === undefined)
    throw attachment.unsupported(`no density of this drive's cartridge is known to be format ${hex(formatBit, 8)}h`);
  await tape.setDensity(density);
}

/** Takes the field as Return Tape Device Info gave it, so the bits that only describe the drive are passed over. */
async function setCompression(attachment: Attachment, flags: number): Promise<void> {
  const { tape } = attachment;
  if ((flags & ~COMPRESSION_BITS) !== 0)
    throw attachment.invalid(`${hex(flags, 8)}h has bits that are not compression flags`);
  const independent = (await tape.unit.query((op) => readModePage(op, compressionPage, { values: "changeable" })))
    ?.decompressionEnabled;
  const decompressionEnabled = independent ? (flags & CompressionFlag.DecompressionIsSelected) !== 0 : undefined;
  const enabled = (flags & CompressionFlag.CompressionIsSelected) !== 0;
  await tape.unit.run({ access: "exclusive", medium: "any" }, {}, (op) =>
    setTapeCompression(op, { enabled, decompressionEnabled }),
  );
}

const setters: Record<number, (attachment: Attachment, value: number) => Promise<void>> = {
  [DeviceParameter.DataTransferUnitSize]: setUnitSize,
  [DeviceParameter.FormatSectorSize]: (attachment, size) =>
    attachment.blockDevice.unit.run({ access: "exclusive", medium: "loaded" }, {}, (op) => selectBlockSize(op, size)),
  [DeviceParameter.MediaWriteFormat]: setWriteFormat,
  [DeviceParameter.DataCompression]: setCompression,
};

export const SetDeviceParameters: Handler = async (attachment, buffer) => {
  const { paramSelectMask, optionValue } = parametersBuffer.decode(buffer);
  const set = setters[paramSelectMask];
  if (!set)
    throw attachment.invalid(
      `ParamSelectMask must be exactly one of 1, 2, 4 and 8, not ${hex(paramSelectMask >>> 0, 8)}h`,
    );
  await set(attachment, optionValue >>> 0);
};
