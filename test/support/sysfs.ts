import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** Adds a SCSI device to a fake sysfs tree. `parents` are the directories that lead to it, which name its bus. */
export function addDevice(sysfs, hctl, files, parents = "") {
  const directory = join(sysfs, "devices", parents, hctl);
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(directory, name)), { recursive: true });
    writeFileSync(join(directory, name), content);
  }
  mkdirSync(join(sysfs, "class/scsi_device", hctl), { recursive: true });
  symlinkSync(directory, join(sysfs, "class/scsi_device", hctl, "device"));
}
