// With --state, a change of medium is noticed even though its unit attention went to another command.
import { cpSync } from "node:fs";
import { join } from "node:path";
import { open } from "scsi-bridge";
import { rigAt } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { cli, cliJson, ROOT, scratch } from "../support/processes.js";

async function mountedIn(address) {
  const state = scratch();
  const ioctl = async (name) => (await cliJson(["--state", state, "ioctl", address, name])).json.completionCode;
  expect(await ioctl("mount")).toBe(0);
  const swap = (medium) => {
    const drive = rigAt(address, { state }).drive();
    drive.remove();
    drive.insert(medium);
  };
  return { state, ioctl, swap };
}

test.for(["media sim:mo ready", "info sim:mo#mo", "raw sim:mo 030000001200 --in 18"])(
  "after %s, a format is 0703h until the next Mount",
  async (verb) => {
    const { state, ioctl, swap } = await mountedIn("sim:mo");
    await cli(["--state", state, ...verb.split(" ")]);
    expect(await ioctl("format")).toBe(0);
    swap();
    await cli(["--state", state, ...verb.split(" ")]);
    expect([await ioctl("format"), await ioctl("mount"), await ioctl("format")]).toEqual([0x0703, 0, 0]);
  },
);

test.for([
  ["sim:tape", {}],
  ["sim:mo", { blocks: 1000 }],
])("after another program took the unit attention of %s, the medium itself shows the swap", async ([address, next]) => {
  const { state, ioctl, swap } = await mountedIn(address);
  expect([await ioctl("format"), await ioctl("format")]).toEqual([0, 0]);
  swap(next);
  const other = await open(address, { state });
  await other.testUnitReady();
  await other.close();
  expect([await ioctl("format"), await ioctl("mount"), await ioctl("format")]).toEqual([0x0703, 0, 0]);
});

test("a file of version 2 opens, and its cartridge is compared with the one in the drive", async () => {
  const state = scratch();
  cpSync(join(ROOT, "test/fixtures/netware-memory-v2"), state, { recursive: true });
  expect((await cliJson(["--state", state, "ioctl", "sim:tape", "format"])).json.completionCode).toBe(0x0703);
});
