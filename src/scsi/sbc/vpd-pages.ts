// SBC-4's VPD pages, and ZBC's.
import { bit, bits, u16, u32, u8 } from "../layout.js";
import { big, choice, listOf, mapped, unless, type VpdTable } from "../named.js";
import { designatorsAt } from "../spc/vpd.js";

const ROTATION = u16(4);

export const BLOCK_VPD: Record<number, VpdTable> = {
  0xb0: {
    name: "Block Limits",
    fields: {
      writeSameNeedsCount: bit(4, 0),
      maxCompareAndWriteBlocks: u8(5),
      optimalTransferGranularityBlocks: u16(6),
      maxTransferBlocks: u32(8),
      optimalTransferBlocks: u32(12),
      maxPrefetchBlocks: u32(16),
      maxUnmapBlocks: u32(20),
      maxUnmapRanges: u32(24),
      optimalUnmapGranularityBlocks: u32(28),
      unmapAlignmentBlocks: mapped(u32(32), (value) => (value >= 2 ** 31 ? value - 2 ** 31 : undefined)),
      maxWriteSameBlocks: big(36, 8),
      maxAtomicTransferBlocks: u32(44),
      atomicAlignmentBlocks: u32(48),
      atomicGranularityBlocks: u32(52),
      maxAtomicWithBoundaryBlocks: u32(56),
      maxAtomicBoundaryBlocks: u32(60),
    },
  },
  0xb1: {
    name: "Block Device Characteristics",
    fields: {
      solidState: mapped(ROTATION, (rate) => (rate === 0 ? undefined : rate === 1)),
      rotationRpm: mapped(ROTATION, (rate) => (rate > 0x400 && rate < 0xffff ? rate : undefined)),
      productType: u8(6),
      formFactor: choice(bits(7, 3, 0), [
        "not reported",
        "5.25 inch",
        "3.5 inch",
        "2.5 inch",
        "1.8 inch",
        "less than 1.8 inch",
      ]),
      zoned: choice(bits(8, 5, 4), ["not reported", "host aware", "device managed"]),
      forceUnitAccessAsSbc3: bit(8, 1),
      verifiesUnmappedBlocks: bit(8, 0),
      depopulationSeconds: u32(12),
    },
  },
  0xb2: {
    name: "Logical Block Provisioning",
    fields: {
      thresholdExponent: u8(4),
      unmap: bit(5, 7),
      writeSame16Unmaps: bit(5, 6),
      writeSame10Unmaps: bit(5, 5),
      unmappedReadsZero: bit(5, 2),
      anchoring: bit(5, 1),
      minimumPercent: bits(6, 7, 3),
      provisioning: choice(bits(6, 2, 0), ["full", "resource", "thin"]),
      thresholdPercent: u8(7),
      provisioningGroup: designatorsAt(8),
    },
  },
  0xb3: { name: "Referrals", fields: { segmentBlocks: u32(8), segmentMultiplier: u32(12) } },
  0xb4: {
    name: "Supported Block Lengths and Protection Types",
    fields: {
      formats: listOf(4, 8, {
        blockBytes: u32(0),
        type3: bit(5, 3),
        type2: bit(5, 2),
        type1: bit(5, 1),
        type0: bit(5, 0),
      }),
    },
  },
  0xb5: {
    name: "Block Device Characteristics Extension",
    fields: {
      utilizationType: choice(u8(5), { 1: "writes and reads combined", 2: "writes only", 3: "writes and reads apart" }),
      utilizationUnit: choice(u8(6), { 2: "MB", 3: "GB", 4: "TB", 5: "PB", 6: "EB" }),
      utilizationInterval: choice(u8(7), { 0xa: "day", 0xe: "year" }),
      utilizationB: u32(8),
      utilizationA: u32(12),
    },
  },
  0xb6: {
    name: "Zoned Block Device Characteristics",
    fields: {
      unrestrictedReads: bit(4, 0),
      optimalOpenZones: unless(0xffffffff, u32(8)),
      optimalNonSequentialZones: unless(0xffffffff, u32(12)),
      maxOpenZones: unless(0xffffffff, u32(16)),
    },
  },
  0xb7: {
    name: "Block Limits Extension",
    fields: {
      maxStreams: u16(6),
      optimalStreamWriteBlocks: u16(8),
      streamGranularity: u32(10),
      maxScatteredRangeBlocks: u32(16),
      maxScatteredRanges: u16(22),
      maxScatteredBlocks: u32(24),
    },
  },
  0xb9: {
    name: "Concurrent Positioning Ranges",
    fields: { ranges: listOf(64, 32, { number: u8(0), storageElements: u8(1), lba: big(8, 8), blocks: big(16, 8) }) },
  },
};
