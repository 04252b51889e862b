import { fstatSync, readSync } from "node:fs";
import { open, stat } from "node:fs/promises";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { invalidArgument } from "../base/errors.js";
import { DeviceWriter } from "../devices/device-writer.js";
import { isSameFile, nodeAt } from "../files/in-use.js";

const FILE_CHUNK_BYTES = 2 ** 20;

/** `inputs` are files by their flags. Another name for the same file counts too. */
export function refuseOwnInput(output: string | undefined, inputs: Record<string, string | undefined>): void {
  if (output === undefined || !nodeAt(output)?.isFile()) return;
  for (const [flag, input] of Object.entries(inputs))
    if (input !== undefined && isSameFile(output, input))
      throw invalidArgument(`${output} is also the file of ${flag}, and would be overwritten`);
}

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
