import type { Command } from "commander";
import { fstatSync } from "node:fs";
import { messageOf, ScsiError } from "../base/errors.js";
import { printable, withoutSecrets } from "../base/text.js";
import { refuseStorageDevice, storageKindOf } from "../files/storage-nodes.js";
import { Context, type GlobalOptions, type Output } from "./context.js";
import { Exit, EXIT_FOR } from "./exit-codes.js";
import { outline, toJson } from "./format.js";
import { handleInterrupts } from "./interrupts.js";
import { StdoutClosed, writeStdout } from "./outputs/destination.js";

const isSystemError = (error: unknown): error is NodeJS.ErrnoException => error instanceof Error && "syscall" in error;

export const fromSystemError = (thrown: unknown): unknown =>
  isSystemError(thrown) ? new ScsiError("OS_ERROR", thrown.message, { errno: thrown.code }) : thrown;

const stdoutNode = () => fstatSync(1, { bigint: true });

/** Prints a failure and sets the exit status. `about` names the device, and may hold a result. */
export function reportFailure(thrown: unknown, json: boolean, about: object = {}): void {
  const error = fromSystemError(thrown);
  const ours = error instanceof ScsiError;
  process.exitCode = ours ? EXIT_FOR[error.code] : Exit.Internal;
  const message = withoutSecrets(ours || !(error instanceof Error) ? messageOf(error) : (error.stack ?? error.message));
  if (!json || storageKindOf(stdoutNode())) return void process.stderr.write(`scsi-bridge: ${printable(message)}\n`);
  const details = ours
    ? Object.fromEntries(Object.entries(error).filter(([key]) => key !== "name"))
    : { code: "INTERNAL" };
  process.stdout.write(`${toJson({ ...about, error: { ...details, message } })}\n`);
}

/** A status that already tells of a failure is kept when the reader has left. */
async function printResult(text: string): Promise<void> {
  const status = Number(process.exitCode);
  try {
    await writeStdout(`${text}\n`);
  } catch (error) {
    if (error instanceof StdoutClosed) process.exitCode = status || Exit.StdoutClosed;
    else reportFailure(error, false);
  }
}

/** These print nothing but data, and guard stdout themselves. */
const copiesData = (command: Command) =>
  ["disk", "tape"].includes(command.name()) &&
  command.args[1] === "read" &&
  !command.optsWithGlobals<GlobalOptions>().json;

/** Runs one command's work, closes its devices, and prints the one result or the one failure. */
export async function run(command: Command, work: (context: Context) => Promise<Output>): Promise<void> {
  const options = command.optsWithGlobals<GlobalOptions>();
  const context = new Context(options, [command.name(), ...command.args.slice(1, 2)].join(" "));
  const about = () => {
    const [device] = context.devices;
    return device ? { device: device.address, backend: device.backend } : {};
  };
  handleInterrupts(context);
  try {
    if (!copiesData(command)) refuseStorageDevice("stdout", { node: stdoutNode() });
    const output = await work(context).catch(async (error: unknown) => {
      // The first failure is the one to report.
      await context.close().catch((later: unknown) => context.note(messageOf(later)));
      throw error;
    });
    await context.close();
    if (output.isPrinted) return void (process.exitCode ||= output.exitCode);
    const { failure } = output;
    if (failure !== undefined && options.json) return reportFailure(failure, true, { ...about(), ...output.json });
    const text = options.json
      ? toJson({ ...about(), ...output.json })
      : printable(output.text ?? outline({ ...about(), ...output.json, verb: undefined }));
    process.exitCode = output.exitCode ?? Exit.Success;
    if (text !== "") await printResult(text);
    if (failure !== undefined) reportFailure(failure, false);
  } catch (error) {
    if (error instanceof StdoutClosed) process.exitCode = Exit.StdoutClosed;
    else reportFailure(error, options.json ?? false, about());
  }
}
