import { Readable } from "node:stream";
import { backup, open, waitForDevice } from "scsi-bridge";
import { ScsiDriver } from "scsi-bridge/netware";
import { createRig } from "scsi-bridge/simulator";
import { afterEach, describe, expect, test, vi } from "vitest";
import { LIBRARY, opened, watched } from "../support/devices.js";
import { cliJson, served } from "../support/processes.js";

const ABSENT = "/dev/sg-absent";
const NOT_THERE = process.platform === "linux" ? "DEVICE_NOT_FOUND" : "ADDON_UNAVAILABLE";

const recordingLogger = () => ({ trace() {}, debug() {}, warn: vi.fn() });
const processWarnings = () => vi.spyOn(process, "emitWarning").mockImplementation(() => {});

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

test("is never taken unasked", async () => {
  await expect(open(ABSENT)).rejects.toMatchObject({ code: NOT_THERE });
});

test("stands in for an absent device, and warns through the logger alone", async () => {
  const [logger, emitted] = [recordingLogger(), processWarnings()];
  const device = await opened(ABSENT, { fallback: "sim:tape", logger });
  expect([device.backend, device.address]).toEqual(["simulator", "sim:tape"]);
  expect(logger.warn.mock.calls).toMatchObject([[{ device: ABSENT, fallback: "sim:tape" }, /in its place/]]);
  expect(emitted).not.toHaveBeenCalled();
});

test.for(["", "error"])("gives a process warning with no logger, when SCSI_BRIDGE_LOG is %j", async (level) => {
  vi.stubEnv("SCSI_BRIDGE_LOG", level);
  const emitted = processWarnings();
  await opened(ABSENT, { fallback: "sim:tape" });
  expect(emitted.mock.calls).toEqual([
    [
      `${ABSENT} is not available; using sim:tape in its place`,
      { type: "ScsiBridgeWarning", code: "SCSI_BRIDGE_FALLBACK", detail: expect.any(String) },
    ],
  ]);
});

test.runIf(process.platform === "linux")("does not hide a wrong path, and is never hardware", async () => {
  await expect(open("/dev/null", { fallback: "sim:tape" })).rejects.toMatchObject({ code: "NOT_A_SCSI_DEVICE" });
  await expect(open(ABSENT, { fallback: "/dev/sg0" })).rejects.toMatchObject({ code: "INVALID_ARGUMENT" });
});

describe("SCSI_BRIDGE_BACKEND", () => {
  test("=hardware forbids it, and leaves a sim: address alone", async () => {
    vi.stubEnv("SCSI_BRIDGE_BACKEND", "hardware");
    const refusal = { code: NOT_THERE, message: expect.stringContaining("SCSI_BRIDGE_BACKEND is hardware") };
    await expect(open(ABSENT, { fallback: "sim:tape" })).rejects.toMatchObject(refusal);
    await expect(waitForDevice(ABSENT, { fallback: "sim:tape", timeoutMs: 0 })).rejects.toMatchObject({
      code: NOT_THERE,
    });
    expect((await opened("sim:disk", { fallback: "sim:tape" })).kind).toBe("disk");
  });

  test("=simulator takes it at once for a device that is there, and changes nothing where none is given", async () => {
    const [address] = await served("sim:disk");
    vi.stubEnv("SCSI_BRIDGE_BACKEND", "simulator");
    const options = { fallback: "sim:tape", logger: recordingLogger() };
    const waited = await waitForDevice(ABSENT, { ...options, timeoutMs: 2 ** 30 });
    await waited.close();
    expect([(await opened(address, options)).kind, waited.kind]).toEqual(["tape", "tape"]);
    expect(options.logger.warn).toHaveBeenCalledTimes(2);
    expect((await opened(address)).backend).toBe("hardware");
    expect(await cliJson(["info", address, "--fallback", "sim:tape"])).toMatchObject({
      json: { backend: "simulator" },
      stderr: expect.stringContaining("is ruled out by SCSI_BRIDGE_BACKEND, so sim:tape"),
    });
  });

  test.for(["Hardware", "real", "sim"])("=%s is refused", async (value) => {
    vi.stubEnv("SCSI_BRIDGE_BACKEND", value);
    await expect(open(ABSENT, { fallback: "sim:tape" })).rejects.toThrow(/must be "hardware" or "simulator"/);
  });
});

test.for([
  ["hardware", "simulator"],
  ["simulator", "hardware"],
  ["hardware", "replay"],
])("a changer on %s refuses a drive on %s, and sends nothing", async (backends) => {
  const rig = createRig({ devices: { library: LIBRARY } });
  const links = [rig.device("library"), rig.device("drive0")].map((each) => watched(each.transport()));
  const [changer, drive] = await Promise.all(
    links.map(({ transport }, index) => opened({ ...transport, backend: backends[index] }, { destructive: true })),
  );
  const refusal = { code: "INVALID_ARGUMENT", message: expect.stringContaining("cannot be one of its drives") };
  const before = links.map(({ sent }) => sent.length);
  await expect(changer.attachDrive(drive, { drive: 0 })).rejects.toMatchObject(refusal);
  expect(links.map(({ sent }) => sent.length)).toEqual(before);
  await expect(new ScsiDriver().attach(drive, { changer })).rejects.toMatchObject(refusal);
  await expect(
    backup(drive, Readable.from(["data"]), { changer, cartridges: ["T00001L8"], overwrite: true }),
  ).rejects.toThrow(/cannot be one of its drives/);
});
