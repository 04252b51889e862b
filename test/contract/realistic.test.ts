import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll } from "vitest";
import { BUILT_IN_DEVICES } from "../../src/simulator/address.js";
import { contractSuite } from "./suite.js";

const directory = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
afterAll(() => rmSync(directory, { recursive: true }));

const rigs = [1, 2, 3].map((realistic) => {
  const file = join(directory, `seed-${realistic}.json`);
  writeFileSync(file, JSON.stringify({ version: 1, realistic, devices: BUILT_IN_DEVICES }));
  return file;
});
const inEveryRig = (...names) => rigs.flatMap((file) => names.map((name) => `sim:${file}#${name}`));

contractSuite(
  "simulator",
  {
    disk: inEveryRig("disk"),
    optical: inEveryRig("mo"),
    tape: inEveryRig("tape"),
    changer: inEveryRig("library", "autoloader"),
  },
  { motion: true, destructive: true },
);
