import { cachingPage, errorRecoveryPage, formatPage, geometryPage } from "../../scsi/sbc/pages.js";
import { blockDescriptor, controlPage, exceptionsPage } from "../../scsi/spc/mode.js";
import { blockLimitsVpd, characteristicsVpd, provisioningVpd, VpdCode } from "../../scsi/spc/vpd.js";
import { MAX_TRANSFER_BLOCKS, MAX_UNMAP_BLOCKS, MAX_UNMAP_RANGES } from "./block-transfers.js";
import type { BlockUnit } from "./block-unit.js";
import { Condition, fail } from "./conditions.js";
import type { ModeModel, PageDefinition } from "./mode-pages.js";

export const HEADS = 16;
export const SECTORS_PER_TRACK = 128;

const FORMATTABLE_BLOCK_SIZES = [512, 1024, 2048, 4096];
const ROTATION_RATE = 7200;
const WRITE_PROTECTED = 0x80;
const SUPPORTS_DPO_AND_FUA = 0x10;

const errorRecovery: PageDefinition = {
  defaults: errorRecoveryPage.encode({ reallocateOnWrite: true, readRetries: 8, writeRetries: 8 }),
  changeable: errorRecoveryPage.encode({ readRetries: 0xff, writeRetries: 0xff }),
};
const caching: PageDefinition = {
  defaults: cachingPage.encode({ writeCache: true }),
  changeable: cachingPage.encode({ writeCache: true, readCacheDisabled: true }),
};
const control: PageDefinition = {
  defaults: controlPage.encode(),
  changeable: controlPage.encode({ descriptorSense: true, softwareWriteProtect: true }),
};

/** Exceptions are reported on request, in the log page. */
export const exceptions: PageDefinition = {
  defaults: exceptionsPage.encode({ reportingMethod: 6 }),
  changeable: exceptionsPage.encode({ disabled: true, reportingMethod: 0xf }),
};

/** Without their headers. */
export function blockVpdPages({ thin, description }: BlockUnit): Record<number, () => Uint8Array> {
  const unmapLimits = thin
    ? { maxUnmapBlocks: MAX_UNMAP_BLOCKS, maxUnmapRanges: MAX_UNMAP_RANGES, maxWriteSameBlocks: MAX_TRANSFER_BLOCKS }
    : {};
  const pages = {
    [VpdCode.BlockLimits]: () =>
      blockLimitsVpd
        .encode({ maxTransferBlocks: description.maxTransferBlocks ?? MAX_TRANSFER_BLOCKS, ...unmapLimits })
        .subarray(4),
    [VpdCode.Characteristics]: () =>
      characteristicsVpd.encode({ rotationRate: description.rotationRate ?? ROTATION_RATE }).subarray(4),
  };
  const provisioning = () =>
    provisioningVpd
      .encode({ hasUnmap: true, writeSame10Unmaps: true, writeSame16Unmaps: true, unmappedReadsZero: true, type: 2 })
      .subarray(4);
  return thin ? { ...pages, [VpdCode.Provisioning]: provisioning } : pages;
}

export function blockModeModel(unit: BlockUnit): ModeModel {
  const { type } = unit.description;

  function geometry(): PageDefinition[] {
    const state = unit.medium?.state;
    if (!state || type === "cdrom") return [];
    const cylinders = Math.min(0xffffff, Math.ceil(state.blocks / (HEADS * SECTORS_PER_TRACK)));
    return [
      {
        defaults: formatPage.encode({
          sectorsPerTrack: SECTORS_PER_TRACK,
          bytesPerSector: state.blockSize & 0xffff,
          interleave: state.interleave,
        }),
      },
      { defaults: geometryPage.encode({ cylinders, heads: HEADS, rotationRate: ROTATION_RATE }) },
    ];
  }

  return {
    pages: () => [
      errorRecovery,
      ...geometry(),
      ...(unit.has("sixByteTransfersOnly") ? [] : [caching]),
      control,
      exceptions,
    ],

    header() {
      const { blocks = 0, blockSize = 0 } = unit.medium?.state ?? {};
      return {
        deviceSpecific: (unit.writeProtected ? WRITE_PROTECTED : 0) | SUPPORTS_DPO_AND_FUA,
        descriptor: blockDescriptor.encode({
          diskBlocks: Math.min(blocks, 0xffffffff),
          blockSize: unit.drive.nextBlockSize ?? blockSize,
        }),
      };
    },

    select({ descriptor, deviceSpecific }) {
      if (deviceSpecific !== 0 && unit.has("strictModeSelect")) fail(Condition.invalidParameter);
      if (!descriptor) return;
      const { blockSize } = (unit.medium ?? fail(Condition.noMedium)).state;
      const canFormatTo = (type === "disk" || type === "mo") && FORMATTABLE_BLOCK_SIZES.includes(descriptor.blockSize);
      if (descriptor.blockSize !== blockSize && !canFormatTo) fail(Condition.invalidParameter);
      unit.drive.nextBlockSize = descriptor.blockSize === blockSize ? undefined : descriptor.blockSize;
    },
  };
}
