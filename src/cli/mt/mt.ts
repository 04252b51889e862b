// mt-st 1.7's command line.
import { hasCode } from "../../base/errors.js";
import type { Tape } from "../../devices/tape/tape.js";
import { means, senseOf } from "../../scsi/refusals.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { Context } from "../context.js";
import { inOurWords, openErrorText, ToolFailure, type Tool } from "../tool.js";
import { DEFAULT_DEVICE, expand, helpText, parseArguments } from "./arguments.js";
import { OPERATIONS, type MtOperation } from "./operations.js";

const NOT_OPENED = 1;
const FAILED = 2;

async function openTape(context: Context, address: string): Promise<Tape> {
  try {
    return await context.open(address, "tape");
  } catch (error) {
    if (hasCode(error, "NOT_A_SCSI_DEVICE", "WRONG_DEVICE_TYPE") && !address.includes(":"))
      throw new ToolFailure(`${address}: Inappropriate ioctl for device`, FAILED);
    const text = openErrorText(error, address);
    throw new ToolFailure(text ? `${address}: ${text}` : inOurWords(error), NOT_OPENED);
  }
}

/** The text of the errno that the st driver gives for this failure, and mt-st's status. */
function asDriverError(error: unknown, name: string, { needs }: MtOperation): [string, number] | undefined {
  const sense = senseOf(error);
  if (hasCode(error, "DEVICE_IN_USE", "DEVICE_BUSY")) return ["Device or resource busy", NOT_OPENED];
  if (sense?.key === SenseKey.DataProtect && means(sense, "writeProtected") && needs === "writable tape")
    return ["Read-only file system", NOT_OPENED];
  if (sense?.key === SenseKey.NotReady && name !== "load" && name !== "compression") {
    const isEmpty = means(sense, "noMedium", "initializingCommandRequired");
    return [isEmpty ? "No medium found" : "Input/output error", needs ? NOT_OPENED : FAILED];
  }
  if (hasCode(error, "CHECK_CONDITION", "FILEMARK", "END_OF_DATA", "END_OF_MEDIUM", "BEGINNING_OF_MEDIUM"))
    return ["Input/output error", FAILED];
  return undefined;
}

export const mt: Tool = async (words, { context, env, out, err }) => {
  const request = parseArguments(words, env);
  const names = Object.keys(OPERATIONS);
  if (request === "help") return err(`${helpText(names)}\n`);
  // Scripts look for "mt-st" here to learn which words `status` will use.
  if (request === "version") return out(`mt-st v. 1.7\ndefault tape device: ${DEFAULT_DEVICE}\n`);
  const { address, word, args } = request;
  const name = expand(word === "eom" ? "eod" : word, names);
  const operation = OPERATIONS[name];
  if (!operation || args.length > operation.most)
    throw new ToolFailure(`mt: too many arguments for the command '${name}'.`);
  if ("text" in operation) return out(`${operation.text()}\n`);
  const tape = await openTape(context, address);
  try {
    const text = await operation.run(tape, args, context);
    if (text) out(`${text}\n`);
  } catch (error) {
    const known = asDriverError(error, name, operation);
    throw known ? new ToolFailure(`${address}: ${known[0]}`, known[1]) : error;
  }
};
