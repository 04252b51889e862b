import { ScsiError, type ErrorCode } from "../../base/errors.js";
import { isIllegalRequest, means, senseOf } from "../../scsi/refusals.js";
import { SANITIZE_BITS } from "../../scsi/sat/identify.js";
import { Ata, AtaSanitize, ERROR_STATUS, SanitizeError, SanitizeStatus } from "../../scsi/sat/pass-through.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { overwriteParameters } from "../../scsi/sbc/pages.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { waitForCompletion } from "../completion.js";
import type { Operation } from "../core/operation.js";
import { settle } from "../readiness.js";
import { AtaDrive } from "./ata.js";

export type SanitizeMethod = "overwrite" | "block-erase" | "crypto-erase";

const GOES_ON =
  "a sanitize cannot be stopped: it goes on after a reset or a power cycle, and the disk is unusable until it ends";
const FROZEN =
  "the drive's sanitize feature is frozen, and nothing was erased; power-cycle the drive while the computer stays on, since firmware may freeze it at each boot";
const FAILED =
  "the sanitize failed, so data may remain, and the disk is unusable until one succeeds; sanitize it again";
const REFUSED = "the drive refused the sanitize and is not running one; it may be locked with an ATA password";
const UNKNOWN =
  "the drive aborts the question about its sanitize, as it does after one that has failed, so data may remain; sanitize it again";
const lacks = (method: SanitizeMethod) => `the drive does not sanitize by ${method}, and nothing was erased`;

/** The ATA error register of a command that the drive itself refused. */
const ABORTED = 0x04;

async function start(op: Operation, method: SanitizeMethod): Promise<void> {
  const dataOut = method === "overwrite" ? overwriteParameters.encode({ passes: 1, patternLength: 4 }) : undefined;
  await op.send(
    sbc.sanitize,
    { immediate: true, action: sbc.SanitizeAction[method], listLength: dataOut?.length },
    { dataOut },
  );
}

/** For a failure that leaves the sanitize running, or may. */
function goesOn(error: unknown): never {
  throw error instanceof ScsiError && error.code !== "UNSUPPORTED" && !means(error, "formatCorrupted")
    ? error.with({}, GOES_ON)
    : error;
}

/** B/00/00 is a translator's word for a command that the drive has aborted. */
const isAbort = (error: unknown) =>
  senseOf(error)?.key === SenseKey.AbortedCommand && means(error, "noAdditionalSense");

/** The drive's reason, if it aborted a sanitize command. 0 is no reason. */
function abortReason(error: unknown): number | undefined {
  const ata = senseOf(error)?.ata;
  return ata && ata.status & ERROR_STATUS && ata.error === ABORTED ? ata.lba % 256 : undefined;
}

async function throughAta(op: Operation, drive: AtaDrive, method: SanitizeMethod): Promise<void> {
  const { onProgress } = op;
  const run = (what: keyof typeof AtaSanitize) =>
    (what === "status" ? drive.via(op.unconditional) : drive).run(
      { command: Ata.sanitize, extend: true, ...AtaSanitize[what] },
      what === "status" ? "none" : "destructive",
    );
  const failure = (code: ErrorCode, reason: string, cause: unknown) =>
    op.error(code, reason).with({ sense: senseOf(cause) });

  // A drive whose last sanitize failed aborts the question, and needs another sanitize.
  const before = await run("status").catch(() => ({ extended: true, count: 0 }));
  // Without the upper half of the registers there would be no telling whether it worked.
  if (!before?.extended)
    throw op.error("UNSUPPORTED", "the adapter does not return the drive's sanitize status, so nothing was started");
  if (before.count & SanitizeStatus.frozen) throw op.error("CHECK_CONDITION", FROZEN);
  op.state.formatStarted();
  await run(method).catch(async (error: unknown) => {
    const reason = abortReason(error);
    if (reason === SanitizeError.frozen) throw failure("CHECK_CONDITION", FROZEN, error);
    if (reason === SanitizeError.unsupported) throw failure("UNSUPPORTED", lacks(method), error);
    if (reason === SanitizeError.unsuccessful) throw failure("CHECK_CONDITION", FAILED, error);
    const mayBeRefusal = reason !== undefined || isAbort(error);
    const after = mayBeRefusal
      ? await run("status").catch((later: unknown) => {
          if (abortReason(later) === SanitizeError.unsuccessful) throw failure("CHECK_CONDITION", FAILED, later);
          if (isAbort(later)) throw failure("CHECK_CONDITION", UNKNOWN, later);
          return undefined;
        })
      : undefined;
    if (after?.extended && !(after.count & SanitizeStatus.inProgress)) throw failure("CHECK_CONDITION", REFUSED, error);
    goesOn(error);
  });
  const limitMs = sbc.sanitize.timeout;
  const hasEnded = await op.poll({ limitMs }, async () => {
    const status = await run("status").catch((error: unknown) => {
      if (abortReason(error) === SanitizeError.unsuccessful) throw failure("CHECK_CONDITION", FAILED, error);
      if (isAbort(error)) throw failure("CHECK_CONDITION", UNKNOWN, error);
      return goesOn(error);
    });
    const { count = 0, lba = 0 } = status ?? {};
    if (count & SanitizeStatus.inProgress)
      return void onProgress?.({ done: Math.floor(((lba % 65536) / 65536) * 1000) / 10, total: 100, unit: "percent" });
    if (count & SanitizeStatus.succeeded) return true;
    throw op.error("CHECK_CONDITION", "the drive does not report that the sanitize succeeded; sanitize it again");
  });
  if (!hasEnded) goesOn(op.error("TIMEOUT", `not finished after ${limitMs} ms`));
  onProgress?.({ done: 100, total: 100, unit: "percent" });
}

export async function sanitize(unchecked: Operation, method: SanitizeMethod): Promise<void> {
  await settle(unchecked);
  const op = unchecked.within(unchecked.mark(), ["medium"], "the sanitize was not started");
  const refusal = await start(op, method).catch((error: unknown) => {
    if (isIllegalRequest(error)) return error as ScsiError;
    throw error;
  });
  const drive = refusal && (await AtaDrive.find(op));
  const bits = SANITIZE_BITS[method];
  if (refusal && !(drive?.takesLongCommands && (drive.identity.sanitizeBits & bits) === bits))
    throw new ScsiError("UNSUPPORTED", lacks(method), {
      device: op.runner.settings.address,
      sense: refusal.sense,
    });
  await (drive ? throughAta(op, drive, method) : waitForCompletion(op, "sanitize", sbc.sanitize, true).catch(goesOn));
}
