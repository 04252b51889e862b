import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, onTestFinished } from "vitest";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const CLI = join(ROOT, "dist/bin/scsi-bridge.cjs");

// A developer's own values would make every test of the command share its simulated devices, or decide its fallbacks.
delete process.env.SCSI_BRIDGE_STATE;
delete process.env.SCSI_BRIDGE_BACKEND;

/** Starts a program. `done` resolves with its exit status and output; `printed` waits for some of its stdout. */
export function start(command, args, { input, ...options } = {}) {
  // In a session of its own, a job has no terminal on which to ask the developer for a cartridge.
  const child = spawn(command, args.map(String), { detached: args[0] === CLI, ...options });
  const [out, err] = [[], []];
  child.stdout.on("data", (chunk) => out.push(chunk));
  child.stderr.on("data", (chunk) => err.push(chunk));
  child.stdin.on("error", () => {});
  if (input !== null) child.stdin.end(input);
  const done = new Promise((resolve, reject) => {
    child.on("error", reject);
    child.on("close", (code, signal) => {
      const data = Buffer.concat(out);
      resolve({ code, signal, data, stdout: data.toString(), stderr: Buffer.concat(err).toString() });
    });
  });
  const printed = (expected) =>
    new Promise((resolve, reject) => {
      const check = () => expected.test(Buffer.concat(out).toString()) && resolve(Buffer.concat(out).toString());
      child.stdout.on("data", check);
      check();
      done.then(({ stderr }) => reject(new Error(`it ended before printing ${expected}: ${stderr}`)));
    });
  return { child, done, printed };
}

export const run = (command, args, options) => start(command, args, options).done;

/** The stdout of a program that has to succeed. */
export async function output(command, args = [], options = {}) {
  const { code, signal, stdout, stderr } = await run(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(" ")} ended with ${code ?? signal}:\n${stdout}${stderr}`);
  return stdout;
}

const words = (args) => (typeof args === "string" ? args.split(" ").filter(Boolean) : args);

export const startCli = (args, options) => start(process.execPath, [CLI, ...words(args)], options);

export const cli = (args, options) => startCli(args, options).done;

export async function cliJson(args, options) {
  const result = await cli([...words(args), "--json"], options);
  return { ...result, json: JSON.parse(result.stdout) };
}

export function scratch() {
  const directory = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** Runs `serve` on loopback for the length of one test, and gives its addresses. */
export async function served(address) {
  const server = startCli(["serve", address, "--port", 0]);
  onTestFinished(async () => {
    server.child.kill("SIGINT");
    expect((await server.done).code).toBe(0);
  });
  return (await server.printed(/iscsi:.*\n/)).match(/iscsi:\S+/g);
}
