import { expect, test } from "vitest";
import { opened } from "../support/devices.js";
import { cliJson, run } from "../support/processes.js";
import { lab } from "./support.js";

const smartctl = async (name, ...flags) => JSON.parse((await run("smartctl", ["--json", ...flags, lab(name)])).stdout);

test("a SATA disk's health and self-test are what smartctl sees", async () => {
  const disk = await opened(lab("sata-disk"));
  expect((await disk.selfTest("short")).result).toBe("passed");
  const [ours, theirs] = [await disk.health(), await smartctl("sata-disk", "-d", "sat", "-a")];
  expect(ours).toMatchObject({
    ata: { model: theirs.model_name, serial: theirs.serial_number },
    failurePredicted: !theirs.smart_status.passed,
    verdictFrom: "SMART status",
    temperature: theirs.temperature.current,
    powerOnHours: theirs.power_on_time.hours,
    attributes: theirs.ata_smart_attributes.table.map(({ id, value, thresh, raw }) => ({
      id,
      value,
      threshold: thresh,
      raw: raw.value,
    })),
    selfTests: theirs.ata_smart_self_test_log.standard.table.map(({ lifetime_hours }) => ({ hours: lifetime_hours })),
  });
});

test("scsi_debug has smartctl's verdict", async () => {
  const { code, json } = await cliJson(["disk", lab("debug-disk"), "health", "--check"]);
  expect([code, json.failurePredicted]).toEqual([
    0,
    !(await smartctl("debug-disk", "-d", "scsi", "-T", "permissive", "-H")).smart_status.passed,
  ]);
});

test("a USB disk with no pass-through and no mode page 1Ch gets no verdict", async () => {
  expect((await cliJson(["disk", lab("usb-disk"), "health", "--check"])).code).toBe(9);
  expect((await cliJson(["info", lab("usb-disk")])).json.transport).toBe("USB");
});
