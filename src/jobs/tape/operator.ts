// Asks a person, or a program of theirs, for a cartridge.
import { throwIfAborted } from "../../base/abort.js";
import type { ScsiError } from "../../base/errors.js";
import { seconds } from "../../base/time.js";
import { NOTICE_MS } from "../../devices/core/wait.js";
import { readReadiness, settle } from "../../devices/readiness.js";
import { isNoMedium, senseOf } from "../../scsi/refusals.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { loadUnload } from "../../scsi/ssc/commands.js";
import type { Supplier } from "./job-changer.js";
import type { JobDrive } from "./job-drive.js";
import { JobLock } from "./job-lock.js";
import type { CartridgeRequest } from "./options.js";
import { hasReason } from "./reasons.js";

/** A program that keeps supplying the same wrong cartridge would otherwise be asked for ever. */
const MOST_REPEATS = 5;

/** For a drive that has already been waited for in vain. */
const SHORT_NOTICE_MS = seconds(5);

/** Whether another cartridge, or closing the library's door, could mend this. */
export const needsOperator = (error: unknown): error is ScsiError =>
  hasReason(error, "cartridgeMissing", "wrongCartridge", "cartridgeHoldsData", "writeProtected", "outOfCartridges") ||
  (hasReason(error, "changerFailed") && senseOf(error)?.key === SenseKey.NotReady);

async function makeRoom(job: JobDrive): Promise<void> {
  const { op, changer, options } = job;
  await job.readAlerts(op);
  if (changer) return changer.prepareForOperator(options.putBackFirst === true);
  if (!(await readReadiness(op)).ready) return;
  await job.tape.drive.unload(op);
  op.reportDataLoss(loadUnload.name);
}

export interface Wanted<T> {
  readonly request: CartridgeRequest;
  /** Thrown if no cartridge is supplied. */
  readonly failure: ScsiError;
  /** Whether the job would destroy what the cartridge holds. */
  readonly overwrites?: boolean;
  /** Rejects if the cartridge in the drive will not do. */
  readonly accept: (supplier: Supplier) => Promise<T>;
}

/** Asks until a cartridge is accepted, or the operator has none. */
export async function askForCartridge<T>(job: JobDrive, wanted: Wanted<T>): Promise<T> {
  const { op, changer, options } = job;
  const { nextCartridge } = options;
  let { request, failure } = wanted;
  if (!nextCartridge) throw failure;
  const problems: string[] = [];
  for (let noticeMs: number = NOTICE_MS.sure; ;) {
    await makeRoom(job);
    throwIfAborted(op.signal, job.tape.address);
    const answer = await (op.ticket.holder as JobLock).whileOperatorWorks(op, () =>
      op.unlessAborted(nextCartridge(request)),
    );
    if (!answer) throw failure;
    try {
      const barcode = answer === true ? request.barcode : String(answer);
      let supplier: Supplier = "operator";
      if (barcode !== undefined) await changer?.load(barcode);
      else if (changer) supplier = await changer.loadSupplied(wanted.overwrites === true);
      await settle(op, { patient: true, noticeMs });
      return await wanted.accept(supplier);
    } catch (error) {
      if (!needsOperator(error)) throw error;
      problems.push(error.message);
      if (problems.filter((each) => each === error.message).length >= MOST_REPEATS) throw error;
      request = { ...request, problem: isNoMedium(error) ? "the drive is empty" : error.message };
      failure = error;
      noticeMs = hasReason(error, "cartridgeMissing") ? SHORT_NOTICE_MS : NOTICE_MS.sure;
    }
  }
}
