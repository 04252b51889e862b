// The one way in which a tape job gets its drive and its changer.
import { ScsiError } from "../../base/errors.js";
import { Operation } from "../../devices/core/operation.js";
import type { Begun, Needs } from "../../devices/core/unit.js";
import { requireDevice } from "../../devices/device.js";
import { checkOptions, type Rules, type WorkOptions } from "../../devices/options.js";
import type { Tape } from "../../devices/tape/tape.js";
import { JobLock } from "./job-lock.js";
import type { JobOptions } from "./options.js";

interface TapeJob<Options> extends Pick<Needs<Options>, "options" | "destructive"> {
  /** For errors. */
  readonly name: string;
  /** Whether the caller has let go of the job, so that it will end by itself. By default, whether its signal has aborted. */
  readonly isEnding?: () => boolean;
  /** Called when the drive or the changer is being closed, which waits for the job. */
  readonly onClose?: (error: ScsiError) => void;
}

type Options = WorkOptions & Pick<JobOptions, "changer">;

export async function beginTapeJob<Own extends Options>(
  tape: Tape,
  job: TapeJob<NoInfer<Own>>,
  options: Own,
): Promise<Begun> {
  requireDevice(job.name, tape, "tape");
  const { changer, signal } = checkOptions(options, job.options ?? ({} as Rules<Own>));
  if (changer) requireDevice("the option changer", changer, "changer");
  tape.unit.requireOpen();
  const { isEnding = () => signal?.aborted === true, destructive } = job;
  const holder = new JobLock(isEnding);
  function stop(): void {
    const closed = tape.unit.error("CLOSED", "the device is closed");
    holder.stopWaiting(closed);
    job.onClose?.(closed);
  }
  const leaveChanger = changer?.addJob({ drive: tape, isEnding }, stop);
  try {
    // A job chooses its own cartridges, and binds itself to each with `TapeDrive.fromPosition`.
    const needs = { access: "exclusive", medium: "any", purpose: "job", holder, destructive, stop } as const;
    const { op, end } = await tape.unit.begin({ ...needs, options: job.options }, options);
    return { op, end: () => Promise.resolve(end()).then(leaveChanger) };
  } catch (error) {
    leaveChanger?.();
    throw error;
  }
}

export async function runTapeJob<Own extends Options, T>(
  tape: Tape,
  job: TapeJob<NoInfer<Own>>,
  options: Own,
  work: (op: Operation) => Promise<T>,
): Promise<T> {
  const { op, end } = await beginTapeJob(tape, job, options);
  try {
    return await work(op);
  } finally {
    await end();
  }
}
