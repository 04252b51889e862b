// A job keeps other programs off its drive for its whole life.
import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { finished } from "node:stream/promises";
import { backup } from "scsi-bridge";
import { expect, onTestFinished, test, vi } from "vitest";
import { pattern, same } from "../support/bytes.js";
import { contentsOf, opened, writeFile } from "../support/devices.js";
import { CLI, cli, cliJson, output, ROOT, run, scratch, startCli } from "../support/processes.js";
import { lab, loadTape, mtx } from "./support.js";

const mt = (...args) => run("mt-st", ["-f", "/dev/nst0", ...args]);

/** Starts a job, and resolves once it has positioned its tape and is waiting for input. */
async function waitingJob(node, ...flags) {
  const manifest = join(scratch(), "manifest.json");
  const job = startCli(["tape", node, "write", "--destructive", "--verify", "--manifest", manifest, ...flags], {
    input: null,
  });
  onTestFinished(() => void job.child.kill("SIGKILL"));
  await vi.waitUntil(() => existsSync(manifest) || job.child.exitCode !== null, { timeout: 300_000, interval: 200 });
  return job;
}

async function withTwoFiles() {
  await loadTape();
  const tape = await opened(lab("tape0"), { destructive: true });
  await tape.rewind();
  for (const record of ["mon", "tue"]) await writeFile(tape, record);
  return tape;
}

test("mt, dd and a second job are refused beside a job that waits for its input", async () => {
  const tape = await withTwoFiles();
  const job = await waitingJob("/dev/nst0", "--append");
  expect((await mt("rewind")).stderr).toMatch(/busy/);
  expect((await run("dd", ["of=/dev/nst0"], { input: "x" })).stderr).toMatch(/busy/);
  await expect(backup(tape, (async function* () {})(), { append: true })).rejects.toMatchObject({
    code: "DEVICE_IN_USE",
  });
  await expect(tape.rewind()).rejects.toMatchObject({ code: "DEVICE_IN_USE" });
  expect((await tape.status()).ready).toBe(true);
  // This one needs no st node, and so cannot be kept out.
  await output("sg_raw", [lab("tape0"), ..."01 00 00 00 00 00".split(" ")]);
  job.child.stdin.end("wed");
  expect(await job.done).toMatchObject({ code: 0, stdout: expect.stringContaining("written and verified") });
  expect(await contentsOf(tape)).toBe("mon | tue | wed |");
});

test("a job that is killed leaves no lock, with st's node or without", async () => {
  const tape = await withTwoFiles();
  for (const hidesNode of [false, true]) {
    if (hidesNode) renameSync("/dev/nst0", "/dev/nst0.hidden");
    try {
      const job = await waitingJob(lab("tape0"), "--append");
      await expect(tape.rewind()).rejects.toThrow(/another scsi-bridge process/);
      job.child.kill("SIGKILL");
      await job.done;
      await tape.rewind();
    } finally {
      if (hidesNode) renameSync("/dev/nst0.hidden", "/dev/nst0");
    }
    expect((await mt("rewind")).code).toBe(0);
  }
  // The next job takes the killed one's reservation over, and releases it.
  await backup(
    tape,
    (async function* () {
      yield "wed";
    })(),
    { append: true },
  );
  expect(await contentsOf(tape)).toBe("mon | tue | wed |");
});

test("a read stream keeps mt away until its file ends", async () => {
  const tape = await withTwoFiles();
  await tape.rewind();
  await writeFile(tape, "a1a2a3", { blockSize: 2 });
  await tape.rewind();
  const records = tape.createReadStream()[Symbol.asyncIterator]();
  await records.next();
  expect((await mt("rewind")).stderr).toMatch(/busy/);
  await buffer(records);
  expect((await mt("rewind")).code).toBe(0);
});

test("an empty source does not wipe a used tape", async () => {
  const tape = await withTwoFiles();
  await tape.rewind();
  await expect(finished(tape.createWriteStream().end())).rejects.toThrow(/source is empty/);
  expect(await contentsOf(tape)).toBe("mon | tue |");
});

test("two jobs run on two drives of one changer, and tar gets its files back", async () => {
  const job = (drive) => ["--changer", lab("changer"), "--drive", drive];
  const waiting = await waitingJob("/dev/nst0", ...job(0), "--cartridges", "LAB002L6", "--overwrite");
  expect((await mt("rewind")).stderr).toMatch(/busy/);
  const refused = await cliJson(
    ["tape", "/dev/nst0", "write", "--destructive", ...job(0), "--cartridges", "LAB003L6"],
    { input: "x" },
  );
  expect(refused.json.error.code).toBe("DEVICE_IN_USE");

  const [place, command] = [scratch(), `${process.execPath} ${CLI} tape /dev/nst1`];
  const flags = `${job(1).join(" ")} --manifest ${place}/docs.json`;
  const shell = (script) => output("bash", ["-o", "pipefail", "-c", script], { cwd: ROOT });
  await shell(`tar -c docs | ${command} write --destructive --overwrite --verify --cartridges LAB003L6 ${flags}`);
  await shell(`${command} read ${flags} | tar -x -C ${place} && diff -r docs ${place}/docs`);

  waiting.child.stdin.end("wed");
  expect((await waiting.done).code).toBe(0);
  expect(await mtx("status")).toMatch(/Element 0:Empty[^]*Element 1:Empty/);
});

test("a disk's image goes to a file and back", async () => {
  const [image, data] = [join(scratch(), "image"), pattern(2 ** 20, 5)];
  const disk = (...args) => cli(["disk", lab("disk"), ...args, "--destructive"]);
  writeFileSync(image, data);
  expect((await disk("write", "--input", image)).code).toBe(0);
  rmSync(image);
  expect((await disk("read", "--blocks", 2048, "--output", image)).code).toBe(0);
  const { data: theirs } = await run("sg_dd", [`if=${lab("disk")}`, "of=-", "bs=512", "count=2048"]);
  expect([same(readFileSync(image), data), same(theirs, data)]).toEqual([true, true]);
});
