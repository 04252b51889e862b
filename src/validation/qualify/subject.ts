import type { AnyDevice } from "../../devices/create.js";
import type { Health } from "../../devices/health.js";
import type { Progress } from "../../devices/options.js";
import type { Check, CheckContext, ValidationLevel } from "../check.js";
import type { Surface } from "../report.js";
import type { QualifyOptions } from "./options.js";

/** One device's part in a run: what its checks are given, and what they leave for each other and for the report. */
export interface Subject {
  readonly options: QualifyOptions;
  readonly onProgress: (progress: Progress) => void;
  /** What a pass leaves out. */
  readonly caveats: string[];
  /** Why the medium may not be written, although the run overwrites. */
  noWriting?: string;
  before?: Health;
  surface?: Surface;
}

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
