import { bit, bits, layout, u16, u24, u32, u64, u8 } from "../layout.js";
import { modePage } from "../spc/mode.js";

/** SBC-3 Read-Write Error Recovery mode page. */
export const errorRecoveryPage = modePage("Read-Write Error Recovery", 0x01, 12, {
  reallocateOnWrite: bit(2, 7),
  reallocateOnRead: bit(2, 6),
  transferBlock: bit(2, 5),
  readContinuous: bit(2, 4),
  earlyRecovery: bit(2, 3),
  postErrors: bit(2, 2),
  stopOnError: bit(2, 1),
  correctionDisabled: bit(2, 0),
  readRetries: u8(3),
  writeRetries: u8(8),
  recoveryLimitMs: u16(10),
});

/** SBC-1 Format Device mode page. */
export const formatPage = modePage("Format Device", 0x03, 24, {
  spareSectorsPerZone: u16(4),
  spareTracksPerZone: u16(6),
  sectorsPerTrack: u16(10),
  bytesPerSector: u16(12),
  interleave: u16(14),
  trackSkew: u16(16),
  cylinderSkew: u16(18),
});

/** SBC-1 Rigid Disk Geometry mode page. */
export const geometryPage = modePage("Rigid Disk Geometry", 0x04, 24, {
  cylinders: u24(2),
  heads: u8(5),
  rotationRate: u16(20),
});

/** SBC-1 Flexible Disk mode page. */
export const flexibleDiskPage = modePage("Flexible Disk", 0x05, 32, {
  heads: u8(4),
  sectorsPerTrack: u8(5),
  bytesPerSector: u16(6),
  cylinders: u16(8),
});

/** SBC-3 Caching mode page. */
export const cachingPage = modePage("Caching", 0x08, 20, {
  writeCache: bit(2, 2),
  readCacheDisabled: bit(2, 0),
  initiatorControl: bit(2, 7),
  abortPrefetch: bit(2, 6),
  discontinuity: bit(2, 4),
  prefetchMultiplied: bit(2, 1),
  readRetention: bits(3, 7, 4),
  writeRetention: bits(3, 3, 0),
  noPrefetchAboveBlocks: u16(4),
  minPrefetchBlocks: u16(6),
  maxPrefetchBlocks: u16(8),
  prefetchCeilingBlocks: u16(10),
  forceSequentialWrite: bit(12, 7),
  readAheadDisabled: bit(12, 5),
  nonVolatileCacheDisabled: bit(12, 0),
  segments: u8(13),
  segmentBytes: u16(14),
});

/** SBC-3 FORMAT UNIT short parameter list header. */
export const formatHeader = layout("FORMAT UNIT parameters", 4, {
  protectionUsage: bits(0, 2, 0),
  immediate: bit(1, 1),
  defectListLength: u16(2),
});

/** @internal SBC-3's FMTPINFO and PROTECTION FIELD USAGE, by protection type. */
export const PROTECTION_FIELDS = [
  { protectionInfo: 0b00, protectionUsage: 0 },
  { protectionInfo: 0b10, protectionUsage: 0 },
  { protectionInfo: 0b11, protectionUsage: 0 },
  { protectionInfo: 0b11, protectionUsage: 1 },
] as const;

/** SBC-3 UNMAP block descriptor. They follow a header of 8 bytes. */
export const unmapDescriptor = layout("UNMAP block descriptor", 16, { lba: u64(0), blocks: u32(8) });

/** SBC-1 MEDIUM SCAN parameter list. With 0 blocks to scan, it goes on to the end of the medium. */
export const scanParameters = layout("MEDIUM SCAN parameters", 8, { wanted: u32(0), blocks: u32(4) });

/** SBC-3 Verify Error Recovery mode page. */
export const verifyRecoveryPage = modePage("Verify Error Recovery", 0x07, 12, {
  earlyRecovery: bit(2, 3),
  postErrors: bit(2, 2),
  stopOnError: bit(2, 1),
  correctionDisabled: bit(2, 0),
  verifyRetries: u8(3),
  recoveryLimitMs: u16(10),
});

/** SBC-3 Background Control mode page. */
export const backgroundPage = modePage(
  "Background Control",
  0x1c,
  16,
  {
    suspendWhenLogFull: bit(4, 2),
    logOnlyInterventions: bit(4, 1),
    mediumScan: bit(4, 0),
    preScan: bit(5, 0),
    scanIntervalHours: u16(6),
    preScanLimitHours: u16(8),
    minIdleMs: u16(10),
    maxSuspendMs: u16(12),
  },
  0x01,
);

/** SBC-3 SANITIZE overwrite parameter list, with a pattern of four zero bytes. */
export const overwriteParameters = layout("SANITIZE parameters", 8, { passes: bits(0, 4, 0), patternLength: u16(2) });
