import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { rescue } from "scsi-bridge";
import { ADDRESSES, BLOCKS, DAMAGE, damagedDisk, numbered } from "../support/damage.js";
import { ddrescue } from "../support/ddrescue.js";

const CLI = fileURLToPath(new URL("../../dist/bin/scsi-bridge.cjs", import.meta.url));

export async function* failedReads() {
  const directory = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
  const data = numbered(BLOCKS);
  try {
    for (const [name, bad] of Object.entries(DAMAGE)) {
      const theirs = ddrescue(directory, name, data, bad);
      const peer = { peer: "ddrescue --test-mode", theirs: theirs.failed, unit: "reads", digits: 5 };
      for (const address of Object.keys(ADDRESSES)) {
        const [image, map] = [join(directory, "ours.img"), join(directory, "ours.map")];
        const { disk, reads } = await damagedDisk(data, bad, address);
        await rescue(disk, { image, map });
        execFileSync("ddrescuelog", ["-p", theirs.map, map]);
        assert(readFileSync(image).equals(readFileSync(theirs.image)));
        yield { work: `rescue: ${name}, address ${address}`, ours: reads.failed, ...peer };
        for (const file of [image, map]) rmSync(file);
        const scanned = await damagedDisk(data, bad, address);
        await scanned.disk.scan();
        yield { work: `scan: ${name}, address ${address}`, ours: scanned.reads.failed, ...peer };
      }
    }
  } finally {
    rmSync(directory, { recursive: true });
  }
}

/** Whole commands, alternately. The median of five rounds counts. */
export function* healthyRescue() {
  const directory = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
  const [image, map] = [join(directory, "image"), join(directory, "map")];
  const rig = join(directory, "rig.json");
  writeFileSync(rig, JSON.stringify({ version: 1, devices: { disk: { type: "disk", blocks: 2 ** 20 } } }));
  function rate(...verb) {
    const started = performance.now();
    execFileSync(process.execPath, [CLI, "disk", `sim:${rig}#disk`, ...verb, "--output", image]);
    const seconds = (performance.now() - started) / 1000;
    const mebibytes = statSync(image).size / 2 ** 20;
    for (const file of [image, map]) rmSync(file, { force: true });
    return mebibytes / seconds;
  }
  try {
    const rounds = Array.from({ length: 5 }, () => [rate("rescue", "--map", map), rate("read")]);
    const [ours, theirs] = [0, 1].map((side) => rounds.map((round) => round[side]).sort((a, b) => a - b)[2]);
    yield { work: "rescue of a healthy disk", peer: "disk read --output", ours, theirs, unit: "MiB/s" };
  } finally {
    rmSync(directory, { recursive: true });
  }
}
