// Outputs that are storage devices, and file systems that are full.
import { closeSync, openSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { pattern } from "../support/bytes.js";
import { CLI, cli, cliJson, output, run, scratch, startCli } from "../support/processes.js";
import { blockNodeOf, commandsSent, lab, loadTape, modprobe } from "./support.js";

const copy = (source, target, ...more) => cliJson(["disk", source, "read", "--blocks", 8, "--output", target, ...more]);
const redirected = (target, ...args) =>
  run("sh", ["-c", 'to=$1; shift; exec "$@" >"$to"', "sh", target, process.execPath, CLI, ...args]);
const startOf = async (node) => (await run("dd", [`if=${node}`, "bs=4096", "count=1", "iflag=direct"])).data;
const fill = (node) => output("dd", [`of=${node}`, "conv=fsync"], { input: pattern(4096) });
const refusal = (code, message) => ({ code: 4, json: { error: { code, message: expect.stringMatching(message) } } });

async function mounted(...what) {
  const place = scratch();
  await output("mount", [...what, place]);
  onTestFinished(() => output("umount", [place]));
  return place;
}

/** A loop device with two partitions of 8 MiB. */
async function partitionedLoop() {
  await modprobe("loop");
  const image = Buffer.alloc(17 * 2 ** 20);
  for (const index of [0, 1]) {
    image[446 + 16 * index + 4] = 0x83;
    image.writeUInt32LE(2048 + 16384 * index, 446 + 16 * index + 8);
    image.writeUInt32LE(16384, 446 + 16 * index + 12);
  }
  image.writeUInt16BE(0x55aa, 510);
  const file = join(scratch(), "image");
  writeFileSync(file, image);
  const loop = (await output("losetup", ["--find", "--show", "--partscan", file])).trim();
  onTestFinished(() => output("losetup", ["-d", loop]));
  return loop;
}

test("a free disk needs --destructive, by --output and by redirection", async () => {
  const disk = blockNodeOf(lab("disk"));
  const read = ["disk", "sim:disk", "read", "--blocks", 8];
  await fill(disk);
  expect(await copy("sim:disk", disk)).toMatchObject(refusal("DESTRUCTIVE_REFUSED", /--destructive/));
  expect(await redirected(disk, ...read)).toMatchObject({ code: 4 });
  expect(await startOf(disk)).toEqual(pattern(4096));
  expect(await copy("sim:disk", disk, "--destructive")).toMatchObject({ code: 0 });
  expect(await startOf(disk)).toEqual(Buffer.alloc(4096));
  await fill(disk);
  expect(await redirected(disk, ...read, "--destructive")).toMatchObject({ code: 0 });
  expect(await startOf(disk)).toEqual(Buffer.alloc(4096));
});

test("a mounted disk is refused by a link, by its other path and by redirection", async () => {
  const disk = blockNodeOf(lab("path-a"));
  await output("mkfs.ext4", ["-qF", disk, "8M"]);
  const place = await mounted(disk);
  const link = join(scratch(), "link");
  await output("ln", ["-s", disk, link]);
  for (const target of [link, blockNodeOf(lab("path-b"))])
    expect(await copy("sim:disk", target, "--destructive")).toMatchObject(refusal("DEVICE_IN_USE", place));
  expect(await redirected(disk, "disk", "sim:disk", "read", "--blocks", 8, "--destructive")).toMatchObject({
    code: 4,
    stderr: expect.stringContaining(place),
  });
});

test("a mounted partition guards itself and its disk, but not the next partition until that is swap", async () => {
  const loop = await partitionedLoop();
  await output("mkfs.ext4", ["-qF", `${loop}p1`]);
  await mounted(`${loop}p1`);
  for (const target of [loop, `${loop}p1`])
    expect(await copy("sim:disk", target, "--destructive")).toMatchObject(refusal("DEVICE_IN_USE", /p1 is mounted/));
  expect(await copy("sim:disk", `${loop}p2`, "--destructive")).toMatchObject({ code: 0 });
  await output("mkswap", [`${loop}p2`]);
  await output("swapon", [`${loop}p2`]);
  onTestFinished(() => output("swapoff", [`${loop}p2`]));
  expect(await copy("sim:disk", `${loop}p2`, "--destructive")).toMatchObject(refusal("DEVICE_IN_USE", /swap/));
});

test("the source is refused, also by its other path", async () => {
  for (const path of ["path-a", "path-b"])
    expect(await copy(lab("path-a"), blockNodeOf(lab(path)), "--destructive")).toMatchObject(
      refusal("DEVICE_IN_USE", /which is being read/),
    );
});

test("a disk is held while it is written, so a second copy is refused", async () => {
  const disk = blockNodeOf(lab("disk"));
  const first = startCli(["disk", "sim:disk", "read", "--transfer-size", 512, "--output", disk, "--destructive"]);
  onTestFinished(async () => void (first.child.kill("SIGKILL"), await first.done));
  const descriptors = `/proc/${first.child.pid}/fd`;
  await vi.waitUntil(async () => (await run("ls", ["-l", descriptors])).stdout.includes(disk), { timeout: 60_000 });
  first.child.kill("SIGSTOP");
  expect(await copy("sim:disk", disk, "--destructive")).toMatchObject(refusal("DEVICE_IN_USE", /another program/));
});

test("an sg node never takes data", async () => {
  expect(await copy("sim:disk", lab("disk"), "--destructive")).toMatchObject(
    refusal("DESTRUCTIVE_REFUSED", /takes commands/),
  );
});

test("a tape is not opened for a refused output, and takes data with --destructive unless it is held", async () => {
  await loadTape();
  const before = commandsSent(lab("tape0"));
  for (const args of [
    "disk sim:disk read --blocks 1 --output",
    "--destructive raw sim:disk 120000002400 --in 36 --save",
    "--destructive validate sim:disk --html",
    "--destructive validate sim:disk --junit",
    "--destructive info sim:disk --record",
    "--destructive tape sim:tape write --manifest",
    "--destructive clone sim:disk --output",
  ])
    expect(await cliJson(`${args} /dev/st0`), args).toMatchObject(refusal("DESTRUCTIVE_REFUSED", /storage device/));
  expect(commandsSent(lab("tape0"))).toBe(before);

  const held = openSync("/dev/nst0", "r");
  const refused = await copy("sim:disk", "/dev/st0", "--destructive");
  closeSync(held);
  expect(refused).toMatchObject(refusal("DEVICE_IN_USE", /another program/));
  expect(await copy("sim:disk", "/dev/st0", "--destructive")).toMatchObject({ code: 0 });
  expect(await redirected("/dev/nst0", "disk", "sim:disk", "read", "--blocks", 2, "--destructive")).toMatchObject({
    code: 0,
  });
  await output("mt", ["-f", "/dev/nst0", "rewind"]);
  expect((await run("dd", ["if=/dev/nst0", "bs=64k"])).data).toEqual(Buffer.alloc(1024));
});

test("a report is not printed onto a disk", async () => {
  const disk = blockNodeOf(lab("disk"));
  expect(await redirected(disk, "info", "sim:disk", "--json", "--destructive")).toMatchObject({
    code: 4,
    stderr: expect.stringContaining("stdout is a storage device"),
  });
});

test("on a full file system the old report stays, and a clone can be tried again", async () => {
  const place = await mounted("-t", "tmpfs", "-o", "size=64k", "tmpfs");
  const [report, rig, filler] = ["report.html", "rig.json", "filler"].map((name) => join(place, name));
  writeFileSync(report, "old");
  await run("dd", ["if=/dev/zero", `of=${filler}`]);
  expect(await cliJson(["validate", "sim:disk", "--only", "spc", "--html", report])).toMatchObject({
    code: 3,
    json: { ok: true, error: { errno: "ENOSPC" } },
  });
  expect(await cli(["clone", "sim:disk", "--output", rig])).toMatchObject({ code: 3 });
  expect([readdirSync(place).sort(), readFileSync(report, "utf8")]).toEqual([["filler", "report.html"], "old"]);
  rmSync(filler);
  expect(await cli(["clone", "sim:disk", "--output", rig])).toMatchObject({ code: 0 });
});
