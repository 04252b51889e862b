import { tolerate } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import { nextKeyLabel } from "../../../devices/tape/encryption.js";
import type { ItemReader } from "../../../devices/tape/item-reader.js";
import type { Tape } from "../../../devices/tape/tape.js";
import { means } from "../../../scsi/refusals.js";
import { runTapeJob } from "../run.js";
import { formatOf, labelOf, type TapeFileFormat } from "./contents.js";
import { maxErrorsOf, readPartition, stoppedNote, type Omissions, type TapeScanOptions } from "./whole-tape.js";

export interface ScannedFile {
  /** Its number, from 0. */
  file: number;
  /** The records that were read. `bytes` and `recordSizes` are of those. */
  records: number;
  bytes: number;
  /** In the order in which they first occur. */
  recordSizes: { bytes: number; count: number }[];
  unreadable: number;
  /** The records that were passed because the drive could not decrypt the first of them, if it tells their number. */
  encryptedRecords?: number;
  /** The label of the key that the first of those records was written with. */
  keyLabel?: string;
  /** What it seems to be. */
  format?: TapeFileFormat;
  /** The text of the labels that it begins with, up to 32. */
  labels: string[];
  hasFilemark: boolean;
}

export interface TapeScan extends Omissions {
  readonly files: ScannedFile[];
  readonly unreadable: number;
  /** False if too many errors in a row stopped the scan before the end of data. */
  readonly complete: boolean;
}

const MAX_LABELS = 32;

/** Reads up to a filemark, the end of data, or the limit of errors. */
async function scanFile(op: Operation, reader: ItemReader, maxErrors: number, onRecord: (bytes: number) => void) {
  const found: ScannedFile = {
    file: reader.file,
    records: 0,
    bytes: 0,
    recordSizes: [],
    unreadable: 0,
    labels: [],
    hasFilemark: false,
  };
  const sizes = new Map<number, number>();
  let errors = 0;
  while (errors < maxErrors) {
    const item = await tolerate(reader.next(), (error) => means(error, "lacksKey"));
    if (!item) {
      const keyLabel = await nextKeyLabel(op);
      if (keyLabel) found.keyLabel = keyLabel;
      const { records, hasFilemark } = await reader.skipFile();
      Object.assign(found, { format: "encrypted", hasFilemark }, records && { encryptedRecords: records });
      break;
    }
    if (item.kind === "unreadable") {
      found.unreadable++;
      errors++;
      continue;
    }
    found.hasFilemark = item.kind === "filemark";
    if (item.kind !== "record") break;
    const { data } = item;
    const format = found.records + found.unreadable === 0 && formatOf(data);
    if (format) found.format = format;
    const label = found.labels.length === found.records && found.records < MAX_LABELS && labelOf(data);
    if (label) found.labels.push(label.text);
    errors = 0;
    found.records++;
    found.bytes += data.length;
    sizes.set(data.length, (sizes.get(data.length) ?? 0) + 1);
    onRecord(data.length);
  }
  found.recordSizes = Array.from(sizes, ([bytes, count]) => ({ bytes, count }));
  return { found, complete: errors < maxErrors };
}

async function scan(op: Operation, reader: ItemReader, maxErrors: number): Promise<TapeScan> {
  const notes: string[] = [];
  const files: ScannedFile[] = [];
  let done = 0;
  let unreadable = 0;
  const onRecord = (bytes: number) => op.onProgress?.({ done: (done += bytes), unit: "bytes" });
  for (;;) {
    const { found, complete } = await scanFile(op, reader, maxErrors, onRecord);
    unreadable += found.unreadable;
    if (found.hasFilemark || found.format || found.records + found.unreadable > 0) files.push(found);
    if (!complete) notes.push(stoppedNote(maxErrors));
    if (!found.hasFilemark) return { files, unreadable, complete, notes };
  }
}

/** Reads the present partition from its beginning to the end of data, and lists its files. */
export async function scanTape(tape: Tape, options: TapeScanOptions = {}): Promise<TapeScan> {
  return runTapeJob(tape, { name: "scanTape", options: { maxErrors: "number" } }, options, (op) => {
    const maxErrors = maxErrorsOf(options);
    return readPartition(op, tape, (reader) => scan(op, reader, maxErrors));
  });
}
