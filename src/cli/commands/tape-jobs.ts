// Backups, restores and their checks, as `tape write`, `tape read` and `tape verify` run them.
import { spawn } from "node:child_process";
import { accessSync, constants, statSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import {
  invalidArgument,
  messageOf,
  ScsiError,
  type ByteRange,
  type JobFailure,
  type JobReason,
} from "../../base/errors.js";
import { counted } from "../../base/text.js";
import { readKeyFile, type EncryptionKey } from "../../devices/tape/encryption.js";
import type { Tape } from "../../devices/tape/tape.js";
import { refuseStorageDevice } from "../../files/storage-nodes.js";
import { backup, restore, verifyBackup } from "../../jobs/tape/index.js";
import type { BackupSource, JobOptions, RestoreResult } from "../../jobs/tape/options.js";
import { describeParts } from "../../jobs/tape/parts/cartridge.js";
import { totalLength } from "../../jobs/tape/parts/ranges.js";
import { failsAs, withReason } from "../../jobs/tape/reasons.js";
import { cartridgeOperator, type JobDetails } from "../cartridge-operator.js";
import type { Context, Output } from "../context.js";
import { openInput, refuseOwnInput } from "../data-files.js";
import { copyOut } from "../outputs/copy-out.js";
import { fromSystemError } from "../run.js";

export interface JobFlags {
  blockSize?: number;
  bufferSize?: number;
  input?: string;
  output?: string;
  append?: boolean;
  overwrite?: boolean;
  verify?: boolean;
  resume?: boolean;
  changer?: string;
  drive?: number;
  cartridges?: string;
  onCartridge?: string;
  manifest?: string;
  keyFile?: string;
  label?: string;
  offset?: number;
  length?: number;
  keepGoing?: boolean;
}

export function keyOf({ keyFile, label }: JobFlags): EncryptionKey | undefined {
  if (keyFile === undefined && label !== undefined)
    throw invalidArgument("--label names a key, so it needs --key-file");
  const secret = keyFile === undefined ? undefined : readKeyFile(keyFile);
  return secret && { ...secret, label: label ?? secret.label };
}

/** Gives this reason to the failure of work that comes before the job. */
async function preparing<T>(reason: JobReason, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    return failsAs(reason)(fromSystemError(error));
  }
}

/** For `catch`. A failure before the job has started gets the same fields as a later one, so that a script can read both alike. */
export const failsAsJob =
  (facts: JobFailure = {}) =>
  (thrown: unknown): never => {
    const error = fromSystemError(thrown);
    if (!(error instanceof ScsiError)) throw error;
    const { notes = [], alerts = [], parts = facts.parts } = error;
    throw withReason(error, { notes, alerts, ...(parts && { parts }) });
  };

async function jobOptions(job: JobDetails["job"], tape: Tape, flags: JobFlags, context: Context): Promise<JobOptions> {
  const { drive, onCartridge, bufferSize: bufferBytes } = flags;
  if (flags.changer === undefined && drive !== undefined)
    throw invalidArgument("--drive is a drive's number in a changer, so it needs --changer");
  if (onCartridge?.trim() === "") throw invalidArgument("--on-cartridge needs a command");
  const encryption = await preparing(flags.keyFile === undefined ? "invalidRequest" : "wrongKey", () => keyOf(flags));
  const changer = await preparing("changerFailed", () =>
    flags.changer === undefined ? undefined : context.open(flags.changer, "changer"),
  );
  const nextCartridge = cartridgeOperator(
    onCartridge,
    { job, device: tape.address, changer: changer?.address },
    context,
  );
  return { ...context.work, encryption, drive, bufferBytes, changer, nextCartridge, putBackFirst: true };
}

function isProgram(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

/** It is started only once the tape is ready, since a program such as `tar --listed-incremental` changes files as it goes. */
function producerOf([program = "", ...args]: string[]): BackupSource {
  const folders = program.includes("/") ? ["."] : (process.env.PATH ?? "/usr/bin:/bin").split(delimiter);
  // Without -f, tar writes to the drive that TAPE names instead of to its stdout.
  const env = { ...process.env, TAPE: undefined };
  if (folders.some((folder) => isProgram(resolve(folder, program))))
    return () => spawn(program, args, { env, stdio: ["inherit", "pipe", "inherit"] });
  throw new ScsiError(
    "INVALID_ARGUMENT",
    `"${program}" is not a program that can be run (no shell is used); nothing was written`,
    { reason: "sourceFailed" },
  );
}

/** The job leaves a source's own error as it is, so this makes it one of ours. */
async function inputOf(file: string | undefined): Promise<BackupSource> {
  const input = await preparing("sourceFailed", () => openInput(file));
  const chunks = input[Symbol.asyncIterator].bind(input);
  return Object.assign(input, {
    async *[Symbol.asyncIterator]() {
      try {
        yield* { [Symbol.asyncIterator]: chunks };
      } catch (error) {
        const { code: errno } = error as NodeJS.ErrnoException;
        throw new ScsiError("OS_ERROR", `${file ?? "stdin"}: ${messageOf(error)}`, { errno, reason: "sourceFailed" });
      }
    },
  });
}

export async function writeJob(tape: Tape, command: string[], flags: JobFlags, context: Context): Promise<Output> {
  const { append, overwrite, verify, resume, manifest: file, blockSize, input } = flags;
  if (command.length > 0 && input !== undefined) throw invalidArgument("give --input or a command after --, not both");
  if (file !== undefined) refuseStorageDevice(file);
  refuseOwnInput(file, { "--input": input, "--key-file": flags.keyFile });
  const cartridges = flags.cartridges?.split(",").map((barcode) => barcode.trim());
  const settings = { append, overwrite, verify, resume, manifest: file, blockSize, cartridges, startInPlace: true };
  const options = { ...(await jobOptions("write", tape, flags, context)), ...settings };
  const { manifest, notes } = await backup(
    tape,
    command.length > 0 ? producerOf(command) : await inputOf(input),
    options,
  );
  const places = describeParts(manifest.parts);
  const parts = manifest.parts.map(({ length }, index) => `  ${places[index]}: ${counted(length, "byte")}`);
  const done = `written${manifest.encrypted ? ", encrypted" : ""}${verify ? " and verified" : ""}`;
  const summary = `${counted(manifest.bytes, "byte")} ${done}${resume ? ", counting the job's earlier runs" : ""}`;
  return { json: { ...manifest, alerts: manifest.alerts ?? [], notes }, text: [summary, ...parts].join("\n") };
}

const describe = ({ offset, length }: ByteRange) => `${counted(length, "byte")} at offset ${offset}`;

export function noteRanges(
  { missing, unverified }: Pick<RestoreResult, "missing" | "unverified">,
  context: Context,
): void {
  for (const range of missing) context.note(`missing: ${describe(range)}, of ${range.cartridge} (${range.reason})`);
  for (const range of unverified)
    context.note(`not verified: ${describe(range)}, since their digest also covers bytes that were not read`);
}

export async function readJob(tape: Tape, manifest: string, flags: JobFlags, context: Context): Promise<Output> {
  const { output, offset, length, keepGoing } = flags;
  const options = { ...(await jobOptions("read", tape, flags, context)), offset, length, keepGoing };
  const stream = restore(tape, manifest, options);
  let failure: unknown;
  // A restore that kept going to its end has given all that there is, so its output is finished before it fails.
  // An output of nothing but zeroes does not replace a file.
  async function* data() {
    try {
      yield* stream;
    } catch (error) {
      const { bytes, missing } = stream.result;
      if (!(error instanceof ScsiError && error.missing) || totalLength(missing) === bytes) throw error;
      failure = error;
    }
  }
  const { notes, alerts } = stream.result;
  await copyOut(data, output, context)
    .catch(failsAs("fileFailed"))
    .catch((error: unknown) => Promise.reject(withReason(error, { notes, alerts }) as Error))
    .finally(() => noteRanges(stream.result, context));
  return { json: stream.result, text: "", failure };
}

export async function verifyJob(tape: Tape, flags: JobFlags, context: Context): Promise<Output> {
  const { manifest, keepGoing } = flags;
  if (manifest === undefined) throw invalidArgument("verify checks a job's tapes, so it needs --manifest");
  const options = { ...(await jobOptions("verify", tape, flags, context)), keepGoing };
  const result = await verifyBackup(tape, manifest, options).catch((error: unknown) => {
    if (error instanceof ScsiError) noteRanges({ missing: [...(error.missing ?? [])], unverified: [] }, context);
    throw error;
  });
  return { json: result, text: `${counted(result.bytes, "byte")} verified` };
}
