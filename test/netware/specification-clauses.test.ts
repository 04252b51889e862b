// Corners of the specification, each under the number of its line.
import { describe, expect, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { onCard } from "../support/devices.js";

const code = async (call) => (await call).completionCode;
const sector = (fill = 0) => Buffer.alloc(512, fill);

test("89: a hardware error is 0103h for its request, and 0004h for those after it", async () => {
  const { netware, operator } = await onCard({ type: "disk" });
  operator.inject({ match: "READ", sense: { key: 4, asc: 0x44, ascq: 0 } });
  expect(await Promise.all([0, 1].map((at) => code(netware.read(at, sector()))))).toEqual([0x0103, 0x0004]);
});

test("272: 3.11 reserves functions 1 to 63", async () => {
  const { netware } = await onCard({ type: "library" }, { host: { dialect: "3.11" } });
  for (const number of [1, 2, 3]) expect(await code(netware.ioctl(number, 0, Buffer.alloc(128)))).toBe(0xfff9);
  expect(await code(netware.returnDeviceInfo())).toBe(0);
});

test("347: a device stays busy until its format ends, though a poll fails", async () => {
  let [polls, formatting] = [0, false];
  const during = [];
  const { netware } = await onCard(
    { type: "disk" },
    {
      async alter({ cdb }, next) {
        formatting ||= cdb[0] === 0x04;
        if (!formatting || cdb[0] !== 0 || ++polls > 2) return next();
        during.push(await code(netware.returnDeviceStatus()));
        if (polls === 1) throw new Error("the link dropped");
        return { status: 2, transferred: 0, sense: Buffer.from("700002000000000a00000000040400000000", "hex") };
      },
    },
  );
  expect([await code(netware.formatDevice()), during]).toEqual([0, [4, 4]]);
});

test.each([
  ["unformatted", { formatted: false }],
  ["stopped", { quirks: ["needsStartAfterStop"] }],
])("397: the verify mode of a disk that is %s can be asked", async (state, settings) => {
  const { netware, device } = await onCard({ type: "disk", ...settings }, { host: { readAfterWriteVerify: false } });
  if (state === "stopped") await device.stop();
  expect(await netware.deviceVerifyMode(3)).toMatchObject({ completionCode: 0, fields: { mode: 0 } });
});

test("485: a WORM is read-only once the size that it gave has been written", async () => {
  const { netware } = await onCard({ type: "worm", blocks: 2100 });
  const before = (await netware.returnDeviceStatus()).fields;
  expect(await code(netware.write(0, Buffer.alloc(before.driveTotalSize * 1024, 1)))).toBe(0);
  expect([before.accessFlags & 2, (await netware.returnDeviceStatus()).fields.accessFlags & 2]).toEqual([0, 2]);
});

test.each([5_860_533_168, 2 ** 32, 2 ** 40])(
  "521: DriveParameters of a disk of %i blocks is not -1",
  async (blocks) => {
    const { netware } = await onCard({ type: "disk", blocks });
    expect(Buffer.from((await netware.returnDeviceStatus()).buffer).readInt32LE(12)).not.toBe(-1);
  },
);

test("591: blocks of 256 bytes are translated", async () => {
  const { netware, device } = await onCard({ type: "disk", blocks: 8192, blockSize: 256 });
  expect((await netware.returnDeviceStatus()).fields).toMatchObject({ driveTotalSize: 4096, sectorSize: 0 });
  expect(await code(netware.write(3, pattern(512)))).toBe(0);
  expect(Buffer.from(await device.read(6, 2))).toEqual(Buffer.from(pattern(512)));
});

describe.each(["mo", "tape"])("on %s", (type) => {
  test("600: a swap that a reset hides gets 0703h until the next Mount", async () => {
    const { netware, operator } = await onCard({ type });
    await netware.logicalDeviceMount();
    operator.remove();
    expect(await code(netware.read(0, sector()))).toBe(0x0703);
    operator.insert();
    operator.reset();
    for (let tries = 0; tries < 3; tries++) expect(await code(netware.write(0, sector(1)))).toBe(0x0703);
    expect([await code(netware.logicalDeviceMount()), await code(netware.write(0, sector(1)))]).toEqual([0, 0]);
  });

  test("652: a lock is restored after a reset", async () => {
    const { netware, operator } = await onCard({ type });
    await netware.lockDeviceMedia();
    operator.reset();
    await netware.returnDeviceStatus();
    expect(() => operator.remove()).toThrow(/lock/);
  });
});

test("733: an empty tape drive gives its block size", async () => {
  const { netware, device, operator } = await onCard({ type: "tape" });
  await device.setBlockSize(1024);
  operator.remove();
  expect((await netware.returnDeviceInfo()).fields.dataTransferUnitSize).toBe(1024);
});

test("911: a medium that needs a format says so", async () => {
  const { netware } = await onCard({ type: "mo", formatted: false });
  expect((await netware.returnMediaInfo()).fields.mediaFormatting).toBe(1);
});
