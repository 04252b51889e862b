import { requireInteger } from "../base/errors.js";
import { layout, u8, type Field } from "../scsi/layout.js";

/** The specification's two markers. They read back as negative numbers; every other LONG is unsigned. */
export const NOT_APPLICABLE = -1;
export const UNKNOWN = -2;

const LARGEST_LONG = 0xfffffffd;

export const saturated = (value: number | undefined): number =>
  value === undefined ? UNKNOWN : Math.min(Math.floor(value), LARGEST_LONG);

// NetWare ran on Intel, so unlike SCSI it is little-endian. A Buffer or a DataView over so few bytes would cost more than they do.
function readLittleEndian(bytes: Uint8Array, offset: number, size: number): number {
  let value = 0;
  for (let index = offset + size - 1; index >= offset; index--) value = (value << 8) | (bytes[index] ?? 0);
  return value >>> 0;
}

function writeLittleEndian(bytes: Uint8Array, offset: number, size: number, value: number): void {
  for (let index = 0; index < size; index++) bytes[offset + index] = value >>> (8 * index);
}

export const long = (offset: number): Field<number> => ({
  end: offset + 4,
  read(bytes, base = 0) {
    const value = readLittleEndian(bytes, base + offset, 4);
    return value > LARGEST_LONG ? value | 0 : value;
  },
  write: (bytes, value, name) => writeLittleEndian(bytes, offset, 4, requireInteger(name, value, UNKNOWN, 0xffffffff)),
});

const word = (offset: number): Field<number> => ({
  end: offset + 2,
  read: (bytes, base = 0) => readLittleEndian(bytes, base + offset, 2),
  write: (bytes, value, name) => writeLittleEndian(bytes, offset, 2, requireInteger(name, value, 0, 0xffff)),
});

export const AccessFlag = {
  RemovableDevice: 0x01,
  ReadOnlyDevice: 0x02,
  WriteSequential: 0x04,
  ChangerDevice: 0x10,
  MagazineDevice: 0x20,
} as const;

export const DriveType = { HardDisk: 0, CdRom: 1, Worm: 2, Tape: 3, MagnetoOptical: 4 } as const;

export const VerifyMode = { Off: 0, Hardware: 1, Software: 2, Query: 3 } as const;

export const IdentifyMode = { Start: 0, Stop: 1, Once: 2, Query: 3 } as const;

export const MediaCartridge = { Fixed: 0, HalfInchTape: 5, QuarterInchTape: 6, Tape8mm: 7, Tape4mm: 8 } as const;

export const FunctionMask = {
  RandomRead: 0x0001,
  RandomWrite: 0x0002,
  RandomWriteOnce: 0x0004,
  SequentialRead: 0x0008,
  SequentialWrite: 0x0010,
  ResetEndOfMedia: 0x0020,
  SingleFileMarks: 0x0040,
  ConsecutiveFileMarks: 0x0080,
  SingleSetMarks: 0x0100,
  ConsecutiveSetMarks: 0x0200,
  RelativeDataBlocks: 0x0400,
  AbsoluteDataBlocks: 0x0800,
  SequentialPartitionOperations: 0x1000,
  PhysicalMediaOperations: 0x2000,
  RandomErase: 0x4000,
} as const;

export const ControlMask = {
  ActivateDeactivate: 0x01,
  MountDismount: 0x02,
  SelectUnselect: 0x04,
  LockUnlock: 0x08,
  Eject: 0x10,
  MoveMedia: 0x20,
  MagazineSupport: 0x40,
  ChangerSupport: 0x80,
} as const;

export const DeviceParameter = {
  DataTransferUnitSize: 0x1,
  FormatSectorSize: 0x2,
  MediaWriteFormat: 0x4,
  DataCompression: 0x8,
} as const;

export const CompressionFlag = {
  DeviceSupportsCompression: 0x001,
  CompressionModeSelectable: 0x002,
  DecompressionIsIndependent: 0x004,
  CompressionIsSelected: 0x100,
  DecompressionIsSelected: 0x200,
} as const;

export const ChangerOperation = { Move: 0, OpenMailSlot: 1, CloseMailSlot: 2 } as const;

/** The same field with `layouts: "novell"`. */
export const NovellChangerOperation = { Move: 0, Preload: 1, Eject: 2 } as const;

/** 0.2, where a caller passes the LONG as a buffer. */
export const interleaveBuffer = layout("Format Device", 4, { interleave: long(0) });

/** 0.3 and 0.4. */
export const modeBuffer = layout("mode", 4, { mode: long(0) });

/** 0.5 bbinfostruct, and each bbstruct after it. */
export const badBlockHeader = layout("bbinfostruct", 12, {
  badBlockCount: long(0),
  beginningSequenceNumber: long(4),
  endingSequenceNumber: long(8),
});
export const badBlockEntry = layout("bbstruct", 8, { physicalSectorNumber: long(0), numberOfSectors: long(4) });

/** 0.6. DriveParameters and DriveSizes are also given by their parts. */
export const deviceStatusBuffer = layout("device status", 48, {
  driveTotalSize: long(8),
  driveParameters: long(12),
  sectorCount: u8(12),
  headCount: u8(13),
  cylinderCount: word(14),
  accessFlags: u8(16),
  driveType: u8(17),
  blockSize: u8(18),
  sectorSize: u8(19),
  estFormatTime: long(20),
});

const abilities = {
  mediaCartridge: long(8),
  functionMask: long(12),
  controlMask: long(16),
  dataTransferUnitSize: long(20),
  maximumTransferSize: long(24),
  capacityInUnitSize: long(28),
  preferredUnitSize: long(32),
};

/** 1.0. */
export const deviceInfoBuffer = layout("device info", 100, {
  deviceType: long(0),
  deviceTypeMask: long(4),
  ...abilities,
});

/** 1.1. */
export const mediaInfoBuffer = layout("media info", 104, {
  mediaType: long(0),
  mediaTypeMask: long(4),
  ...abilities,
  mediaFormatting: long(36),
});

/** 1.2. */
export const parametersBuffer = layout("device parameters", 72, { paramSelectMask: long(0), optionValue: long(4) });

/** 1.3. */
export const tapeInfoBuffer = layout("tape device info", 100, {
  absolutePositionBufferSize: long(0),
  mediaCartridge: long(4),
  mediaWriteFormat: long(8),
  mediaReadFormat: long(12),
  minimumBlockSize: long(16),
  maximumBlockSize: long(20),
  maximumPartitions: long(24),
  maximumPartitionSize: long(28),
  dataCompression: long(32),
});

// The specification breaks off before the buffers below. Their layouts are this project's own.

/** 2.0. */
export const magazineInfoBuffer = layout("magazine info", 36, { slots: long(0) });

/** 2.2, 3.1 and 3.2 start with this. Bytes or LONGs follow. */
export const mappingHeader = layout("mapping", 4, { count: long(0) });

/** 2.3 and 2.4. */
export const slotBuffer = layout("slot", 4, { slot: long(0) });

/** 3.0. */
export const changerInfoBuffer = layout("changer info", 44, { drives: long(0), slots: long(4), mailSlots: long(8) });

/** 3.3. */
export const changerCommandBuffer = layout("changer command", 12, {
  operation: long(0),
  source: long(4),
  destination: long(8),
});

/** 3.3, as Novell's NWPA manual has it. */
export const novellChangerCommandBuffer = layout("changer command", 12, {
  source: long(0),
  destination: long(4),
  operation: long(8),
});
