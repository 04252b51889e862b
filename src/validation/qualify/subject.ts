import { seconds } from "../../base/time.js";
import type { CommandRunner } from "../../devices/core/runner.js";
import type { AnyDevice } from "../../devices/create.js";
import type { Health } from "../../devices/health.js";
import type { Progress } from "../../devices/options.js";
import { settle } from "../../devices/readiness.js";
import type { Check, CheckContext, ValidationLevel } from "../check.js";
import type { Checkpoint } from "./checkpoint.js";
import type { QualifyOptions } from "./options.js";
import type { DeviceProgress } from "./progress.js";

/** One device's part in a run: what its checks are given, and what they leave for each other and for the report. */
export interface Subject {
  readonly options: QualifyOptions;
  readonly onProgress: (progress: Progress) => void;
  /** What a pass leaves out. */
  readonly caveats: string[];
  /** Why the medium may not be written, although the run overwrites. */
  noWriting?: string;
  /** This run's first reading. */
  before?: Health;
  /** It begins as the checkpoint has it. */
  progress: DeviceProgress;
  checkpoint?: Checkpoint;
  /** Makes this text, and the replies that it was read from, the evidence of the running check's failure. */
  onFailedReading(figures: string): void;
  /** Says that a check begins again, although the checkpoint has its progress. What it had found stays in the verdict. */
  beginAgain(what: "surface" | "tape" | "changer", why: string): void;
}

/** With the time between two saves, this is what a kill can lose of a pass that writes. */
const FLUSH_EVERY_MS = seconds(30);

export const clockOf = ({ checkpoint }: Subject): number => checkpoint?.now() ?? performance.now();

/** `since` is the time of the last flush. */
export const isFlushDue = (subject: Subject, runner: CommandRunner, since: number): boolean =>
  subject.checkpoint !== undefined && runner.decide("flushesForCheckpoint", clockOf(subject) - since >= FLUSH_EVERY_MS);

export interface QualifyCheck<Device extends AnyDevice = AnyDevice> extends Pick<Check, "id" | "rule"> {
  readonly level: ValidationLevel;
  run(context: CheckContext<Device>, subject: Subject): Promise<string>;
}

export const megabytes = (bytes: number): string => `${Number((bytes / 1e6).toPrecision(3))} MB`;

export function requireRate(context: CheckContext, { options }: Subject, what: string, bytesPerSecond: number): void {
  const { minBytesPerSecond: least = 0 } = options;
  context.require(
    bytesPerSecond >= least,
    `${what} at ${megabytes(bytesPerSecond)}/s, below the limit of ${megabytes(least)}/s`,
  );
}

export async function needReady(context: CheckContext, { options }: Subject): Promise<void> {
  const { ready, sense } = await context.device.unit.query(settle, { signal: options.signal });
  if (!ready) context.untested(`the device is not ready: ${sense?.text}`);
}
