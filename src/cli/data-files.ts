import { constants } from "node:fs";
import { open } from "node:fs/promises";
import type { Readable, Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { invalidArgument } from "../scsi/errors.js";
import type { Context } from "./context.js";

const FILE_CHUNK_BYTES = 2 ** 20;

/** Opened before the device is touched, so that a mistyped name costs no tape. */
export async function openInput(file: string | undefined): Promise<Readable> {
  if (file === undefined || file === "-") {
    if (process.stdin.isTTY) throw invalidArgument("pipe the data in, or name a file with --input");
    return process.stdin;
  }
  const handle = await open(file);
  if (!(await handle.stat()).isDirectory()) return handle.createReadStream({ highWaterMark: FILE_CHUNK_BYTES });
  await handle.close();
  throw invalidArgument(`${file} is a directory`);
}

interface Destination {
  readonly stream: Writable;
  /** Drops what the file held before. */
  readonly clear: () => Promise<void>;
}

/** Opened first, so that a bad name shows before the tape moves; emptied only once there is something to put in it. */
async function openOutput(file: string | undefined, context: Context): Promise<Destination> {
  if (file !== undefined && file !== "-") {
    const handle = await open(file, constants.O_WRONLY | constants.O_CREAT);
    const isFile = (await handle.stat()).isFile();
    return { stream: handle.createWriteStream(), clear: async () => (isFile ? handle.truncate() : undefined) };
  }
  if (context.options.json)
    throw invalidArgument("with --json, stdout is taken; name a file for the data with --output");
  if (process.stdout.isTTY) throw invalidArgument("redirect the data, or name a file with --output");
  return { stream: process.stdout, clear: () => Promise.resolve() };
}

/** Resolves with the bytes copied. What was read before a failure is still written out. */
export async function copyOut(makeSource: () => Readable, file: string | undefined, context: Context): Promise<number> {
  const { stream, clear } = await openOutput(file, context);
  let bytes = 0;
  let failure: { error: unknown } | undefined;
  async function* untilFailure() {
    try {
      for await (const chunk of makeSource() as AsyncIterable<Uint8Array>) {
        if (bytes === 0) await clear();
        bytes += chunk.length;
        yield chunk;
      }
      if (bytes === 0) await clear();
    } catch (error) {
      failure = { error };
    }
  }
  await pipeline(untilFailure, stream, { end: stream !== process.stdout });
  if (failure) throw failure.error;
  return bytes;
}
