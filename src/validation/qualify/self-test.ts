import { hasCode } from "../../base/errors.js";
import type { Disk } from "../../devices/block/disk.js";
import { optional } from "../../scsi/refusals.js";
import type { SelfTest } from "../../scsi/spc/self-test.js";
import { needReady, type QualifyCheck, type Subject } from "./subject.js";

/** A long test takes a day or more, and goes on in the drive when the run is killed. So an earlier run's may count. */
async function resultOf(disk: Disk, subject: Subject, kind: "short" | "long"): Promise<SelfTest | undefined> {
  const { progress, checkpoint, onProgress } = subject;
  const call = { signal: subject.options.signal, onProgress };
  let log = subject.before?.selfTests;
  if (progress.selfTest) {
    log = await optional(disk.selfTestsWhenIdle(call));
    const [newest] = log ?? [];
    const isOurs = newest?.kind === kind && JSON.stringify(log) !== progress.selfTest.log;
    if (isOurs && (newest.result === "passed" || newest.result === "failed")) return newest;
  }
  for (let isRepeat = false; ; isRepeat = true) {
    // A test that was running already would end with an entry that is not ours.
    progress.selfTest =
      log && log[0]?.result !== "inProgress" ? { log: JSON.stringify(log), hasPassed: false } : undefined;
    checkpoint?.save();
    try {
      return await optional(disk.selfTest(kind, call));
    } catch (error) {
      if (isRepeat || !hasCode(error, "DEVICE_BUSY")) throw error;
      progress.selfTest = undefined;
      log = await disk.selfTestsWhenIdle(call);
    }
  }
}

export const selfTest: QualifyCheck<Disk> = {
  id: "qualify.self-test",
  rule: "The disk passes its own test.",
  level: "motion",
  async run(context, subject) {
    const { selfTest: kind = "short" } = subject.options;
    if (kind === "none") return context.skip("no self-test was asked for");
    const passed = `the ${kind} self-test passed`;
    if (subject.progress.selfTest?.hasPassed) return passed;
    await needReady(context, subject);
    const test = await resultOf(context.device, subject, kind);
    if (!test) return context.skip("the disk has no self-test that leaves a result, which is optional");
    const where = [test.reason, test.lba !== undefined && `at block ${test.lba}`].filter(Boolean).join(" ");
    context.require(test.result !== "failed", `the ${kind} self-test failed${where && `: ${where}`}`);
    if (test.result !== "passed") context.untested(`the ${kind} self-test was stopped before it had a result`);
    subject.progress.selfTest = { log: "", hasPassed: true };
    return passed;
  },
};
