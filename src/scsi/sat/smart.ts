// SMART's sectors. The attributes are in no standard; their layout and their usual meanings are a convention.
import { asBuffer } from "../../base/bytes.js";
import { selfTestResult, type SelfTest } from "../spc/self-test.js";

export interface SmartAttribute {
  readonly id: number;
  /** What most vendors mean by it. */
  readonly name: string;
  /** Normalized: lower is worse. */
  readonly value: number;
  readonly worst: number;
  readonly threshold?: number;
  /** Its vendor takes reaching the threshold as a sign of coming failure, and not just of age. */
  readonly preFailure: boolean;
  /** 48 bits. */
  readonly raw: number;
}

export const Attribute = {
  spinUpTime: 3,
  reallocated: 5,
  hours: 9,
  reportedUncorrectable: 187,
  airflow: 190,
  temperature: 194,
  pending: 197,
  uncorrectable: 198,
} as const;

const NAMES: Record<number, string> = {
  1: "read error rate",
  2: "throughput",
  3: "spin-up time",
  4: "starts and stops",
  5: "reallocated sectors",
  7: "seek error rate",
  8: "seek time",
  9: "power-on hours",
  10: "spin retries",
  11: "calibration retries",
  12: "power cycles",
  177: "wear levelling",
  179: "reserved blocks used",
  181: "program failures",
  182: "erase failures",
  183: "runtime bad blocks",
  184: "end-to-end errors",
  187: "reported uncorrectable errors",
  188: "command timeouts",
  189: "high-fly writes",
  190: "airflow temperature",
  191: "shock errors",
  192: "power-off retracts",
  193: "load cycles",
  194: "temperature",
  195: "errors corrected by ECC",
  196: "reallocation events",
  197: "pending sectors",
  198: "offline uncorrectable sectors",
  199: "interface CRC errors",
  200: "write error rate",
  232: "reserve left",
  233: "media wear",
  240: "head flying hours",
  241: "sectors written",
  242: "sectors read",
};

export const ATTRIBUTE_BYTES = 12;
export const SELF_TEST_STATUS_AT = 363;
export const SELF_TEST_LOG = { address: 0x06, entries: 21, entryBytes: 24, indexAt: 508 } as const;
export const OfflineTest = { short: 1, long: 2, abort: 127 } as const;

const entriesOf = (sector: Uint8Array, count: number, size: number) =>
  Array.from({ length: count }, (_, index) =>
    asBuffer(sector).subarray(2 + index * size, 2 + (index + 1) * size),
  ).filter((entry) => entry.length === size);

export function decodeAttributeTable(data: Uint8Array, thresholds: Uint8Array): SmartAttribute[] {
  const limits = entriesOf(thresholds, 30, ATTRIBUTE_BYTES);
  return entriesOf(data, 30, ATTRIBUTE_BYTES).flatMap((entry) => {
    const [id = 0, flags = 0, , value = 0, worst = 0] = entry;
    const threshold = limits.find((limit) => limit[0] === id)?.[1];
    return id === 0
      ? []
      : {
          id,
          name: NAMES[id] ?? `attribute ${id}`,
          value,
          worst,
          threshold,
          preFailure: (flags & 1) === 1,
          raw: entry.readUIntLE(5, 6),
        };
  });
}

/** The newest first. The log is a ring. */
export function decodeSelfTestLog(sector: Uint8Array): SelfTest[] {
  const entries = entriesOf(sector, SELF_TEST_LOG.entries, SELF_TEST_LOG.entryBytes);
  const newest = sector[SELF_TEST_LOG.indexAt] ?? 0;
  if (newest === 0) return [];
  return [...entries.slice(newest), ...entries.slice(0, newest)].reverse().flatMap((entry) => {
    const [code = 0, status = 0] = entry;
    if (entry.subarray(0, 4).every((byte) => byte === 0)) return [];
    const result = selfTestResult(status >> 4);
    const lba = entry.readUInt32LE(5);
    const kind = code % 128 === OfflineTest.short ? "short" : code % 128 === OfflineTest.long ? "long" : "other";
    return { kind, result, hours: entry.readUInt16LE(2), ...(result === "failed" && lba !== 0xffffffff && { lba }) };
  });
}
