import { closeSync, ftruncateSync, mkdtempSync, openSync, readSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type * as Pako from "pako";
import { ScsiError } from "../base/errors.js";
import { requireDependency } from "../base/installed.js";
import { writeAll } from "./draft.js";
import { cannotWrite } from "./replace-file.js";

const PIECE_BYTES = 2 ** 16;
const ZEROES = Buffer.alloc(PIECE_BYTES);

/** It has no name, and so is gone with its descriptor, even after a kill. */
function openTemporary(): number {
  const directory = mkdtempSync(join(tmpdir(), "scsi-bridge-"));
  try {
    return openSync(join(directory, "unpacked"), "w+", 0o600);
  } finally {
    rmSync(directory, { recursive: true });
  }
}

/** Node's own zlib has no stream that works without the event loop. */
function inflate(name: string, from: number, onData: (data: Uint8Array) => void): void {
  const { Inflate } = requireDependency("pako") as typeof Pako;
  const invalid = (why: string) => new ScsiError("INVALID_FILE", `${name}: the gzip data cannot be unpacked: ${why}`);
  const piece = Buffer.alloc(PIECE_BYTES);
  let member: Pako.Inflate | undefined;
  for (let position = 0, count; (count = readSync(from, piece, 0, PIECE_BYTES, position)) > 0; position += count) {
    if (member?.ended && piece[0] === 0) break;
    if (!member || member.ended) member = Object.assign(new Inflate({ chunkSize: PIECE_BYTES }), { onData });
    if (!member.push(piece.subarray(0, count))) throw invalid(member.msg);
  }
  if (!member?.ended) throw invalid("the file ends too soon");
}

/** Unpacks a file, a piece at a time, into a sparse temporary one. The caller closes that. */
export function gunzipToTemporary(name: string, from: number, maxBytes: number): { fd: number; size: number } {
  let [fd, size] = [-1, 0];
  try {
    fd = openTemporary();
    inflate(name, from, (data) => {
      if (size + data.length > maxBytes)
        throw new ScsiError(
          "INVALID_FILE",
          `${name}: a gzipped image may unpack to ${maxBytes / 2 ** 30} GiB at most; unpack it with gunzip`,
        );
      if (!ZEROES.equals(data)) writeAll(fd, data, size);
      size += data.length;
    });
    ftruncateSync(fd, size);
    return { fd, size };
  } catch (error) {
    if (fd >= 0) closeSync(fd);
    throw cannotWrite(`the unpacked copy of ${name} in ${tmpdir()}`, error);
  }
}
