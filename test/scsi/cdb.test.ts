// The simulator shares these layouts, so only literal bytes can show one to be wrong.
import { expect, test } from "vitest";
import { classifyCdb } from "../../src/scsi/catalog.js";
import { Ata, AtaSanitize, passThrough16, Protocol } from "../../src/scsi/sat/pass-through.js";
import * as sbc from "../../src/scsi/sbc/commands.js";
import * as smc from "../../src/scsi/smc/commands.js";
import * as spc from "../../src/scsi/spc/commands.js";
import * as ssc from "../../src/scsi/ssc/commands.js";
import { bytes } from "../support/bytes.js";

const range10 = { lba: 0x01020304, blocks: 0x0506 };
const range16 = { lba: 0x01020304050607, blocks: 0x08090a0b };
const route = { transport: 0x0102, source: 0x0304, destination: 0x0506 };
const elements = {
  volumeTags: true,
  elementType: 4,
  first: 0x0102,
  count: 0x0304,
  identifiers: true,
  allocation: 0x050607,
};

const CDBS = [
  [spc.testUnitReady, {}, "00 00 00 00 00 00"],
  [spc.requestSense, { descriptorFormat: true, allocation: 252 }, "03 01 00 00 fc 00"],
  [spc.inquiry, { evpd: true, page: 0x83, allocation: 0x0102 }, "12 01 83 0102 00"],
  [spc.modeSense6, { noDescriptors: true, control: 1, page: 0x1d, subpage: 2, allocation: 192 }, "1a 08 5d 02 c0 00"],
  [spc.modeSense10, { control: 3, page: 0x3f, subpage: 0xff, allocation: 0x1000 }, "5a 00 ff ff 000000 1000 00"],
  [spc.modeSelect6, { pageFormat: true, save: true, listLength: 12 }, "15 11 0000 0c 00"],
  [spc.modeSelect10, { pageFormat: true, listLength: 0x0118 }, "55 10 0000000000 0118 00"],
  [spc.preventAllow, { prevent: true }, "1e 00 00 00 01 00"],
  [spc.sendDiagnostic, { pageFormat: true, listLength: 14 }, "1d 10 00 000e 00"],
  [spc.receiveDiagnostic, { pageValid: true, page: 0x40, allocation: 254 }, "1c 01 40 00fe 00"],
  [
    spc.logSense,
    { control: 1, page: 0x2e, subpage: 1, firstParameter: 0x0203, allocation: 0x0405 },
    "4d 00 6e 01 00 0203 0405 00",
  ],
  [
    spc.readAttribute,
    { partition: 1, firstAttribute: 0x0806, allocation: 0x01020304 },
    "8c 00 000000 00 00 01 0806 01020304 00 00",
  ],
  [spc.reportLuns, { select: 2, allocation: 0x01020304 }, "a0 00 02 000000 01020304 00 00"],
  [
    spc.reportOpcodes,
    { timeouts: true, options: 2, opcode: 0x9e, serviceAction: 0x10, allocation: 4096 },
    "a3 0c 82 9e 0010 00001000 00 00",
  ],
  [sbc.reassignBlocks, { longLba: true }, "07 02 00 00 00 00"],
  [sbc.formatUnit, { hasParameters: true, interleave: 0x0102 }, "04 10 00 0102 00"],
  [sbc.startStopUnit, { immediate: true, loadEject: true }, "1b 01 0000 02 00"],
  [sbc.startStopUnit, { start: true, powerCondition: 3 }, "1b 00 0000 31 00"],
  [sbc.readCapacity10, {}, "25 00 00000000 0000 00 00"],
  [sbc.readCapacity16, { allocation: 32 }, "9e 10 0000000000000000 00000020 00 00"],
  [sbc.read10, { ...range10, forceUnitAccess: true }, "28 08 01020304 00 0506 00"],
  [sbc.read16, range16, "88 00 0001020304050607 08090a0b 00 00"],
  [sbc.write10, range10, "2a 00 01020304 00 0506 00"],
  [sbc.write16, range16, "8a 00 0001020304050607 08090a0b 00 00"],
  [sbc.verify10, { ...range10, byteCheck: 1 }, "2f 02 01020304 00 0506 00"],
  [sbc.verify16, range16, "8f 00 0001020304050607 08090a0b 00 00"],
  [sbc.writeVerify10, { ...range10, byteCheck: 1 }, "2e 02 01020304 00 0506 00"],
  [sbc.writeVerify16, { ...range16, byteCheck: 1 }, "8e 02 0001020304050607 08090a0b 00 00"],
  [sbc.synchronizeCache, {}, "35 00 00000000 00 0000 00"],
  [sbc.unmap, { listLength: 0x0118 }, "42 00 00000000 00 0118 00"],
  [sbc.mediumScan, { lba: 0x01020304 }, "38 00 01020304 0000 00 00"],
  [sbc.readDefectData10, { primary: true, format: 5, allocation: 0xfffc }, "37 00 15 00000000 fffc 00"],
  [
    sbc.readDefectData12,
    { grown: true, format: 3, firstIndex: 0x01020304, allocation: 0x05060708 },
    "b7 0b 01020304 05060708 00 00",
  ],
  [ssc.rewind, { immediate: true }, "01 01 000000 00"],
  [ssc.formatMedium, { format: 1 }, "04 00 01 0000 00"],
  [ssc.readBlockLimits, {}, "05 00 000000 00"],
  [ssc.read6, { suppressIncorrectLength: true, length: 0x040000 }, "08 02 040000 00"],
  [ssc.write6, { fixed: true, length: 0x010203 }, "0a 01 010203 00"],
  [ssc.writeFilemarks, { setmarks: true, count: 2 }, "10 02 000002 00"],
  [ssc.space, { code: 1, count: -2 }, "11 01 fffffe 00"],
  [ssc.space16, { code: 1, count: -2 }, "91 01 0000 fffffffffffffffe 0000 00 00"],
  [spc.readBuffer, { mode: 2, buffer: 1, offset: 0x102, allocation: 0x304 }, "3c 02 01 000102 000304 00"],
  [ssc.setCapacity, { proportion: 0x8000 }, "0b 00 00 8000 00"],
  [ssc.erase, { long: true }, "19 01 000000 00"],
  [ssc.erase, { immediate: true }, "19 02 000000 00"],
  [ssc.loadUnload, { load: true, retension: true }, "1b 00 0000 03 00"],
  [ssc.locate10, { changePartition: true, target: 0x01020304, partition: 1 }, "2b 02 00 01020304 00 01 00"],
  [
    ssc.locate16,
    { destinationType: 1, changePartition: true, partition: 2, target: 0x0102030405 },
    "92 0a 00 02 0000000102030405 000000 00",
  ],
  [ssc.readPosition, { form: 6 }, "34 06 0000000000 0000 00"],
  [ssc.reportDensitySupport, { loadedMedium: true, allocation: 0x1000 }, "44 01 0000000000 1000 00"],
  [smc.readElementStatus, elements, "b8 14 0102 0304 01 050607 00 00"],
  [smc.readElementStatusAttached, { currentData: true }, "b4 00 0000 0000 02 000000 00 00"],
  [smc.moveMedium, { ...route, invert: true }, "a5 00 0102 0304 0506 0000 01 00"],
  [smc.moveMediumAttached, route, "a7 00 0102 0304 0506 0000 00 00"],
  [smc.exchangeMedium, { ...route, secondDestination: 0x0708 }, "a6 00 0102 0304 0506 0708 00 00"],
  [smc.positionToElement, { transport: 0x0102, destination: 0x0304 }, "2b 00 0102 0304 0000 00 00"],
  [spc.reserveIn, { action: 1, allocation: 0x0102 }, "5e 01 0000000000 0102 00"],
  [spc.reserveOut, { action: 4, type: 3, listLength: 24 }, "5f 04 03 0000 00000018 00"],
  [spc.reserve6, {}, "16 00 00 00 00 00"],
  [spc.release6, {}, "17 00 00 00 00 00"],
  [spc.writeAttribute, { partition: 1, listLength: 0x0203 }, "8d 00 0000000000 01 0000 00000203 00 00"],
  [spc.securityIn, { protocol: 0x20, page: 0x21, allocation: 0x0304 }, "a2 20 0021 0000 00000304 00 00"],
  [spc.securityOut, { protocol: 0x20, page: 0x10, listLength: 52 }, "b5 20 0010 0000 00000034 00 00"],
  [sbc.sanitize, { immediate: true, action: 1, listLength: 8 }, "48 81 0000000000 0008 00"],
  [sbc.getConfiguration, { allocation: 8 }, "46 00 0000000000 0008 00"],
  [sbc.writeShort, { high: 0x1f, low: 0x0203, blocks: 4 }, "0a 1f 0203 04 00"],
  [sbc.readShort, { high: 1, low: 0x0203, blocks: 4 }, "08 01 0203 04 00"],
  [sbc.read12, range10, "a8 00 01020304 00000506 00 00"],
  [sbc.write12, range10, "aa 00 01020304 00000506 00 00"],
  [sbc.verify12, range10, "af 00 01020304 00000506 00 00"],
  [sbc.writeVerify12, range10, "ae 00 01020304 00000506 00 00"],
  [sbc.writeSame10, { ...range10, unmaps: true }, "41 08 01020304 00 0506 00"],
  [sbc.writeSame16, range16, "93 00 0001020304050607 08090a0b 00 00"],
  [smc.initializeElementStatus, {}, "07 00 00 00 00 00"],
  [smc.openCloseMailSlot, { address: 0x0102, action: 1 }, "1b 00 0102 01 00"],
];

test.each(CDBS.map(([command, ...rest]) => [command.name, command, ...rest]))("%s", (_, command, values, expected) => {
  expect(Buffer.from(command.encode(values))).toEqual(bytes(expected));
  expect(command.decode(bytes(expected))).toMatchObject(values);
});

// The keys spell "Cryp", "BkEr" and "OW", and the CDB interleaves the two halves of the address.
test.each([
  ["status", "0000 0000 000000000000"],
  ["crypto-erase", "0011 0000 437000790072"],
  ["block-erase", "0012 0000 42720045006b"],
  ["overwrite", "0014 0001 000057004f00"],
])("ATA SANITIZE: %s", (what, registers) => {
  const values = { protocol: Protocol.nonData, extend: true, command: Ata.sanitize, ...AtaSanitize[what] };
  expect(Buffer.from(passThrough16.encode(values))).toEqual(bytes(`85 07 00 ${registers} 00 b4 00`));
});

test("every command is pinned above", () => {
  const pinned = new Set(CDBS.map(([command]) => command));
  expect(
    [spc, sbc, ssc, smc].flatMap(Object.values).filter((command) => "opcode" in command && !pinned.has(command)),
  ).toEqual([]);
});

test.each([65536, -1, 1.5, NaN, "3"])("a field refuses %o rather than wrap", (source) => {
  expect(() => smc.moveMedium.encode({ source })).toThrow(/MOVE MEDIUM: source must be a whole number from 0 to 65535/);
});

test.each([
  ["changer", "07", "motion"],
  ["disk", "07", "destructive"],
  ["tape", "08", "motion"],
  ["disk", "08", "none"],
  ["disk", "9e 10", "none"],
  ["disk", "9e 1f", "destructive"],
  ["tape", "15", "destructive"],
  ["other", "28", "destructive"],
  ["optical", "a3", "destructive"],
  ["tape", "a3 05", "none"],
])("on a device of kind %s, %s has the effect %s", (type, start, effect) => {
  expect(classifyCdb(type, Buffer.concat([bytes(start)], 16)).effect).toBe(effect);
});
