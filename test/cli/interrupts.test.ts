import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { createRig, serve } from "scsi-bridge/simulator";
import { expect, onTestFinished, test } from "vitest";
import { pattern } from "../support/bytes.js";
import { CLI, cli, cliJson, run, scratch, startCli } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

function drive() {
  const state = scratch();
  const key = join(state, "key");
  writeFileSync(key, `${"5a".repeat(32)}\nmonday\n`);
  const address = rigFile({ tape: { type: "tape", encryption: true } });
  const tape = (...args) => ["--state", state, "tape", address, ...args];
  const job = tape("write", "--key-file", key, "--block-size", "1k", "--buffer-size", 0, "--log-level", "trace");
  async function expectTidy() {
    expect((await cliJson(tape("encryption"))).json).toMatchObject({ supported: true, encrypting: false });
    const { json } = await cliJson(["--state", state, "reservation", address, "show"]);
    expect([json.keys, json.holder]).toEqual([[], undefined]);
    await cli(tape("rewind"));
    expect(await cli(tape("fsf"))).toMatchObject({ code: 0 });
  }
  return { tape, key, job, expectTidy };
}

/** A job that has written a record, and waits for more. */
async function started(job) {
  const running = startCli(job, { input: null });
  onTestFinished(() => void running.child.kill("SIGKILL"));
  running.child.stdin.write(pattern(1500));
  await new Promise((done) => running.child.stderr.on("data", (text) => String(text).includes("WRITE(6)") && done()));
  return running;
}

test.for([
  ...["SIGTERM", "SIGQUIT", "SIGUSR2", "SIGALRM", "SIGXCPU", "SIGXFSZ", "SIGIO", "SIGABRT", "SIGPROF"],
  ...["SIGHUP SIGHUP SIGHUP", "SIGHUP SIGTERM"],
])("%s ends a job with its filemark, no key and no reservation", async (signals) => {
  const { job, expectTidy } = drive();
  const { child, done } = await started(job);
  for (const signal of signals.split(" ")) child.kill(signal);
  expect(await done).toMatchObject({ code: 130, stderr: expect.stringContaining("the job is not complete") });
  await expectTidy();
});

test.for([
  ["a closed stderr", (child) => child.stdin.write(pattern(1024))],
  ["Ctrl-C with stderr closed", (child) => child.kill("SIGINT")],
])("so does %s", async ([, next]) => {
  const { job, expectTidy } = drive();
  const { child, done } = await started(job);
  child.stderr.destroy();
  next(child);
  expect(await done).toMatchObject({ code: 130 });
  await expectTidy();
});

test("a second request leaves at once", async () => {
  const { child, done } = await started(drive().job);
  // While it is stopped, both signals become pending.
  for (const signal of ["SIGSTOP", "SIGINT", "SIGTERM", "SIGCONT"]) child.kill(signal);
  expect(await done).toMatchObject({ code: 130, stderr: expect.not.stringContaining("the job is not complete") });
});

const HANG_UP = `
import os, pty, sys
source, feed = os.pipe()
pid, terminal = pty.fork()
if pid == 0:
    os.dup2(source, 0)
    os.execv(sys.argv[1], sys.argv[1:])
os.write(feed, bytes(1500))
seen = b""
while b"WRITE(6)" not in seen: seen += os.read(terminal, 4096)
os.close(terminal)
print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
`;

test.skipIf(spawnSync("python3", ["--version"]).error)("so does a terminal that hangs up", async () => {
  const { job, expectTidy } = drive();
  expect(await run("python3", ["-c", HANG_UP, process.execPath, CLI, ...job])).toMatchObject({ stdout: "130\n" });
  await expectTidy();
});

test("a plain write names the key that a killed job left in the drive", async () => {
  const { job, tape } = drive();
  expect(await cli(tape("write"), { input: "plain" })).toMatchObject({ code: 0, stderr: "" });
  const { child, done } = await started([...job, "--append"]);
  child.kill("SIGKILL");
  await done;
  expect(await cli(tape("write"), { input: "more" })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('the key labelled "monday"'),
  });
});

test("a drive that cannot say whether it encrypts does not fail the write", async () => {
  const rig = createRig({ devices: { tape: { type: "tape", encryption: true } } });
  rig.device().inject({ match: "SECURITY PROTOCOL IN", times: Infinity, sense: { key: 4, asc: 0x44, ascq: 0 } });
  const server = await serve(rig, { port: 0 });
  onTestFinished(() => server.close());
  const written = await cli(["tape", server.units[0].url, "write", "--destructive"], { input: "plain" });
  expect(written).toMatchObject({ code: 0, stderr: "" });
});
