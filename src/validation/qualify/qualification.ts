import { hasCode } from "../../base/errors.js";
import { counted } from "../../base/text.js";
import type { AnyDevice } from "../../devices/create.js";
import type { Progress } from "../../devices/options.js";
import type { Check } from "../check.js";
import { DeviceUnderTest } from "../device-under-test.js";
import { withCartridge } from "../libraries.js";
import { INTERRUPTED, type CheckResult, type Evidence, type ExaminedDevice } from "../report.js";
import { changerMotion } from "./changer.js";
import type { Checkpoint, Entry } from "./checkpoint.js";
import { surface } from "./disk.js";
import * as earlier from "./earlier-runs.js";
import { enclosureHealth } from "./enclosure.js";
import { healthAfter, healthBefore } from "./health.js";
import type { QualifyOptions } from "./options.js";
import { selfTest } from "./self-test.js";
import type { QualifyCheck, Subject } from "./subject.js";
import { tapeData } from "./tape.js";

const unknownKind: QualifyCheck = {
  id: "qualify.kind",
  rule: "The device is a disk, an optical drive, a tape drive, a changer or an enclosure.",
  level: "read",
  run: (context) => context.untested("there is no test for this type of device"),
};

function checksFor(
  { device: { kind }, enclosure }: DeviceUnderTest,
  { overwrite = false }: QualifyOptions,
): QualifyCheck[] {
  if (kind === "other") return enclosure ? [enclosureHealth("before"), enclosureHealth("after")] : [unknownKind];
  const own = {
    disk: [selfTest, surface(overwrite)],
    optical: [surface(overwrite)],
    tape: [tapeData],
    changer: [changerMotion],
  };
  return [healthBefore, ...own[kind], healthAfter];
}

/** One device's checks, one after the other. */
export class Qualification {
  readonly dut: DeviceUnderTest;
  /** Why no further check is tried. */
  stoppedBy?: string;
  readonly #subject: Subject;
  #entry?: Entry;
  #earlierFailures: CheckResult[] = [];
  /** `first` is where the check stood when this run took it up. */
  #running: { check: string; since: number; first?: number } = { check: "", since: 0 };
  #failedReading?: { health: string; evidence?: Evidence[] };

  constructor(
    device: AnyDevice,
    private readonly options: QualifyOptions,
    private readonly checkpoint?: Checkpoint,
  ) {
    this.dut = new DeviceUnderTest(device, options.signal);
    this.dut.monitor.keepsOnlyFailures = true;
    this.#subject = {
      options,
      caveats: [],
      progress: {},
      onProgress: (progress) => this.#report(progress),
      onFailedReading: (health) => (this.#failedReading = { health, evidence: this.dut.monitor.readings }),
      beginAgain: (what, why) => {
        const { progress } = this.#subject;
        this.#earlierFailures.push(...earlier.unfinishedFailure(progress, options, device.address));
        progress[what] = undefined;
        this.#tell(`its test began again, since ${why}`);
      },
    };
  }

  /** It is said at once too, so that nobody waits a week to hear it. */
  #tell(remark: string): void {
    const { logger, address } = this.dut.device.unit.runner.settings;
    this.#subject.caveats.push(remark);
    logger.warn({ device: address }, `${address}: ${remark}`);
  }

  /** Takes up what the checkpoint has of this device. */
  async joinCheckpoint(): Promise<void> {
    const { checkpoint, dut } = this;
    if (!checkpoint || this.stoppedBy) return;
    const identity = await earlier.identify(dut.device, dut.serial);
    if (!identity) return this.#tell("it has no serial number of its own, so the checkpoint keeps nothing of it");
    const { address, revision } = dut.report();
    const fresh: Entry = { identity, address, revision, interruptions: 0, failures: [], resets: 0, progress: {} };
    const entry = checkpoint.claim(fresh);
    if (!entry) return this.#tell("another device has the same identity, so the checkpoint keeps nothing of it");
    if (entry !== fresh) this.#continueFrom(entry, revision);
    else if (checkpoint.isContinued) this.#tell("it is not in the checkpoint, so it was tested from the beginning");
    this.#entry = Object.assign(entry, { address, revision, results: undefined });
    Object.assign(this.#subject, { checkpoint, progress: entry.progress });
    checkpoint.save();
  }

  #continueFrom(entry: Entry, revision: string): void {
    const { caveats } = this.#subject;
    if (entry.results) caveats.push("an earlier run of this checkpoint had already ended, and its work counts");
    else entry.interruptions++;
    if (entry.interruptions > 0) caveats.push(earlier.describeInterruptions(entry.interruptions));
    if (entry.revision !== revision) caveats.push(`its firmware was ${entry.revision} in an earlier run`);
    if (entry.hasTwin) {
      entry.failures.push(...earlier.unfinishedFailure(entry.progress, this.options, entry.address));
      entry.progress = {};
      this.#tell("its test began again, since two devices had this identity");
    }
    this.#earlierFailures = entry.failures;
    const { monitor } = this.dut;
    monitor.resets += entry.resets;
    monitor.interruptions ??= entry.repeated;
  }

  /** `bay` is in words. */
  updateEntry(bay: string | undefined): void {
    if (!this.#entry) return;
    const { results, monitor } = this.dut;
    const failures = earlier.withNewFailures(this.#earlierFailures, results.values());
    Object.assign(this.#entry, { failures, resets: monitor.resets, repeated: monitor.interruptions }, bay && { bay });
  }

  #report(progress: Progress): void {
    const { check, since, first = progress.done } = this.#running;
    const { done, total } = progress;
    if (this.#running.first === undefined && progress.unit !== "checks")
      this.#running = { check, since: performance.now(), first };
    const secondsLeft =
      total && done > first ? ((performance.now() - since) * (total - done)) / (done - first) / 1000 : undefined;
    this.checkpoint?.saveIfDue();
    this.options.onProgress?.({ ...progress, device: this.dut.device.address, check, secondsLeft });
  }

  async #runCheck(check: QualifyCheck): Promise<void> {
    const { dut } = this;
    const run: Check["run"] = async (context) => {
      if (this.stoppedBy) context.untested(this.stoppedBy);
      this.#running = { check: check.id, since: performance.now() };
      this.#report({ done: 0, unit: "checks" });
      return check.run(context, this.#subject).catch((error: unknown) => {
        // Each further check would wait for its own timeout.
        if (hasCode(error, "TIMEOUT", "DEVICE_GONE"))
          this.stoppedBy = `the device had stopped answering (${error.code})`;
        throw error;
      });
    };
    dut.monitor.readings = check === healthBefore || check === healthAfter ? [] : undefined;
    await dut.run({ ...check, run });
    const result = dut.results.get(check.id);
    if (result && this.#failedReading) dut.results.set(check.id, { ...result, ...this.#failedReading });
    this.#failedReading = undefined;
    if (result?.outcome === "fail") this.checkpoint?.save();
  }

  /** `group` has the changer and the drives that a move sends commands to. The last check waits for `others`. */
  async run(group: DeviceUnderTest[], others?: Promise<unknown>): Promise<void> {
    const { dut } = this;
    const { overwrite, cartridge, signal } = this.options;
    for (const { monitor } of group) monitor.level = "motion";
    const writes = overwrite === true && !dut.isFixedDisk && !signal?.aborted && !this.stoppedBy;
    await withCartridge(dut, group, { writes, cartridge, returner: group[0] }, async (noWriting) => {
      this.#subject.noWriting = noWriting;
      const checks = checksFor(dut, this.options);
      for (const check of checks) {
        if (others && check === checks.at(-1)) await others;
        await this.#runCheck(check);
      }
    });
    const { interruptions } = dut.monitor;
    if (interruptions)
      this.#subject.caveats.push(
        `${counted(interruptions.count, "command")} had to be repeated, the last after ${interruptions.last}`,
      );
    const results = [...dut.results.values()];
    if (this.#entry && !results.some(({ detail }) => detail.endsWith(INTERRUPTED))) this.#entry.results = results;
    this.checkpoint?.save();
    this.#report({ done: 1, total: 1, unit: "checks" });
  }

  /** `examined` is what every suite reports of a device. */
  outcome(examined: ExaminedDevice): { device: ExaminedDevice; checks: CheckResult[] } {
    const { progress, caveats } = this.#subject;
    const { address, kind } = examined;
    const results = [...this.dut.results.values()];
    // The surface's own result has these too, if its check got as far as the medium.
    const found = earlier
      .unfinishedFailure(progress, this.options, address)
      .filter(({ id, detail }) => !this.dut.results.get(id)?.detail.includes(detail));
    const { checks, remarks } = earlier.withEarlierFailures(results, [...this.#earlierFailures, ...found], address);
    const unsaved =
      this.checkpoint?.failure === undefined ? [] : [`the checkpoint was not saved: ${this.checkpoint.failure}`];
    const device = {
      ...examined,
      ...earlier.figuresOf(kind, progress),
      remarks: [...(examined.remarks ?? []), ...remarks, ...new Set(caveats), ...unsaved],
    };
    return { device, checks };
  }
}
