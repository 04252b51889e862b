// Replies of real devices, from the folder named in SCSI_CAPTURES. The expected values are those of its index.tsv.
import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { cliJson } from "../support/processes.js";

const folder = process.env.SCSI_CAPTURES;

const matches = (expected) => (json) => expect(json).toMatchObject(expected);
const counters = (expected) => (json) =>
  expect(Object.fromEntries(json.parameters.map(({ code, value }) => [code, value]))).toEqual(expected);
const page = (code, fields, header = {}) => matches({ ...header, pages: [{ code, fields }] });
const emptyDescriptor = { descriptor: { bytes: "0000000000000000" } };

function inventory(header, fullSlots, byAddress) {
  return (json) => {
    expect(json).toMatchObject(header);
    expect(json.elements).toHaveLength(header.count);
    expect(json.elements.filter(({ type, full }) => type === "slot" && full)).toHaveLength(fullSlots);
    expect(json.elements.filter(({ full, barcode }) => !full && barcode !== undefined)).toEqual([]);
    for (const [address, { source, ...expected }] of Object.entries(byAddress)) {
      const element = json.elements.find((candidate) => candidate.address === Number(address));
      expect(element).toMatchObject(expected);
      expect(element.source).toBe(source);
    }
  };
}

const msl3040 = {
  0: { type: "transport", full: false },
  1: { type: "drive", full: true, source: 1034, barcode: "T00001L9" },
  2: { type: "drive", full: true, source: 1006, barcode: "T00002L9" },
  1001: { barcode: "CLN001L9", mediumType: 2 },
  1039: { full: true },
};
const identifier = (value, serial) => ({ identifier: { codeSet: 2, type: 1, value: value + serial, serial } });

const CAPTURES = {
  res_msl3040_all: ["elements", inventory({ first: 0, count: 43, byteCount: 2260 }, 24, msl3040)],
  res_msl3040_all_dvcid: [
    "elements",
    inventory({ count: 43, byteCount: 2328 }, 24, {
      ...msl3040,
      1: { ...msl3040[1], ...identifier("HPE     Ultrium 9-SCSI  ", "DRV0000001") },
      2: { ...msl3040[2], ...identifier("HPE     Ultrium 9-SCSI  ", "DRV0000002") },
    }),
  ],
  res_msl3040_partition2: [
    "elements",
    inventory({ first: 0, count: 43, byteCount: 2260 }, 19, {
      1: { full: true, source: 1033 },
      2: { full: false },
      1001: { source: 1004 },
      1005: { source: 1004 },
      1007: { source: 1033 },
      1015: { source: 1033 },
    }),
  ],
  res_msl3040_drives_dvcid: [
    "elements",
    inventory({ first: 1, count: 2, byteCount: 180 }, 0, {
      1: { full: true, source: 1033, ...identifier("HP      Ultrium 7-SCSI  ", "DRV0000003") },
      2: { full: false, ...identifier("HP      Ultrium 7-SCSI  ", "DRV0000004") },
    }),
  ],
  mode10_msl3040_1d: [
    "mode10",
    matches({
      ...emptyDescriptor,
      pages: [
        {
          code: 0x1d,
          savable: true,
          fields: {
            firstTransport: 0,
            transports: 1,
            firstSlot: 1001,
            slots: 40,
            firstMailSlot: 101,
            mailSlots: 0,
            firstDrive: 1,
            drives: 2,
          },
        },
      ],
    }),
  ],
  mode10_msl3040_1e: ["mode10", page(0x1e, { rotates: false, member: 0 }, emptyDescriptor)],
  mode10_msl3040_1f: [
    "mode10",
    page(0x1f, {
      stores: 0b1010,
      movesFromTransport: 0b1010,
      movesFromSlot: 0b1010,
      movesFromMailSlot: 0,
      movesFromDrive: 0b1010,
      exchangesFromTransport: 0,
      exchangesFromSlot: 0b1010,
      exchangesFromDrive: 0b1010,
    }),
  ],
  inq_msl3040: [
    "inquiry",
    matches({ type: 8, removable: true, version: 5, length: 74, vendor: "HPE", product: "MSL3040", revision: "3350" }),
  ],
  vpd83_msl3040: [
    "vpd",
    matches({
      designators: [
        { type: 3, value: "5001438000000004" },
        { type: 1, serial: "LIB0000001_LL02" },
      ],
    }),
  ],
  log_msl3040_0d: ["log", counters({ 0: 47, 1: 95 })],
  sense_msl3040_unit_attention: [
    "sense",
    (json) =>
      expect(json).toEqual({
        format: "fixed",
        key: 6,
        asc: 0x28,
        ascq: 0,
        deferred: false,
        filemark: false,
        endOfMedium: false,
        incorrectLength: false,
        text: expect.any(String),
      }),
  ],
  sense_msl3040_invalid_field: [
    "sense",
    matches({ key: 5, asc: 0x24, ascq: 0, fieldPointer: { inCdb: true, byte: 6, bit: 4 } }),
  ],
  inq_hpe_lto9: [
    "inquiry",
    matches({
      type: 1,
      removable: true,
      version: 6,
      length: 70,
      protect: true,
      vendor: "HPE",
      product: "Ultrium 9-SCSI",
      revision: "S2S1",
    }),
  ],
  vpd83_hpe_lto9: [
    "vpd",
    matches({
      designators: [
        { type: 1, serial: "DRV0000002" },
        { type: 3, association: 0, value: "500143800000000b" },
        { type: 4, value: "00000001" },
        { type: 3, association: 1, value: "500143800000000c" },
        { type: 3, association: 2, value: "500143800000000b" },
      ],
    }),
  ],
  mode10_hpe_lto9_0f: [
    "mode10",
    page(
      0x0f,
      { enabled: true, capable: true, decompressionEnabled: true, algorithm: 0xff, decompressionAlgorithm: 0xff },
      { mediumType: 0x98, writeProtected: false, deviceSpecific: 0x10, descriptor: { density: 0x60, blockSize: 0 } },
    ),
  ],
  mode10_hp_lto7_10_write_protected: [
    "mode10",
    page(
      0x10,
      { writeDelay: 300, reportsBlockIds: true, generatesEndOfData: true, compressionAlgorithm: 1 },
      { mediumType: 0x78, writeProtected: true, descriptor: { density: 0x5c, blockSize: 0 } },
    ),
  ],
  log_hpe_lto9_02: ["log", counters({ 0: 0, 1: 0, 2: 0, 3: 0, 4: 0, 5: 56229120, 6: 0, 0x8000: 0, 0x8001: 0 })],
  log_hpe_lto9_0c: [
    "log",
    counters({
      0: 57578618880,
      1: 56713265932,
      2: 154265,
      3: 262144,
      4: 7141142,
      5: 18000000,
      6: 49,
      7: 0xffffffff,
      8: 647,
      0x100: 0,
      0x8000: 81642845,
      0x8001: 722,
      0x8002: 4,
      0x8003: 29309629,
    }),
  ],
  log_hpe_lto9_31: ["log", counters({ 1: 10374895, 2: 0, 3: 17166137, 4: 0 })],
  log_hpe_lto9_2e: [
    "log",
    matches({ alerts: [], parameters: Array.from({ length: 64 }, (_, index) => ({ code: index + 1, value: 0 })) }),
  ],
  density_lto5: [
    "density",
    matches({
      densities: [
        { code: 0x44, name: "U-316", writable: false, tracks: 704, capacityMegabytes: 400000 },
        { code: 0x46, name: "U-416", writable: true, isDefault: false, tracks: 896, capacityMegabytes: 800000 },
        { code: 0x58, name: "U-516", writable: true, isDefault: true, tracks: 1280, capacityMegabytes: 1500000 },
      ],
    }),
  ],
};

describe.skipIf(!folder)("captures", () => {
  test("none is left out", () => {
    expect(
      readdirSync(folder)
        .filter((name) => name.endsWith(".hex"))
        .sort(),
    ).toEqual(
      Object.keys(CAPTURES)
        .map((name) => `${name}.hex`)
        .sort(),
    );
  });

  test.each(Object.entries(CAPTURES))("%s", async (name, [kind, check]) =>
    check((await cliJson(["decode", kind, join(folder, `${name}.hex`)])).json),
  );
});
