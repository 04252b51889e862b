import { spacedHex } from "../base/bytes.js";
import type { Disk } from "../devices/block/disk.js";
import type { Optical } from "../devices/block/optical.js";
import type { Tape } from "../devices/tape/tape.js";
import { DeviceType } from "../scsi/spc/inquiry.js";
import { reportDensitySupport } from "../scsi/ssc/commands.js";
import type { BlockDeviceDescription, TapeDescription } from "../simulator/description.js";
import { asked, describeUnit, type Survey } from "./unit.js";

const BLOCK_TYPES: Record<number, BlockDeviceDescription["type"]> = {
  [DeviceType.CdRom]: "cdrom",
  [DeviceType.Worm]: "worm",
  [DeviceType.MagnetoOptical]: "mo",
};
const MOST_DEFECTS = 10_000;

export async function describeBlockDevice(device: Disk | Optical, survey: Survey): Promise<BlockDeviceDescription> {
  const { call, note } = survey;
  const type = BLOCK_TYPES[device.identity.type] ?? "disk";
  const unit = {
    type,
    ...(await describeUnit(device, type, survey)),
    removable: (await device.inquiry(call)).removable,
  };
  if (type === "disk" && (unit.transport === "USB" || device.identity.vendor === "ATA"))
    note(device, "its SMART data, if it has any");
  const { ready, state } = await device.testUnitReady(call);
  const capacity = ready ? await asked(device.capacity(call)) : undefined;
  if (!capacity && state !== "noMedium")
    note(device, "its medium, which cannot be asked; the drive is empty in the rig");
  if (!capacity) return { ...unit, empty: true };
  const { blocks, blockSize, physicalBlockSize, protectionType } = capacity;
  if (protectionType) note(device, "its protection information; only the type is reported");
  if (
    physicalBlockSize === undefined &&
    type === "disk" &&
    blocks < 2 ** 32 &&
    !unit.lacks?.includes("READ CAPACITY(16)")
  )
    unit.lacks?.push("READ CAPACITY(16)");
  const bad = unit.transport === "USB" ? undefined : await asked(device.badBlocks(call));
  const isFew = (bad ?? []).reduce((sum, run) => sum + run.blocks, 0) <= MOST_DEFECTS;
  if (bad?.length)
    note(device, isFew ? "which defects are grown; all are listed as primary" : "its defect list, which is too long");
  const primary = isFew
    ? bad?.flatMap((run) => Array.from({ length: run.blocks }, (_, index) => run.lba + index))
    : undefined;
  const writeProtected = type !== "cdrom" && (await device.isWriteProtected(call));
  return {
    ...unit,
    blocks,
    blockSize,
    physicalBlockSize,
    protectionType,
    writeProtected,
    ...(primary?.length && { defects: { primary } }),
  };
}

export async function describeTape(tape: Tape, survey: Survey): Promise<TapeDescription> {
  const { call, note } = survey;
  const unit = await describeUnit(tape, "tape", survey);
  const { ready, density, writeProtected, worm, position } = await tape.status(call);
  const listed = (await asked(tape.densities(call)))?.filter(({ code }) => code > 0) ?? [];
  const report =
    listed.length > 0
      ? await tape.unit.query(
          (op) => op.fetch(reportDensitySupport, {}, Math.min(4096, tape.maxTransferBytes), spacedHex),
          call,
        )
      : undefined;
  // The simulator writes the last two.
  const codes = new Set(
    [...listed.filter(({ writable }) => !writable), ...listed.filter(({ writable }) => writable)].map(
      ({ code }) => code,
    ),
  );
  if (density) codes.add(density);
  if (listed.filter(({ writable }) => writable).length > 2) note(tape, "that it writes more than two densities");
  if (ready && !density) unit.quirks.push("zeroDensity");
  if (ready && position?.block === undefined) unit.quirks.push("noPosition");
  const capacity = ready ? await asked(tape.capacity(call)) : undefined;
  if (ready) note(tape, "its cartridge's contents, position and memory; the cartridge is blank in the rig");
  const limits = await asked(tape.blockLimits(call));
  const fixedBlockSize = (await asked(tape.unit.query((op) => tape.drive.settings.blockSize(op), call))) || undefined;
  const partitions = (await asked(tape.partitions(call)))?.maxCount ?? 1;
  if (partitions > 2) note(tape, `that it can make ${partitions} partitions; the rig's drive makes two`);
  return {
    type: "tape",
    ...unit,
    blockLimits: limits && { min: limits.min, max: limits.max ?? 0 },
    fixedBlockSize,
    densities: codes.size > 0 ? [...codes] : undefined,
    densityReport: report,
    maxPartitions: Math.min(2, partitions),
    ...(ready ? { density, writeProtected, worm, capacityBytes: capacity?.totalBytes || undefined } : { empty: true }),
  };
}
