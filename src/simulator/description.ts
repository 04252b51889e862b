import type { Quirk } from "./quirk-names.js";

/** How long motion takes on the rig's clock, in milliseconds. */
export interface Timing {
  move?: number;
  inventory?: number;
  /** From a tape's arrival until the drive is ready. */
  load?: number;
  /** Rewinding, spacing, locating and unloading. */
  position?: number;
  format?: number;
  longErase?: number;
  /** A short one. A long one takes thirty times as long. */
  selfTest?: number;
  /** Each READ or WRITE of a disk; none unless given. */
  transfer?: number;
  /** A read of one of the `slow` blocks. */
  slowRead?: number;
}

/** What a device reports of itself. */
export interface HealthDescription {
  temperature?: number;
  failurePredicted?: boolean;
  /** TapeAlert flags to raise, from 1 to 64. */
  alerts?: number[];
  powerOnHours?: number;
  /** A disk's self-tests fail, though every block can be read. */
  selfTestFails?: boolean;
}

export interface UnitDescription {
  /** As it starts out. */
  health?: HealthDescription;
  vendor?: string;
  product?: string;
  revision?: string;
  serial?: string;
  quirks?: Quirk[];
  timing?: Timing;
  /** The most that the simulated adapter carries in one command. */
  maxTransferBytes?: number;
  /** What `info` shows as the transport. */
  transport?: string;
  /** Commands that it refuses, by name. */
  lacks?: string[];
  /** Standard INQUIRY data, in hex. The identity settings are written over it. */
  inquiry?: string;
  /** In place of its own VPD pages: each one's body in hex, by its code in hex. */
  vpd?: Record<string, string>;
  /** In place of its own mode pages: each in hex, with its header. */
  modePages?: string[];
  /** Of its log pages, it has only these. */
  logPages?: number[];
}

export interface TrackDescription {
  type: "data" | "audio";
  /** Without the gaps, which are added as on a real disc. */
  blocks: number;
  /** That of the track before it, unless given. */
  session?: number;
  /** It was written track at once, so two unreadable blocks follow it. */
  runOut?: boolean;
}

export interface BlockMediumDescription {
  /** A file of plain blocks, relative to the rig file. It is never changed. */
  image?: string;
  blocks?: number;
  /** Of a CD, in place of `blocks`. By default it has one data track. */
  tracks?: TrackDescription[];
  blockSize?: number;
  writeProtected?: boolean;
  /** False for a medium that needs a format before use. */
  formatted?: boolean;
  /** Block addresses. Listed defects have been replaced and read well. */
  defects?: { primary?: number[]; grown?: number[] };
  /** Blocks that give a medium error until they are written. */
  unreadable?: number[];
  /** Faults for which the drive reports no failure, by block address. */
  faults?: {
    /** Read with a recovered error, 1/18/05. */
    weak?: number[];
    /** Their reads take `timing.slowRead`. */
    slow?: number[];
    flipsBit?: number[];
    dropsWrites?: number[];
    misdirectsWrites?: { from: number; to: number }[];
    /** The medium has only this many blocks, and higher addresses wrap. */
    realBlocks?: number;
  };
}

export interface TapeMediumDescription {
  /** A tape image, relative to the rig file. It is never changed. */
  image?: string;
  /** In place of `image`: one for each of two partitions. */
  images?: string[];
  /** Positions in partition 0, counting records and filemarks from 0. A record there reads with 3/11/00, even if rewritten. */
  unreadableRecords?: number[];
  capacityBytes?: number;
  /** The room left when early warning begins. */
  earlyWarningBytes?: number;
  density?: number;
  writeProtected?: boolean;
  worm?: boolean;
  cleaning?: boolean;
  /** How often a cleaning cartridge can be used; 50 unless given. */
  cleanings?: number;
}

/** A removable medium. Its data belongs to its `id`, which is its bar code unless given. */
export interface MediumDescription extends BlockMediumDescription, TapeMediumDescription {
  id?: string;
  barcode?: string;
}

/** A disk or an optical drive, with the medium it starts with. */
export interface BlockDeviceDescription extends UnitDescription, BlockMediumDescription {
  type: "disk" | "cdrom" | "worm" | "mo";
  /** The longest read, write or verify that it takes, as its Block Limits page says; 65,535 unless given. */
  maxTransferBlocks?: number;
  /** Only a disk can be fixed, and is by default. */
  removable?: boolean;
  empty?: boolean;
  /** The defect list formats it supports; it answers any other with the first. */
  defectFormats?: number[];
  /** Of a disk. `sata` and `usb` are ATA drives behind a translator, and `raid` is a volume with no log pages. */
  bus?: "sas" | "sata" | "usb" | "raid";
  /** Of a disk's port, as 16 hex digits. A disk in an enclosure's bay gets one unless it is given. */
  sasAddress?: string;
  /** In revolutions a minute; 1 for solid state. */
  rotationRate?: number;
  physicalBlockSize?: number;
  /** It is only reported: no protection information is kept. */
  protectionType?: number;
}

/** A tape drive, with the cartridge it starts with. */
export interface TapeDescription extends UnitDescription, TapeMediumDescription {
  type: "tape";
  empty?: boolean;
  barcode?: string;
  /** Density codes, oldest first. It reads all of them and writes the last two. */
  densities?: number[];
  /** Whether the drive can compress. */
  compression?: boolean;
  maxPartitions?: number;
  /** Whether it can encrypt; true unless given. */
  encryption?: boolean;
  /** A `max` of 0 is reported as not specified. */
  blockLimits?: { min: number; max: number };
  /** The block size that it starts with; variable unless given. */
  fixedBlockSize?: number;
  /** Its answer to REPORT DENSITY SUPPORT, in hex. */
  densityReport?: string;
}

export type DriveDescription = BlockDeviceDescription | TapeDescription;

/** An autoloader has one drive, and all its slots are in a magazine that can be taken out. */
export interface ChangerDescription extends UnitDescription {
  type: "library" | "autoloader";
  /** A number of tape drives, or each drive's description. They start empty. */
  drives?: number | DriveDescription[];
  slots?: number;
  mailSlots?: number;
  /** Slots count from 1, and mail slots follow them. A cartridge with no `slot` takes the next free one, unless it starts in a `drive`. `from` is the slot it was last in. */
  cartridges?: (MediumDescription & { slot?: number; drive?: number; from?: number; imported?: boolean })[];
  /** The first element address of each type. */
  addresses?: { transport?: number; slot?: number; mailSlot?: number; drive?: number };
}

/** An SES enclosure. Its one temperature sensor reads `health.temperature`. */
export interface EnclosureDescription extends UnitDescription {
  type: "enclosure";
  /** From bay 0 on: the name of one of the rig's disks, or null for an empty bay. */
  bays: (string | null)[];
  /** Two that work, unless given. */
  fans?: ("ok" | "failed")[];
  supplies?: ("ok" | "failed")[];
}

export type DeviceDescription = DriveDescription | ChangerDescription | EnclosureDescription;

export interface RigDescription {
  /** The format's version. A file must state it. */
  version?: 1;
  /** `real` makes motion take its time on the wall clock. */
  clock?: "instant" | "real";
  /** A seed. Devices then pass through the transient states that real ones do, each for a few commands. */
  realistic?: number;
  /** By name. The drives of a changer named `lib` are `lib.drive0` and so on. */
  devices: Record<string, DeviceDescription>;
}
