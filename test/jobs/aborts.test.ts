// Work that is aborted, refused or cut short leaves nothing that a later write or `close` would wrongly trust.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { backup, open, restore } from "scsi-bridge";
import { createRig } from "scsi-bridge/simulator";
import { expect, test } from "vitest";
import { contentsOf, foreign, writeFile } from "../support/devices.js";
import { cli, scratch } from "../support/processes.js";

const of = (data) => Readable.from([Buffer.from(data)]);
const write = (tape) => tape.write(Buffer.from("new"));
const LOST = { code: "POSITION_LOST" };

/** A tape that holds "a1 |". `hooks.before` sees each command of `tape`. */
async function used() {
  const operator = createRig({ devices: { unit: { type: "tape" } } }).device("unit");
  const [transport, hooks] = [operator.transport(), {}];
  const execute = async (command) => (await hooks.before?.(command), transport.execute(command));
  const tape = await open({ ...transport, execute });
  await writeFile(tape, "a1");
  return { operator, tape, hooks, other: await foreign(operator) };
}

test("a second handle's first use does not give the first its position back", async () => {
  const { operator, tape } = await used();
  operator.reset();
  await expect(write(tape)).rejects.toMatchObject(LOST);
  await (await open(operator.transport())).space(0, "blocks");
  await expect(write(tape)).rejects.toMatchObject(LOST);
});

test("a flush does not accept the position that a reset left", async () => {
  const { operator, tape } = await used();
  await tape.close();
  const next = await open(operator.transport());
  operator.reset();
  await next.flush();
  await expect(write(next)).rejects.toMatchObject(LOST);
});

test.for(["an aborted rewind", "an erase"])("a foreign rewind is still noticed after %s", async (step) => {
  const { tape, hooks, other } = await used();
  const stop = new AbortController();
  hooks.before = () => stop.abort();
  if (step === "an erase") await tape.erase();
  else await expect(tape.rewind({ signal: stop.signal })).rejects.toMatchObject({ code: "ABORTED" });
  await other.rewind();
  await expect(write(tape)).rejects.toMatchObject(LOST);
  expect(await contentsOf(other)).toBe("a1 |");
});

test.for(["rewind", "eject"])("a record that a hidden reset lost is reported, though %s follows", async (call) => {
  const { operator, tape, other } = await used();
  await write(tape);
  operator.reset();
  await other.testUnitReady();
  await expect(tape[call]().then(() => tape.close())).rejects.toThrow(/may be lost/);
});

test("an aborted verify leaves the tape after the part", async () => {
  const { tape, other } = await used();
  const stop = new AbortController();
  const onProgress = ({ total }) => total && stop.abort();
  const job = backup(tape, of("12345678"), { verify: true, blockSize: 4, signal: stop.signal, onProgress });
  await expect(job).rejects.toMatchObject({ code: "ABORTED" });
  await writeFile(other, "b1");
  expect(await contentsOf(other)).toBe("a1 | 1234 5678 | b1 |");
});

test("a job that ends early does not leave its own position to the next write", async () => {
  const { tape } = await used();
  await expect(backup(tape, of("b1"), { nextCartridge: () => false })).rejects.toThrow(/holds data/);
  await expect(write(tape)).rejects.toMatchObject(LOST);
  const { manifest } = await backup(tape, of("12345678"), { append: true, blockSize: 4 });
  for await (const chunk of restore(tape, manifest, { bufferBytes: 0 })) if (chunk) break;
  await expect(write(tape)).rejects.toMatchObject(LOST);
});

test("a restore lets go of the drive when it is aborted while idle, or destroyed while it waits for the operator", async () => {
  const { tape } = await used();
  const { manifest } = await backup(tape, of("12345678"), { blockSize: 4 });
  const stop = new AbortController();
  await restore(tape, manifest, { signal: stop.signal, bufferBytes: 0 })[Symbol.asyncIterator]().next();
  stop.abort();
  await tape.rewind();
  const [part] = manifest.parts;
  const twice = { ...manifest, bytes: 16, parts: [part, { ...part, offset: 8 }] };
  const stream = restore(tape, twice, { nextCartridge: () => new Promise(() => stream.destroy()) });
  await once(stream.resume(), "close");
  expect((await tape.testUnitReady()).ready).toBe(false);
});

test("closing the drive inside nextCartridge ends the job", async () => {
  const tape = await open(
    createRig({ devices: { unit: { type: "tape", capacityBytes: 200_000, earlyWarningBytes: 50_000 } } })
      .device("unit")
      .transport(),
  );
  const job = backup(tape, of("x".repeat(500_000)), { blockSize: 10_000, nextCartridge: () => tape.close() });
  await expect(job).rejects.toMatchObject({ code: "CLOSED" });
});

test("a child's output is kept, though it exits while the drive is being set up", async () => {
  const { tape, hooks } = await used();
  const child = spawn("echo", ["-n", "short"]);
  const exited = once(child, "exit");
  hooks.before = () => exited.then(() => new Promise(setImmediate));
  const { manifest } = await backup(tape, child.stdout);
  expect(await text(restore(tape, manifest))).toBe("short");
  await expect(backup(tape, child.stdout)).rejects.toThrow(/already been read/);
});

test.for(["sim:disk", "sim:tape"])("a write stream on %s that close cuts short fails", async (address) => {
  const device = await open(address, { destructive: true });
  const written = pipeline(of("x".repeat(512)), device.createWriteStream());
  await Promise.all([expect(written).rejects.toMatchObject({ code: "CLOSED" }), device.close()]);
});

test("a restore does not overwrite its own key", async () => {
  const key = join(scratch(), "key");
  writeFileSync(key, "11".repeat(32));
  const args = ["--manifest", `${key}.json`, "--key-file", key, "--output", key];
  expect((await cli(["tape", "sim:tape", "read", ...args])).stderr).toContain("is also the file of --key-file");
  expect(readFileSync(key, "utf8")).toBe("11".repeat(32));
});
