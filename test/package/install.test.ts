// The package as its users get it, installed outside this checkout. It needs the npm registry for the dependencies.
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { output, ROOT, run } from "../support/processes.js";
import { writeJestTests } from "./jest.js";

const home = mkdtempSync(join(tmpdir(), "scsi-bridge-install-"));
const clone = join(home, "clone");
const gitUrl = `git+file://${clone}`;
const ADDON = "node_modules/scsi-bridge/build/Release/scsi_bridge.node";

// Nothing of this checkout may help: not its tools on the PATH, nor the settings of the npm that runs this.
const env = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^npm_(package|lifecycle|config_local_prefix)/.test(name)),
  ),
  PATH: process.env.PATH.split(":")
    .filter((directory) => !directory.includes("node_modules"))
    .join(":"),
};
const withoutCompiler = { ...env, CXX: "/bin/false", CC: "/bin/false" };
const npm = (cwd, args, environment = env) => output("npm", args, { cwd, env: environment });

beforeAll(async () => {
  const files = (
    await output("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], { cwd: ROOT })
  ).split("\0");
  for (const file of files) if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(clone, file));
  const git = (...args) =>
    output("git", ["-c", "user.name=test", "-c", "user.email=test@example.invalid", ...args], { cwd: clone });
  await git("init", "-q");
  await git("add", "-A");
  await git("commit", "-qm", "The working tree");
});

afterAll(() => rmSync(home, { recursive: true, force: true }));

async function projectWith(name, args, environment) {
  const project = join(home, name);
  mkdirSync(project);
  writeFileSync(join(project, "package.json"), '{ "type": "module" }');
  await npm(project, ["install", ...args], environment);
  return project;
}

const CONSUMER = `
import { listChecks, open, ScsiError, type Check, type Tape } from "scsi-bridge";
import { ScsiDriver, CompletionCode, type IOCTLResult } from "scsi-bridge/netware";
import { openTestBench } from "scsi-bridge/testing";
import { decodeSense } from "scsi-bridge/scsi";
import { openLtfs, type LtfsEntry } from "scsi-bridge/ltfs";
import { createRig } from "scsi-bridge/simulator";
const tape: Tape = await open(createRig({ devices: { drive: { type: "tape" } } }).device().transport(), { kind: "tape" });
const { completionCode, fields } = await (await new ScsiDriver().attach(tape)).returnDeviceStatus();
const own: Check<Tape> = { id: "own", rule: "", level: "motion", kinds: ["tape"], run: ({ device }) => device.rewind() };
await listChecks([tape], { checks: [own] });
const status = await (await new ScsiDriver().attach(tape)).returnDeviceStatus();
if (status.completionCode === CompletionCode.NoError) void status.fields.driveType;
const show = (result: IOCTLResult) => [result.error?.code, result.commands.map(({ name }) => name)];
show(status);
const bench = await openTestBench({ drive: { address: process.env.NO_TAPE, fallback: { type: "tape" }, kind: "tape" } });
await bench.devices.drive.rewind();
await bench.close();
// @ts-expect-error the bench has no such device
void (() => bench.operator("tape"));
void (async (): Promise<LtfsEntry[]> => [...(await openLtfs(tape)).entries()]);
// @ts-expect-error a tape has no inventory
void tape.inventory;
console.log(completionCode === CompletionCode.NoError, fields?.driveType, decodeSense(Uint8Array.of(0x72, 2, 0x3a, 0)).asc, ScsiError.name);
`;

const BUNDLED_PROGRAM = `
import { doctor, open } from "scsi-bridge";
const addon = doctor(["/dev/null"]).then(({ findings }) => findings.find(({ check }) => check === "addon"));
const simulated = open("sim:tape").then(({ kind }) => kind, ({ message }) => message);
Promise.all([addon, simulated]).then((both) => console.log(JSON.stringify(both)));
`;

async function expectItWorks(project) {
  const { stdout } = await run(join(project, "node_modules/.bin/scsi-bridge"), ["ioctl", "sim:disk", "0.6", "--json"], {
    env,
  });
  expect(JSON.parse(stdout)).toMatchObject({ completionCode: 0, backend: "simulator" });
  writeFileSync(join(project, "consumer.ts"), CONSUMER);
  await output(
    join(ROOT, "node_modules/.bin/tsc"),
    ["--strict", "--module", "nodenext", "--target", "es2022", "--types", "node", "consumer.ts"],
    { cwd: project },
  );
  expect(await output(process.execPath, ["consumer.js"], { cwd: project })).toBe("true 3 58 ScsiError\n");
}

const loadAddon = (project, node = process.execPath) =>
  run(
    node,
    ["-e", 'import("./node_modules/scsi-bridge/dist/transport/linux/addon.js").then((addon) => addon.loadAddon())'],
    { cwd: project },
  );

describe("the tarball of a fresh clone", () => {
  let tarball, project;
  beforeAll(async () => {
    await npm(clone, ["ci"]);
    tarball = join(
      home,
      (await npm(clone, ["pack", "--silent", "--pack-destination", home])).trim().split("\n").at(-1),
    );
    project = await projectWith("from-tarball", ["--ignore-scripts", tarball]);
  });

  test("works with install scripts off, addon included, and the clone starts", async () => {
    expect(await npm(clone, ["start"])).toMatch(/1109h Changer Source Empty/);
    await expectItWorks(project);
    expect(await loadAddon(project)).toMatchObject({ code: 0 });
  });

  test.for(["20.17.0", "22", "24"])("runs under Node %s", async (version, { skip }) => {
    if (spawnSync("micromamba", ["--version"]).error) skip("it needs micromamba, to install conda-forge's Node");
    const prefix = join(home, `node-${version}`);
    const fromCondaForge = ["--override-channels", "--channel", "conda-forge"];
    await output("micromamba", ["create", "--yes", "--prefix", prefix, ...fromCondaForge, `nodejs=${version}`]);
    const node = join(prefix, "bin/node");
    expect(await output(node, ["--version"])).toContain(`v${version}`);
    const inPackage = (file, ...args) => output(node, [join(project, "node_modules/scsi-bridge", file), ...args]);
    expect(await inPackage("dist/bin/scsi-bridge.cjs", "validate", "--destructive", "sim:tape", "sim:mo")).toMatch(
      /0 failed/,
    );
    expect(await inPackage("examples/tour.js")).toMatch(/1109h Changer Source Empty/);
    expect(await loadAddon(project, node)).toMatchObject({ code: 0, stderr: "" });
  });

  test.for(["29", "30"])("works under Jest %s, as CommonJS and as ES modules", async (version) => {
    const tested = await projectWith(`jest-${version}`, ["--ignore-scripts", "--no-audit", tarball, `jest@${version}`]);
    writeJestTests(tested);
    for (const [file, ...flags] of [["required"], ["imported", "--experimental-vm-modules"]]) {
      const args = [...flags, "node_modules/jest/bin/jest.js", file];
      const { code, stderr } = await run(process.execPath, args, { cwd: tested, env });
      expect(code, stderr).toBe(0);
      expect(stderr).toMatch(/7 passed, 7 total/);
    }
  });

  test.for([
    ["esbuild", "mjs", "--bundle", "--platform=node", "--format=esm", "--log-level=error"],
    ["esbuild", "cjs", "--bundle", "--platform=node", "--format=cjs", "--log-level=error"],
    ["rolldown", "mjs", "--platform=node", "--format=esm", "--no-codeSplitting"],
    ["rolldown", "cjs", "--platform=node", "--format=cjs", "--no-codeSplitting"],
  ])("bundled by %s as .%s, finds the addon or says how to", async ([tool, extension, ...flags]) => {
    writeFileSync(join(project, "program.js"), BUNDLED_PROGRAM);
    async function bundle(name, ...more) {
      const file = join(project, `${name}.${extension}`);
      const to = tool === "esbuild" ? `--outfile=${file}` : `--file=${file}`;
      await output(join(ROOT, "node_modules/.bin", tool), ["program.js", ...flags, ...more, to], { cwd: project });
      return file;
    }
    const printed = async (file) => JSON.parse(await output(process.execPath, [file], { cwd: home }));
    const WORKS = [{ status: "ok" }, "tape"];
    const whole = await bundle("whole");
    expect(await printed(whole)).toMatchObject(WORKS);
    const leftOut = tool === "esbuild" ? "--external:scsi-bridge" : "--external=scsi-bridge";
    expect(await printed(await bundle("without", leftOut))).toMatchObject(WORKS);
    const moved = join(home, `moved.${extension}`);
    cpSync(whole, moved);
    expect(await printed(moved)).toMatchObject([
      { status: "problem", text: expect.stringContaining("bundled"), remedy: expect.stringContaining("--external") },
      expect.stringMatching(/^tape$|this program is bundled.*--external/),
    ]);
  });

  test("gives Node's require and import the same classes", async () => {
    const script = 'import("scsi-bridge").then((m) => console.log(m.ScsiError === require("scsi-bridge").ScsiError))';
    const args = ["--input-type=commonjs", "-e", script];
    expect(await output(process.execPath, args, { cwd: project })).toBe(
      `${process.features.require_module === true}\n`,
    );
  });

  test.for([
    ["publint", "run", "--strict"],
    ["attw", "--profile", "esm-only"],
  ])("satisfies %s", async ([tool, ...args]) => {
    const { code, stdout } = await run(join(ROOT, "node_modules/.bin", tool), [...args, tarball]);
    expect(code, stdout).toBe(0);
  });

  test("has an addon that needs no newer libraries than RHEL 8 has", async () => {
    const needed = (await output("objdump", ["-T", join(project, ADDON)])).match(/\b(GLIBC|GLIBCXX|CXXABI)_[\d.]+/g);
    const NEWEST = { GLIBC: "2.28", GLIBCXX: "3.4.25", CXXABI: "1.3.11" };
    const tooNew = (symbol) =>
      symbol.split("_")[1].localeCompare(NEWEST[symbol.split("_")[0]], "en", { numeric: true }) > 0;
    expect(needed.filter(tooNew)).toEqual([]);
  });

  test.for([
    ["another architecture", (addon) => addon.writeUInt16LE(0xb7, 18), /does not load/],
    ["another C library", (addon) => addon.write("libc.so\0\0", addon.indexOf("libc.so.6")), /built for musl/],
  ])("with an addon for %s says why it opens no hardware, until it is rebuilt", async ([name, spoil, why]) => {
    const foreign = await projectWith(name.replaceAll(" ", "-"), ["--ignore-scripts", tarball]);
    const addon = readFileSync(join(foreign, ADDON));
    spoil(addon);
    writeFileSync(join(foreign, ADDON), addon);
    await expectItWorks(foreign);
    expect(await loadAddon(foreign)).toMatchObject({ code: 1, stderr: expect.stringMatching(why) });
    await npm(foreign, ["rebuild", "scsi-bridge"]);
    expect(await loadAddon(foreign)).toMatchObject({ code: 0 });
  });
});

test("a git URL installs, and builds the addon", async () => {
  const project = await projectWith("from-git", [gitUrl]);
  await expectItWorks(project);
  expect(await loadAddon(project)).toMatchObject({ code: 0 });
});

test("without a compiler it still installs, the simulator works, and hardware says why it cannot", async () => {
  const project = await projectWith("no-compiler", [gitUrl], withoutCompiler);
  expect(existsSync(join(project, ADDON))).toBe(false);
  await expectItWorks(project);
  expect((await loadAddon(project)).stderr).toMatch(/the addon is not built\. Install g\+\+/);
});
