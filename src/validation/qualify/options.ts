import { invalidArgument, requireInteger } from "../../base/errors.js";
import { checkOptions, type Progress } from "../../devices/options.js";

export interface QualifyProgress extends Progress {
  /** The device's address. */
  readonly device: string;
  /** The id of the check that is running. */
  readonly check: string;
  /** For this check, at its rate so far. */
  readonly secondsLeft?: number;
}

export interface QualifyOptions {
  /** Writes over every disk and tape, which must have been opened with `destructive`. Without it nothing is written. */
  overwrite?: boolean;
  /** How often the surface or the tape is gone over; 1 unless given. */
  passes?: number;
  /** Lets changers move their cartridges. */
  motion?: boolean;
  /** The bar code of the one cartridge that may be written, in drives that are qualified with their changer. */
  cartridge?: string;
  /** Of a disk, only this much is examined, spread over its surface. Of a tape, this much is written; 256 MiB unless given. */
  limitBytes?: number;
  /** How many of a changer's full slots, and of its empty ones, are visited; all unless given. */
  limitSlots?: number;
  /** `short` unless given. */
  selfTest?: "short" | "long" | "none";
  /** A disk or a tape fails if its average rate is lower. */
  minBytesPerSecond?: number;
  /** A disk fails if one read takes longer. */
  maxReadMs?: number;
  /** A disk fails with more grown defects or reallocated sectors than this, and is incomplete if it reports neither. */
  maxGrownDefects?: number;
  /** A disk fails if more blocks than this were read only with error recovery. */
  maxWeakBlocks?: number;
  /** A file that keeps each device's progress and findings. If it exists, the run goes on from it. */
  checkpoint?: string;
  /** Ends the run early. What has been moved is put back first, and the report is still made. */
  signal?: AbortSignal;
  onProgress?: (progress: QualifyProgress) => void;
}

const COUNTS = ["passes", "limitBytes", "limitSlots", "minBytesPerSecond", "maxReadMs"] as const;
const WEAR_LIMITS = ["maxGrownDefects", "maxWeakBlocks"] as const;

/** The options that decide what a run does and how it judges, with their defaults filled in. */
export function settingsOf(options: QualifyOptions): Record<string, string | number | boolean> {
  const { overwrite = false, motion = false, passes = 1, selfTest = "short" } = options;
  const given = ([...COUNTS, ...WEAR_LIMITS, "cartridge"] as const).flatMap((name) =>
    options[name] === undefined ? [] : [[name, options[name]] as const],
  );
  return { overwrite, motion, passes, selfTest, ...Object.fromEntries(given) };
}

export function checkQualifyOptions(options: QualifyOptions): void {
  checkOptions(options, {
    overwrite: "boolean",
    motion: "boolean",
    cartridge: "string",
    selfTest: ["short", "long", "none"],
    passes: "number",
    limitBytes: "number",
    limitSlots: "number",
    minBytesPerSecond: "number",
    maxReadMs: "number",
    maxGrownDefects: "number",
    maxWeakBlocks: "number",
    checkpoint: "string",
  });
  for (const name of WEAR_LIMITS) requireInteger(name, options[name] ?? 0, 0);
  if (options.checkpoint === "") throw invalidArgument("the checkpoint has an empty name");
  for (const name of COUNTS) requireInteger(name, options[name] ?? 1, 1);
  if (options.cartridge !== undefined && !options.overwrite)
    throw invalidArgument("a cartridge is named only for overwriting (--overwrite)");
}
