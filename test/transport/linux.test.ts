// What can be shown without a SCSI device. The rest is in test/lab.
import { closeSync, openSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { loadAddon } from "../../src/transport/linux/addon.js";
import { judgeFlaggedReply } from "../../src/transport/linux/host-status.js";
import { scanDevices } from "../../src/transport/linux/sysfs.js";
import { bytes, fixedSense } from "../support/bytes.js";
import { scratch } from "../support/processes.js";
import { addDevice } from "../support/sysfs.js";

describe("host and driver status", () => {
  const good = { status: 0, transferred: 512 };
  const check = { status: 2, transferred: 0, sense: fixedSense(2, 0x3a) };

  test.each([
    [good, 0x03, 0, "TIMEOUT"],
    [good, 0, 0x06, "TIMEOUT"],
    [check, 0x03, 0x08, "TIMEOUT"],
    [good, 0x01, 0, "DEVICE_GONE"],
    [good, 0x07, 0, "TRANSPORT_FAILED"],
    [good, 0x0e, 0, "TRANSPORT_FAILED"],
    [good, 0, 0x04, "TRANSPORT_FAILED"],
    [{ ...check, sense: Buffer.alloc(18) }, 0x07, 0x08, "TRANSPORT_FAILED"],
  ])("%o with host %i and driver %i is %s", (reply, hostStatus, driverStatus, code) => {
    expect(() => judgeFlaggedReply(reply, hostStatus, driverStatus, 300)).toThrow(
      expect.objectContaining({ code, hostStatus, driverStatus }),
    );
  });

  test("'sense present' is no error, and valid sense survives a flagged transport", () => {
    expect(judgeFlaggedReply(check, 0, 0x08, 300)).toEqual(check);
    expect(judgeFlaggedReply(check, 0x07, 0x08, 300)).toEqual({ ...check, hostStatus: 7, driverStatus: 8 });
    expect(judgeFlaggedReply({ status: 0x18, transferred: 0 }, 0x11, 0, 300).status).toBe(0x18);
  });
});

test("devices are listed from sysfs in address order, with only their main nodes", async () => {
  const sysfs = scratch();
  const add = (hctl, files) => addDevice(sysfs, hctl, files);
  add("10:0:0:0", { type: "0\n", vendor: "ATA     \n", model: "Disk\x1b[1m\n", rev: "1\n", "block/sda": "" });
  add("2:0:1:0", {
    type: "1\n",
    vendor: "HPE     \n",
    model: "Ultrium 9\n",
    rev: "S2S1\n",
    vpd_pg80: bytes("01 80 0004 20204142"),
    "scsi_generic/sg3": "",
    "scsi_tape/st0": "",
    "scsi_tape/st0a": "",
    "scsi_tape/nst0": "",
  });
  expect(await scanDevices(sysfs)).toEqual([
    {
      hctl: "2:0:1:0",
      type: 1,
      kind: "tape",
      vendor: "HPE",
      product: "Ultrium 9",
      revision: "S2S1",
      serial: "AB",
      sg: "/dev/sg3",
      nodes: ["/dev/nst0", "/dev/st0"],
    },
    {
      hctl: "10:0:0:0",
      type: 0,
      kind: "disk",
      vendor: "ATA",
      product: "Disk\\x1B[1m",
      revision: "1",
      nodes: ["/dev/sda"],
    },
  ]);
  expect(await scanDevices(join(sysfs, "absent"))).toEqual([]);
});

test("the addon itself refuses to write() to what is not an sg node", ({ skip }) => {
  let channel;
  try {
    channel = new (loadAddon().Channel)();
  } catch (error) {
    skip(error.message);
  }
  const file = join(scratch(), "precious");
  writeFileSync(file, "precious");
  const fd = openSync(file, "r+");
  channel.open(fd);
  closeSync(fd);
  expect(channel.start(false)).toBeLessThan(0);
  expect(channel.submit()).toBeLessThan(0);
  channel.close();
  expect(readFileSync(file, "utf8")).toBe("precious");
});
