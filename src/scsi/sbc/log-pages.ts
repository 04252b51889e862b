// SBC-4's log pages.
import { bits, u16, u24, u32, u8 } from "../layout.js";
import { big, choice, group, mapped, unless, type LogTable } from "../named.js";
import { ifKnown, senseTextAt } from "../spc/log-pages.js";

const SCAN_STATES = [
  "idle",
  "scanning",
  "pre-scanning",
  "halted by a fatal error",
  "halted by a pattern of errors",
  "halted: formatted without the primary list",
  "halted for a vendor's reason",
  "halted by temperature",
  "waiting for the next interval",
  "halted: the list of results is full",
  "halted: the time for the pre-scan is up",
];
const REASSIGNMENT = {
  0: "not needed",
  1: "pending a write or a reassign",
  2: "reassigned by the drive",
  4: "reassignment by the drive failed",
  5: "recovered by rewriting",
  6: "reassigned, with valid data",
  7: "reassigned, without valid data",
  8: "reassignment failed",
};

/** 0 is a volatile cache, and 1 a non-volatile one that does not know for how long. */
const retention = mapped(unless(1, u24(1)), (minutes) => (minutes === 0xffffff ? "indefinite" : minutes));

export const BLOCK_LOGS: Record<string, LogTable> = {
  "08": {
    name: "Format Status",
    parameters: {
      1: ifKnown("grownDefectsDuringCertification"),
      2: ifKnown("reassignedDuringFormatBlocks"),
      3: ifKnown("reassignedSinceBlocks"),
      4: ifKnown("powerOnSinceFormatMinutes"),
    },
  },
  "0C": {
    name: "Logical Block Provisioning",
    parameters: {
      1: ["availableResources", u32(0)],
      2: ["usedResources", u32(0)],
      3: ["availablePercent", u16(0)],
      0x100: ["deduplicatedResources", u32(0)],
      0x101: ["compressedResources", u32(0)],
      0x102: ["totalEfficiencyResources", u32(0)],
    },
  },
  "0E/01": {
    name: "Utilization",
    parameters: [
      ["workloadPercent", mapped(u16(0), (hundredths) => hundredths / 100)],
      ["usageRatePercent", u8(0)],
    ],
  },
  "11": { name: "Solid State Media", parameters: { 1: ["enduranceUsedPercent", u8(3)] } },
  "15": {
    name: "Background Scan Results",
    parameters: [
      [
        "status",
        group({
          powerOnMinutes: u32(0),
          state: choice(u8(5), SCAN_STATES),
          scans: u16(6),
          progressPercent: mapped(u16(8), (part) => Math.round(part / 6.5536) / 100),
          mediumScans: u16(10),
        }),
      ],
    ],
    list: {
      name: "findings",
      below: 0x8000,
      reader: group({
        powerOnMinutes: u32(0),
        reassignment: choice(bits(4, 7, 4), REASSIGNMENT),
        key: bits(4, 3, 0),
        asc: u8(5),
        ascq: u8(6),
        text: senseTextAt(5),
        lba: big(12, 8),
      }),
    },
  },
  "15/01": {
    name: "Pending Defects",
    parameters: ["pendingDefects"],
    list: { name: "defects", reader: group({ powerOnHours: u32(0), lba: big(4, 8) }) },
  },
  "17": {
    name: "Non-Volatile Cache",
    parameters: [
      ["remainingMinutes", retention],
      ["maximumMinutes", retention],
    ],
  },
};
