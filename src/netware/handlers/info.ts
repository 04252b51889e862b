import { tolerate } from "../../base/errors.js";
import { readModePage } from "../../devices/modes.js";
import { isNoMedium, means, optional } from "../../scsi/refusals.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import { compressionPage, configurationPage } from "../../scsi/ssc/pages.js";
import { maskOf, type Attachment, type Handler } from "../attachment.js";
import {
  CompressionFlag,
  ControlMask,
  deviceInfoBuffer,
  FunctionMask,
  MediaCartridge,
  mediaInfoBuffer,
  saturated,
  tapeInfoBuffer,
  UNKNOWN,
} from "../buffers.js";
import { ifFormatted, isReadOnly } from "./status.js";
import { tapeFormats } from "./tape-formats.js";

const WRITING = FunctionMask.RandomWrite | FunctionMask.RandomWriteOnce | FunctionMask.SequentialWrite;
const SHORT_POSITION_BYTES = 4;
const NO_SIZES = {
  dataTransferUnitSize: UNKNOWN,
  maximumTransferSize: UNKNOWN,
  capacityInUnitSize: UNKNOWN,
  preferredUnitSize: UNKNOWN,
};

/** NetWare numbers its device types as SCSI does. */
function netWareType(attachment: Attachment): number {
  const { kind, identity } = attachment.device;
  if (kind === "disk") return DeviceType.Disk;
  if (kind === "other" && identity.type !== DeviceType.Printer)
    throw attachment.unsupported("the specification has no device type for this device");
  return identity.type;
}

async function functionMask({ device, removable }: Attachment): Promise<number> {
  const { type } = device.identity;
  if (device.kind === "changer" || device.kind === "other") return 0;
  if (device.kind !== "tape") {
    return maskOf(
      [true, FunctionMask.RandomRead],
      [type !== DeviceType.CdRom, type === DeviceType.Worm ? FunctionMask.RandomWriteOnce : FunctionMask.RandomWrite],
      [removable, FunctionMask.PhysicalMediaOperations],
    );
  }
  const {
    SequentialRead,
    SequentialWrite,
    ResetEndOfMedia,
    SingleFileMarks,
    ConsecutiveFileMarks,
    RelativeDataBlocks,
    PhysicalMediaOperations,
  } = FunctionMask;
  const configuration = await device.unit.query((op) => readModePage(op, configurationPage));
  return maskOf(
    [
      true,
      SequentialRead |
        SequentialWrite |
        ResetEndOfMedia |
        SingleFileMarks |
        ConsecutiveFileMarks |
        RelativeDataBlocks |
        PhysicalMediaOperations,
    ],
    [configuration?.reportsSetmarks, FunctionMask.SingleSetMarks],
    [configuration?.reportsBlockIds, FunctionMask.AbsoluteDataBlocks],
    [(await device.partitions()).maxCount > 1, FunctionMask.SequentialPartitionOperations],
  );
}

function controlMask({ removable, library, host }: Attachment): number {
  const served = host.dialect === "3.11" ? undefined : library;
  return maskOf(
    [true, ControlMask.ActivateDeactivate | ControlMask.MountDismount],
    [removable, ControlMask.LockUnlock],
    [removable && !library, ControlMask.Eject],
    [served?.isMagazine, ControlMask.SelectUnselect | ControlMask.MagazineSupport],
    [served && !served.isMagazine, ControlMask.MoveMedia | ControlMask.ChangerSupport],
  );
}

async function abilities(attachment: Attachment) {
  const { device, removable } = attachment;
  const mediaCartridge =
    device.kind === "tape" ? (await tapeFormats(device)).mediaCartridge : removable ? UNKNOWN : MediaCartridge.Fixed;
  return { mediaCartridge, functionMask: await functionMask(attachment), controlMask: controlMask(attachment) };
}

/** A tape in variable block mode has no unit to count in. */
async function sizes(attachment: Attachment) {
  const { device } = attachment;
  if (device.kind === "changer" || device.kind === "other") return NO_SIZES;
  const { blockSize, bytes } =
    device.kind === "tape"
      ? {
          blockSize: await device.unit.query((op) => device.drive.settings.blockSize(op)),
          bytes: (await device.capacity())?.totalBytes,
        }
      : await device.readCapacity();
  return sizesOf(attachment, blockSize, bytes);
}

/** A tape drive keeps its block size while it is empty. */
async function sizesWhenEmpty(attachment: Attachment) {
  const { device } = attachment;
  if (device.kind !== "tape") return NO_SIZES;
  const asked = device.unit.query((op) => device.drive.settings.blockSize(op));
  const blockSize = (await tolerate(asked, (error) => device.unit.outcomeOf(error).state !== undefined)) ?? 0;
  return sizesOf(attachment, blockSize, undefined);
}

function sizesOf(attachment: Attachment, blockSize: number, bytes: number | undefined) {
  if (blockSize === 0) return NO_SIZES;
  const unit = attachment.unitSizeFor(blockSize);
  return {
    dataTransferUnitSize: unit,
    maximumTransferSize: saturated(attachment.device.maxTransferBytes / unit),
    capacityInUnitSize: saturated(bytes === undefined ? undefined : bytes / unit),
    preferredUnitSize: blockSize,
  };
}

/** A drive is described with or without a usable medium, and one that was ready a moment ago may have none now. */
async function ifLoaded<T>({ device }: Attachment, ask: () => Promise<T>): Promise<T | undefined> {
  if (!(await device.testUnitReady()).ready) return undefined;
  try {
    return await ask();
  } catch (error) {
    if (isNoMedium(error) || means(error, "unformatted")) return undefined;
    throw error;
  }
}

export const ReturnDeviceInfo: Handler = async (attachment, buffer) => {
  const deviceType = netWareType(attachment);
  const measured = await ifLoaded(attachment, () => sizes(attachment));
  const known = { ...(await abilities(attachment)), ...(measured ?? (await sizesWhenEmpty(attachment))) };
  buffer.set(deviceInfoBuffer.encode({ deviceType, deviceTypeMask: 1 << deviceType, ...known }));
};

export const ReturnMediaInfo: Handler = async (attachment, buffer, call) => {
  const mediaType = netWareType(attachment);
  if (attachment.device.kind === "changer") throw attachment.unsupported("a changer has no medium of its own");
  const measured = await ifFormatted(attachment, sizes, call);
  const drive = await abilities(attachment);
  buffer.set(
    mediaInfoBuffer.encode({
      mediaType,
      mediaTypeMask: 1 << mediaType,
      mediaCartridge: drive.mediaCartridge,
      functionMask: measured && (await isReadOnly(attachment)) ? drive.functionMask & ~WRITING : drive.functionMask,
      controlMask: drive.controlMask & ~(ControlMask.MagazineSupport | ControlMask.ChangerSupport),
      ...(measured ?? NO_SIZES),
      mediaFormatting: measured ? 0 : 1,
    }),
  );
};

export const ReturnTapeDeviceInfo: Handler = async (attachment, buffer) => {
  const { tape } = attachment;
  const [loaded] = (await ifLoaded(attachment, () => optional(tape.densities({ loaded: true })))) ?? [];
  const { min, max } = await tape.blockLimits();
  const { supported, enabled, decompressionEnabled } = await tape.compression();
  const changeable = await tape.unit.query((op) => readModePage(op, compressionPage, { values: "changeable" }));
  buffer.set(
    tapeInfoBuffer.encode({
      absolutePositionBufferSize: (await tape.unit.query((op) => readModePage(op, configurationPage)))?.reportsBlockIds
        ? SHORT_POSITION_BYTES
        : 0,
      ...(await tapeFormats(tape)),
      minimumBlockSize: min,
      maximumBlockSize: saturated(max),
      maximumPartitions: (await tape.partitions()).maxCount,
      maximumPartitionSize: saturated(loaded?.capacityMegabytes || undefined),
      dataCompression: maskOf(
        [supported, CompressionFlag.DeviceSupportsCompression],
        [supported && changeable?.enabled !== false, CompressionFlag.CompressionModeSelectable],
        [supported && changeable?.decompressionEnabled, CompressionFlag.DecompressionIsIndependent],
        [enabled, CompressionFlag.CompressionIsSelected],
        [decompressionEnabled, CompressionFlag.DecompressionIsSelected],
      ),
    }),
  );
};
