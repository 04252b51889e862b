import { readFileSync, realpathSync } from "node:fs";
import { open as openFile } from "node:fs/promises";
import { join } from "node:path";
import { doctor } from "scsi-bridge";
import { expect, onTestFinished, test } from "vitest";
import { cli, cliJson, output, run, scratch } from "../support/processes.js";
import { blockNodeOf, blockSysfsOf, commandsSent, lab, lacking, loadTape, stopPolling } from "./support.js";

const TAPE_GROUP = { uid: 1000, gid: 26 };
const unusual = ({ findings }) => findings.filter(({ status }) => status !== "ok");
const examine = async (address, options) => {
  const { code, json } = await cliJson(["doctor", address], options);
  return { code, ...json.devices[0] };
};

test("every device of the lab passes, by every route, with the limit that the kernel gives its block device", async () => {
  const { ok, findings, devices } = await doctor();
  expect([ok, [{ findings }, ...devices].flatMap(unusual)]).toEqual([true, []]);
  const found = (name) => devices.find(({ node }) => node === realpathSync(lab(name)));
  expect(found("tape0").findings.map(({ check }) => check)).toEqual(
    expect.arrayContaining(["ioctl", "write/read", "reserve", "mapped buffers", "largest transfer", "st counters"]),
  );
  for (const name of ["usb-disk", "debug-disk"])
    expect(found(name).maxTransferBytes).toBe(1024 * readFileSync(`${blockSysfsOf(lab(name))}/queue/max_sectors_kb`));
});

test("a drive keeps its position and its unit attention", async () => {
  await loadTape();
  await output("sh", ["-c", "echo one > /dev/nst0; echo two > /dev/nst0; mt-st -f /dev/nst0 asf 1"]);
  stopPolling(lab("debug-disk"));
  await output("sg_reset", ["--device", "--no-esc", lab("debug-disk")]);
  expect((await doctor([lab("tape0"), lab("debug-disk")])).ok).toBe(true);
  expect(await output("dd", ["if=/dev/nst0", "count=1"])).toBe("two\n");
  // sg3_utils' exit status for a unit attention.
  expect((await run("sg_turs", [lab("debug-disk")])).code).toBe(6);
});

test.for([
  ["st", "root", "/dev/nst0", {}, /\(process \d+\) has it open/],
  ["st", "another user", "/dev/nst0", TAPE_GROUP, /cannot see has this or another tape drive open/],
  ["sg", "another user", lab("tape0"), TAPE_GROUP, /another program has \S+ open/],
])("a tape that is open through %s gets no command from %s", async ([, , node, user, text]) => {
  await loadTape();
  const file = await openFile(node);
  onTestFinished(() => file.close());
  const before = commandsSent(lab("tape0"));
  expect(unusual(await examine(lab("tape0"), user))).toMatchObject([
    { check: "users", status: "warning", text: expect.stringMatching(text) },
    { check: "routes", status: "skipped" },
  ]);
  expect(commandsSent(lab("tape0"))).toBe(before);
});

test("a mounted disk is named as such", async () => {
  const [block, place] = [blockNodeOf(lab("sata-disk")), scratch()];
  await output("mkfs.ext4", ["-q", "-F", block]);
  await output("mount", [block, place]);
  const device = await examine(block).finally(() => output("umount", [place]));
  expect(unusual(device)).toMatchObject([{ text: `${block} is mounted on ${place}` }, { status: "skipped" }]);
});

test("a read-only disk is a warning, and a node without a device is one problem", async () => {
  const [block, stale] = [blockNodeOf(lab("sata-disk")), join(scratch(), "sg99")];
  await output("sh", ["-c", `blockdev --setro ${block}; mknod ${stale} c 21 99`]);
  const { devices } = await doctor([block, stale]).finally(() => output("blockdev", ["--setrw", block]));
  expect(devices.map(unusual)).toMatchObject([
    [{ status: "warning", remedy: expect.stringContaining(`blockdev --setrw ${block}`) }],
    [{ status: "problem", text: expect.stringContaining("no device with its number") }, { status: "skipped" }],
  ]);
});

test("a user without access is told which group to join, and then passes", async () => {
  const { code, stdout } = await cli(["doctor", lab("tape0")], { uid: 1000, gid: 1000 });
  expect([code, stdout]).toEqual([
    1,
    expect.stringMatching(/PROBLEM +access .*\n +Run "sudo usermod -aG tape \$USER"/),
  ]);
  expect(unusual(await examine(lab("tape0"), TAPE_GROUP))).toEqual([]);
});

test.for([
  [{ REFUSE: "write()" }, 0, "write/read", /ENOSYS.*not safe for a tape/],
  [{ REFUSE: "SG_IO" }, 0, "ioctl", /ENOTTY/],
  [{ REFUSE: "mmap" }, 0, "mapped buffers", /cannot be mapped/],
  [{ REFUSE: "SG_FLAG_MMAP_IO" }, 0, "mapped buffers", /refuses a command/],
  [{ REFUSE: "SG_SET_RESERVED_SIZE" }, 0, "reserve", /is refused/],
  [{ REFUSE: "write() SG_IO" }, 1, "INQUIRY", /ENOTTY/],
  [{ MOST_BYTES: 122_880 }, 0, "largest transfer", /^122880 bytes, although the kernel reports \d+/],
  [{ HIDE: "/stats/" }, 0, "st counters", /st has none/],
  [{ HIDE: "^/sys" }, 1, "node", /sysfs does not show it/],
])("with %j the exit status is %i, and %s has a remedy", async ([lacks, status, check, text]) => {
  const device = await examine(lab("tape0"), await lacking(lacks));
  expect([device.code, unusual(device)[0]]).toMatchObject([
    status,
    { check, text: expect.stringMatching(text), remedy: expect.stringMatching(/\w.*\.$/) },
  ]);
});
