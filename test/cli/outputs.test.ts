import * as fs from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { CLI, cli, output, ROOT, run, scratch } from "../support/processes.js";
import { rigFile } from "../support/rig-file.js";

const shell = (script, args, options) => run("bash", ["-c", script, "bash", process.execPath, CLI, ...args], options);

/** No file can grow, as on a full disk. */
const withoutRoom = (...args) => shell('ulimit -f 0; exec "$@"', args);

function oldFile() {
  const directory = scratch();
  const file = join(directory, "file");
  fs.writeFileSync(file, "old", { mode: 0o640 });
  return { directory, file };
}

const contentsOf = (directory) =>
  Object.fromEntries(fs.readdirSync(directory).map((name) => [name, fs.readFileSync(join(directory, name), "latin1")]));

const WRITERS = [
  ["validate sim:disk --only spc --html", /<html/],
  ["validate sim:disk --only spc --junit", /<testsuite/],
  ["raw sim:disk 120000002400 --in 36 --save", /SCSIBRDG/],
  ["disk sim:disk read --blocks 1 --output", /^\0{512}/],
];

describe.each(WRITERS)("%s", (line, expected) => {
  const args = line.split(" ");

  test("leaves the old file and nothing else when there is no room", async () => {
    const { directory, file } = oldFile();
    expect(await withoutRoom(...args, file)).toMatchObject({ code: 3, stderr: expect.stringMatching(/file.*EFBIG/) });
    expect(contentsOf(directory)).toEqual({ file: "old" });
  });

  test("follows a link, and keeps the mode", async () => {
    const { directory, file } = oldFile();
    const link = join(scratch(), "link");
    fs.symlinkSync(file, link);
    expect(await cli([...args, link])).toMatchObject({ code: 0 });
    expect(contentsOf(directory)).toEqual({ file: expect.stringMatching(expected) });
    expect([fs.lstatSync(link).isSymbolicLink(), fs.statSync(file).mode & 0o777]).toEqual([true, 0o640]);
  });

  test("writes to a pipe and to /dev/null, and fails on /dev/full", async () => {
    const pipe = join(scratch(), "pipe");
    await output("mkfifo", [pipe]);
    const [written, read] = await Promise.all([cli([...args, pipe]), output("cat", [pipe])]);
    expect([written.code, read]).toEqual([0, expect.stringMatching(expected)]);
    expect(await cli([...args, "/dev/null"])).toMatchObject({ code: 0 });
    expect(await cli([...args, "/dev/full"])).toMatchObject({ code: 3, stderr: expect.stringContaining("ENOSPC") });
  });

  test("does not rename over the file behind /dev/fd", async () => {
    const { file } = oldFile();
    const { ino } = fs.statSync(file);
    await shell('exec "$@" 3>"$FILE"', [...args, "/dev/fd/3"], { env: { ...process.env, FILE: file } });
    expect([fs.statSync(file).ino, fs.readFileSync(file, "latin1")]).toEqual([ino, expect.stringMatching(expected)]);
  });

  test("works where the directory is not writable", async () => {
    const { directory, file } = oldFile();
    fs.chmodSync(directory, 0o555);
    const asUser = process.getuid() === 0 ? "setpriv --bounding-set -dac_override" : "";
    const { ino } = fs.statSync(file);
    const env = { ...process.env, TMPDIR: scratch() };
    const { code } = await shell(`exec ${asUser} "$@"`, [...args, file], { env });
    fs.chmodSync(directory, 0o755);
    expect([code, fs.statSync(file).ino, fs.readdirSync(env.TMPDIR)]).toEqual([0, ino, []]);
    expect(contentsOf(directory)).toEqual({ file: expect.stringMatching(expected) });
  });
});

test("a result that cannot be saved is still printed", async () => {
  const { file } = oldFile();
  const validated = await withoutRoom("validate", "sim:disk", "--only", "spc", "--html", file, "--json");
  expect(JSON.parse(validated.stdout)).toMatchObject({ ok: true, error: { code: "OS_ERROR", errno: "EFBIG" } });
  const raw = await withoutRoom("raw", "sim:disk", "120000002400", "--in", 36, "--save", file);
  expect(raw.stdout).toContain("53 43 53 49");
});

test("a clone that cannot be saved is printed, and can be tried again", async () => {
  const file = join(scratch(), "rig.json");
  const { code, stdout } = await withoutRoom("clone", "sim:disk", "--output", file);
  expect(code).toBe(3);
  expect(await cli(["clone", "sim:disk", "--output", file])).toMatchObject({ code: 0 });
  expect(fs.readFileSync(file, "utf8")).toBe(stdout);
});

test("a manifest and its earlier copy are whole or absent", async () => {
  const { directory, file } = oldFile();
  const job = ["tape", "sim:tape", "write", "--input", join(ROOT, "package.json"), "--manifest", file];
  expect(await withoutRoom(...job)).toMatchObject({ code: 3 });
  expect(contentsOf(directory)).toEqual({ file: "old" });
  await cli(job);
  expect(contentsOf(directory)).toEqual({ file: expect.stringContaining('"complete": true'), "file.~1~": "old" });
});

test("what a failed read got is in a new file, or else beside the old one", async () => {
  const directory = scratch();
  const file = join(directory, "image");
  const disk = rigFile({ disk: { type: "disk", unreadable: [4] } });
  const read = () => cli(["disk", disk, "read", "--transfer-size", 512, "--output", file]);
  const part = "\0".repeat(2048);
  expect((await read()).code).toBe(7);
  expect(contentsOf(directory)).toEqual({ image: part });
  fs.writeFileSync(file, "old");
  expect(await read()).toMatchObject({ code: 7, stderr: expect.stringMatching(/image.partial has the first 2048 b/) });
  await read();
  expect(contentsOf(directory)).toEqual({ image: "old", "image.partial": part, "image.partial.1": part });
});
