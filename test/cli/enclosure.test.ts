import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cli, cliJson, scratch } from "../support/processes.js";
import { shelfRig } from "../support/shelf.js";

function rigIn(description) {
  const folder = scratch();
  writeFileSync(join(folder, "rig.json"), JSON.stringify(description));
  return { folder, rig: `sim:${folder}/rig.json` };
}

test("an LED that the shell lights stays on, and an identify without an enclosure says that it does not", async () => {
  const { folder, rig } = rigIn(shelfRig([{}, null, { bus: "sata" }]));
  const run = (words) => cliJson(`--state ${folder} ${words}`);
  await run(`enclosure ${rig}#shelf locate 1`);
  expect((await run(`ioctl ${rig}#d2 identify --mode start --enclosure ${rig}#shelf`)).json.lasts).toBe(true);
  expect((await run(`enclosure ${rig}#shelf status`)).json.bays).toMatchObject([
    { locate: false, disk: { serial: "d0" } },
    { locate: true, status: "notInstalled" },
    { locate: true, disk: { address: `${rig}#d2` } },
  ]);
  expect((await run(`enclosure ${rig}#shelf locate ${rig}#d2 --off`)).json.bay).toMatchObject({
    number: 2,
    locate: false,
  });
  expect((await cli(`ioctl ${rig}#d0 identify --mode start`)).stderr).toContain("stops flashing");
});

test("one mistake in the rig of 24 disks is told once, and a report may not replace the checkpoint", async () => {
  const { rig, folder } = rigIn(shelfRig([{ blockz: 1 }]));
  const { stderr } = await cli(["qualify", ...Array.from({ length: 24 }, (_, bay) => `${rig}#d${bay}`)]);
  expect([stderr.match(/blockz/g).length, stderr]).toEqual([1, expect.stringContaining("23 more devices")]);
  expect((await cli(`qualify sim:disk --html ${folder}/a --checkpoint ${folder}/a`)).stderr).toContain(
    "name the same file",
  );
});
