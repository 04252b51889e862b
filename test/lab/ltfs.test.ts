// The reference's volume in a simulated drive under the guest's kernel, where sg3_utils judges the pages that LTFS needs.
import { createRig } from "scsi-bridge/simulator";
import { beforeAll, expect, test } from "vitest";
import { imagesOf, listedTree, treeOf } from "../support/ltfs.js";
import { cli, output, run, scratch } from "../support/processes.js";
import { attachRig } from "./support.js";

let at;

beforeAll(async () => {
  const devices = {
    volume: { type: "tape", serial: "volume", images: imagesOf("extents"), writeProtected: true },
    blank: { type: "tape", serial: "blank", vendor: "IBM", capacityBytes: 50e6 },
  };
  const attached = await attachRig(createRig({ devices }), "ltfs", ["volume", "blank"]);
  at = attached.at;
  return attached.detach;
});

test("a write-protected volume is extracted through the kernel, without --destructive", async () => {
  const folder = scratch();
  expect(await cli(["ltfs", at.volume.sg, "extract", "--output", folder])).toMatchObject({ code: 0, stderr: "" });
  expect(treeOf(folder)).toEqual(listedTree("extents"));
});

test("sg_logs, sg_modes and sg_read_attr read the capacities, the subpages and the change reference", async () => {
  const { sg } = at.blank;
  await run("sg_turs", ["-n", 3, sg]);
  const reference = async () =>
    /Volume change reference: (\w+)/i.exec(await output("sg_read_attr", ["--filter=9", sg]))[1];
  const before = await reference();
  await output("sg_raw", ["--send=4", "--infile=/dev/zero", sg, ..."0a 00 00 00 04 00".split(" ")]);
  expect(Number(await reference())).toBeGreaterThan(Number(before));
  expect(await output("sg_logs", ["--page=0x17", sg])).toMatch(
    /Native capacity partition.*\n.*partition number: 0.*: 50\n.*Used.*\n.*: 0\n.*Remaining.*\n.*: 49\n/i,
  );
  expect(await output("sg_modes", ["--page=0x10,1", sg])).toMatch(
    /medium type=0x88[^]*Device configuration extension[^]*[5d]0 01 00 1c/i,
  );
  expect(await output("sg_modes", ["--page=0x0a,0xf0", sg])).toMatch(/[4c]a f0 00 1c/);
});
