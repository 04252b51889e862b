import { hasCode } from "../../base/errors.js";
import { counted } from "../../base/text.js";
import type { AnyDevice } from "../../devices/create.js";
import type { Progress } from "../../devices/options.js";
import type { Check } from "../check.js";
import { DeviceUnderTest } from "../device-under-test.js";
import { groupByChanger, settleAll, withCartridge } from "../libraries.js";
import { assembleReport, type ValidationReport } from "../report.js";
import { checkDevices, identityKey } from "../runner.js";
import { changerMotion } from "./changer.js";
import { selfTest, surface } from "./disk.js";
import { healthAfter, healthBefore } from "./health.js";
import { checkQualifyOptions, type QualifyOptions } from "./options.js";
import type { QualifyCheck, Subject } from "./subject.js";
import { tapeData } from "./tape.js";

const unknownKind: QualifyCheck = {
  id: "qualify.kind",
  rule: "The device is a disk, an optical drive, a tape drive or a changer.",
  level: "read",
  run: (context) => context.untested("there is no test for this type of device"),
};

function checksFor({ kind }: AnyDevice, { overwrite = false }: QualifyOptions): QualifyCheck[] {
  if (kind === "other") return [unknownKind];
  const own = {
    disk: [selfTest, surface(overwrite)],
    optical: [surface(overwrite)],
    tape: [tapeData],
    changer: [changerMotion],
  };
  return [healthBefore, ...own[kind], healthAfter];
}

/** One device's checks, one after the other. */
class Qualification {
  readonly dut: DeviceUnderTest;
  readonly subject: Subject;
  /** Why no further check is tried. */
  stoppedBy?: string;
  #running = { check: "", since: 0 };

  constructor(device: AnyDevice, options: QualifyOptions) {
    this.dut = new DeviceUnderTest(device, options.signal);
    this.dut.monitor.keepsOnlyFailures = true;
    this.subject = { options, caveats: [], onProgress: (progress) => this.#report(progress) };
  }

  #report(progress: Progress): void {
    const { check, since } = this.#running;
    const { done, total } = progress;
    const secondsLeft = total && done > 0 ? ((performance.now() - since) * (total - done)) / done / 1000 : undefined;
    this.subject.options.onProgress?.({ ...progress, device: this.dut.device.address, check, secondsLeft });
  }

  #bind(check: QualifyCheck): Check {
    const run: Check["run"] = async (context) => {
      if (this.stoppedBy) context.untested(this.stoppedBy);
      this.#running = { check: check.id, since: performance.now() };
      this.#report({ done: 0, unit: "checks" });
      return check.run(context, this.subject).catch((error: unknown) => {
        // Each further check would wait for its own timeout.
        if (hasCode(error, "TIMEOUT", "DEVICE_GONE"))
          this.stoppedBy = `the device had stopped answering (${error.code})`;
        throw error;
      });
    };
    return { ...check, run };
  }

  /** `group` has the changer and the drives that a move sends commands to. */
  async run(group: DeviceUnderTest[]): Promise<void> {
    const { dut, subject } = this;
    const { overwrite, cartridge, signal } = subject.options;
    for (const { monitor } of group) monitor.level = "motion";
    const isFixedDisk = dut.device.kind === "disk" && dut.device.unit.runner.learned.removable === false;
    const writes = overwrite === true && !isFixedDisk && !signal?.aborted && !this.stoppedBy;
    await withCartridge(dut, group, { writes, cartridge, returner: group[0] }, async (noWriting) => {
      subject.noWriting = noWriting;
      for (const check of checksFor(dut.device, subject.options)) await dut.run(this.#bind(check));
    });
    const { interruptions } = dut.monitor;
    if (interruptions)
      subject.caveats.push(
        `${counted(interruptions.count, "command")} had to be repeated, the last after ${interruptions.last}`,
      );
    this.#report({ done: 1, total: 1, unit: "checks" });
  }
}

export async function runQualification(
  devices: readonly AnyDevice[],
  options: QualifyOptions,
): Promise<ValidationReport> {
  checkQualifyOptions(options);
  checkDevices(devices);
  const started = new Date().toISOString();
  const all = devices.map((device) => new Qualification(device, options));
  const seen = new Map<unknown, string>();

  async function begin(each: Qualification): Promise<void> {
    const { device } = each.dut;
    await each.dut.begin();
    const key = identityKey(each.dut) ?? device.unit.runner.lock;
    if (seen.has(key)) each.stoppedBy = `it seems to be the same device as ${seen.get(key)}`;
    else seen.set(key, device.address);
  }

  async function runTogether(some: Qualification[]): Promise<void> {
    await Promise.all(some.map(begin));
    const groups = await groupByChanger(some.map(({ dut }) => dut));
    await settleAll(
      groups.map(async (group) => {
        for (const dut of group) await some.find((each) => each.dut === dut)?.run(group);
      }),
    );
  }

  // Only what may be in a library waits for the changers to say so. No other device waits for any.
  const hasChanger = devices.some(({ kind }) => kind === "changer");
  const isLone = ({ dut: { device } }: Qualification) =>
    !hasChanger || (device.kind === "disk" && device.unit.runner.learned.removable === false);
  try {
    await settleAll(
      [...all.filter(isLone).map((each) => [each]), all.filter((each) => !isLone(each))].map(runTogether),
    );
  } finally {
    for (const { dut } of all) await dut.end();
  }

  const { overwrite, motion, passes: rounds = 1, signal } = options;
  const level = overwrite ? "destructive" : motion ? "motion" : "read";
  const report = assembleReport(
    { suite: "qualify", started, level, rounds, interrupted: signal?.aborted ?? false },
    all.map(({ dut, subject: { surface } }) => ({ ...dut.report(), ...(surface && { surface }) })),
    all.flatMap(({ dut }) => [...dut.results.values()]),
  );
  for (const [index, { reasons }] of report.devices.entries()) reasons.push(...(all[index]?.subject.caveats ?? []));
  return report;
}
