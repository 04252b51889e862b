import { messageOf } from "../../base/errors.js";
import type { Disk } from "../../devices/block/disk.js";
import type { Optical } from "../../devices/block/optical.js";
import { settle } from "../../devices/readiness.js";
import { optional } from "../../scsi/refusals.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import type { CheckContext } from "../check.js";
import { runIdFor } from "./pattern.js";
import { megabytes, requireRate, type QualifyCheck, type Subject } from "./subject.js";
import { SurfaceTest } from "./surface.js";

export async function needReady(context: CheckContext, { options }: Subject): Promise<void> {
  const { ready, sense } = await context.device.unit.query(settle, { signal: options.signal });
  if (!ready) context.untested(`the device is not ready: ${sense?.text}`);
}

export const selfTest: QualifyCheck<Disk> = {
  id: "qualify.self-test",
  rule: "The disk passes its own test.",
  level: "motion",
  async run(context, subject) {
    const { selfTest: kind = "short", signal } = subject.options;
    if (kind === "none") return context.skip("no self-test was asked for");
    await needReady(context, subject);
    const test = await optional(context.device.selfTest(kind, { signal, onProgress: subject.onProgress }));
    if (!test) return context.skip("the disk has no self-test that leaves a result, which is optional");
    const where = [test.reason, test.lba !== undefined && `at block ${test.lba}`].filter(Boolean).join(" ");
    context.require(test.result !== "failed", `the ${kind} self-test failed${where && `: ${where}`}`);
    if (test.result !== "passed") context.untested(`the ${kind} self-test was stopped before it had a result`);
    return `the ${kind} self-test passed`;
  },
};

function problemsOf(
  { faults, firstMiscompare, passingFailure, read, gaveUp }: SurfaceTest,
  maxReadMs = Infinity,
): string[] {
  return [
    faults.describe("unreadable", "unreadable"),
    faults.describe("unwritable", "in writes that failed"),
    faults.describe("miscompare", "not as written")?.concat(`: ${firstMiscompare}`),
    passingFailure,
    read.slowestMs > maxReadMs && `a read took ${Math.round(read.slowestMs)} ms, above the limit of ${maxReadMs} ms`,
    gaveUp && "the rest was not examined",
  ].filter((each) => typeof each === "string");
}

function judge(context: CheckContext, subject: Subject, test: SurfaceTest): string {
  const { read, written, faults } = test;
  const rate = ({ bytes, ms }: typeof written) => (1000 * bytes) / ms;
  const remarks = [faults.describe("weak", "weak"), faults.describe("slow", "in slow reads")].flatMap(
    (each) => each ?? [],
  );
  subject.caveats.push(...remarks);
  requireRate(context, subject, "it was read", rate(read));
  if (written.bytes > 0) requireRate(context, subject, "it was written", rate(written));
  return [
    ...(written.bytes > 0 ? [`${megabytes(written.bytes)} written at ${megabytes(rate(written))}/s`] : []),
    `${megabytes(read.bytes)} ${written.bytes > 0 ? "compared" : "read"} at ${megabytes(rate(read))}/s`,
    `slowest read ${Math.round(read.slowestMs)} ms`,
  ].join(", ");
}

async function examine(context: CheckContext<Disk | Optical>, subject: Subject, writes: boolean): Promise<SurfaceTest> {
  const { device } = context;
  const { passes = 1, limitBytes, maxReadMs, signal } = subject.options;
  const needs = { access: "exclusive", medium: "same", destructive: writes ? "WRITE" : undefined } as const;
  return device.unit.run(needs, { signal }, async (op) => {
    const medium = await device.medium.sized(op);
    const { blocks, blockSize } = medium.capacity;
    let done = 0;
    const test: SurfaceTest = new SurfaceTest(medium, limitBytes, maxReadMs, (bytes) =>
      subject.onProgress({
        done: (done += bytes),
        total: passes * (writes ? 2 : 1) * test.blocks * blockSize,
        unit: "bytes",
      }),
    );
    if (test.blocks < blocks) subject.caveats.push(`only ${test.blocks} of ${blocks} blocks were to be examined`);
    const run = writes ? runIdFor(op.runner) : undefined;
    try {
      for (let pass = 0; pass < passes && !test.gaveUp; pass++) {
        if (run) await test.write(run, pass);
        await test.readAll(run, pass);
      }
    } catch (error) {
      // What has been found stands, whatever ended the run.
      const found = problemsOf(test, maxReadMs);
      if (found.length > 0) context.fail(`${found.join("; ")}; then ${messageOf(error)}`);
      throw error;
    } finally {
      subject.surface = test.surface();
    }
    return test;
  });
}

export const surface = (overwrite: boolean): QualifyCheck<Disk | Optical> => ({
  id: "qualify.surface",
  rule: overwrite ? "Every block gives back the pattern that was written to it." : "Every block can be read.",
  level: overwrite ? "destructive" : "read",
  async run(context, subject) {
    const { device } = context;
    await needReady(context, subject);
    const isRewritable = device.identity.type !== DeviceType.CdRom && device.identity.type !== DeviceType.Worm;
    if (overwrite && !isRewritable) subject.caveats.push("the medium cannot be rewritten, and was only read");
    const noWriting =
      overwrite &&
      isRewritable &&
      (subject.noWriting ?? ((await device.isWriteProtected()) && "it is write-protected"));
    const test = await examine(context, subject, overwrite && isRewritable && !noWriting);
    const problems = problemsOf(test, subject.options.maxReadMs);
    context.require(problems.length === 0, problems.join("; "));
    if (test.blankAt === 0 || (test.blankAt !== undefined && isRewritable))
      context.untested(`block ${test.blankAt} is blank, and nothing after it was read`);
    if (test.blankAt !== undefined)
      subject.caveats.push(`the medium was read up to its first blank block, ${test.blankAt}`);
    const figures = judge(context, subject, test);
    return noWriting ? context.untested(`the medium was only read, since ${noWriting}`) : figures;
  },
});
