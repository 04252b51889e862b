import { fstatSync } from "node:fs";
import { invalidArgument, ScsiError } from "../../base/errors.js";
import { isSameFile, nodeAt, refuseInUse } from "../../files/in-use.js";
import { cannotWrite } from "../../files/replace-file.js";
import { storageKindOf } from "../../files/storage-nodes.js";
import type { Context } from "../context.js";
import { inPlace, readerHasLeft, StdoutClosed, writeStdout, type Destination } from "./destination.js";
import { openFile } from "./file.js";

const stdoutPipe: Destination = {
  write: writeStdout,
  finish: () => Promise.resolve(),
  abandon: () => Promise.resolve(undefined),
};

async function openDestination(path: string | undefined, context: Context): Promise<Destination> {
  if (path === undefined && context.options.json)
    throw invalidArgument("with --json, stdout is taken; name a file for the data with --output");
  // The shell has not emptied a file that it appends to.
  refuseInUse(path ?? "/dev/stdout");
  const node = path === undefined ? fstatSync(1, { bigint: true }) : nodeAt(path);
  if (node && storageKindOf(node)) return (await import("./device.js")).openDevice(path, node, context);
  if (path !== undefined) return openFile(path, context);
  if (process.stdout.isTTY) throw invalidArgument("redirect the data, or name a file with --output");
  return node?.isFile() ? inPlace(1) : stdoutPipe;
}

/** Resolves with the bytes copied. What was read before a failure is still written out. */
export async function copyOut(
  makeSource: () => AsyncIterable<Uint8Array>,
  file: string | undefined,
  context: Context,
): Promise<number> {
  const path = file === "-" ? undefined : file;
  // Opened first, so that a bad name shows before the tape moves.
  const destination = await openDestination(path, context).catch((cause: unknown) => {
    throw cannotWrite(path ?? "stdout", cause);
  });
  let bytes = 0;
  try {
    for await (const chunk of makeSource()) {
      await destination.write(chunk);
      bytes += chunk.length;
    }
    await destination.finish();
    return bytes;
  } catch (cause) {
    const kept = await destination.abandon();
    if (path !== undefined && readerHasLeft(cause) && isSameFile(path, fstatSync(1, { bigint: true })))
      throw new StdoutClosed();
    const error = cannotWrite(path ?? "stdout", cause);
    throw error instanceof ScsiError ? error.with({}, kept) : error;
  }
}
