import { createHash } from "node:crypto";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ataDrive } from "../support/ata-drive.js";
import { simulated } from "../support/devices.js";

const folder = process.env.SCSI_SMART;

// The rules were designed on half 0 of the models.
test.skipIf(!folder).for([0, 1])("health is right on half %i of the real drives in SCSI_SMART", async (half) => {
  const drives = readFileSync(join(folder, "drives.jsonl"), "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line))
    .filter(({ model }) => createHash("sha256").update(model).digest()[0] % 2 === half);
  let drive;
  const { device } = await simulated({ type: "disk", blocks: 64, bus: "usb" }, { alter: ataDrive(() => drive) });
  const wrong = { missed: [], falseAlarms: [], impossibleAges: [], noVerdict: [] };
  for (drive of drives) {
    const { concerns, powerOnHours } = await device.health();
    if (!concerns) wrong.noVerdict.push(drive.model);
    else if (drive.expected === "replace" && concerns.length === 0) wrong.missed.push(`${drive.model}: ${drive.why}`);
    else if (drive.expected === "sound" && concerns.length > 0) wrong.falseAlarms.push(`${drive.model}: ${concerns}`);
    if (powerOnHours > 150_000) wrong.impossibleAges.push(`${drive.model}: ${powerOnHours}`);
  }
  expect(drives.length).toBeGreaterThan(1000);
  expect(wrong).toMatchObject({ missed: [], impossibleAges: [], noVerdict: [] });
  expect(wrong.falseAlarms.length, wrong.falseAlarms.join("\n")).toBeLessThanOrEqual(2);
});
