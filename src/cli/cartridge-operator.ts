// The command's two ways to get a cartridge changed: a question on the terminal, and --on-cartridge.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { closeSync, constants, openSync, readFileSync, readSync, writeSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { printable } from "../base/text.js";
import type { CartridgeRequest, JobOptions } from "../jobs/tape/options.js";
import type { Context } from "./context.js";

export interface JobDetails {
  readonly job: "write" | "read" | "verify";
  readonly device: string;
  readonly changer?: string;
}

type Answer = string | boolean;

const POLL_MS = 50;
/** Only the last line of --on-cartridge's output is used. */
const KEPT_OUTPUT_LENGTH = 4096;

/** A process in the background would be stopped by reading its terminal. */
function isInForeground(): boolean {
  try {
    const [, , group, , , foreground] = readFileSync("/proc/self/stat", "latin1")
      .replace(/^.*\) /s, "")
      .split(" ");
    return group === foreground;
  } catch {
    return process.stderr.isTTY;
  }
}

function question({ part, barcode, serial }: CartridgeRequest, { job, device, changer }: JobDetails): string {
  const known = barcode ?? (serial && `the one with the serial number ${serial}`);
  const wanted = `${job === "write" ? "a cartridge" : (known ?? "the cartridge")} for part ${part + 1}`;
  if (changer === undefined) return `Put ${wanted} into ${device} and press Enter, or type q if there is none: `;
  const orBarcode = barcode === undefined ? ", type the bar code of one in the library" : "";
  return `Put ${wanted} into a mail slot of ${changer} and press Enter${orBarcode}, or type q if there is none: `;
}

/** Empty once the terminal has hung up. It polls, since a blocked read would outlast Ctrl-C. */
async function readLine(terminal: number, signal: AbortSignal): Promise<string> {
  const buffer = Buffer.alloc(4096);
  for (; !signal.aborted; await sleep(POLL_MS))
    try {
      return buffer.toString("utf8", 0, readSync(terminal, buffer));
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== "EAGAIN") break;
    }
  return "";
}

async function askOnTerminal(request: CartridgeRequest, details: JobDetails, { work }: Context): Promise<Answer> {
  let terminal: number | undefined;
  try {
    terminal = openSync("/dev/tty", constants.O_RDWR | constants.O_NONBLOCK);
    writeSync(terminal, printable(`${request.problem ? `${request.problem}\n` : ""}${question(request, details)}`));
    const line = await readLine(terminal, work.signal);
    const word = line.trim();
    if (line === "" || /^(q|quit|n|no)$/i.test(word)) return false;
    const isBarcode = details.changer !== undefined && request.barcode === undefined && !/^(y|yes|)$/i.test(word);
    return isBarcode ? word : true;
  } catch {
    return false;
  } finally {
    if (terminal !== undefined) closeSync(terminal);
  }
}

/** A bar code comes from a label, so it goes into the environment and never into the shell's text. */
async function runHook(
  command: string,
  request: CartridgeRequest,
  details: JobDetails,
  context: Context,
): Promise<Answer> {
  if (request.problem) context.note(request.problem);
  const env = {
    ...process.env,
    SCSI_BRIDGE_JOB: details.job,
    SCSI_BRIDGE_DEVICE: details.device,
    SCSI_BRIDGE_CHANGER: details.changer ?? "",
    SCSI_BRIDGE_PART: String(request.part + 1),
    SCSI_BRIDGE_BARCODE: request.barcode ?? "",
    SCSI_BRIDGE_SERIAL: request.serial ?? "",
    SCSI_BRIDGE_PROBLEM: request.problem ?? "",
  };
  // The job's own stdin and stdout carry its data.
  const child = spawn("/bin/sh", ["-c", command], { env, stdio: ["ignore", "pipe", "inherit"] });
  let output = "";
  child.stdout.on("data", (chunk: Buffer) => {
    process.stderr.write(chunk);
    output = (output + chunk.toString()).slice(-KEPT_OUTPUT_LENGTH);
  });
  function stop() {
    child.kill();
    child.unref();
  }
  context.work.signal.addEventListener("abort", stop);
  const closed = once(child, "close");
  try {
    const [status, signal] = (await Promise.race([closed, once(child, "exit")])) as [number | null, string | null];
    // Something that it left running may keep the pipe open.
    await Promise.race([closed, sleep(4 * POLL_MS, undefined, { ref: false })]);
    if (status !== 0) {
      context.note(`--on-cartridge ended with ${signal ?? `status ${status}`}, so there is no cartridge`);
      return false;
    }
  } finally {
    context.work.signal.removeEventListener("abort", stop);
    child.stdout.destroy();
  }
  const last = output.trim().split("\n").at(-1)?.trim() ?? "";
  if (details.changer === undefined || request.barcode !== undefined || !/^\S+$/.test(last)) return true;
  if (request.problem) context.note(`the last line from --on-cartridge, "${last}", is taken as a bar code`);
  return last;
}

/** Undefined if there is nobody to ask. */
export function cartridgeOperator(
  hook: string | undefined,
  details: JobDetails,
  context: Context,
): JobOptions["nextCartridge"] {
  if (hook !== undefined) return (request) => context.withoutProgress(() => runHook(hook, request, details, context));
  if (isInForeground()) return (request) => context.withoutProgress(() => askOnTerminal(request, details, context));
  return undefined;
}
