// The package as its users get it, installed outside this checkout. It needs the npm registry for the dependencies.
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, expect, test } from "vitest";
import { output, ROOT, run } from "../support/processes.js";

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
import { ScsiDriver, CompletionCode } from "scsi-bridge/netware";
import { decodeSense } from "scsi-bridge/scsi";
import { createRig } from "scsi-bridge/simulator";
const tape: Tape = await open(createRig({ devices: { drive: { type: "tape" } } }).device().transport(), { kind: "tape" });
const { completionCode, fields } = await (await new ScsiDriver().attach(tape)).returnDeviceStatus();
const own: Check<Tape> = { id: "own", rule: "", level: "motion", kinds: ["tape"], run: ({ device }) => device.rewind() };
await listChecks([tape], { checks: [own] });
// @ts-expect-error a tape has no inventory
void tape.inventory;
console.log(completionCode === CompletionCode.NoError, fields?.driveType, decodeSense(Uint8Array.of(0x72, 2, 0x3a, 0)).asc, ScsiError.name);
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

const loadAddon = (project) =>
  run(
    process.execPath,
    ["-e", 'import("./node_modules/scsi-bridge/dist/transport/linux/addon.js").then((addon) => addon.loadAddon())'],
    { cwd: project },
  );

test("a fresh clone starts, and its tarball works with install scripts off, addon included", async () => {
  await npm(clone, ["ci"]);
  expect(await npm(clone, ["start"])).toMatch(/1109h Changer Source Empty/);
  const tarball = (await npm(clone, ["pack", "--silent", "--pack-destination", home])).trim().split("\n").at(-1);
  const project = await projectWith("from-tarball", ["--ignore-scripts", join(home, tarball)]);
  await expectItWorks(project);
  expect(await loadAddon(project)).toMatchObject({ code: 0 });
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
