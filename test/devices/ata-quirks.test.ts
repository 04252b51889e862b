import { ManualClock } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { bytes } from "../support/bytes.js";
import { refusal, simulated } from "../support/devices.js";

const sata = (quirks, options) => simulated({ type: "disk", blocks: 64, bus: "sata", quirks }, options);
const isSanitize = ({ cdb }) => cdb[0] === 0x85 && cdb[14] === 0xb4;
/** An ATA status return descriptor with ERR and ABRT, and ACS-3's reason in the low byte of the address. */
const aborted = (reason) => refusal(bytes(`72 0b 00 00 0000000e 09 0c 01 04 0000 00${reason} 0000 0000 00 51`));

test("a frozen sanitize feature is named, and nothing is erased", async () => {
  const { device } = await sata(["sanitizeFrozen"]);
  await device.write(3, Buffer.alloc(512, 7));
  const { message } = await device.sanitize("crypto-erase").catch((error) => error);
  expect(message).toMatch(/frozen, and nothing was erased; power-cycle/);
  expect(message).not.toMatch(/cannot be stopped/);
  expect(await device.read(3, 1)).toEqual(Buffer.alloc(512, 7));
});

test.for([
  ["00", "CHECK_CONDITION", /refused the sanitize and is not running one/],
  ["01", "CHECK_CONDITION", /sanitize failed, so data may remain/],
  ["02", "UNSUPPORTED", /does not sanitize by block-erase, and nothing was erased/],
  ["03", "CHECK_CONDITION", /frozen, and nothing was erased/],
])("a sanitize that is aborted for reason %s is explained", async ([reason, code, text]) => {
  const alter = (command, next) => (isSanitize(command) && command.cdb[4] !== 0 ? aborted(reason) : next());
  const error = await (await sata([], { alter })).device.sanitize("block-erase").catch((thrown) => thrown);
  expect(error).toMatchObject({ code, message: expect.stringMatching(text) });
  expect(error.message).not.toMatch(/cannot be stopped/);
});

test("a sanitize that fails after it began is not said to go on", async () => {
  const alter = (command, next) => (isSanitize(command) && command.cdb[4] === 0 ? aborted("01") : next());
  await expect((await sata([], { alter })).device.sanitize("overwrite")).rejects.toThrow(/failed.*sanitize it again$/);
});

test("a disk that stays at F0h gives each self-test's own result, and has none to abort", async () => {
  const { device, operator } = await sata(["staysInSelfTest"]);
  expect((await device.selfTest("short")).result).toBe("passed");
  operator.setHealth({ selfTestFails: true });
  expect((await device.selfTest("short")).result).toBe("failed");
  expect(await device.abortSelfTest()).toBe(false);
});

test("a test that does run on such a disk refuses another, and can be aborted", async () => {
  const { device } = await sata(["staysInSelfTest"], { clock: new ManualClock() });
  expect((await device.selfTest("short", { wait: false })).result).toBe("inProgress");
  await expect(device.selfTest("short")).rejects.toMatchObject({ code: "DEVICE_BUSY" });
  expect(await device.abortSelfTest()).toBe(true);
});

test("F0h without a new log entry is a test that still runs", async () => {
  let isRunning = false;
  const alter = async ({ cdb, dataIn }, next) => {
    if (cdb[0] === 0x85 && cdb[4] === 0xd4 && isArmed) return ((isRunning = true), { status: 0, transferred: 0 });
    const reply = await next();
    if (isRunning && cdb[0] === 0x85 && cdb[4] === 0xd0) dataIn[363] = 0xf0;
    return reply;
  };
  let isArmed = false;
  const { device } = await sata([], { alter });
  await device.selfTest("short");
  isArmed = true;
  expect((await device.selfTest("short", { wait: false })).result).toBe("inProgress");
});
