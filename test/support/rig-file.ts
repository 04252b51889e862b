import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratch } from "./processes.js";

/** The address of a rig file that lasts for one test. */
export function rigFile(devices, { clock } = {}) {
  const file = join(scratch(), "rig.json");
  writeFileSync(file, JSON.stringify({ version: 1, clock, devices }));
  return `sim:${file}`;
}
