import { describe, expect, test } from "vitest";
import { judgeHealth } from "../../src/devices/health.js";
import { ataDrive } from "../support/ata-drive.js";
import { bytes, fixedSense } from "../support/bytes.js";
import { answer, refusal, simulated } from "../support/devices.js";
import { cli } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

async function healthOf(settings, alter) {
  return (await simulated({ type: "disk", blocks: 64, ...settings }, { alter })).device.health();
}
const refusing = (opcodes, sense) => (command, next) => (opcodes.includes(command.cdb[0]) ? refusal(sense) : next());

test.for([2, 3])("a fixed disk that says 2/04/0%i gets no verdict", async (ascq) => {
  const health = await healthOf({}, refusing([0], fixedSense(2, 4, ascq)));
  expect([judgeHealth(health).verdict, health.notReady]).toEqual(["unknown", expect.stringMatching(/not ready/i)]);
});

test("a disk that answers TEST UNIT READY with a hardware error is bad", async () => {
  expect(judgeHealth(await healthOf({}, refusing([0], fixedSense(4, 0x44)))).verdict).toBe("bad");
});

test.for([
  ["00 06", "good"],
  ["08 06", "unknown"],
  ["00 00", "unknown"],
  ["00 04", "unknown"],
  [undefined, "unknown"],
])("an empty REQUEST SENSE from a bridge whose page 1Ch says %s is %s", async ([control, verdict]) => {
  const health = await healthOf({ bus: "usb" }, (command, next) => {
    if (command.cdb[0] === 0x5a && control)
      return answer(command, bytes(`0012 0000 0000 0000 1c0a ${control} 00000000 00000000`));
    return refusing([0x85, 0xa1, 0x5a, 0x1a], fixedSense(5, 0x24))(command, next);
  });
  expect(judgeHealth(health).verdict).toBe(verdict);
});

test("grown defects are counted from the list's header, and are no concern", async () => {
  const alter = (command, next) => (command.cdb[0] === 0xb7 ? answer(command, bytes("00 0b 0000 000001c0")) : next());
  expect(await healthOf({ bus: "sas" }, alter)).toMatchObject({ grownDefects: 56, concerns: [] });
});

test.for([
  ["5f", "41", ["it is at 95 °C, above its limit of 65 °C"]],
  ["41", "41", []],
  ["23", "00", []],
  ["23", "ff", []],
])("a temperature of %sh with a limit of %sh", async ([now, limit, concerns]) => {
  const page = bytes(`0d00 000c 0000 0302 00${now} 0001 0302 00${limit}`);
  const alter = (command, next) =>
    command.cdb[0] === 0x4d && (command.cdb[2] & 0x3f) === 0x0d ? answer(command, page) : next();
  expect((await healthOf({ bus: "sas" }, alter)).concerns).toEqual(concerns);
});

describe("an ATA drive", () => {
  const ata = (drive) =>
    healthOf(
      { bus: "usb" },
      ataDrive(() => drive),
    );
  const raw = (id, value) => [id, 2, 100, 0, value];
  const rates = (value) => [1, 195, 198].map((id) => raw(id, value));

  test.for([true, false])("gives its device statistics (READ LOG EXT: %s)", async (generalLogs) => {
    const statistics = [
      [1, 16, 1234],
      [4, 8, 2],
      [7, 8, 130],
    ];
    expect(await ata({ generalLogs, statistics, attributes: [raw(9, 74_040)] })).toMatchObject({
      powerOnHours: 1234,
      concerns: ["2 uncorrected errors", "130% of the rated endurance is used"],
    });
  });

  test("has no figure from a statistic that is not valid", async () => {
    expect((await ata({ statistics: [[1, 16, 5, 0x80]], attributes: [raw(9, 77)] })).powerOnHours).toBe(77);
  });

  test.for([
    [/filler/, { attributes: [raw(197, 0x64646464)] }],
    [/error rate/, { ssd: true, attributes: rates(3000) }],
    [/too large/, { ssd: true, attributes: [raw(198, 190_898)] }],
    [/in passing/, { ssd: true, attributes: [raw(197, 1)] }],
    [/20 years/, { attributes: [raw(9, 0x1000005)] }],
    [/no uncorrectable/, { attributes: [raw(187, 9)], statistics: [[4, 8, 0]] }],
    [/no wear attribute/, { ssd: true, attributes: [[177, 2, 0, 0, 6]], statistics: [[7, 8, 255]] }],
    [/no wear attribute/, { ssd: true, attributes: [raw(173, 0)], statistics: [[7, 8, 100]] }],
    [/reserved/, { selfTestStatus: 0xa3 }],
  ])("says what is set aside: %s", async ([reason, drive]) => {
    expect(await ata(drive)).toMatchObject({ concerns: [], setAside: [expect.stringMatching(reason)] });
  });

  test.for([
    ["1 pending sector", { attributes: [raw(197, 1)] }],
    ["2 pending sectors", { ssd: true, attributes: [raw(197, 2)] }],
    ["190898 uncorrected sectors", { attributes: [raw(198, 190_898)] }],
    ["3 uncorrected sectors", { ssd: true, attributes: rates(3 * 2 ** 32 + 3000) }],
    ["255% of the rated endurance is used", { ssd: true, attributes: [[233, 2, 1, 0, 0]], statistics: [[7, 8, 255]] }],
  ])("is still believed about %s", async ([concern, drive]) => {
    expect((await ata(drive)).concerns.map((text) => text.replace(",", ""))).toEqual([concern]);
  });
});

test.for(["tape", "library"])("a %s without the TapeAlert page gets no verdict", async (type) => {
  const description = type === "tape" ? { type } : { type, drives: 1, slots: 2 };
  const { device } = await simulated(description, { alter: refusing([0x4d], fixedSense(5, 0x20)) });
  expect(judgeHealth(await device.health()).verdict).toBe("unknown");
});

test.for([
  ["tape", { type: "tape", health: { alerts: [4, 20, 30] } }, 1, /critical TapeAlert.*flag 30/],
  ["tape", { type: "tape", health: { alerts: [1] } }, 0, /warning: /],
  ["changer", { type: "library", drives: 1, slots: 2, health: { alerts: [1] } }, 1, /critical TapeAlert.*flag 1\b/],
  ["disk", { type: "disk", bus: "sata", health: { powerOnHours: 900_000 } }, 0, /set aside:\n.*900000/],
])("%s health --check of %j exits %i", async ([noun, unit, code, text]) => {
  expect(await cli([noun, rigFile({ unit }), "health", "--check"])).toMatchObject({
    code,
    stdout: expect.stringMatching(text),
  });
});
