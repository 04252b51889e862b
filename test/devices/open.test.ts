import { Writable } from "node:stream";
import pino from "pino";
import { open } from "scsi-bridge";
import { rigAt } from "scsi-bridge/simulator";
import { describe, expect, test } from "vitest";
import { bytes } from "../support/bytes.js";
import { opened, simulated } from "../support/devices.js";

function capturedLog(level) {
  const lines = [];
  const logger = pino({ level }, new Writable({ write: (line, _, done) => done(void lines.push(JSON.parse(line))) }));
  return { lines, logger };
}

test.each([
  ["sim:disk", "disk", true],
  ["sim:tape", "tape", true],
  ["sim:cdrom", "optical", true],
  ["sim:worm", "optical", true],
  ["sim:mo", "optical", true],
  ["sim:library", "changer", true],
  ["sim:autoloader", "changer", true],
  ["sim:library#drive1", "tape", false],
  ["sim:autoloader#drive0", "tape", false],
])("%s is a %s", async (address, kind, ready) => {
  const device = await opened(address);
  expect([device.kind, device.backend, device.address, (await device.testUnitReady()).ready]).toEqual([
    kind,
    "simulator",
    address,
    ready,
  ]);
});

test("the handles on one address share its device, which outlasts them", async () => {
  const library = await open("sim:library", { kind: "changer" });
  await library.load(1);
  await library[Symbol.asyncDispose]();
  expect((await (await opened("sim:library#drive0")).testUnitReady()).ready).toBe(true);
});

test.each([
  ["sim:floppy", {}, "DEVICE_NOT_FOUND", /there are disk, tape/],
  ["sim:library#drive7", {}, "INVALID_ARGUMENT", /it has library, library.drive0, library.drive1/],
  ["sim:disk", { kind: "tape" }, "WRONG_DEVICE_TYPE", /SIM DISK is of type disk/],
  ["sim:disk", { timeoutMs: 0 }, "INVALID_ARGUMENT", /timeoutMs/],
  ["", {}, "INVALID_ARGUMENT", /takes an address/],
  [undefined, {}, "INVALID_ARGUMENT", /takes an address/],
])("opening %o with %o fails clearly", async (address, options, code, message) => {
  await expect(open(address, options)).rejects.toMatchObject({
    name: "ScsiError",
    code,
    message: expect.stringMatching(message),
  });
});

test("the trace level shows each CDB, status, sense and duration", async () => {
  const { lines, logger } = capturedLog("trace");
  const { device } = await simulated({ type: "cdrom", empty: true }, { logger });
  await device.execute({ cdb: bytes("00 00 00 00 00 00") });
  expect(lines.at(-1)).toMatchObject({
    msg: "TEST UNIT READY",
    cdb: "00 00 00 00 00 00",
    status: 2,
    durationMs: expect.any(Number),
    sense: "70 00 02 00 00 00 00 0a 00 00 00 00 3a 00 00 00 00 00",
    senseText: "NOT READY, medium not present (2/3A/00)",
  });
});

test("a transport of the caller's own is closed when it cannot be identified, and its errors become ours", async () => {
  let closed = false;
  const transport = { execute: () => Promise.reject(new Error("cable out")), close: async () => void (closed = true) };
  await expect(open(transport)).rejects.toMatchObject({
    code: "TRANSPORT_FAILED",
    message: "custom transport: INQUIRY: cable out; the outcome is unknown",
  });
  expect(closed).toBe(true);
});

describe("an exclusive open of a simulated device", () => {
  test("cannot be readOnly, as on hardware", async () => {
    await expect(open("sim:disk", { exclusive: true, readOnly: true })).rejects.toThrow(/only for writing/);
  });

  test("holds nothing once it has failed, or the device has been replugged", async () => {
    await expect(open("sim:worm", { exclusive: true, kind: "tape" })).rejects.toThrow(/needs a device of type tape/);
    await opened("sim:worm", { exclusive: true });
    await expect(open("sim:worm")).rejects.toMatchObject({ code: "DEVICE_BUSY" });
    rigAt("sim:worm").device().unplug();
    rigAt("sim:worm").device().plugIn();
    expect((await opened("sim:worm", { exclusive: true })).kind).toBe("optical");
  });
});
