// The verbs that work on a whole tape.
import type { Command } from "commander";
import { PassThrough } from "node:stream";
import { invalidArgument } from "../../base/errors.js";
import { counted, table } from "../../base/text.js";
import type { Tape } from "../../devices/tape/tape.js";
import { nodeAt } from "../../files/in-use.js";
import { readTapeImage, type ReadImageOptions, type ReadImageResult } from "../../jobs/tape/image/read-image.js";
import { scanTape, type ScannedFile } from "../../jobs/tape/image/scan.js";
import { writeTapeImage } from "../../jobs/tape/image/write-image.js";
import type { Context } from "../context.js";
import { openInput } from "../data-files.js";
import { Exit } from "../exit-codes.js";
import { numberOption } from "../numbers.js";
import { copyOut } from "../outputs/copy-out.js";
import type { Verbs } from "../verbs.js";

export interface ImageOptions {
  input?: string;
  output?: string;
  resume?: boolean;
  maxErrors?: number;
  skipBad?: boolean;
  retries?: number;
  allPartitions?: boolean;
}

const MOST_SIZES_SHOWN = 4;

const isFileName = (name: string | undefined): name is string =>
  name !== undefined && name !== "-" && nodeAt(name)?.isFile() !== false;

const exitCodeOf = ({ unreadable }: { unreadable: number }) => (unreadable > 0 ? Exit.Negative : Exit.Success);

const summaryOf = ({ records, filemarks, bytes }: { records: number; filemarks: number; bytes: number }) =>
  `${counted(records, "record")}, ${counted(filemarks, "filemark")}, ${counted(bytes, "byte")}`;

const damageOf = ({ unreadable, recovered }: ReadImageResult) =>
  (recovered ? `; ${counted(recovered, "bad record")} now read` : "") +
  (unreadable > 0 ? `; ${counted(unreadable, "unreadable record")} marked as bad` : "");

function sizesOf({ recordSizes }: ScannedFile): string {
  if (recordSizes.length <= MOST_SIZES_SHOWN)
    return recordSizes.map(({ bytes, count }) => `${count} x ${bytes}`).join(", ");
  const sorted = recordSizes.map(({ bytes }) => bytes).sort((a, b) => a - b);
  return `${sorted[0]} to ${sorted.at(-1)}`;
}

function rowsOf(found: ScannedFile) {
  const { file, records, encryptedRecords = 0, bytes, format, keyLabel, unreadable, hasFilemark, labels } = found;
  const remarks = [
    format,
    keyLabel && `key "${keyLabel}"`,
    unreadable > 0 && `${unreadable} unreadable`,
    !hasFilemark && "no filemark",
  ];
  return [
    [file, records + encryptedRecords, bytes, sizesOf(found), remarks.filter(Boolean).join(", ")],
    ...labels.map((label) => ["", "", "", "", label]),
  ];
}

async function readToPipe(tape: Tape, output: string | undefined, options: ReadImageOptions, context: Context) {
  const flag = options.resume
    ? "--resume"
    : options.retries
      ? "--retries"
      : options.allPartitions && "--all-partitions";
  if (flag) throw invalidArgument(`${flag} needs a regular file as --output`);
  const pipe = new PassThrough();
  let job: Promise<ReadImageResult> | undefined;
  const start = () => {
    job = readTapeImage(tape, pipe, options);
    // What was read before a failure is still written out.
    void job.catch(() => undefined).then(() => pipe.end());
    return pipe;
  };
  await copyOut(start, output, context);
  return job as Promise<ReadImageResult>;
}

export const imageVerbs: Verbs<Tape, ImageOptions> = {
  scan: {
    help: "read the whole tape, and list its files and what they seem to be",
    options: ["maxErrors"],
    async run(tape, _args, { maxErrors }, context) {
      const scan = await scanTape(tape, { ...context.work, maxErrors });
      for (const note of scan.notes) context.note(note);
      if (scan.files.some(({ format }) => format === "LTFS label"))
        context.note(`this is an LTFS volume; "scsi-bridge ltfs ${tape.address} list" shows its files`);
      const rows = [["file", "records", "bytes", "record sizes", "contents"], ...scan.files.flatMap(rowsOf)];
      return { json: scan, text: scan.files.length > 0 ? table(rows) : "no files", exitCode: exitCodeOf(scan) };
    },
  },
  "read-image": {
    help: "copy the present partition to a SIMH .tap image, on stdout or in --output",
    options: ["output", "resume", "maxErrors", "retries", "allPartitions"],
    async run(tape, _args, { output, resume, maxErrors, retries, allPartitions }, context) {
      const options = { ...context.work, resume, maxErrors, retries, allPartitions };
      const result = await (isFileName(output)
        ? readTapeImage(tape, output, options)
        : readToPipe(tape, output, options, context));
      for (const note of result.notes) context.note(note);
      if (result.omittedPartitions)
        context.note(
          `the image lacks partition ${result.omittedPartitions.join(" and ")}; --all-partitions reads each to a file of its own`,
        );
      // The summary goes to stderr, since stdout may be the image.
      for (const { file, ...each } of context.options.json
        ? []
        : (result.partitions ?? [{ ...result, file: "the image" }]))
        context.note(`${file} has ${summaryOf(each)}${damageOf(each)}`);
      return { json: result, text: "", exitCode: exitCodeOf(result) };
    },
  },
  "write-image": {
    help: "replace the present partition with a SIMH, E11 or AWS image, from stdin or --input (destructive)",
    options: ["input", "skipBad"],
    async run(tape, _args, { input, skipBad }, context) {
      const source = isFileName(input) ? input : await openInput(input);
      const result = await writeTapeImage(tape, source, { ...context.work, skipBad }).finally(() => {
        if (typeof source !== "string") source.destroy();
      });
      for (const note of result.notes) context.note(note);
      const skipped = result.skipped > 0 ? `; ${counted(result.skipped, "bad record")} left out` : "";
      return { json: result, text: `${summaryOf(result)} written${skipped}` };
    },
  },
};

export const addImageOptions = (command: Command): Command =>
  command
    .option(
      "--max-errors <count>",
      "scan, read-image: stop after so many unreadable records in a row (default: 20)",
      numberOption("--max-errors"),
    )
    .option(
      "--retries <count>",
      "read-image: try the bad records of the image in --output again",
      numberOption("--retries"),
    )
    .option("--all-partitions", "read-image: also image the other partitions, as NAME.p1.tap and so on")
    .option("--skip-bad", "write-image: leave out the records that are marked as bad");
