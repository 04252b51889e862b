import { counted } from "../../base/text.js";
import type { Disk } from "../../devices/block/disk.js";
import type { Optical } from "../../devices/block/optical.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import type { CheckContext } from "../check.js";
import { findingFrom } from "../findings.js";
import { describeFaults, problemsOf } from "./faults.js";
import type { SurfaceProgress } from "./progress.js";
import { megabytes, needReady, requireRate, type QualifyCheck, type Subject } from "./subject.js";
import { blocksExamined, planSurface } from "./surface-plan.js";
import { SurfaceTest } from "./surface.js";

function judge(context: CheckContext, subject: Subject, { read, written, faults }: SurfaceProgress): string {
  const rate = ({ bytes, ms }: typeof written) => (1000 * bytes) / ms;
  const remarks = [describeFaults(faults, "weak", "weak"), describeFaults(faults, "slow", "in slow reads")];
  subject.caveats.push(...remarks.flatMap((each) => each ?? []));
  requireRate(context, subject, "it was read", rate(read));
  if (written.bytes > 0) requireRate(context, subject, "it was written", rate(written));
  if (faults.weak?.overflowed && subject.options.maxWeakBlocks !== undefined)
    context.untested("there are more weak blocks than can be counted, so the limit on them was not applied");
  return [
    ...(written.bytes > 0 ? [`${megabytes(written.bytes)} written at ${megabytes(rate(written))}/s`] : []),
    `${megabytes(read.bytes)} ${written.bytes > 0 ? "compared" : "read"} at ${megabytes(rate(read))}/s`,
    `slowest read ${Math.round(read.slowestMs)} ms`,
  ].join(", ");
}

async function examine(
  context: CheckContext<Disk | Optical>,
  subject: Subject,
  writes: boolean,
): Promise<SurfaceProgress> {
  const { device } = context;
  const needs = { access: "exclusive", medium: "same", destructive: writes ? "WRITE" : undefined } as const;
  return device.unit.run(needs, { signal: subject.options.signal }, async (op) => {
    const { plan, state } = await planSurface(await device.medium.sized(op), subject, writes);
    const blocks = blocksExamined(state);
    if (blocks < state.blocks) subject.caveats.push(`only ${blocks} of ${state.blocks} blocks were to be examined`);
    const test = new SurfaceTest(plan, state, subject);
    await test.run().catch((error: unknown) => {
      if (subject.checkpoint) context.undo(() => test.keepWrites(error, () => device.flush()));
      // What has been found stands, whatever ended the run.
      const found = problemsOf(state, subject.options);
      if (found.length > 0) context.fail(`${found.join("; ")}; then ${findingFrom(error).detail}`);
      throw error;
    });
    return state;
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
    const state = await examine(context, subject, overwrite && isRewritable && !noWriting);
    const problems = problemsOf(state, subject.options);
    context.require(problems.length === 0, problems.join("; "));
    if (state.read.bytes === 0) context.untested("the medium is blank, so nothing could be read");
    const blank = `${counted(state.blankBlocks, "blank block")} could not be read`;
    // On a write-once medium, nothing more can be known of them without using them up.
    if (state.blankBlocks > 0 && !isRewritable) subject.caveats.push(blank);
    const figures = judge(context, subject, state);
    if (state.blankBlocks > 0 && isRewritable) context.untested(blank);
    if (subject.progress.hasLostData)
      context.untested(
        "the disk's data changed while the run was stopped, and another program need not have been the cause",
      );
    return noWriting ? context.untested(`the medium was only read, since ${noWriting}`) : figures;
  },
});
