// Which blocks a pass covers, and whether a checkpoint's progress holds for the medium that is there.
import type { BoundMedium } from "../../devices/block/medium.js";
import { planRange, type Plan } from "../../devices/block/ranges.js";
import { readFailure } from "../../devices/block/read-failure.js";
import { isRecoveredRead } from "../../devices/block/scan.js";
import { readMedium } from "../../devices/block/transfers.js";
import type { Extent } from "../../scsi/extents.js";
import { addFault, hasFault, noteFailedRead, piecesOf } from "./faults.js";
import { passOf, runIdFor } from "./pattern.js";
import type { SurfaceProgress } from "./progress.js";
import type { Subject } from "./subject.js";

const PIECE_BYTES = 2 ** 20;
/** How many of the pieces that a checkpoint counts as written are looked at. */
const SAMPLES = 16;
const PATTERN_LOST = "the medium does not hold what was written, so it is another one or its data has changed";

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

/** The pass that wrote the piece's first block, or -1 if none did. Trouble with the read is a finding like any other. */
async function passAt({ op }: Plan, state: SurfaceProgress, { lba }: Extent): Promise<number | undefined> {
  const block = Buffer.alloc(state.blockSize);
  try {
    await readMedium(
      op,
      { lba, blocks: 1 },
      block,
      (sense) => isRecoveredRead(sense) && addFault(state.faults, "weak", lba),
    );
    return passOf(state.run ?? "", block) ?? -1;
  } catch (error) {
    const failure = readFailure(op, error);
    if (failure.isBlank) return -1;
    if (!hasFault(state.faults, "unreadable", lba)) noteFailedRead(state, { lba, blocks: 1 }, failure);
  }
}

/** A piece without the pattern is left to the comparison, if that is still to come and other pieces show that this is the medium. */
async function whyPatternDiffers(plan: Plan, state: SurfaceProgress, passes: number): Promise<string | undefined> {
  const { pass, phase, next, unfinished, faults } = state;
  const done = Math.min(next, ...unfinished);
  const written = pass === 0 && phase === "write" ? done : piecesOf(state);
  const indexes = new Set(Array.from({ length: SAMPLES }, (_, sample) => Math.floor((sample * written) / SAMPLES)));
  const samples = [];
  for (const index of written > 0 ? indexes : []) {
    const piece = pieceAt(state, index);
    const isKnownBad = hasFault(faults, "miscompare", piece.lba) || hasFault(faults, "unwritable", piece.lba);
    const found = isKnownBad ? undefined : await passAt(plan, state, piece);
    const willBeCompared = pass < passes && (phase === "write" ? index < done : index >= done);
    if (found !== undefined) samples.push({ found, willBeCompared });
  }
  if (samples.some(({ found }) => found > pass)) return "the checkpoint is older than the data on the medium";
  const lost = samples.filter(({ found }) => found < 0);
  const isLeftToComparison = lost.length < samples.length && lost.every(({ willBeCompared }) => willBeCompared);
  return lost.length === 0 || isLeftToComparison ? undefined : PATTERN_LOST;
}

async function whyNoCredit(
  plan: Plan,
  state: SurfaceProgress,
  writes: boolean,
  passes: number,
): Promise<string | undefined> {
  const { blocks, blockSize } = plan.capacity;
  if (blocks !== state.blocks || blockSize !== state.blockSize)
    return `this is another medium, with ${blocks} blocks of ${blockSize} bytes and not ${state.blocks} of ${state.blockSize}`;
  if (plan.step < state.step) return "the adapter now carries less in one command";
  if (writes !== (state.run !== undefined))
    return `the medium ${writes ? "could not be written before" : "cannot be written now"}`;
  if (writes) return whyPatternDiffers(plan, state, passes);
  if (plan.op.runner.learned.removable !== false)
    return "a removable medium that is only read cannot be told from another medium";
}

/** Leaves in `subject.progress` the state to go on from. */
export async function planSurface(medium: BoundMedium, subject: Subject, writes: boolean) {
  const { limitBytes = Infinity, passes = 1 } = subject.options;
  const { progress } = subject;
  const plan = planRange(medium, { transferBytes: Math.min(limitBytes, PIECE_BYTES) });
  const earlier = progress.surface;
  const why = earlier && (await whyNoCredit(plan, earlier, writes, passes));
  if (why) subject.beginAgain("surface", why);
  const state = (progress.surface ??= begin(plan, limitBytes, writes));
  if (why && plan.op.runner.learned.removable === false && earlier.blockSize === state.blockSize) {
    state.faults = earlier.faults.weak ? { weak: earlier.faults.weak } : {};
    progress.hasLostData ||= why === PATTERN_LOST;
  }
  return { plan: { ...plan, step: state.step }, state };
}
