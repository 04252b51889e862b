// GNU ddrescue on the same damage gives the same image and map, and either program finishes the other's work.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { rescue } from "scsi-bridge";
import { expect, test } from "vitest";
import { BLOCKS, DAMAGE, damagedDisk, numbered } from "../support/damage.js";
import { ddrescue } from "../support/ddrescue.js";
import { output, scratch } from "../support/processes.js";

const data = numbered(BLOCKS);
const pathsIn = (directory) => ({ image: join(directory, "ours.img"), map: join(directory, "ours.map") });

async function expectSame(ours, theirs) {
  await output("ddrescuelog", ["-p", theirs.map, ours.map]);
  expect(readFileSync(ours.image).equals(readFileSync(theirs.image))).toBe(true);
}

test.each([
  ["run", "right", 1],
  ["bands", "right", 1],
  ["scattered", "right", 0.7],
  ["bands", "absent", 1.1],
  ["scattered", "wrong", 1.1],
])("%s, with the address %s, takes at most %f of ddrescue's failed reads", async (name, address, share) => {
  const directory = scratch();
  const theirs = ddrescue(directory, "theirs", data, DAMAGE[name]);
  const { disk, reads } = await damagedDisk(data, DAMAGE[name], address);
  await rescue(disk, pathsIn(directory));
  await expectSame(pathsIn(directory), theirs);
  expect(reads.failed).toBeLessThanOrEqual(share * theirs.failed);
});

test("each finishes what the other began", async () => {
  const [directory, bad] = [scratch(), DAMAGE.bands];
  const whole = ddrescue(directory, "whole", data, bad);
  const { disk, reads } = await damagedDisk(data, bad);
  const stop = new AbortController();
  const onProgress = () => reads.failed > 30 && stop.abort();
  await expect(rescue(disk, { ...pathsIn(directory), signal: stop.signal, onProgress })).rejects.toThrow(/stopped/);
  await expectSame(ddrescue(directory, "ours", data, bad), whole);

  const { image, map } = ddrescue(directory, "begun", data, bad, ["--no-scrape", "--size=40MiB"]);
  await rescue(disk, { image, map });
  await expectSame({ image, map }, whole);
});
