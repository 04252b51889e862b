// SPC-5's log pages, and SAS's.
import { deviceText } from "../../base/bytes.js";
import { bits, text, toBigInt, u16, u32, u8 } from "../layout.js";
import {
  big,
  bytesAt,
  choice,
  group,
  hexAt,
  LINK_RATES,
  listOf,
  mapped,
  PROTOCOLS,
  unless,
  type LogTable,
  type Parameter,
  type Reader,
} from "../named.js";
import { decodeSelfTest } from "./self-test.js";
import { additionalSenseText } from "./sense-text.js";

const errorCounters = (name: string): LogTable => ({
  name: `${name} Error Counters`,
  parameters: [
    "correctedWithoutDelay",
    "correctedWithDelay",
    "retries",
    "totalCorrected",
    "correctionRuns",
    "processedBytes",
    "totalUncorrected",
  ],
});

const celsius = (offset: number) => unless(0xff, u8(offset));
const signedCelsius = (offset: number) => mapped(unless(0x80, u8(offset)), (byte) => byte && (byte << 24) >> 24);
const humidity = (offset: number) => unless(0xff, u8(offset));
const yearAndWeek = group({ year: text(0, 4), week: text(4, 2) });

/** Before SAS-2 the length was a reserved byte, and the descriptor had 48 bytes. */
const phySize = mapped(u8(3), (length) => Math.max(48, 4 + length));

/** A counter that is all ones where the device does not know. */
export const ifKnown = (name: string): Parameter => [
  name,
  mapped(bytesAt(0), (bytes) => (bytes.every((byte) => byte === 0xff) ? undefined : toBigInt(bytes))),
];

export const senseTextAt = (offset: number): Reader<string> =>
  mapped(u16(offset), (code) => additionalSenseText(code >> 8, code & 0xff));

export const PRIMARY_LOGS: Record<string, LogTable> = {
  "00": { name: "Supported Log Pages" },
  "00/FF": { name: "Supported Log Pages and Subpages" },
  "02": errorCounters("Write"),
  "03": errorCounters("Read"),
  "04": errorCounters("Read Reverse"),
  "05": errorCounters("Verify"),
  "06": { name: "Non-Medium Errors", parameters: ["nonMediumErrors"] },
  "07": { name: "Last n Error Events", list: { name: "events", reader: mapped(bytesAt(0), deviceText) } },
  "0D": {
    name: "Temperature",
    parameters: [
      ["temperatureCelsius", celsius(1)],
      ["referenceTemperatureCelsius", celsius(1)],
    ],
  },
  "0D/01": {
    name: "Environmental Reporting",
    parameters: {
      0x000: [
        "temperature",
        group({
          nowCelsius: signedCelsius(1),
          lifetimeMaxCelsius: signedCelsius(2),
          lifetimeMinCelsius: signedCelsius(3),
          sincePowerOnMaxCelsius: signedCelsius(4),
          sincePowerOnMinCelsius: signedCelsius(5),
        }),
      ],
      0x100: [
        "humidity",
        group({
          nowPercent: humidity(1),
          lifetimeMaxPercent: humidity(2),
          lifetimeMinPercent: humidity(3),
          sincePowerOnMaxPercent: humidity(4),
          sincePowerOnMinPercent: humidity(5),
        }),
      ],
    },
  },
  "0D/02": {
    name: "Environmental Limits",
    parameters: {
      0x000: [
        "temperature",
        group({
          highCriticalCelsius: signedCelsius(0),
          lowCriticalCelsius: signedCelsius(3),
          highOperatingCelsius: signedCelsius(4),
          lowOperatingCelsius: signedCelsius(7),
        }),
      ],
      0x100: [
        "humidity",
        group({
          highCriticalPercent: humidity(0),
          lowCriticalPercent: humidity(3),
          highOperatingPercent: humidity(4),
          lowOperatingPercent: humidity(7),
        }),
      ],
    },
  },
  "0E": {
    name: "Start-Stop Cycle Counter",
    parameters: {
      1: ["manufactured", yearAndWeek],
      2: ["accountingDate", yearAndWeek],
      3: "specifiedStartStopCycles",
      4: "startStopCycles",
      5: "specifiedLoadUnloadCycles",
      6: "loadUnloadCycles",
    },
  },
  "10": {
    name: "Self-Test Results",
    list: { name: "selfTests", reader: mapped(mapped(bytesAt(0), decodeSelfTest), (test) => test && { ...test }) },
  },
  "18": {
    name: "Protocol Specific Port",
    list: {
      name: "ports",
      codeIs: "relativePort",
      reader: group({
        protocol: choice(bits(0, 3, 0), PROTOCOLS),
        generation: u8(2),
        phys: listOf(4, phySize, {
          phy: u8(1),
          attachedDevice: choice(bits(4, 6, 4), ["none", "end device", "expander", "fanout expander"]),
          linkRate: choice(bits(5, 3, 0), LINK_RATES),
          sasAddress: hexAt(8, 8),
          attachedSasAddress: hexAt(16, 8),
          attachedPhy: u8(24),
          invalidDwords: u32(32),
          runningDisparityErrors: u32(36),
          lossesOfDwordSync: u32(40),
          phyResetProblems: u32(44),
          events: listOf(52, 12, { code: u8(3), count: u32(4), peakThreshold: u32(8) }),
        }),
      }),
    },
  },
  "19": {
    name: "General Statistics and Performance",
    parameters: {
      1: [
        "commands",
        group({
          readCommands: big(0, 8),
          writeCommands: big(8, 8),
          receivedBlocks: big(16, 8),
          transmittedBlocks: big(24, 8),
          readIntervals: big(32, 8),
          writeIntervals: big(40, 8),
        }),
      ],
      2: "idleIntervals",
      3: ["interval", group({ negativeExponent: u32(0), integer: u32(4) })],
    },
  },
  "1A": {
    name: "Power Condition Transitions",
    parameters: { 1: "toActive", 2: "toIdleA", 3: "toIdleB", 4: "toIdleC", 8: "toStandbyZ", 9: "toStandbyY" },
  },
  "2F": {
    name: "Informational Exceptions",
    parameters: [
      ["exception", group({ asc: u8(0), ascq: u8(1), text: senseTextAt(0), temperatureCelsius: celsius(2) })],
    ],
  },
};
