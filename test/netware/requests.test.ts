// Read and write requests, deactivation and alerts.
import { describe, expect, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { connect, onCard } from "../support/devices.js";

const codeOf = async (result) => (await result).completionCode;
const sector = () => Buffer.alloc(512);

/** For `alter`: the medium gets something else than was sent. */
const corrupting = (opcode) => (command, next) =>
  next(command.cdb[0] === opcode ? { ...command, dataOut: command.dataOut.map((byte) => byte ^ 1) } : command);

describe("write verification", () => {
  test.each([
    [0, ["2a 00"]],
    [1, ["2e 02"]],
    [2, ["2a 00", "28 08"]],
  ])("mode %i sends %o", async (mode, expected) => {
    const { netware, withOpcode } = await onCard({ type: "disk" });
    await netware.deviceVerifyMode(mode);
    expect(await netware.write(5, pattern(1024))).toMatchObject({ completionCode: 0, transferred: 1024 });
    expect(withOpcode(0x28, 0x2a, 0x2e).map(({ cdb }) => cdb.slice(0, 5))).toEqual(expected);
  });

  test.each([
    ["disk", 0x2a],
    ["tape", 0x0a],
  ])("in software catches a %s that writes wrongly, which mode 0 does not", async (type, opcode) => {
    const { netware } = await onCard({ type }, { alter: corrupting(opcode) });
    await netware.deviceVerifyMode(2);
    expect(await netware.write(0, pattern(512))).toMatchObject({
      completionCode: 0x0003,
      error: { code: "MISCOMPARE" },
    });
    await netware.deviceVerifyMode(0);
    expect(await codeOf(netware.write(0, pattern(512)))).toBe(0);
  });

  test("in hardware reports the drive's miscompare, and gives way to software where the drive lacks it", async () => {
    const { netware, operator } = await onCard({ type: "disk" });
    operator.inject({ match: 0x2e, sense: { key: 0xe, asc: 0x1d, ascq: 0 } });
    expect(await netware.write(0, sector())).toMatchObject({ completionCode: 0x0003, error: { code: "MISCOMPARE" } });
    for (const asc of [0x20, 0x24]) {
      await netware.deviceVerifyMode(1);
      operator.inject({ match: 0x2e, sense: { key: 5, asc, ascq: 0 } });
      expect(await codeOf(netware.write(0, sector()))).toBe(0);
      expect((await netware.deviceVerifyMode()).fields.mode).toBe(2);
    }
  });
});

test.each([
  [3, 1],
  [7, 2],
  [0, 3],
  [5, 20],
  [8, 8],
])("sector %i, count %i, is translated onto 4K blocks, sparing its neighbours", async (first, count) => {
  const { netware, device } = await onCard({ type: "disk", blockSize: 4096 });
  const expected = pattern(4 * 4096, 1);
  await device.write(0, expected);
  const data = pattern(count * 512, 2);
  expect(await codeOf(netware.write(first, data))).toBe(0);
  expected.set(data, first * 512);
  expect(await device.read(0, 4)).toEqual(expected);
  expect((await netware.read(first, Buffer.alloc(data.length))).buffer).toEqual(data);
});

test("writes into one block, issued together, keep their order and lose nothing", async () => {
  const { netware, device } = await onCard({ type: "disk", blockSize: 4096 });
  await Promise.all([0, 1, 2, 1].map((at, index) => netware.write(at, Buffer.alloc(512, index + 1))));
  const block = await device.read(0, 1);
  expect([block[0], block[512], block[1024]]).toEqual([1, 4, 3]);
});

test("a tape takes and gives records", async () => {
  const { netware, device } = await onCard({ type: "tape" });
  await netware.write(0, pattern(300));
  await device.writeFilemarks();
  await device.rewind();
  const results = [await netware.read(0, sector()), await netware.read(0, sector()), await netware.read(0, sector())];
  expect(results.map(({ completionCode, transferred, event }) => [completionCode, event ?? transferred])).toEqual([
    [0, 300],
    [0, "filemark"],
    [0, "endOfData"],
  ]);
});

test("in fixed block mode a filemark is not lost behind its data, and early warning is passed on", async () => {
  const { netware, device } = await onCard({ type: "tape", capacityBytes: 4096, earlyWarningBytes: 3000 });
  await netware.setDeviceParameters(1, 512);
  expect((await netware.write(0, sector())).event).toBeUndefined();
  await device.writeFilemarks();
  expect(await netware.write(0, pattern(1024))).toMatchObject({ completionCode: 0, event: "earlyWarning" });
  await device.rewind();
  const results = await Promise.all([1, 2, 3].map(() => netware.read(0, Buffer.alloc(1024))));
  expect(results.map(({ transferred, event }) => event ?? transferred)).toEqual([512, "filemark", 1024]);
});

test("requests follow a transfer unit that was set, on a 2048-byte MO", async () => {
  const { netware, device } = await onCard({ type: "mo", blockSize: 2048 });
  await netware.setDeviceParameters(1, 1024);
  await netware.write(3, pattern(1024));
  expect((await device.read(1, 1)).subarray(1024)).toEqual(pattern(1024));
  expect(await codeOf(netware.write(0, sector()))).toBe(0x0007);
});

test.each([
  ["mo", false],
  ["mo", true],
  ["tape", false],
  ["tape", true],
])("writes to a %s stop at a change of media until the next Mount (status asked first: %s)", async (type, asks) => {
  const { netware, operator, alerts } = await onCard({ type });
  await netware.write(0, sector());
  operator.remove();
  expect(await codeOf(netware.read(0, sector()))).toBe(0x0703);
  operator.insert();
  if (asks) await netware.returnDeviceStatus();
  expect(
    await Promise.all(
      [
        netware.write(0, sector()),
        netware.write(0, sector()),
        netware.logicalDeviceMount(),
        netware.write(0, sector()),
      ].map(codeOf),
    ),
  ).toEqual([0x703, 0x703, 0, 0]);
  expect(alerts).toEqual(["mediaRemoved", "mediaChanged"]);
});

test("after a reset, a tape is usable again once it is mounted", async () => {
  const { netware, operator } = await onCard({ type: "tape" });
  await netware.write(0, pattern(512));
  operator.reset();
  expect(await Promise.all([netware.write(0, sector()), netware.logicalDeviceMount()].map(codeOf))).toEqual([3, 0]);
  expect((await netware.read(0, sector())).buffer).toEqual(pattern(512));
});

test.each([
  [0, 100],
  [-1, 512],
  [2 ** 21, 512],
  [0, 0],
])("sector %i with %i bytes is 0007h", async (at, length) => {
  expect(await codeOf((await onCard({ type: "disk" })).netware.read(at, Buffer.alloc(length)))).toBe(0x0007);
});

describe.each(["3.11", "4.x"])("deactivation in %s", (dialect) => {
  test("returns the request under way, those waiting and those that follow with 0004h, until an Activate", async () => {
    let [reached, release] = [];
    const atDevice = new Promise((resolve) => (reached = resolve));
    const gate = new Promise((resolve) => (release = resolve));
    const alter = async (command, next) => {
      if (command.cdb[0] === 0x28) await (reached(), gate);
      return next();
    };
    const { host, netware, withOpcode } = await onCard({ type: "disk" }, { alter, host: { dialect } });
    const [running, ...waiting] = [0, 1, 2].map((at) => netware.read(at, sector()));
    await atDevice;
    const putByDriver = [];
    const putRequest = host.putRequest.bind(host);
    host.putRequest = (handle, request) => putRequest(handle, (putByDriver.push(request.sector), request));
    const deactivation = netware.deactivateDevice();
    expect(await Promise.all(waiting.map(codeOf))).toEqual([4, 4]);
    // Who empties the queue is the difference between the two systems.
    expect(putByDriver).toEqual(dialect === "3.11" ? [1, 2] : []);
    release();
    expect(
      await Promise.all([running, deactivation, netware.write(0, sector()), netware.returnDeviceStatus()].map(codeOf)),
    ).toEqual([4, 0, 4, 0]);
    expect(withOpcode(0x28, 0x2a, 0x2e)).toHaveLength(1);
    expect(await Promise.all([netware.activateDevice(), netware.read(0, sector())].map(codeOf))).toEqual([0, 0]);
  });

  test("down deactivates every device", async () => {
    const { rig, host, driver, netware } = await onCard({ type: "disk" }, { host: { dialect } });
    const second = await driver.attach((await connect(rig, "unit")).device);
    expect((await host.down()).map(({ completionCode }) => completionCode)).toEqual([0, 0]);
    expect(await Promise.all([netware, second].map((device) => codeOf(device.read(0, sector()))))).toEqual([4, 4]);
  });

  test("a Non-Media Error fails the device only in 3.11", async () => {
    const { netware, alerts } = await onCard({ type: "disk", unreadable: [0] }, { host: { dialect } });
    expect(await Promise.all([0, 1].map((at) => codeOf(netware.read(at, sector()))))).toEqual(
      dialect === "3.11" ? [3, 4] : [3, 0],
    );
    expect(alerts).toEqual(dialect === "3.11" ? ["deviceFailed"] : []);
  });
});

test("an Activate that fails leaves the device inactive", async () => {
  const { netware, operator } = await onCard({ type: "mo" });
  await netware.deactivateDevice();
  const medium = operator.remove();
  expect(await codeOf(netware.activateDevice())).toBe(0x0703);
  operator.insert(medium);
  expect(await codeOf(netware.read(0, sector()))).toBe(4);
});

test("the host is alerted to a change of media, once each", async () => {
  const { netware, operator, alerts } = await onCard({ type: "mo" });
  await netware.logicalDeviceMount();
  operator.remove();
  await netware.logicalDeviceMount();
  await netware.logicalDeviceMount();
  operator.insert();
  await netware.logicalDeviceMount();
  expect(alerts).toEqual(["mediaRemoved", "mediaChanged"]);
});

test.each([
  ["fails", (operator) => operator.setFailed(true)],
  ["is unplugged", (operator) => operator.unplug()],
])("a device that %s is reported and deactivated", async (_, breakIt) => {
  const { netware, operator, alerts } = await onCard({ type: "disk" });
  breakIt(operator);
  expect(await codeOf(netware.logicalDeviceMount())).toBe(0x0003);
  expect(await codeOf(netware.read(0, sector()))).toBe(0x0004);
  expect(alerts).toEqual(["deviceFailed"]);
});
