// What a driver says of its device: each field within its range, and no two at odds.
import { hex } from "../../base/bytes.js";
import {
  AccessFlag,
  CompressionFlag,
  ControlMask,
  DriveType,
  FunctionMask,
  MediaCartridge,
  NOT_APPLICABLE,
  saturated,
  UNKNOWN,
} from "../../netware/buffers.js";
import type * as Fields from "../../netware/fields.js";
import type { Dialect } from "../../netware/structures.js";
import { DriverClient, type DriverCheck, type Judge } from "./client.js";

const DEVICE_TYPES = [0, 1, 2, 4, 5, 7, 8, 9];
const MULTIPLE = 9;
/** Device Info's type for each of Device Status's. */
const TYPE_OF_DRIVE = [0, 5, 4, 1, 7];
const NO_DRIVE_TYPE = 0xff;
const LAST_CARTRIDGE = 0x0a;
const TAPE_CARTRIDGES: number[] = [
  MediaCartridge.HalfInchTape,
  MediaCartridge.QuarterInchTape,
  MediaCartridge.Tape8mm,
  MediaCartridge.Tape4mm,
  UNKNOWN,
];
/** From here on, a geometry may be too small for its disk. */
export const MOST_CYLINDERS = 0xfffe;
const BAD_BLOCK_PAGE = 4;

const allOf = (bits: Record<string, number>) => Object.values(bits).reduce((all, bit) => all | bit);

function requireWithin(judge: Judge, name: string, mask: number, bits: Record<string, number>): void {
  judge.require((mask & ~allOf(bits)) === 0, `${name} is ${hex(mask >>> 0)}h, with bits that are not defined`);
}

function checkStatus(judge: Judge, status: Fields.DeviceStatus, dialect: Dialect): void {
  const {
    driveType,
    accessFlags,
    driveParameters,
    driveTotalSize,
    sectorCount,
    headCount,
    cylinderCount,
    blockSize,
    sectorSize,
  } = status;
  const has = (flag: number) => (accessFlags & flag) !== 0;
  requireWithin(judge, "AccessFlags", accessFlags, AccessFlag);
  judge.require(driveType <= DriveType.MagnetoOptical, `DriveType is ${driveType}`);
  judge.require(blockSize <= 7, `BlockSize is ${blockSize}, and 7 is the most`);
  judge.require(
    dialect !== "3.11" || !has(AccessFlag.ChangerDevice | AccessFlag.MagazineDevice),
    "3.11 has no changer or magazine flag",
  );
  judge.require(driveType !== DriveType.CdRom || has(AccessFlag.ReadOnlyDevice), "a CD-ROM is not marked read-only");
  const isTape = driveType === DriveType.Tape;
  judge.require(!isTape || has(AccessFlag.WriteSequential), "a tape is not marked sequential");
  judge.require(
    (driveParameters === NOT_APPLICABLE) === has(AccessFlag.WriteSequential),
    `DriveParameters is ${driveParameters}, and -1 is for sequential devices alone`,
  );
  if (has(AccessFlag.WriteSequential)) return;
  judge.require(
    driveTotalSize >= 0,
    `DriveTotalSize is ${driveTotalSize}, which only a sequential device may leave open`,
  );
  judge.require(
    sectorSize === 0 || (driveType !== DriveType.HardDisk && driveType !== DriveType.MagnetoOptical),
    `SectorSize is ${sectorSize}, and NetWare volumes need 0`,
  );
  const cylinder = sectorCount * headCount;
  const spare = cylinder * cylinderCount - driveTotalSize;
  const fits =
    spare === 0 ||
    (has(AccessFlag.ReadOnlyDevice) && spare < cylinder && (spare > 0 || cylinderCount >= MOST_CYLINDERS));
  judge.require(
    fits,
    `DriveTotalSize is ${driveTotalSize}, and the geometry ${cylinderCount} × ${headCount} × ${sectorCount}`,
  );
}

function checkAbilities(judge: Judge, name: string, type: number, typeMask: number, abilities: Fields.Abilities): void {
  const {
    mediaCartridge,
    functionMask,
    controlMask,
    dataTransferUnitSize,
    maximumTransferSize,
    preferredUnitSize,
    capacityInUnitSize,
  } = abilities;
  judge.require(DEVICE_TYPES.includes(type), `${name} has the type ${type}`);
  judge.require(
    type === MULTIPLE || typeMask & (1 << type),
    `${name}'s type mask, ${hex(typeMask >>> 0)}h, lacks its own type, ${type}`,
  );
  judge.require(
    mediaCartridge === UNKNOWN || (mediaCartridge >= 0 && mediaCartridge <= LAST_CARTRIDGE),
    `${name} has the cartridge ${mediaCartridge}`,
  );
  requireWithin(judge, `${name}'s function mask`, functionMask, FunctionMask);
  requireWithin(judge, `${name}'s control mask`, controlMask, ControlMask);
  for (const [field, value] of Object.entries({ dataTransferUnitSize, maximumTransferSize, preferredUnitSize }))
    judge.require(value > 0 || value === UNKNOWN, `${name}'s ${field} is ${value}`);
  judge.require(capacityInUnitSize !== NOT_APPLICABLE, `${name}'s capacity is -1, and an unknown one is -2`);
}

async function checkSizes(client: DriverClient): Promise<void> {
  const { judge, scsi } = client;
  const status = await client.optional("ReturnDeviceStatus");
  if (status.driveType === DriveType.Tape) judge.skip("a tape has no fixed size");
  const sector = 512 << status.sectorSize;
  const slack = status.cylinderCount >= MOST_CYLINDERS ? Infinity : Math.max(1, status.headCount * status.sectorCount);
  const requireSize = (source: string, bytes: number) =>
    judge.require(
      status.driveTotalSize <= bytes / sector && bytes / sector - status.driveTotalSize < slack,
      `Device Status has ${status.driveTotalSize} sectors, and ${source} ${bytes / sector}`,
    );

  const device = scsi?.device.kind === "disk" || scsi?.device.kind === "optical" ? scsi.device : undefined;
  const bytes = (await device?.capacity())?.bytes;
  if (bytes !== undefined) requireSize("the medium", bytes);
  const { info, media } = await client.profile();
  for (const [name, { capacityInUnitSize: units = UNKNOWN, dataTransferUnitSize: unit = UNKNOWN } = {}] of [
    ["Device Info", info],
    ["Media Info", media],
  ] as const) {
    if (bytes !== undefined)
      judge.require(
        units === saturated(bytes / unit),
        `${name} has ${units} units of ${unit}, and the medium ${bytes} bytes`,
      );
    if (units >= 0 && unit > 0) requireSize(name, units * unit);
  }
  const writes = FunctionMask.RandomWrite | FunctionMask.RandomWriteOnce;
  const isProtected =
    (await device?.isWriteProtected()) || (media?.mediaFormatting === 0 && (media.functionMask & writes) === 0);
  judge.require(
    !isProtected || status.accessFlags & AccessFlag.ReadOnlyDevice,
    "the medium cannot be written, and Device Status does not say so",
  );
}

async function checkMapping(client: DriverClient): Promise<void> {
  const { judge, scsi } = client;
  const changer = (await client.call("ReturnChangerInfo")).fields;
  const positions = changer
    ? changer.drives + changer.slots + changer.mailSlots
    : 1 + (await client.optional("ReturnMagazineInfo")).slots;
  const { count, present } = await client.fields(changer ? "ReturnChangerMediaMapping" : "ReturnMagazineMediaMapping");
  judge.require(count === positions, `the mapping has ${count} entries for ${positions} positions`);
  if (scsi?.device.kind !== "changer") return;
  const { drives, slots, mailSlots } = await scsi.device.inventory({ serials: false });
  const position = [...drives, ...slots, ...mailSlots].findIndex(({ full }, index) => full !== present[index]);
  judge.require(position < 0, `the mapping and the inventory differ at position ${position}`);
}

export const descriptionChecks: DriverCheck[] = [
  {
    id: "netware.status",
    level: "read",
    kinds: ["disk", "optical", "tape"],
    async run(client) {
      // A buffer of zeros that came back untouched would pass for an unformatted disk.
      const status = await client.optional("ReturnDeviceStatus", { driveType: NO_DRIVE_TYPE });
      client.judge.require(status.driveType !== NO_DRIVE_TYPE, "the driver did not fill in DriveType");
      checkStatus(client.judge, status, client.netware.host.dialect);
    },
  },
  {
    id: "netware.info",
    level: "read",
    async run(client) {
      const { judge } = client;
      const info = await client.optional("ReturnDeviceInfo");
      const { status, media } = await client.profile();
      checkAbilities(judge, "Device Info", info.deviceType, info.deviceTypeMask, info);
      if (status) {
        judge.require(
          info.deviceTypeMask & (1 << (TYPE_OF_DRIVE[status.driveType] ?? 31)),
          `Device Status has the drive type ${status.driveType}, and Device Info the type ${info.deviceType}`,
        );
        const isFixed = !(status.accessFlags & AccessFlag.RemovableDevice);
        judge.require(
          !isFixed || !(info.controlMask & ControlMask.Eject),
          "the device is not removable, and its control mask promises Eject",
        );
        judge.require(
          isFixed || info.mediaCartridge !== MediaCartridge.Fixed,
          "the device is removable, and its cartridge is that of fixed media",
        );
      }
      if (!media) return;
      checkAbilities(judge, "Media Info", media.mediaType, media.mediaTypeMask, media);
      judge.require(
        media.mediaFormatting === 0 || media.mediaFormatting === 1,
        `media formatting is ${media.mediaFormatting}`,
      );
      judge.require(
        info.deviceTypeMask & (1 << media.mediaType),
        `the medium's type, ${media.mediaType}, is not in the device's mask`,
      );
      judge.require((media.functionMask & ~info.functionMask) === 0, "the medium has functions that the device lacks");
    },
  },
  { id: "netware.sizes", level: "read", kinds: ["disk", "optical"], run: checkSizes },
  {
    id: "netware.bad-blocks",
    level: "read",
    kinds: ["disk", "optical"],
    async run(client) {
      const page = async (beginningSequenceNumber: number, count: number) => {
        const { endingSequenceNumber: end, badBlocks } = await client.optional("ReturnBadBlockInfo", {
          beginningSequenceNumber,
          count,
        });
        client.judge.require(
          end >= beginningSequenceNumber && end <= beginningSequenceNumber + count,
          `with room for ${count} from ${beginningSequenceNumber}, the ending sequence number is ${end}`,
        );
        return badBlocks;
      };
      const together = await page(0, BAD_BLOCK_PAGE);
      client.judge.require(
        together.every(({ numberOfSectors }) => numberOfSectors > 0),
        "an entry has no sectors",
      );
      for (const [index, entry] of together.entries())
        client.judge.require(
          JSON.stringify(await page(index, 1)) === JSON.stringify([entry]),
          `entry ${index} differs when it is asked for alone`,
        );
    },
  },
  {
    id: "netware.tape-info",
    level: "read",
    kinds: ["tape"],
    async run(client) {
      const { judge, scsi } = client;
      const info = await client.optional("ReturnTapeDeviceInfo");
      const { minimumBlockSize: least, maximumBlockSize: most, dataCompression } = info;
      judge.require(
        TAPE_CARTRIDGES.includes(info.mediaCartridge),
        `the cartridge is ${info.mediaCartridge}, which is no tape's`,
      );
      judge.require(most === UNKNOWN || least <= most, `the block sizes are ${least} to ${most}`);
      judge.require((info.mediaWriteFormat & ~info.mediaReadFormat) === 0, "it writes a format that it does not read");
      requireWithin(judge, "the compression field", dataCompression, CompressionFlag);
      judge.require(
        dataCompression & CompressionFlag.DeviceSupportsCompression ||
          !(dataCompression & (CompressionFlag.CompressionModeSelectable | CompressionFlag.CompressionIsSelected)),
        "compression is selected or selectable, and not supported",
      );
      if (scsi?.device.kind !== "tape") return;
      const { min, max = UNKNOWN } = await scsi.device.blockLimits();
      judge.require(least === min && most === max, `it has ${least} to ${most}, and the drive says ${min} to ${max}`);
    },
  },
  { id: "netware.media-mapping", level: "read", kinds: ["changer"], run: checkMapping },
];
