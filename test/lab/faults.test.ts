// scripts/faults.js holds the faults and what each must come to. Here it is run as root, as a user, and sanitized.
import { chmodSync, readFileSync, realpathSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { output, ROOT, start } from "../support/processes.js";
import { lab, resultOf, spareDisks, stopPolling, sysfsOf } from "./support.js";

const FAULTS = [
  "timeout",
  "reset",
  "unplug",
  "signals",
  "close",
  "collection",
  "transfer",
  "resize",
  "worker",
  "views",
  "exit",
];
const SETTINGS = "/sys/bus/pseudo/drivers/scsi_debug";
const DISK = lab("debug-disk");

async function survive(faults, { root = ROOT, prepare = () => {}, ...options } = {}) {
  const spares = faults.includes("unplug") ? await spareDisks(2) : [];
  for (const node of [DISK, ...spares]) stopPolling(node);
  // udev probes a disk after a reset, and scsi_debug takes no new delay while a command is running.
  await output("udevadm", ["control", "--stop-exec-queue"]);
  onTestFinished(() => output("udevadm", ["control", "--start-exec-queue"]).then(() => {}));
  prepare(spares);
  const args = faults.map((name) => (name === "unplug" ? `unplug=${spares}` : name));
  const script = start(process.execPath, ["--expose-gc", join(root, "test/lab/scripts/faults.js"), ...args], options);
  onTestFinished(() => {
    script.child.kill("SIGKILL");
    const restore = () => ["every_nth", "opts", "delay"].forEach((name) => writeFileSync(`${SETTINGS}/${name}`, "0"));
    return vi.waitFor(restore, { timeout: 60_000, interval: 500 });
  });
  expect(await resultOf(script)).toEqual(faults);
}

test.for(FAULTS)("%s", (fault) => survive([fault]));

test("100,000 commands and 1,000 opens leak no descriptor and no thread", () => survive(["leaks"]));

test("the faults, for a user who is not root", () => {
  function prepare(spares) {
    const lasting = [realpathSync(DISK), ...["delay", "opts", "every_nth"].map((name) => `${SETTINGS}/${name}`)];
    const modes = lasting.map((file) => statSync(file).mode);
    onTestFinished(() => lasting.forEach((file, index) => chmodSync(file, modes[index])));
    for (const file of [...lasting, ...spares, ...spares.map((node) => `${sysfsOf(node)}/delete`)])
      chmodSync(file, 0o666);
  }
  // Only root may reset an adapter.
  return survive(
    FAULTS.filter((name) => name !== "reset"),
    { prepare, uid: 1000, gid: 1000 },
  );
});

test("the faults, under AddressSanitizer and UBSan", async () => {
  const root = join(ROOT, "build/sanitized");
  const addon = readFileSync(join(root, "build/Release/scsi_bridge.node"), "latin1");
  expect([addon.includes("__asan_report_"), addon.includes("__ubsan_handle_")]).toEqual([true, true]);
  const libraries = await Promise.all(
    ["libasan.so", "libstdc++.so"].map((name) => output("g++", [`-print-file-name=${name}`])),
  );
  // Node itself keeps memory to the end, and the script counts what we hold.
  const env = {
    ...process.env,
    LD_PRELOAD: libraries.map((path) => path.trim()).join(" "),
    ASAN_OPTIONS: "detect_leaks=0",
  };
  await survive(FAULTS, { root, env });
});
