import { expect, test } from "vitest";
import { cliJson, run } from "../support/processes.js";
import { blockNodeOf, debugDisk, lab, loadTape } from "./support.js";

const blocksOf = ({ faults }) =>
  faults
    .filter(({ kind }) => kind === "unreadable")
    .flatMap(({ lba, count }) => Array.from({ length: count }, (_, index) => lba + index));

test("qualify finds the same bad blocks as badblocks", async () => {
  debugDisk({ opts: 2 });
  const { code, json } = await cliJson(["qualify", lab("debug-disk")]);
  // badblocks reads whole pages, whatever block size it is given.
  const theirs = await run("badblocks", ["-b", 4096, "-c", 64, blockNodeOf(lab("debug-disk"))]);
  const expected = theirs.stdout.split("\n").filter(Boolean).map(Number);
  expect([code, json.devices[0].verdict, expected.length > 0]).toEqual([1, "fail", true]);
  const ours = blocksOf(json.devices[0].surface);
  expect([...new Set(ours.map((lba) => Math.floor(lba / 8)))]).toEqual(expected);
  expect(ours).toEqual(Array.from({ length: 10 }, (_, index) => 0x1234 + index));
});

test("a disk and a tape are overwritten and compared at once", async () => {
  await loadTape();
  const { json } = await cliJson([
    "qualify",
    lab("disk"),
    lab("tape0"),
    "--overwrite",
    "--destructive",
    "--limit",
    "8M",
  ]);
  const outcomes = json.checks
    .filter(({ id }) => /surface|tape/.test(id))
    .map(({ outcome, detail }) => (outcome === "pass" ? outcome : detail));
  expect(outcomes).toEqual(["pass", "pass"]);
});

test("a sound CD drive that is empty is incomplete", async () => {
  expect((await cliJson(["qualify", lab("qemu-cd")])).json.devices[0].verdict).toBe("incomplete");
});
