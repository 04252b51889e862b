// SPC-5's VPD pages, and SAT's.
import { bit, bits, text, u16, u32, u8 } from "../layout.js";
import {
  bytesAt,
  choice,
  hexAt,
  listOf,
  mapped,
  PROTOCOLS,
  sizedBy,
  textFrom,
  unless,
  type Reader,
  type VpdTable,
} from "../named.js";
import { ataText } from "../sat/identify.js";
import { decodeDesignators, designatorsAt } from "./vpd.js";

const identifyText = (word: number, words: number) => mapped(bytesAt(60 + 2 * word, 2 * words), ataText);

/** After the initiator's transport ID, whose length is at 6, come two reserved bytes and the length of the target ports. */
const portSize: Reader<number> = {
  end: 12,
  read: (port) => 12 + u16(6).read(port) + u16(10).read(port, u16(6).read(port)),
};
const targetPorts: Reader = {
  end: 12,
  read: (port) => decodeDesignators(port.subarray(12 + u16(6).read(port))).map(({ value }) => value),
};

export const PRIMARY_VPD: Record<number, VpdTable> = {
  0x00: { name: "Supported VPD Pages", fields: {}, decoded: bytesAt(4) },
  0x80: { name: "Unit Serial Number", fields: {}, decoded: bytesAt(4) },
  0x83: { name: "Device Identification", fields: {}, decoded: designatorsAt(4) },
  0x84: {
    name: "Software Interface Identification",
    fields: { interfaces: listOf(4, 6, { identifier: hexAt(0, 6) }) },
  },
  0x85: {
    name: "Management Network Addresses",
    fields: {
      services: listOf(4, sizedBy(u16(2)), {
        association: choice(bits(0, 6, 5), ["logical unit", "target port", "target device"]),
        service: choice(bits(0, 4, 0), [
          "unspecified",
          "storage configuration",
          "diagnostics",
          "status",
          "logging",
          "code download",
          "copy service",
          "administrative configuration",
        ]),
        address: textFrom(4),
      }),
    },
  },
  0x86: {
    name: "Extended INQUIRY Data",
    fields: {
      activateMicrocode: bits(4, 7, 6),
      supportedProtection: bits(4, 5, 3),
      checksGuard: bit(4, 2),
      checksApplicationTag: bit(4, 1),
      checksReferenceTag: bit(4, 0),
      attentionHasKeySpecificData: bit(5, 5),
      grouping: bit(5, 4),
      priority: bit(5, 3),
      headOfQueue: bit(5, 2),
      orderedTasks: bit(5, 1),
      simpleTasks: bit(5, 0),
      writeUncorrectable: bit(6, 3),
      nonVolatileCache: bit(6, 1),
      volatileCache: bit(6, 0),
      protectionIntervals: bit(7, 4),
      attentionClearedForAllUnits: bit(7, 0),
      referrals: bit(8, 4),
      multiNexusDownload: bits(9, 3, 0),
      extendedSelfTestMinutes: u16(10),
      maxSenseBytes: u8(13),
    },
  },
  0x87: {
    name: "Mode Page Policy",
    fields: {
      policies: listOf(4, 4, {
        code: bits(0, 5, 0),
        subpage: u8(1),
        sharedByUnits: bit(2, 7),
        policy: choice(bits(2, 1, 0), ["shared", "per target port", "per initiator port", "per I_T nexus"]),
      }),
    },
  },
  0x88: { name: "SCSI Ports", fields: { ports: listOf(4, portSize, { relativePort: u16(2), targetPorts }) } },
  0x89: {
    name: "ATA Information",
    fields: {
      translatorVendor: text(8, 8),
      translatorProduct: text(16, 16),
      translatorRevision: text(32, 4),
      signature: bytesAt(36, 20),
      command: choice(u8(56), { 0xec: "IDENTIFY DEVICE", 0xa1: "IDENTIFY PACKET DEVICE" }),
      model: identifyText(27, 20),
      serial: identifyText(10, 10),
      firmware: identifyText(23, 4),
      identifyData: bytesAt(60, 512),
    },
  },
  0x8a: {
    name: "Power Condition",
    fields: {
      standbyY: bit(4, 1),
      standbyZ: bit(4, 0),
      idleC: bit(5, 2),
      idleB: bit(5, 1),
      idleA: bit(5, 0),
      stoppedRecoveryMs: u16(6),
      standbyZRecoveryMs: u16(8),
      standbyYRecoveryMs: u16(10),
      idleARecoveryMs: u16(12),
      idleBRecoveryMs: u16(14),
      idleCRecoveryMs: u16(16),
    },
  },
  0x8d: {
    name: "Power Consumption",
    fields: {
      levels: listOf(4, 4, {
        id: u8(0),
        unit: choice(bits(1, 2, 0), ["GW", "MW", "kW", "W", "mW", "µW"]),
        value: u16(2),
      }),
    },
  },
  0x90: {
    name: "Protocol Specific Logical Unit Information",
    fields: {
      ports: listOf(4, sizedBy(u16(6)), {
        relativePort: u16(0),
        protocol: choice(bits(2, 3, 0), PROTOCOLS),
        transportLayerRetries: bit(8, 0),
      }),
    },
  },
  0x91: {
    name: "Protocol Specific Port Information",
    fields: {
      ports: listOf(4, sizedBy(u16(6)), {
        relativePort: u16(0),
        protocol: choice(bits(2, 3, 0), PROTOCOLS),
        powerDisable: bit(3, 0),
      }),
    },
  },
  0x92: { name: "SCSI Feature Sets", fields: { featureSets: listOf(8, 2, { code: u16(0) }) } },
};

/** SSC-4. A changer has B1h too. */
export const STREAM_VPD: Record<number, VpdTable> = {
  0xb0: { name: "Sequential-Access Device Capabilities", fields: { worm: bit(4, 0), streamMirroring: bit(4, 1) } },
  0xb1: { name: "Manufacturer-Assigned Serial Number", fields: { serial: textFrom(4) } },
  0xb2: { name: "TapeAlert Supported Flags", fields: { flags: hexAt(4, 8) } },
  0xb3: { name: "Automation Device Serial Number", fields: { serial: textFrom(4) } },
  0xb4: { name: "Data Transfer Device Element Address", fields: { elementAddress: unless(0xffffffff, u32(4)) } },
};
