// Watches and test benches under a real kernel, beside udev and the tape driver.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ScsiDriver } from "scsi-bridge/netware";
import { createRig } from "scsi-bridge/simulator";
import { openTestBench } from "scsi-bridge/testing";
import { beforeAll, expect, onTestFinished, test, vi } from "vitest";
import { pattern } from "../support/bytes.js";
import { opened } from "../support/devices.js";
import { watching } from "../support/events.js";
import { codeOf } from "../support/methods.js";
import { output, scratch, start, startCli } from "../support/processes.js";
import { attachRig, commandsSent, lab, mtx, spareDisks, sysfsOf, udevSettled, userOf } from "./support.js";

const rig = createRig({
  devices: { mo: { type: "mo", serial: "watched-mo" }, tape: { type: "tape", serial: "watched-tape" } },
});
let mo, tape;

beforeAll(async () => {
  const { at, detach } = await attachRig(rig, "watch", ["watched-mo", "watched-tape"]);
  [mo, tape] = [at["watched-mo"], at["watched-tape"]];
  await udevSettled();
  return detach;
});

const watch = (device, intervalMs = 100) => watching(device, () => 0, intervalMs);

/** Waits for these events, and then long enough for the kernel's own poll to cause one too many. */
async function expectEvents({ events }, ...types) {
  await vi.waitUntil(() => events.length >= types.length, { timeout: 60_000, interval: 100 });
  await sleep(2500);
  expect(events.splice(0)).toEqual(types);
}

test.for([100, 5000])("a disk that the kernel polls too reports each change once, every %i ms", async (intervalMs) => {
  const disk = await opened(mo.sg, { destructive: true });
  await disk.read(0, 1);
  const watched = await watch(disk, intervalMs);
  const operator = rig.drive("mo");
  operator.insert(operator.remove());
  await expectEvents(watched, "mediumChanged");
  expect(await codeOf(() => disk.write(0, pattern(512)))).toBe("CHECK_CONDITION");
  await output("sg_prevent", ["--allow", mo.sg]);
  operator.remove();
  await expectEvents(watched, "mediumRemoved");
  operator.insert();
  await expectEvents(watched, "mediumInserted");
});

test("mtx's moves are reported by tgt's changer and by its drive", async () => {
  const [changer, drive] = [await watch(await opened(lab("changer"))), await watch(await opened(lab("tape0")))];
  await mtx("load", 1, 0);
  onTestFinished(() => mtx("unload", 1, 0).catch(() => {}));
  await Promise.all([expectEvents(changer, "inventoryChanged"), expectEvents(drive, "mediumInserted")]);
  await mtx("unload", 1, 0);
  await Promise.all([expectEvents(changer, "inventoryChanged"), expectEvents(drive, "mediumRemoved")]);
});

test.for([
  ["st", "root"],
  ["sg", "root"],
  ["st", "another user"],
])("a tape that a program has open through %s is not polled by %s", async ([node, user]) => {
  const holder = start("sh", ["-c", `exec 3< ${node === "st" ? tape.node : tape.sg}; echo open; read line`], {
    input: null,
  });
  await holder.printed(/open/);
  const before = commandsSent(tape.sg);
  const watcher = startCli(["watch", tape.sg, "--interval", "100ms"], user === "root" ? {} : userOf(tape.sg));
  onTestFinished(() => (watcher.child.kill("SIGINT"), watcher.done));
  await new Promise((resolve) =>
    watcher.child.stderr.on("data", (chunk) => /has the tape open/.test(chunk) && resolve()),
  );
  rig.drive("tape").reset();
  await sleep(1500);
  expect(commandsSent(tape.sg)).toBe(before);
  holder.child.stdin.end();
  await watcher.printed(/reset/);
});

test("a USB disk is sent nothing, and a disk that is unplugged has gone", async () => {
  const before = commandsSent(lab("usb-disk"));
  const usb = await watch(await opened(lab("usb-disk")));
  const [spare] = await spareDisks(1);
  const unplugged = await watch(await opened(spare));
  writeFileSync(`${sysfsOf(spare)}/delete`, "1");
  await expectEvents(unplugged, "gone");
  expect([usb.events, commandsSent(lab("usb-disk"))]).toEqual([[], before]);
});

test("Format on an empty CD drive gives the simulator's code", async () => {
  const netware = await new ScsiDriver().attach(await opened(lab("qemu-cd"), { destructive: true }));
  expect((await netware.formatDevice()).completionCode).toBe(0x0703);
});

test("a bench withholds an injected write from the kernel, waits for its operator, and replays", async () => {
  const trace = join(scratch(), "trace.jsonl");
  const onOperator = ({ action }) => void setTimeout(() => rig.drive("tape")[action](), 300);
  for (const options of [{ record: trace, onOperator }, { replay: trace }]) {
    await using bench = await openTestBench({ tape: { address: tape.node, destructive: true } }, options);
    const drive = bench.devices.tape;
    await drive.rewind();
    await drive.write(pattern(512));
    const before = commandsSent(tape.sg);
    bench.inject("tape", { match: "WRITE", sense: { key: 3, asc: 0x0c, ascq: 0 } });
    const { status } = await drive.execute({ cdb: Uint8Array.of(0x0a, 0, 0, 2, 0, 0), dataOut: pattern(512) });
    expect([status, commandsSent(tape.sg)]).toEqual([2, before]);
    await drive.rewind();
    await bench.operator("tape").remove();
    await bench.operator("tape").insert();
    expect(await codeOf(() => drive.write(pattern(512)))).toBe("POSITION_LOST");
  }
});
