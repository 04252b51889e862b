import type { CallOptions } from "../../devices/options.js";
import { means } from "../../scsi/refusals.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import { maskOf, NETWARE_SECTOR, type Attachment, type Handler } from "../attachment.js";
import { AccessFlag, deviceStatusBuffer, DriveType, NOT_APPLICABLE, saturated, UNKNOWN } from "../buffers.js";
import type { DeviceStatus } from "../fields.js";
import { fitGeometry } from "./geometry.js";

type Described = Partial<DeviceStatus> & { sectorSize: number };

const LARGEST_BLOCK_SHIFT = 7;

const opticalTypes: Record<number, number> = {
  [DeviceType.CdRom]: DriveType.CdRom,
  [DeviceType.Worm]: DriveType.Worm,
  [DeviceType.MagnetoOptical]: DriveType.MagnetoOptical,
};

/** The n for which `size` is 512 × 2^n, if there is one. */
export function sectorShift(size: number): number | undefined {
  const shift = Math.log2(size / NETWARE_SECTOR);
  return Number.isInteger(shift) && shift >= 0 ? shift : undefined;
}

/** `scale` is the number of transfer units in a block. */
async function shapeOf({ blockDevice: disk }: Attachment, blocks: number, scale: number) {
  const { heads = 0, sectorsPerTrack = 0 } = await disk.geometry();
  return fitGeometry(
    Math.floor(blocks * scale),
    { headCount: heads, sectorCount: sectorsPerTrack * scale },
    disk.identity.type === DeviceType.CdRom,
  );
}

/** A CD-ROM, a protected medium, or a write-once one with no room left. */
export async function isReadOnly(attachment: Attachment): Promise<boolean> {
  const { device } = attachment;
  if (device.identity.type === DeviceType.CdRom) return true;
  if (device.kind === "tape") return (await device.unit.query((op) => device.drive.settings.header(op))).writeProtected;
  if (device.kind !== "disk" && device.kind !== "optical") return true;
  if (await device.isWriteProtected()) return true;
  if (device.kind !== "optical" || device.identity.type !== DeviceType.Worm) return false;
  if (!(await device.hasBlankBlocks())) return true;
  // What lies past the last whole cylinder is no room to NetWare.
  const { blocks, blockSize } = await device.knownCapacity();
  const unit = attachment.unitSizeFor(blockSize);
  const usable = Math.ceil(((await shapeOf(attachment, blocks, blockSize / unit)).totalSize * unit) / blockSize);
  return usable < blocks && !(await device.hasBlankBefore(usable));
}

/** Undefined for a medium that needs a format, about which a caller has to be able to ask. */
export async function ifFormatted<T>(
  attachment: Attachment,
  describe: (attachment: Attachment) => Promise<T>,
  call: CallOptions,
): Promise<T | undefined> {
  try {
    await attachment.requireMedium(call);
    return await describe(attachment);
  } catch (error) {
    if (means(error, "unformatted")) return undefined;
    throw error;
  }
}

function describeUnformatted({ device }: Attachment): Described {
  const tape = { driveType: DriveType.Tape, driveTotalSize: UNKNOWN, driveParameters: NOT_APPLICABLE };
  return {
    sectorSize: 0,
    ...(device.kind === "tape" ? tape : { driveType: opticalTypes[device.identity.type] ?? DriveType.HardDisk }),
  };
}

async function describeTape({ tape }: Attachment): Promise<Described> {
  const sectorSize = sectorShift(await tape.unit.query((op) => tape.drive.settings.blockSize(op))) ?? 0;
  const capacity = await tape.capacity();
  const driveTotalSize = saturated(capacity && capacity.totalBytes / (NETWARE_SECTOR << sectorSize));
  return { driveType: DriveType.Tape, sectorSize, driveTotalSize, driveParameters: NOT_APPLICABLE };
}

async function describeBlockDevice(attachment: Attachment): Promise<Described> {
  const disk = attachment.blockDevice;
  const { type } = disk.identity;
  const { blocks, blockSize } = await disk.readCapacity();
  const unitSize = attachment.unitSizeFor(blockSize);
  const sectorSize = sectorShift(unitSize);
  if (sectorSize === undefined)
    throw attachment.unsupported(`blocks of ${blockSize} bytes cannot be given as 512 times a power of two`);
  const { totalSize, headCount, sectorCount, cylinderCount } = await shapeOf(attachment, blocks, blockSize / unitSize);
  return {
    driveType: opticalTypes[type] ?? DriveType.HardDisk,
    sectorSize,
    driveTotalSize: saturated(totalSize),
    headCount,
    sectorCount,
    cylinderCount,
  };
}

export const ReturnDeviceStatus: Handler = async (attachment, buffer, call) => {
  const { device, library, host } = attachment;
  if (device.kind === "changer" || device.kind === "other")
    throw attachment.unsupported("the specification has no drive type for this device");
  const drive =
    (await ifFormatted(attachment, device.kind === "tape" ? describeTape : describeBlockDevice, call)) ??
    describeUnformatted(attachment);
  const served = host.dialect === "3.11" ? undefined : library;
  const accessFlags = maskOf(
    [attachment.removable, AccessFlag.RemovableDevice],
    [await isReadOnly(attachment), AccessFlag.ReadOnlyDevice],
    [device.kind === "tape", AccessFlag.WriteSequential],
    [served && !served.isMagazine, AccessFlag.ChangerDevice],
    [served?.isMagazine, AccessFlag.MagazineDevice],
  );
  const sectorsPerCommand = device.maxTransferBytes / (NETWARE_SECTOR << drive.sectorSize);
  const blockSize = Math.max(0, Math.min(LARGEST_BLOCK_SHIFT, Math.floor(Math.log2(sectorsPerCommand))));
  // No SCSI command estimates a format, so EstFormatTime stays 0: undetermined.
  buffer.set(deviceStatusBuffer.encode(Object.assign(drive, { accessFlags, blockSize })));
};
