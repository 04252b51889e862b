import { chmodSync, readFileSync } from "node:fs";
import { open, waitForDevice } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { expect, onTestFinished, test } from "vitest";
import { opened } from "../support/devices.js";
import { run, start } from "../support/processes.js";
import { attachRig, lab, sysfsOf, udevSettled } from "./support.js";

test("a disk that is plugged in later is waited for, and its identity follows its firmware", async () => {
  const rig = createRig({ devices: { disk: { type: "disk", serial: "latecomer", revision: "OLD1" } } });
  await expect(open("serial:latecomer")).rejects.toMatchObject({ code: "DEVICE_NOT_FOUND" });
  const [disk, { at, detach }] = await Promise.all([
    waitForDevice("serial:latecomer", { kind: "disk", timeoutMs: 120_000, fallback: "sim:disk" }),
    attachRig(rig, "late", ["latecomer"]),
  ]);
  onTestFinished(detach);
  onTestFinished(() => disk.close());
  expect([disk.backend, disk.identity.revision, (await disk.read(0, 1)).length]).toEqual(["hardware", "OLD1", 512]);

  const { sg } = at.latecomer;
  // udev's probe of the new disk would take the unit attention.
  await udevSettled();
  rig.device().updateFirmware("NEW2");
  await disk.testUnitReady();
  expect(disk.identity.revision).toBe("NEW2");
  await disk.close();
  expect(readFileSync(`${sysfsOf(sg)}/rev`, "utf8")).toBe("OLD1\n");
  expect((await opened(sg)).identity.revision).toBe("NEW2");

  rig.device().updateFirmware("NEW3");
  await run("sg_turs", [sg]);
  const again = await waitForDevice(sg);
  onTestFinished(() => again.close());
  expect(again.identity.revision).toBe("NEW3");
});

test("a node whose permissions come late is waited for", async () => {
  const node = lab("debug-disk");
  onTestFinished(() => chmodSync(node, 0o600));
  const udev = start("sh", ["-c", `read go; sleep 0.5; chmod 666 ${node}`], { input: null });
  process.seteuid(1000);
  try {
    await expect(waitForDevice(node, { timeoutMs: 0 })).rejects.toMatchObject({ code: "PERMISSION_DENIED" });
    udev.child.stdin.write("\n");
    const disk = await waitForDevice(node);
    await disk.close();
    expect(disk.identity.product).toBe("scsi_debug");
  } finally {
    process.seteuid(0);
    udev.child.stdin.end();
    await udev.done;
  }
});
