import { constants, fstatSync, readSync, writeSync } from "node:fs";
import { open, stat } from "node:fs/promises";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { DeviceWriter } from "../devices/device-writer.js";
import { invalidArgument } from "../scsi/errors.js";
import type { Context } from "./context.js";

const FILE_CHUNK_BYTES = 2 ** 20;

/** Opened before the device is touched, so that a mistyped name costs no tape. */
export async function openInput(file: string | undefined): Promise<Readable> {
  if (file === undefined || file === "-") {
    if (process.stdin.isTTY) throw invalidArgument("pipe the data in, or name a file with --input");
    // Node would read it as empty.
    if (fstatSync(process.stdin.fd).isDirectory()) throw invalidArgument("the input is a directory");
    return process.stdin;
  }
  const handle = await open(file);
  if (!(await handle.stat()).isDirectory()) return handle.createReadStream({ highWaterMark: FILE_CHUNK_BYTES });
  await handle.close();
  throw invalidArgument(`${file} is a directory`);
}

/** Writes a file or stdin to the end, and resolves with the finished stream. */
export async function copyIn(file: string | undefined, makeWriter: () => DeviceWriter): Promise<DeviceWriter> {
  const isFile = file !== undefined && file !== "-" && (await stat(file)).isFile();
  const source = isFile ? await open(file) : await openInput(file);
  try {
    const writer = makeWriter();
    if (source instanceof Readable) await pipeline(source, writer);
    else await writer.copyFrom((into) => readSync(source.fd, into, 0, into.length, null));
    return writer;
  } finally {
    if (!(source instanceof Readable)) await source.close();
  }
}

interface Destination {
  /** Once this resolves the chunk may be used again. */
  write(chunk: Uint8Array): Promise<void>;
  /** Drops what the file held before. */
  clear?(): Promise<void>;
  close?(): Promise<void>;
}

/** Opened first, so that a bad name shows before the tape moves; emptied only once there is something to put in it. */
async function openOutput(file: string | undefined, context: Context): Promise<Destination> {
  if (file !== undefined && file !== "-") {
    const handle = await open(file, constants.O_WRONLY | constants.O_CREAT);
    const node = await handle.stat();
    const isFile = node.isFile();
    // The device's commands run on meanwhile, and only a pipe could keep us waiting for long.
    const mayBlock = node.isFIFO() || node.isSocket();
    return {
      async write(chunk) {
        for (let done = 0; done < chunk.length;)
          done += mayBlock ? (await handle.write(chunk, done)).bytesWritten : writeSync(handle.fd, chunk, done);
      },
      clear: async () => (isFile ? handle.truncate() : undefined),
      close: () => handle.close(),
    };
  }
  if (context.options.json)
    throw invalidArgument("with --json, stdout is taken; name a file for the data with --output");
  if (process.stdout.isTTY) throw invalidArgument("redirect the data, or name a file with --output");
  process.stdout.on("error", () => undefined);
  return {
    write: (chunk) =>
      new Promise((done, fail) => process.stdout.write(chunk, (error) => (error ? fail(error) : done()))),
  };
}

/** Resolves with the bytes copied. What was read before a failure is still written out. */
export async function copyOut(
  makeSource: () => AsyncIterable<Uint8Array>,
  file: string | undefined,
  context: Context,
): Promise<number> {
  const destination = await openOutput(file, context);
  let bytes = 0;
  try {
    for await (const chunk of makeSource()) {
      if (bytes === 0) await destination.clear?.();
      await destination.write(chunk);
      bytes += chunk.length;
    }
    if (bytes === 0) await destination.clear?.();
    return bytes;
  } finally {
    await destination.close?.();
  }
}
