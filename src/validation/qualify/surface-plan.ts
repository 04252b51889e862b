// Which blocks a pass covers, and whether a checkpoint's progress holds for the medium that is there.
import type { BoundMedium } from "../../devices/block/medium.js";
import { planRange, type Plan } from "../../devices/block/ranges.js";
import { DamageReader } from "../../devices/block/read-failure.js";
import { readMedium } from "../../devices/block/transfers.js";
import type { Extent } from "../../scsi/extents.js";
import { piecesOf } from "./faults.js";
import { passOf, runIdFor } from "./pattern.js";
import type { SurfaceProgress } from "./progress.js";
import type { Subject } from "./subject.js";

const PIECE_BYTES = 2 ** 20;
/** How many of the pieces that a checkpoint counts as written are looked at. */
const SAMPLES = 16;

export function pieceAt({ blocks, step, stride }: SurfaceProgress, index: number): Extent {
  return { lba: index * stride, blocks: Math.min(step, blocks - index * stride) };
}

/** In one pass. */
export const blocksExamined = (state: SurfaceProgress): number =>
  (piecesOf(state) - 1) * state.step + pieceAt(state, piecesOf(state) - 1).blocks;

function begin({ op, step, capacity }: Plan, limitBytes: number, writes: boolean): SurfaceProgress {
  const { blocks, blockSize } = capacity;
  const wanted = Math.max(1, Math.floor(limitBytes / blockSize / step));
  // With a power of two, the pieces of a disk whose addresses wrap land on each other.
  const stride = wanted * step >= blocks ? step : Math.max(step, 2 ** Math.ceil(Math.log2(blocks / wanted)));
  return {
    ...{ blocks, blockSize, step, stride },
    ...(writes ? { run: runIdFor(op.runner), phase: "write" } : { phase: "read" }),
    ...{ pass: 0, next: 0, unfinished: [], zones: [], faults: {}, failedReads: [], blankBlocks: 0 },
    written: { bytes: 0, ms: 0 },
    read: { bytes: 0, ms: 0, slowestMs: 0 },
  };
}

/**
 * One piece with the pattern shows that this is the medium. Any that have lost it are then the disk's fault, which the
 * comparison finds.
 */
async function whyPatternDiffers(plan: Plan, state: SurfaceProgress): Promise<string | undefined> {
  const { run = "", pass, phase, next, unfinished } = state;
  const written = pass === 0 && phase === "write" ? Math.min(next, ...unfinished) : piecesOf(state);
  const indexes = new Set(Array.from({ length: SAMPLES }, (_, sample) => Math.floor((sample * written) / SAMPLES)));
  const reader = new DamageReader(plan);
  const block = Buffer.alloc(state.blockSize);
  const passes: number[] = [];
  for (const index of written > 0 ? indexes : []) {
    const failure = await reader.attempt(() => readMedium(plan.op, { ...pieceAt(state, index), blocks: 1 }, block));
    passes.push((failure ? undefined : passOf(run, block)) ?? -1);
  }
  if (passes.some((found) => found > pass)) return "the checkpoint is older than the data on the medium";
  if (written > 0 && passes.every((found) => found < 0))
    return "the medium does not hold what was written, so it is another one or has been overwritten";
}

async function whyNoCredit(plan: Plan, state: SurfaceProgress, writes: boolean): Promise<string | undefined> {
  const { blocks, blockSize } = plan.capacity;
  if (blocks !== state.blocks || blockSize !== state.blockSize)
    return `this is another medium, with ${blocks} blocks of ${blockSize} bytes and not ${state.blocks} of ${state.blockSize}`;
  if (plan.step < state.step) return "the adapter now carries less in one command";
  if (writes !== (state.run !== undefined))
    return `the medium ${writes ? "could not be written before" : "cannot be written now"}`;
  if (writes) return whyPatternDiffers(plan, state);
  if (plan.op.runner.learned.removable !== false)
    return "a removable medium that is only read cannot be told from another medium";
}

/** Leaves in `subject.progress` the state to go on from. */
export async function planSurface(medium: BoundMedium, subject: Subject, writes: boolean) {
  const { limitBytes = Infinity } = subject.options;
  const plan = planRange(medium, { transferBytes: Math.min(limitBytes, PIECE_BYTES) });
  const why = subject.progress.surface && (await whyNoCredit(plan, subject.progress.surface, writes));
  if (why) subject.beginAgain("surface", why);
  const state = (subject.progress.surface ??= begin(plan, limitBytes, writes));
  return { plan: { ...plan, step: state.step }, state };
}
