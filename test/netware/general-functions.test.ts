// Function 0.
import { ManualClock } from "scsi-bridge/simulator";
import { afterEach, describe, expect, test, vi } from "vitest";
import { bytes, zeroes } from "../support/bytes.js";
import { AUTOLOADER, LIBRARY, onCard, simulated } from "../support/devices.js";

const codeOf = async (result) => (await result).completionCode;
const long = (value) => Buffer.of(value, 0, 0, 0);

describe("Activate and Mount", () => {
  test.each(["activateDevice", "logicalDeviceMount"])("%s verifies that media is present", async (call) => {
    const { netware, operator } = await onCard({ type: "mo", empty: true });
    expect(await codeOf(netware[call]())).toBe(0x0703);
    operator.insert();
    expect(await codeOf(netware[call]())).toBe(0x0000);
  });

  test("Activate starts a stopped disk", async () => {
    const { netware, device, withOpcode } = await onCard({ type: "disk", quirks: ["needsStartAfterStop"] });
    await device.stop();
    expect(await codeOf(netware.activateDevice())).toBe(0);
    expect(withOpcode(0x1b).at(-1).cdb).toBe("1b 00 00 00 01 00");
  });

  test("a failed device is 0103h to Activate; Mount lacks that code, so it carries the cause", async () => {
    const { netware, operator } = await onCard({ type: "disk" });
    operator.setFailed(true);
    expect(await codeOf(netware.activateDevice())).toBe(0x0103);
    expect(await netware.logicalDeviceMount()).toMatchObject({
      completionCode: 0x0003,
      causeCode: 0x0103,
      error: { sense: { key: 4 } },
    });
    operator.setFailed(false);
    expect(await codeOf(netware.activateDevice())).toBe(0);
  });
});

describe("locking and ejecting", () => {
  test.each([{ type: "cdrom" }, { type: "tape" }])(
    "Lock holds a $type in; Unlock and Dismount free it and do not eject",
    async (description) => {
      const { netware, operator, withOpcode } = await onCard(description);
      for (const release of ["unlockDeviceMedia", "logicalDeviceDismount"]) {
        expect(await codeOf(netware.lockDeviceMedia())).toBe(0);
        expect(() => operator.remove()).toThrow(/locked/);
        expect(await codeOf(netware[release]())).toBe(0);
        operator.insert(operator.remove());
      }
      expect(withOpcode(0x1b)).toEqual([]);
    },
  );

  test.each([
    ["cdrom", "1b 00 00 00 02 00"],
    ["tape", "1b 00 00 00 00 00"],
  ])("Eject overrides a lock on a %s", async (type, cdb) => {
    const { netware, withOpcode } = await onCard({ type });
    await netware.lockDeviceMedia();
    expect(await codeOf(netware.ejectMedia())).toBe(0);
    expect(withOpcode(0x1e, 0x1b).map((command) => command.cdb)).toEqual([
      "1e 00 00 00 01 00",
      "1e 00 00 00 00 00",
      cdb,
    ]);
    expect(await codeOf(netware.logicalDeviceMount())).toBe(0x0703);
    expect(await codeOf(netware.lockDeviceMedia())).toBe(0x0703);
  });

  test.each([LIBRARY, AUTOLOADER])("Eject inside a $type is 0008h, and nothing is sent", async (description) => {
    const { netware, sent, changer } = await onCard(description);
    expect(await codeOf(netware.ejectMedia())).toBe(0x0008);
    expect([sent, changer.sent]).toEqual([[], []]);
  });

  test("a fixed disk cannot lock or eject, but dismounts", async () => {
    const { netware } = await onCard({ type: "disk" });
    expect(
      await Promise.all(
        [
          netware.lockDeviceMedia(),
          netware.unlockDeviceMedia(),
          netware.ejectMedia(),
          netware.logicalDeviceDismount(),
        ].map(codeOf),
      ),
    ).toEqual([8, 8, 8, 0]);
  });
});

describe("Return Device Status", () => {
  // DriveTotalSize; sectors, heads, cylinders; AccessFlags, DriveType, BlockSize, SectorSize.
  test.each([
    ["a disk, down to a cylinder", { type: "disk", blocks: 10_000 }, "00200000 80 10 0400 00 00 07 00"],
    [
      "a 4K disk, in 512-byte sectors",
      { type: "disk", blocks: 262_144, blockSize: 4096 },
      "00002000 20 40 0004 00 00 07 00",
    ],
    ["a disk too large for its own geometry", { type: "disk", blocks: 1e9 }, "67c29a3b 3f ff 27f3 00 00 07 00"],
    ["a disk over 2 TiB, saturated", { type: "disk", blocks: 2 ** 33 }, "fe03fffd ff ff feff 00 00 07 00"],
    ["a disk smaller than a cylinder", { type: "disk", blocks: 100 }, "64000000 01 01 6400 00 00 07 00"],
    [
      "a disk behind a small adapter",
      { type: "disk", blocks: 2048, maxTransferBytes: 16384 },
      "00080000 80 10 0100 00 00 05 00",
    ],
    [
      "a CD-ROM, unrounded, with its partial cylinder",
      { type: "cdrom", blocks: 333_000 },
      "c8140500 20 40 a300 03 01 07 02",
    ],
    ["a WORM", { type: "worm", blocks: 5000 }, "00100000 80 10 0200 01 02 07 01"],
    ["a protected MO", { type: "mo", blocks: 5000, writeProtected: true }, "00100000 80 10 0200 03 04 07 00"],
    ["an unformatted MO, which has no size yet", { type: "mo", formatted: false }, "00000000 00 00 0000 01 04 07 00"],
    ["a tape", { type: "tape", capacityBytes: 2 ** 30 }, "00002000 ff ff ffff 05 03 07 00"],
    ["a protected tape of 12 TB, saturated", { type: "tape", writeProtected: true }, "fdffffff ff ff ffff 07 03 07 00"],
  ])("%s", async (_, description, expected) => {
    const { netware } = await onCard(description);
    const buffer = Buffer.alloc(50, 0xee);
    expect(await codeOf(netware.ioctl(0, 6, buffer))).toBe(0);
    expect(buffer).toEqual(bytes(`${zeroes(8)} ${expected} ${zeroes(28)} eeee`));
  });

  test("a tape of unknown capacity is -2", async () => {
    const { netware, operator } = await onCard({ type: "tape" });
    for (const match of ["LOG SENSE", "READ ATTRIBUTE"])
      operator.inject({ match, sense: { key: 5, asc: 0x20, ascq: 0 } });
    const { buffer, fields } = await netware.returnDeviceStatus();
    expect([Buffer.from(buffer).toString("hex", 8, 16), fields.driveTotalSize, fields.driveParameters]).toEqual([
      "feffffffffffffff",
      -2,
      -1,
    ]);
  });

  test.each([true, false])("a WORM becomes read-only when it is full (MEDIUM SCAN: %s)", async (searches) => {
    const { netware, device, operator } = await onCard({ type: "worm", blocks: 8 });
    if (!searches) operator.inject({ match: "MEDIUM SCAN", sense: { key: 5, asc: 0x20, ascq: 0 }, times: Infinity });
    await device.write(0, Buffer.alloc(7 * 1024));
    expect((await netware.returnDeviceStatus()).fields.accessFlags).toBe(0x01);
    await device.write(7, Buffer.alloc(1024));
    expect((await netware.returnDeviceStatus()).fields.accessFlags).toBe(0x03);
  });

  test("a change of media redefines the geometry", async () => {
    const { netware, operator } = await onCard({ type: "mo", blocks: 4096 });
    await netware.returnDeviceStatus();
    operator.remove();
    expect(await codeOf(netware.returnDeviceStatus())).toBe(0x0703);
    operator.insert({ blocks: 8192 });
    expect((await netware.returnDeviceStatus()).fields).toMatchObject({ driveTotalSize: 8192, cylinderCount: 4 });
  });

  test.each([
    [LIBRARY, "4.x", 0x15],
    [AUTOLOADER, "4.x", 0x25],
    [LIBRARY, "3.11", 0x05],
  ])("flags of a drive in a changer (%#)", async (description, dialect, flags) => {
    const { netware, changer } = await onCard(description, { host: { dialect } });
    await changer.device.load(1);
    expect((await netware.returnDeviceStatus()).fields.accessFlags).toBe(flags);
  });

  test("520-byte sectors cannot be expressed", async () => {
    expect(await codeOf((await onCard({ type: "disk", blockSize: 520 })).netware.returnDeviceStatus())).toBe(0x0008);
  });
});

describe("Format Device", () => {
  test("the interleave goes in and comes out in the field itself, with IMMED", async () => {
    const { host, driver, netware, device, withOpcode } = await onCard({ type: "disk" });
    await device.write(0, Buffer.alloc(512, 1));
    const format = (ioctlBuffer) =>
      host.issueIOCTL(driver.card, { function: 0, subFunction: 2, ioctlParameter: netware.handle, ioctlBuffer });
    expect(await format(3)).toMatchObject({ completionCode: 0, ioctlBuffer: 3 });
    expect(await format(0)).toMatchObject({ completionCode: 0, ioctlBuffer: 1 });
    expect(withOpcode(0x04)[0]).toMatchObject({ cdb: "04 10 00 00 03 00", dataOut: bytes("00 02 00 00") });
    expect(await device.read(0, 1)).toEqual(Buffer.alloc(512));
  });

  test("until it ends, the device's IOCTLs and requests get 0004h", async () => {
    const clock = new ManualClock();
    const { netware, withOpcode } = await onCard({ type: "disk" }, { clock });
    let ended = false;
    const format = netware.formatDevice().finally(() => (ended = true));
    await clock.advance(9 * 60_000);
    expect(
      await Promise.all(
        [netware.returnDeviceStatus(), netware.formatDevice(), netware.read(0, Buffer.alloc(512))].map(codeOf),
      ),
    ).toEqual([4, 4, 4]);
    expect([ended, withOpcode(0x04).length]).toEqual([false, 1]);
    await clock.advance(60_000);
    expect(await format).toMatchObject({ completionCode: 0, fields: { interleave: 1 } });
    expect(await codeOf(netware.returnDeviceStatus())).toBe(0);
  });

  test("it busies only its own device, and down does not wait for it", async () => {
    const clock = new ManualClock();
    const { host, driver, netware } = await onCard({ type: "disk" }, { clock });
    const other = await driver.attach((await simulated({ type: "disk" })).device);
    const [activation, format] = [netware.activateDevice(), netware.formatDevice()];
    const [status, down] = [other.returnDeviceStatus(), host.down()];
    expect([await codeOf(status), ...(await down).map(({ completionCode }) => completionCode)]).toEqual([0, 0, 0]);
    await clock.advance(600_000);
    expect([await codeOf(activation), await codeOf(format), await codeOf(netware.read(0, Buffer.alloc(512)))]).toEqual([
      0, 0, 4,
    ]);
  });

  test.each([
    [{ type: "disk" }, 99, 0x0006],
    [{ type: "disk" }, 70000, 0x0007],
    [{ type: "cdrom" }, 0, 0x0008],
    [{ type: "mo", empty: true }, 0, 0x0703],
    [{ type: "mo", writeProtected: true }, 0, 0x0803],
    [{ type: "mo", formatted: false }, 0, 0x0000],
    [{ type: "tape" }, 0, 0x0000],
  ])("%o with interleave %i is %i", async (description, interleave, code) => {
    expect(await codeOf((await onCard(description)).netware.formatDevice(interleave))).toBe(code);
  });
});

describe("Device Verify Mode", () => {
  test.each([
    [true, 1],
    [false, 0],
  ])("starts from the system's default (%s)", async (readAfterWriteVerify, mode) => {
    const { netware } = await onCard({ type: "disk" }, { host: { readAfterWriteVerify } });
    expect((await netware.ioctl(0, 3, long(3))).buffer).toEqual(long(mode));
  });

  test.each([
    ["mo", 1],
    ["worm", 1],
    ["tape", 2],
  ])("the default holds for a %s too", async (type, mode) => {
    expect((await (await onCard({ type })).netware.deviceVerifyMode()).fields.mode).toBe(mode);
  });

  test("keeps the mode set, and returns the actual one", async () => {
    const { netware } = await onCard({ type: "disk", quirks: ["noVerify"] });
    const modes = [];
    for (const mode of [0, 3, 1, 3]) modes.push((await netware.deviceVerifyMode(mode)).fields.mode);
    expect(modes).toEqual([0, 0, 2, 2]);
    expect(await codeOf(netware.deviceVerifyMode(4))).toBe(0x0007);
    expect(await codeOf((await onCard({ type: "cdrom" })).netware.deviceVerifyMode(1))).toBe(0x0008);
  });
});

describe("Identify Device", () => {
  afterEach(() => vi.useRealTimers());

  test("starts as 1, flashes once, keeps flashing, and stops, by nothing but reads", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
    const { netware, sent, withOpcode } = await onCard({ type: "disk" });
    const mode = async () => (await netware.ioctl(0, 4, long(3))).buffer[0];
    const readsIn = async (ms) => {
      const before = withOpcode(0x28).length;
      await vi.advanceTimersByTimeAsync(ms);
      await mode();
      return withOpcode(0x28).length - before;
    };
    expect(await mode()).toBe(1);
    await netware.identifyDevice(2);
    expect([withOpcode(0x28).length, await mode(), await readsIn(2000)]).toEqual([2, 2, 0]);
    await netware.identifyDevice(0);
    expect([await mode(), await readsIn(500), await readsIn(500)]).toEqual([0, 2, 2]);
    await netware.identifyDevice(1);
    expect([await mode(), await readsIn(2000)]).toEqual([1, 0]);
    expect(new Set(sent.map(({ opcode }) => opcode))).toEqual(new Set([0x25, 0x28]));
    expect(await codeOf(netware.identifyDevice(9))).toBe(0x0007);
  });
});
