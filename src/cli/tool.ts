// What the commands that stand in for other programs, mt and mtx, have in common.
import { hasCode, messageOf, ScsiError } from "../base/errors.js";
import type { Context } from "./context.js";

/** One run of such a command. `out` and `err` add no newline. */
export interface ToolRun {
  readonly context: Context;
  readonly env: NodeJS.ProcessEnv;
  readonly out: (text: string) => void;
  readonly err: (text: string) => void;
}

/** It rejects with a `ToolFailure` where the original ends with another status than 0. */
export type Tool = (words: readonly string[], run: ToolRun) => Promise<void>;

/** The message is the whole text for stderr, without its last newline. */
export class ToolFailure extends Error {
  constructor(
    message: string,
    readonly status = 1,
  ) {
    super(message);
  }
}

/** For a failure that the original has no words for, such as the guard's refusal. */
export const inOurWords = (error: unknown): string => `scsi-bridge: ${messageOf(error)}`;

/** The C library's text for why a node could not be opened. A missing rig file or portal needs our own message. */
export function openErrorText(error: unknown, address: string): string | undefined {
  if (/^(sim|replay|iscsi|serial):/i.test(address)) return undefined;
  if (address === "" || hasCode(error, "DEVICE_NOT_FOUND")) return "No such file or directory";
  if (hasCode(error, "PERMISSION_DENIED")) return "Permission denied";
  return hasCode(error, "DEVICE_BUSY") ? "Device or resource busy" : undefined;
}

/** Runs a tool, closes its devices, and gives the exit status. `failed` is the status for a failure in our own words. */
export async function runTool(tool: Tool, words: readonly string[], run: ToolRun, failed: number): Promise<number> {
  const report = (error: unknown) => {
    if (!(error instanceof ToolFailure || error instanceof ScsiError)) throw error;
    run.err(`${error instanceof ToolFailure ? error.message : inOurWords(error)}\n`);
    return error instanceof ToolFailure ? error.status : failed;
  };
  let status = 0;
  try {
    await tool(words, run);
  } catch (error) {
    status = report(error);
  } finally {
    const closing = await run.context.close().then(() => 0, report);
    status ||= closing;
  }
  return status;
}
