import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, readdirSync, readFileSync, realpathSync, statSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { listDevices } from "scsi-bridge";
import { serve } from "scsi-bridge/simulator";
import { onTestFinished, vi } from "vitest";
import { output, ROOT, start } from "../support/processes.js";

export const lab = (name) => `/run/lab/${name}`;

export const sysfsOf = (node) => `/sys/class/scsi_generic/${basename(realpathSync(node))}/device`;

export const blockNodeOf = (node) => `/dev/${readdirSync(`${sysfsOf(node)}/block`)[0]}`;

export const blockSysfsOf = (node) => `/sys/block/${basename(blockNodeOf(node))}`;

export const udevSettled = () => output("udevadm", ["settle"]);

/** For the rest of one test, keeps the kernel's polls from a device whose commands are counted or made to fail. */
export function stopPolling(node) {
  const file = existsSync(`${sysfsOf(node)}/block`) && `${blockSysfsOf(node)}/events_poll_msecs`;
  if (!file || readFileSync(file, "utf8") === "0\n" || readFileSync(`${blockSysfsOf(node)}/events`, "utf8") === "")
    return;
  writeFileSync(file, "0");
  onTestFinished(() => existsSync(file) && writeFileSync(file, "-1"));
  // The change itself starts one more poll.
  execFileSync("sh", ["-c", "sleep 0.2; udevadm settle"]);
}

/** How many commands the kernel has really sent to the device. */
export function commandsSent(node) {
  stopPolling(node);
  return Number(readFileSync(`${sysfsOf(node)}/iorequest_cnt`, "utf8"));
}

/** Sets scsi_debug's parameters for the length of one test. */
export function debugDisk(settings) {
  const fileOf = (name) =>
    name === "wp" ? "/sys/module/scsi_debug/parameters/wp" : `/sys/bus/pseudo/drivers/scsi_debug/${name}`;
  stopPolling(lab("debug-disk"));
  for (const [name, value] of Object.entries(settings)) writeFileSync(fileOf(name), String(value));
  const undo = () => Object.keys(settings).forEach((name) => writeFileSync(fileOf(name), "0"));
  onTestFinished(undo);
  return undo;
}

/** More disks of scsi_debug's, there to be unplugged. */
export async function spareDisks(count) {
  const addHosts = (more) => writeFileSync("/sys/bus/pseudo/drivers/scsi_debug/add_host", String(more));
  addHosts(count);
  onTestFinished(() => addHosts(-count));
  const spares = async () =>
    (await listDevices()).filter(
      ({ product, sg, nodes }) =>
        product === "scsi_debug" && nodes.length > 0 && sg !== realpathSync(lab("debug-disk")),
    );
  await vi.waitUntil(async () => (await spares()).length === count, { timeout: 60_000, interval: 200 });
  return (await spares()).map(({ sg }) => sg);
}

/** Serves a rig over iSCSI and has the guest's kernel log in. `at` has the devices with these serial numbers. */
export async function attachRig(rig, initiator, serials) {
  const server = await serve(rig, { port: 0 });
  const name = `iqn.2026-12.invalid:${initiator}`;
  await output("iscsistart", ["-i", name, "-t", server.targetName, "-g", 1, "-a", "127.0.0.1", "-p", server.port]);
  const at = {};
  await vi.waitUntil(
    async () => {
      for (const device of await listDevices())
        if (
          serials.includes(device.serial) &&
          device.sg &&
          existsSync(device.nodes[0] ?? (device.kind === "other" ? device.sg : ""))
        )
          at[device.serial] = { ...device, node: device.nodes[0] };
      return serials.every((serial) => at[serial]);
    },
    { timeout: 120_000, interval: 500 },
  );
  async function detach() {
    // In another process, since removing a disk flushes it through the server in this one.
    for (const serial of serials)
      await output("sh", ["-c", `echo 1 > /sys/class/scsi_device/${at[serial].hctl}/device/delete`]);
    await server.close();
  }
  return { at, detach };
}

/** scsi_debug counts its delay in jiffies, 250 to the second. */
export const seconds = (count) => count * 250;

export const mtx = (...args) => output("mtx", ["-f", lab("changer"), ...args]);

/** Puts the cartridge of slot 1 in drive 0, and back afterwards. */
export async function loadTape(afterwards = onTestFinished) {
  await mtx("load", 1, 0);
  afterwards(() => mtx("unload", 1, 0));
}

/** Runs one of scripts/ in a process of its own. */
export const startScript = (name, args = [], options = {}) =>
  start(process.execPath, ["--expose-gc", join(ROOT, "test/lab/scripts", name), ...args], options);

/** What such a script printed last, as JSON. It has to end by itself, and well. */
export async function resultOf({ done }) {
  const { code, signal, stdout, stderr } = await done;
  if (code !== 0) throw new Error(`the script ended with ${code ?? signal}:\n${stdout}${stderr}`);
  return JSON.parse(stdout.trim().split("\n").at(-1));
}

let compiled;

/** The options that run a program on a kernel that seems to lack something. refuse.c lists the settings. */
export async function lacking(settings) {
  const library = "/tmp/refuse.so";
  await (compiled ??= output("cc", ["-shared", "-fPIC", "-o", library, join(ROOT, "test/lab/refuse.c")]));
  return { env: { ...process.env, ...settings, LD_PRELOAD: library } };
}

/** Has sfdisk give a disk one partition, for the length of one test. */
export async function partitioned(node, firstBlock) {
  const block = blockNodeOf(node);
  await udevSettled();
  await output("sfdisk", ["--quiet", "--wipe", "always", block], { input: `start=${firstBlock}, size=8192` });
  await udevSettled();
  onTestFinished(async () => {
    await output("dd", ["if=/dev/zero", `of=${block}`, "count=1", "conv=fsync"]);
    await udevSettled();
  });
}

export const modprobe = (...modules) => output("modprobe", ["-d", "/run/kernel", "-a", ...modules]);

/** The options that run a program as a user who can open these nodes and no others, for the length of one test. */
export function userOf(...nodes) {
  for (const node of nodes) {
    const { mode } = statSync(node);
    chmodSync(node, 0o666);
    onTestFinished(() => chmodSync(node, mode));
  }
  return { uid: 1000, gid: 1000 };
}
