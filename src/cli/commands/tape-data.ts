// The verbs that move a tape's data, alone or as a job, and those that guard it.
import type { Command } from "commander";
import { pipeline } from "node:stream/promises";
import { hex } from "../../base/bytes.js";
import { invalidArgument, requireOneOf, ScsiError } from "../../base/errors.js";
import { counted, table } from "../../base/text.js";
import type { Tape } from "../../devices/tape/tape.js";
import { totalLength } from "../../jobs/tape/parts/ranges.js";
import { HOST_ATTRIBUTES } from "../../scsi/spc/attributes.js";
import type { Context, Output } from "../context.js";
import { openInput, refuseOwnInput } from "../data-files.js";
import { numberOption, parseNumber } from "../numbers.js";
import { copyOut } from "../outputs/copy-out.js";
import type { Verbs } from "../verbs.js";
import { failsAsJob, keyOf, noteRanges, readJob, verifyJob, writeJob, type JobFlags } from "./tape-jobs.js";

export interface DataOptions extends JobFlags {
  mixed?: boolean;
  set?: string[];
}

const READ_AHEAD_BYTES = 64 * 2 ** 20;
const CARTRIDGES = ["changer", "drive", "onCartridge"] as const;
const JOB = [...CARTRIDGES, "manifest", "keyFile"] as const;
const WRITING_JOB = [...JOB, "append", "overwrite", "verify", "resume", "cartridges", "label"] as const;
const RESTORE = [...CARTRIDGES, "offset", "length"] as const;

/** It is asked after the write, so that the query can neither take a unit attention from it nor make it fail. */
async function noteKeyInDrive(tape: Tape, context: Context): Promise<void> {
  const status = await tape.encryption({ signal: context.work.signal }).catch(() => undefined);
  if (!status?.encrypting) return;
  const key = status.label ? `the key labelled "${status.label}"` : "a key that has no label";
  context.note(`the drive encrypted this file with ${key}, which was set earlier; "encryption off" clears it`);
}

async function write(tape: Tape, { input, blockSize, bufferSize }: DataOptions, context: Context): Promise<Output> {
  const source = await openInput(input);
  const writer = tape.createWriteStream({ ...context.work, blockSize, bufferBytes: bufferSize });
  await pipeline(source, writer);
  await noteKeyInDrive(tape, context);
  const { bytesWritten: bytes, paddingBytes, earlyWarning } = writer;
  if (earlyWarning) context.note("the tape is past early warning: this file is whole, and no further one will fit");
  if (paddingBytes > 0)
    context.note(`the drive is in fixed block mode, so ${counted(paddingBytes, "zero byte")} fill the last block`);
  return { json: { bytes, paddingBytes, earlyWarning }, text: `${counted(bytes, "byte")} written, then a filemark` };
}

async function read(tape: Tape, options: DataOptions, context: Context): Promise<Output> {
  const { manifest, blockSize, bufferSize: bufferBytes = READ_AHEAD_BYTES, output, keepGoing } = options;
  refuseOwnInput(output, { "--manifest": manifest, "--key-file": options.keyFile });
  if (manifest !== undefined) return readJob(tape, manifest, options, context).catch(failsAsJob());
  const stray = RESTORE.find((name) => options[name] !== undefined)?.replace(
    /[A-Z]/,
    (letter) => `-${letter.toLowerCase()}`,
  );
  if (stray) throw invalidArgument(`--${stray} is for a restore, so it needs --manifest`);
  const encryption = keyOf(options);
  const source = () => tape.createReadStream({ ...context.work, blockSize, bufferBytes, encryption, keepGoing });
  if (!keepGoing) return { json: { bytes: await copyOut(source, output, context) }, text: "" };
  let failure: ScsiError | undefined;
  // All that there is has been given, so the output is finished before the command fails. Zeroes alone replace no file.
  async function* data() {
    try {
      yield* source();
    } catch (error) {
      if (!(error instanceof ScsiError)) throw error;
      noteRanges({ missing: [...(error.missing ?? [])], unverified: [] }, context);
      if (error.reason !== "dataMissing" || totalLength(error.missing ?? []) === error.completed?.bytes) throw error;
      failure = error;
    }
  }
  const bytes = await copyOut(data, output, context);
  return { json: { bytes, missing: failure?.missing ?? [] }, text: "", failure };
}

/** `label=TEXT`, or by its number: `0x803=TEXT`. */
function attributeOf(setting: string): [string, string] {
  const [, word = "", value = ""] = /^([\w-]+)=(.*)$/s.exec(setting) ?? [];
  const id = /^\d/.test(word)
    ? parseNumber("an attribute", /^0[\da-f]{3}$/i.test(word) ? `0x${word}` : word)
    : undefined;
  const [name] =
    Object.entries(HOST_ATTRIBUTES).find(
      ([each, known]) => known.id === id || each.toLowerCase() === word.replace(/[-_]/g, "").toLowerCase(),
    ) ?? [];
  if (name === undefined)
    throw invalidArgument(`--set takes NAME=TEXT, where NAME is one of ${Object.keys(HOST_ATTRIBUTES).join(", ")}`);
  return [name, value];
}

export const dataVerbs: Verbs<Tape, DataOptions> = {
  read: {
    help: "copy one tape file, or a manifest's whole stream, to stdout or --output",
    options: ["blockSize", "bufferSize", "output", "manifest", "keyFile", "keepGoing", ...RESTORE],
    run: (tape, _args, options, context) => read(tape, options, context),
  },
  write: {
    usage: "[-- COMMAND...]",
    help: "write a command's output, stdin or --input here, then a filemark; or as a job (destructive)",
    options: ["blockSize", "bufferSize", "input", ...WRITING_JOB],
    run: (tape, command, options, context) =>
      command.length > 0 || WRITING_JOB.some((name) => options[name] !== undefined)
        ? writeJob(tape, command, options, context).catch(failsAsJob({ parts: [] }))
        : write(tape, options, context),
  },
  verify: {
    help: "check that a manifest's whole stream can be restored, without giving it out",
    options: ["bufferSize", "keepGoing", ...JOB],
    run: (tape, _args, options, context) => verifyJob(tape, options, context).catch(failsAsJob()),
  },
  encryption: {
    usage: "[on|off]",
    help: "show the drive's encryption, or set it",
    options: ["keyFile", "label", "mixed"],
    async run(tape, [state], options, { work }) {
      // The word is not quoted back, since it might be a key.
      if (state !== undefined && state !== "status")
        requireOneOf("the word after encryption", state === "on" || state === "off" ? state : "something else", [
          "on",
          "off",
        ]);
      if ((state === "on") !== (options.keyFile !== undefined))
        throw invalidArgument('--key-file goes with "encryption on", and that needs it');
      if (state !== "on" && (options.label !== undefined || options.mixed))
        throw invalidArgument('--label and --mixed go with "encryption on"');
      const isSetting = state === "on" || state === "off";
      return {
        json: await (isSetting
          ? tape.setEncryption(keyOf(options), { ...work, mixed: options.mixed })
          : tape.encryption(work)),
      };
    },
  },
  memory: {
    help: "show the cartridge's memory, or write to it with --set label=TEXT (destructive)",
    options: ["set"],
    async run(tape, _args, { set = [] }, { work }) {
      if (set.length > 0) await tape.setCartridgeMemory(Object.fromEntries(set.map(attributeOf)), work);
      const attributes = await tape.cartridgeMemory(work);
      return {
        json: { attributes },
        text: table(attributes.map(({ id, name, value }) => [`${hex(id, 4)}h`, name, String(value)])),
      };
    },
  },
};

export const addDataOptions = (command: Command): Command =>
  command
    .option(
      "--block-size <bytes>",
      "write: the size of each record (default: 256k); read: the longest to accept",
      numberOption("--block-size"),
    )
    .option(
      "--buffer-size <bytes>",
      "read, write: memory that keeps the drive streaming (default: 64M)",
      numberOption("--buffer-size"),
    )
    .option("--input <file>", "write, write-image: the data")
    .option("--output <file>", "read, read-image: where the data goes")
    .option("--append", "write: go to the end of data first")
    .option(
      "--overwrite",
      "write: replace what the cartridges hold; without --cartridges, the loaded one only from where the tape stands",
    )
    .option("--verify", "write: read every part back and compare")
    .option("--resume", "write: continue the job in --manifest; read-image: continue the image in --output")
    .option("--offset <bytes>", "read: the first byte of the manifest's stream to give", numberOption("--offset"))
    .option("--length <bytes>", "read: how many bytes of it to give", numberOption("--length"))
    .option("--keep-going", "read, verify: go on past what is unreadable or absent, with zeroes in its place")
    .option("--on-cartridge <command>", "read, write, verify: a shell command that supplies the next cartridge")
    .option("--changer <device>", "read, write, verify: the library that the drive sits in")
    .option("--drive <number>", "which of its drives this is, if serial numbers do not tell", numberOption("--drive"))
    .option("--cartridges <barcodes>", "write: the cartridges to fill, with commas between them")
    .option("--manifest <file>", "write: record the parts here; read, verify: go by them")
    .option("--key-file <file>", "encryption on, write, read, verify: the key, as hex digits")
    .option("--label <text>", "the key's label, which is written in the clear")
    .option("--mixed", "encryption on: also read records that are not encrypted");
