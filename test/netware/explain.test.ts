// What a script learns from an IOCTL, beside its code.
import { setTimeout as sleep } from "node:timers/promises";
import pino from "pino";
import { ScsiError } from "scsi-bridge";
import { NetWareDevice, NetWareHost, ScsiDriver } from "scsi-bridge/netware";
import { ManualClock } from "scsi-bridge/simulator";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { hexOf, pattern } from "../support/bytes.js";
import { connect, foreign, LIBRARY, onCard, simulated } from "../support/devices.js";
import { cli, cliJson } from "../support/processes.js";
import { ALLOWED } from "./allowed-codes.js";

describe("commands", () => {
  test.for([{ type: "mo", blocks: 64 }, { type: "tape" }, LIBRARY])(
    "are all that each function sent to a $type",
    async (description) => {
      const { netware, sent, changer } = await onCard(description);
      for (const [number, [method, args]] of Object.entries(ALLOWED)) {
        const { commands } = await netware[method](...args);
        const all = [...sent.splice(0), ...(changer?.sent.splice(0) ?? [])].map(({ cdb }) => cdb);
        expect([number, commands.map(({ cdb }) => hexOf(cdb)).sort()]).toEqual([number, all.sort()]);
      }
    },
  );

  test("are only its own, beside other IOCTLs, other calls, a watch and an alert's listener", async () => {
    const alter = (_, next) => sleep(1).then(() => next());
    const { netware, device, driver, host, operator } = await onCard({ type: "mo", blocks: 64 }, { alter });
    const second = await driver.attach((await simulated({ type: "tape" }, { alter })).device, { watchMs: 1 });
    onTestFinished(() => driver.close());
    host.on("alert", () => void device.logSense(0));
    operator.insert(operator.remove());
    const [mount, status] = await Promise.all([
      netware.logicalDeviceMount(),
      second.unlockDeviceMedia(),
      device.vpd(0).then(() => device.inquiry()),
    ]);
    expect(mount.commands).toMatchObject([
      { name: "TEST UNIT READY", status: 2, sense: { key: 6, asc: 0x28 } },
      { name: "TEST UNIT READY", status: 0 },
    ]);
    expect(status.commands.map(({ cdb }) => hexOf(cdb))).toEqual(["00 00 00 00 00 00", "1e 00 00 00 00 00"]);
  });

  test("say that no status came back, and are bounded in a long format", async () => {
    const clock = new ManualClock();
    const { netware, operator } = await onCard({ type: "disk", timing: { format: 1_200_000 } }, { clock });
    const formatting = netware.formatDevice();
    await clock.advance(1_300_000);
    const { completionCode, commands, omittedCommands } = await formatting;
    expect([completionCode, commands.length, omittedCommands > 0]).toEqual([0, 1000, true]);
    operator.inject({ transport: "failure" });
    expect((await netware.activateDevice()).commands).toMatchObject([
      { name: "TEST UNIT READY", error: "TRANSPORT_FAILED" },
    ]);
  });

  test("are printed by --explain, with the rule", async () => {
    const { stdout } = await cli("ioctl sim:library#drive0 0.7 --explain");
    expect(stdout).toMatch(
      /TEST UNIT READY +00 00 00 00 00 00 +CHECK CONDITION: .*2\/3A\/00\)\nRule: an absent or changed medium gives 0703h/,
    );
    expect((await cliJson("ioctl sim:disk 0.7 --explain")).json.commands).toMatchObject([
      { cdb: "000000000000", status: 0 },
    ]);
  });
});

test("the host logs each IOCTL with its code and duration", async () => {
  const lines = [];
  const logger = pino({}, { write: (line) => lines.push(JSON.parse(line)) });
  const { netware } = await onCard({ type: "tape", empty: true }, { host: { logger } });
  await netware.logicalDeviceMount();
  expect(lines).toMatchObject([
    {
      function: 0,
      subFunction: 7,
      completionCode: 0x0703,
      durationMs: expect.any(Number),
      msg: "IOCTL 0.7 LogicalDeviceMount: 0703h No Media Present",
    },
  ]);
});

test("an aborted IOCTL has a code from its function's list", async () => {
  const { netware } = await onCard(LIBRARY);
  for (const [number, [, , allowed]] of Object.entries(ALLOWED)) {
    const {
      completionCode,
      causeCode = completionCode,
      error,
    } = await netware.ioctl(...number.split(".").map(Number), undefined, { signal: AbortSignal.abort() });
    expect([number, allowed.includes(completionCode), causeCode, error.code]).toEqual([
      number,
      true,
      0x0003,
      "ABORTED",
    ]);
  }
});

test("every failure has a ScsiError, whose message survives JSON", async () => {
  const { netware, driver } = await onCard({ type: "disk" });
  driver.register(64, () => 0xe001);
  driver.register(65, () => Promise.reject(new RangeError("my own")));
  await netware.deactivateDevice();
  const results = await Promise.all([
    netware.ioctl(9, 9),
    netware.read(0, pattern(512)),
    netware.ioctl(64, 0),
    netware.ioctl(65, 0),
  ]);
  expect(results.map(({ error }) => error instanceof ScsiError)).toEqual([true, true, true, true]);
  expect(JSON.parse(JSON.stringify(results)).map(({ error }) => error.message)).toEqual([
    expect.stringContaining("FFF9h Not Supported By Driver"),
    expect.stringContaining("0004h Device Not Active"),
    expect.stringContaining("E001h"),
    "my own",
  ]);
});

test("Format on an empty CD drive says that there is no medium", async () => {
  const { netware } = await onCard({ type: "cdrom", empty: true }, { destructive: false });
  expect((await netware.formatDevice()).completionCode).toBe(0x0703);
});

describe.for(["scsi-bridge", "novell"])("changerCommand with the layouts of %s", (layouts) => {
  test.for([false, true])("takes places by name (through any driver: %s)", async (isAnyDriver) => {
    const scene = await onCard(LIBRARY, { host: { layouts } });
    const netware = isAnyDriver
      ? new NetWareDevice(scene.host, scene.driver.card, scene.netware.handle)
      : scene.netware;
    const move = async (source, destination) => (await netware.changerCommand({ source, destination })).fields;
    expect(await move({ slot: 1 }, { drive: 1 })).toMatchObject({ source: 2, destination: 1 });
    expect(await move({ drive: 1 }, { mailSlot: 8 })).toMatchObject({ source: 1, destination: 9 });
    expect(await move(3, { mailSlot: 1 })).toMatchObject({ source: 3, destination: 8 });
    const { mailSlots } = await scene.changer.device.inventory();
    expect(mailSlots.map(({ barcode }) => barcode)).toEqual(["T00002L8", "T00001L8"]);
  });

  test("keeps its place in the queue, and refuses a place that is not there", async () => {
    const { netware } = await onCard(LIBRARY, { host: { layouts } });
    const results = await Promise.all([
      netware.changerCommand({ source: { slot: 1 }, destination: { drive: 0 } }),
      netware.logicalDeviceMount(),
      ...[{ slot: 0 }, { drive: 2 }, { mailSlot: 3 }].map((source) =>
        netware.changerCommand({ source, destination: { slot: 5 } }),
      ),
    ]);
    expect(results.map(({ completionCode }) => completionCode)).toEqual([0, 0, 7, 7, 7]);
    if (layouts !== "novell")
      expect(await netware.changerCommand({ operation: 1, source: { drive: 0 } })).toMatchObject({ completionCode: 7 });
    await expect(netware.changerCommand({ source: { slot: 1, drive: 0 }, destination: 0 })).rejects.toThrow("one slot");
  });
});

test("with watchMs, alerts come once and without a request, from the drive and from its changer", async () => {
  const { rig, device: changer, operator } = await simulated(LIBRARY);
  const drive = await connect(rig, "drive0");
  await using driver = new ScsiDriver(new NetWareHost());
  const alerts = [];
  driver.host.on("alert", (_, reason) => alerts.push(reason));
  const netware = await driver.attach(drive.device, { changer, watchMs: 1 });
  async function after(change) {
    await change();
    const enough = drive.withOpcode(0).length + 12;
    await vi.waitUntil(() => drive.withOpcode(0).length >= enough, { interval: 2, timeout: 60_000 });
    return alerts.splice(0);
  }
  expect(await after(() => operator.insert(7))).toEqual(["mediaChanged"]);
  expect(await after(() => netware.changerCommand({ source: { slot: 1 }, destination: { drive: 0 } }))).toEqual([
    "mediaChanged",
  ]);
  expect(await after(() => netware.logicalDeviceMount())).toEqual([]);
  expect(await after(() => drive.operator.insert(drive.operator.remove()))).toEqual(["mediaChanged"]);
  expect(await after(async () => expect((await netware.write(0, pattern(512))).completionCode).toBe(0x0703))).toEqual(
    [],
  );
  expect((await after(async () => (await foreign(operator)).unload(1))).sort()).toEqual([
    "mediaChanged",
    "mediaRemoved",
  ]);
  drive.operator.unplug();
  await vi.waitFor(() => expect(alerts).toEqual(["deviceFailed"]));
});
