// Sense, INQUIRY, mode and log pages as devices send them in the field.
import { expect, test } from "vitest";
import { bytes, fixedSense } from "../support/bytes.js";
import { answer, LIBRARY, refusal, simulated } from "../support/devices.js";

const disk = (quirks, options) => simulated({ type: "disk", quirks }, options);
const instead = (opcode, reply) => ({
  alter: (command, next) => (command.cdb[0] === opcode ? reply(command, next) : next()),
});

test.each([["descriptorSense"], ["cutSense"]])("%s still names the cause", async (quirk) => {
  const { device } = await simulated({ type: "disk", unreadable: [3], quirks: [quirk] });
  await expect(device.read(0, 8)).rejects.toMatchObject({ sense: { key: 3, asc: 0x11 } });
});

test.each([{ type: "disk" }, { type: "cdrom" }])(
  "standard data from a $type that ignores EVPD is not taken for a page",
  async (description) => {
    const { device } = await simulated({ ...description, quirks: ["ignoresEvpd"] });
    expect(await device.serialNumber()).toBeUndefined();
    for (const page of [0x00, 0x80, 0x83])
      await expect(device.vpd(page)).rejects.toMatchObject({ code: "UNSUPPORTED" });
  },
);

test("a serial number is found however it is padded", async () => {
  const { device } = await simulated({ type: "disk", serial: "beaf12".padStart(32) });
  expect(await device.serialNumber()).toBe("beaf12");
});

test("no allocation length is sent that hangs a USB device", async () => {
  const { device } = await disk(["hangsOnAllocation"]);
  expect([(await device.inquiry()).product, await device.serialNumber(), (await device.geometry()).heads]).toEqual([
    "SIM DISK",
    expect.stringMatching(/^SB/),
    16,
  ]);
  await expect(device.execute({ cdb: bytes("12 00 00 00 60 00"), dataIn: Buffer.alloc(96) })).rejects.toMatchObject({
    code: "TIMEOUT",
  });
});

test("a long page is fetched again at its even length", async () => {
  const page = Buffer.concat([bytes("00 c1 0131"), Buffer.alloc(305, 1)]);
  const { device, sent } = await disk(
    [],
    instead(0x12, (command, next) => (command.cdb[1] ? answer(command, page) : next())),
  );
  expect([(await device.vpd(0xc1)).bytes.length, sent.map(({ length }) => length)]).toEqual([309, [252, 310]]);
});

test.each([
  ["modeSense6Only", 0x15],
  ["modeSense10Only", 0x55],
  ["unconvertedModeHeader", 0x55],
  ["padsModeSense", 0x55],
  ["wrongResidual", 0x55],
  ["roundsModeParameters", 0x55],
])("a mode page is read and changed in spite of %s", async (quirk, opcode) => {
  const { device, withOpcode } = await disk([quirk, "strictModeSelect"]);
  expect((await device.modeSense()).pages.map(({ code }) => code)).toEqual([0x01, 0x03, 0x04, 0x08, 0x0a, 0x1c]);
  await device.changeModePage(0x08, (page) => (page[2] &= ~0x04));
  expect((await device.modeSense(0x08)).pages[0].bytes[2]).toBe(0);
  expect(withOpcode(0x15, 0x55).map((command) => command.opcode)).toEqual([opcode]);
});

test("MODE SELECT has PF set, and the data length, WP, DPOFUA and PS cleared", async () => {
  const { device, withOpcode } = await simulated({ type: "mo", writeProtected: true });
  await device.changeModePage(0x0a, (page) => (page[2] |= 0x04), { save: true });
  expect(withOpcode(0x55)).toMatchObject([
    { cdb: "55 11 00 00 00 00 00 00 14 00", dataOut: bytes("0000 00 00 0000 0000 0a 0a 04 000000000000000000") },
  ]);
});

test("a drive with both MODE SENSEs and only the short MODE SELECT, as tgt's tape is", async () => {
  const { device } = await simulated(
    { type: "tape" },
    instead(0x55, () => refusal(fixedSense(5, 0x20))),
  );
  await device.setBlockSize(512);
  expect((await device.status()).blockSize).toBe(512);
});

test("a changer's pages are found after an empty block descriptor", async () => {
  const { device } = await simulated({ ...LIBRARY, quirks: ["emptyBlockDescriptor"] });
  expect((await device.layout()).slot).toEqual({ first: 4096, count: 6 });
});

test.each([
  [0x5a, "000a 00 00 0000 0000 01 02 0000", (device) => device.modeSense(0x08)],
  [0x4d, "02 00 0000", (device) => device.logSense(0x0d)],
])("another page than the one asked for is malformed", async (opcode, reply, work) => {
  const { device } = await disk(
    [],
    instead(opcode, (command) => answer(command, bytes(reply))),
  );
  await expect(work(device)).rejects.toMatchObject({
    code: "MALFORMED_REPLY",
    message: expect.stringContaining("came back"),
  });
});

test("a log counter keeps every bit, whatever its width", async () => {
  const { device } = await disk(
    [],
    instead(0x4d, (command) =>
      answer(command, bytes("02 00 0016 0005 40 08 ffffffffffffffff 0006 40 06 000000000102")),
    ),
  );
  expect((await device.logSense(2)).parameters.map(({ value }) => value)).toEqual([2n ** 64n - 1n, 258n]);
});

test("TapeAlert is fetched once, since reading clears it", async () => {
  const { device, operator, sent } = await simulated({ type: "tape" });
  operator.setHealth({ alerts: [3, 20] });
  expect((await device.health()).alerts).toEqual([
    { flag: 3, name: "hard error", severity: "warning", advice: expect.any(String) },
    { flag: 20, name: "cleaning required", severity: "critical", advice: "Clean the drive now." },
  ]);
  expect(sent.filter(({ cdb }) => cdb.startsWith("4d 00 6e")).map(({ length }) => length >= 324)).toEqual([true]);
  expect(await device.alerts()).toEqual([]);
});
