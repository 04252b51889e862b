// The file from which a run of `qualify` is continued. docs/qualify.md describes it.
import { statSync } from "node:fs";
import { z } from "zod";
import { invalidArgument, messageOf, ScsiError } from "../../base/errors.js";
import { seconds } from "../../base/time.js";
import { readVersionedJson } from "../../files/json-file.js";
import { ProcessLock } from "../../files/process-lock.js";
import { cannotWrite, regularFileAt, replaceFile, requireReplaceable } from "../../files/replace-file.js";
import { LEVELS } from "../check.js";
import type { CheckResult, Evidence } from "../report.js";
import { settingsOf, type QualifyOptions } from "./options.js";
import { deviceProgress } from "./progress.js";

const FORMAT = "scsi-bridge-checkpoint";
const VERSION = 1;
const MAX_BYTES = 256 * 2 ** 20;
const SAVE_EVERY_MS = seconds(10);

const checkResult = z.looseObject({
  id: z.string(),
  device: z.string(),
  rule: z.string(),
  level: z.enum(LEVELS),
  outcome: z.enum(["pass", "fail", "skip"]),
  detail: z.string(),
  durationMs: z.number(),
  failures: z.number(),
  evidence: z.array(z.looseObject({ command: z.string(), cdb: z.string() }) as z.ZodType<Evidence>).optional(),
}) as z.ZodType<CheckResult>;

const identity = z.object({
  backend: z.enum(["hardware", "simulator", "replay", "custom"]),
  kind: z.enum(["disk", "tape", "optical", "changer", "other"]),
  vendor: z.string(),
  product: z.string(),
  serial: z.string().optional(),
  /** The logical unit's NAA or EUI-64 name. */
  name: z.string().optional(),
  /** Behind a USB bridge, `serial` may be the bridge's. */
  ataSerial: z.string().optional(),
});

const entry = z.object({
  identity,
  /** Where it was last seen. */
  address: z.string(),
  revision: z.string(),
  bay: z.string().optional(),
  /** Another device of the same run had this identity too. */
  hasTwin: z.boolean().optional(),
  /** How often its work was begun again before it had ended. */
  interruptions: z.int().min(0),
  /** The results, once every check has been tried to its end. */
  results: z.array(checkResult).optional(),
  /** Of every run so far. */
  failures: z.array(checkResult),
  resets: z.int().min(0),
  repeated: z.object({ count: z.int(), last: z.string() }).optional(),
  progress: deviceProgress,
});

const schema = z.object({
  format: z.literal(FORMAT),
  version: z.number(),
  started: z.string(),
  options: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])),
  devices: z.array(entry),
});

export type DeviceIdentity = z.infer<typeof identity>;
export type Entry = z.infer<typeof entry>;
type Contents = z.infer<typeof schema>;

/** A sick disk may withhold a name that it gave before, so one of those counts only where both sides have it. */
const isSame = (one: DeviceIdentity, other: DeviceIdentity) =>
  (["backend", "kind", "vendor", "product", "serial"] as const).every((key) => one[key] === other[key]) &&
  (one.serial !== undefined || one.name === other.name) &&
  (["name", "ataSerial"] as const).every((key) => !one[key] || !other[key] || one[key] === other[key]);

function read(path: string, options: Contents["options"]): Contents | undefined {
  // An empty file is what mktemp leaves.
  if (!statSync(path, { throwIfNoEntry: false })?.size) return undefined;
  const contents = readVersionedJson(path, "checkpoint", { version: VERSION, maxBytes: MAX_BYTES, schema });
  const differences = Object.keys({ ...contents.options, ...options })
    .filter((name) => contents.options[name] !== options[name])
    .map((name) => `${name} was ${contents.options[name] ?? "not given"}, and is now ${options[name] ?? "not given"}`);
  if (differences.length === 0) return contents;
  // Beginning again instead would let one forgotten option overwrite a week's work.
  throw invalidArgument(
    `${path} is the checkpoint of a run with other options: ${differences.join("; ")}. Give the same options to go on, or another file to begin again`,
  );
}

export class Checkpoint {
  /** Whether an earlier run has left devices in it. */
  readonly isContinued: boolean;
  /** Why the latest save failed, if it did. */
  failure?: string;
  /** Brings the entries up to date, and is called before each save. */
  beforeSave?: () => void;
  onFailure?: (message: string) => void;
  readonly #claimed = new Set<Entry>();
  #savedAt = performance.now();
  #savingMs = 0;

  private constructor(
    private readonly path: string,
    private readonly lock: ProcessLock,
    private readonly contents: Contents,
  ) {
    this.isContinued = contents.devices.length > 0;
  }

  /** Throws before any work has begun if the file is in use, is not this run's, or cannot be written. */
  static open(given: string, options: QualifyOptions): Checkpoint {
    requireReplaceable(given);
    const path = regularFileAt(given);
    if (path === undefined) throw invalidArgument(`a checkpoint is a regular file, and ${given} is not`);
    // The file is replaced at each save, so the lock goes by its name.
    const lock = new ProcessLock(`checkpoint ${path}`);
    if (!lock.tryAcquire()) throw new ScsiError("DEVICE_IN_USE", `refused, because another run is using ${given}`);
    try {
      const settings = settingsOf(options);
      const started = new Date().toISOString();
      const contents = read(path, settings) ?? {
        format: FORMAT,
        version: VERSION,
        started,
        options: settings,
        devices: [],
      };
      const checkpoint = new Checkpoint(path, lock, contents);
      checkpoint.#write();
      return checkpoint;
    } catch (error) {
      lock.release();
      throw cannotWrite(given, error);
    }
  }

  get started(): string {
    return this.contents.started;
  }

  /** The devices of earlier runs that this one does not have. */
  get unclaimed(): Entry[] {
    return this.contents.devices.filter((each) => !this.#claimed.has(each));
  }

  /** The entry of this device, or `fresh` once that has been added. Undefined if another device has taken it. */
  claim(fresh: Entry): Entry | undefined {
    const known = this.contents.devices.find(({ identity }) => isSame(identity, fresh.identity));
    if (known && this.#claimed.has(known)) return void (known.hasTwin = true);
    if (!known) this.contents.devices.push(fresh);
    this.#claimed.add(known ?? fresh);
    return known ?? fresh;
  }

  /** A clock that stands still during a save, which would otherwise make a read look slow. */
  now(): number {
    return performance.now() - this.#savingMs;
  }

  #write(): void {
    replaceFile(this.path, `${JSON.stringify(this.contents)}\n`);
  }

  /** A full disk is no reason to end a week's work, so this never throws, and the next save tries again. */
  save(): void {
    const started = performance.now();
    try {
      this.beforeSave?.();
      this.#write();
      this.failure = undefined;
    } catch (error) {
      if (this.failure === undefined) this.onFailure?.(`the checkpoint was not saved: ${messageOf(error)}`);
      this.failure = messageOf(error);
    }
    this.#savedAt = performance.now();
    this.#savingMs += this.#savedAt - started;
  }

  saveIfDue(): void {
    if (performance.now() - this.#savedAt >= SAVE_EVERY_MS) this.save();
  }

  close(): void {
    this.lock.release();
  }
}
