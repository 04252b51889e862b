// The file behind a rig's state. docs/simulator.md describes the format.
import { closeSync, fstatSync, ftruncateSync, openSync, readSync, rmSync, statSync } from "node:fs";
import { crc32 } from "node:zlib";
import { ScsiError } from "../../base/errors.js";
import { writeAll } from "../../files/draft.js";
import { noteInUse } from "../../files/in-use.js";
import { replaceFile } from "../../files/replace-file.js";

export const STATE_VERSION = 2;

const SIGNATURE = "scsi-bridge state ";
const FIRST_LINE = Buffer.from(`${SIGNATURE}${STATE_VERSION}\n`);
const WHAT = "the state of a simulated device";
const RECORD_HEADER = 16;

/** The bytes of a record's `set` changes follow its list, in the same order. */
export type Change =
  | readonly ["document", key: string, json: string]
  | readonly ["set", key: string, length: number, crc: number]
  | readonly ["delete", key: string]
  | readonly ["deleteAll", prefix: string];

export interface JournalRecord {
  readonly changes: Change[];
  /** Where in the file its first blob starts. */
  readonly blobsAt: number;
}

function encodeRecord(changes: Change[], blobs: Uint8Array[]): { bytes: Buffer; blobsAt: number } {
  const list = Buffer.from(JSON.stringify(changes));
  const bytes = Buffer.concat([Buffer.alloc(RECORD_HEADER), list, ...blobs]);
  bytes.writeUInt32BE(list.length, 0);
  bytes.writeUInt32BE(bytes.length - RECORD_HEADER - list.length, 4);
  bytes.writeUInt32BE(crc32(list), 8);
  bytes.writeUInt32BE(crc32(bytes.subarray(0, 12)), 12);
  return { bytes, blobsAt: RECORD_HEADER + list.length };
}

/** An append-only file of records, each of which counts whole or not at all. The caller holds the lock. */
export class Journal {
  readonly version: number;
  readonly #fd: number;
  /** The end of the last record that has been read or written. */
  #end = FIRST_LINE.length;

  /** Makes `path` a journal of just these records, in one step. */
  static write(path: string, records: Iterable<readonly [Change[], Uint8Array[]]>): void {
    function* chunks() {
      yield FIRST_LINE;
      for (const [changes, blobs] of records) yield encodeRecord(changes, blobs).bytes;
    }
    // The caller holds the lock, so a draft that is there was left by a process that was killed.
    rmSync(`${path}.new`, { force: true });
    replaceFile(path, chunks(), { suffix: "new", own: WHAT });
  }

  constructor(readonly path: string) {
    noteInUse(path, WHAT);
    this.#fd = openSync(path, "r+");
    const [, version] = new RegExp(`^${SIGNATURE}(\\d+)\n`).exec(this.read(0, 64).toString("latin1")) ?? [];
    this.version = Number(version);
    if (this.version >= 1 && this.version <= STATE_VERSION) return;
    this.close();
    const why =
      version === undefined
        ? "this is not a simulator's state"
        : `this state has version ${version}, and this release reads up to ${STATE_VERSION}; upgrade scsi-bridge`;
    throw new ScsiError("INVALID_FILE", `${path}: ${why}`);
  }

  get size(): number {
    return this.#end;
  }

  /** Another process has compacted it, or it was deleted. */
  get isReplaced(): boolean {
    return (
      statSync(this.path, { bigint: true, throwIfNoEntry: false })?.ino !== fstatSync(this.#fd, { bigint: true }).ino
    );
  }

  damaged(position: number): ScsiError {
    return new ScsiError(
      "INVALID_FILE",
      `${this.path}: the state is damaged at byte ${position}, and has been left as it is`,
    );
  }

  read(position: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafeSlow(length);
    return bytes.subarray(0, readSync(this.#fd, bytes, 0, length, position));
  }

  /** The records added since the last call. A last one that a kill cut short is dropped. */
  *newRecords(): Generator<JournalRecord> {
    const { size } = fstatSync(this.#fd);
    if (size < this.#end) throw this.damaged(size);
    while (size - this.#end >= RECORD_HEADER) {
      const header = this.read(this.#end, RECORD_HEADER);
      if (crc32(header.subarray(0, 12)) !== header.readUInt32BE(12)) throw this.damaged(this.#end);
      const blobsAt = this.#end + RECORD_HEADER + header.readUInt32BE(0);
      const end = blobsAt + header.readUInt32BE(4);
      if (end > size) break;
      const list = this.read(this.#end + RECORD_HEADER, header.readUInt32BE(0));
      if (crc32(list) !== header.readUInt32BE(8)) throw this.damaged(this.#end);
      yield { changes: JSON.parse(list.toString()) as Change[], blobsAt };
      this.#end = end;
    }
    if (size > this.#end) ftruncateSync(this.#fd, this.#end);
  }

  append(changes: Change[], blobs: Uint8Array[]): JournalRecord {
    // A process that was suspended for long may find that its lock was taken for abandoned.
    if (fstatSync(this.#fd).size !== this.#end || this.isReplaced) {
      throw new ScsiError(
        "DEVICE_BUSY",
        `another process changed ${this.path} during the command, which was not carried out`,
      );
    }
    const { bytes, blobsAt } = encodeRecord(changes, blobs);
    const start = this.#end;
    writeAll(this.#fd, bytes, start);
    this.#end += bytes.length;
    return { changes, blobsAt: start + blobsAt };
  }

  close(): void {
    closeSync(this.#fd);
  }
}
