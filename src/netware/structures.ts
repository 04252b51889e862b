/** What `addDiskSystem` returned. Never 0. */
export type CardHandle = number;

/** What `addDiskDevice` returned. Never 0. */
export type DeviceHandle = number;

/** `3.11` drains its own queues on deactivation and also takes 0.17 to 0.19. NetWare 3.12 behaves as `4.x`. */
export type Dialect = "3.11" | "4.x";

/** What a driver adds to a completion code that cannot say everything. Not in the specification. */
export interface Diagnosis {
  /** The code for what really happened, when that code is not on the function's list. */
  causeCode?: number;
  error?: Error;
}

/** IOCTLRequestStructure, figure 5-1. */
export interface IOCTLRequest extends Diagnosis {
  /** The driver's own. */
  driverLink: unknown;
  /** 0 until `getIOCTL` has acquired the request. */
  cardHandle: CardHandle;
  completionCode: number;
  readonly function: number;
  readonly subFunction: number;
  /** Usually a device handle; 0 when not used. */
  readonly ioctlParameter: number;
  /** A buffer, or for Format Device the interleave itself; 0 when not used. */
  ioctlBuffer: Uint8Array | number;
}

/** A read or write request. The chapter names these calls without giving a structure, so this one is ours. */
export interface IORequest extends Diagnosis {
  driverLink: unknown;
  readonly deviceHandle: DeviceHandle;
  completionCode: number;
  readonly operation: "read" | "write";
  /** In the device's transfer units. A tape works where it stands, and ignores this. */
  readonly sector: number;
  /** Its length is a whole number of transfer units. */
  readonly buffer: Uint8Array;
  /** Bytes moved. A tape read gives fewer for a short record. */
  transferred: number;
  /** Tapes only, with No Error: why a read moved nothing, or that a write which did happen is near the end. */
  event?: "filemark" | "endOfData" | "earlyWarning";
}

export type AlertReason = "mediaChanged" | "mediaRemoved" | "deviceFailed";
