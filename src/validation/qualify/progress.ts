// How far one device has come, as plain JSON. The checks work on it directly, and a checkpoint stores it.
import { z } from "zod";

const count = z.int().min(0);
const amount = z.number().min(0);
const runId = z.string().regex(/^[\da-f]{16}$/);
const phase = z.enum(["write", "read"]);
const timed = z.object({ bytes: amount, ms: amount });

/** Runs of blocks in order, as first block and count. */
const faultList = z.object({ runs: z.array(z.tuple([count, count])), blocks: count, overflowed: z.boolean() });

const surface = z.object({
  blocks: count.min(1),
  blockSize: count.min(1),
  /** A piece is what one command carries. It has `step` blocks, and the next begins `stride` blocks further on. */
  step: count.min(1),
  stride: count.min(1),
  /** Absent if nothing is written. */
  run: runId.optional(),
  pass: count,
  phase,
  /** The pieces before `next` are done, apart from those in `unfinished`. Written ones count once they are flushed. */
  next: count,
  unfinished: z.array(count),
  written: timed,
  read: timed.extend({ slowestMs: amount }),
  zones: z.array(timed),
  faults: z.partialRecord(z.enum(["unreadable", "unwritable", "miscompare", "weak", "slow"]), faultList),
  /** Reads that failed, and whose bad blocks have not been found yet. */
  failedReads: z.array(z.object({ lba: count, blamed: count.optional(), text: z.string() })),
  firstMiscompare: z.string().optional(),
  passingFailure: z.string().optional(),
  /** How many the first pass has met. */
  blankBlocks: count,
});

const tape = z.object({
  run: runId,
  files: z.array(
    z.object({ size: count.min(1), records: count, compressible: z.boolean(), writeMs: amount, readMs: amount }),
  ),
  pass: count,
  phase,
  /** The next record. Written ones count once they are flushed. */
  file: count,
  record: count,
});

const OUTSIDE = "the place to go on from is outside the test";

const changer = z.object({
  /** A digest of the inventory and the trips. */
  plan: z.string(),
  trips: count,
  slowestMs: amount,
  /** The cartridges that a kill may have left away from their slots. One without a bar code is known by where it went. */
  moved: z.array(z.object({ home: count, away: count.optional(), barcode: z.string().optional() })),
});

const counters = z.record(z.string(), z.number());

export const deviceProgress = z.object({
  /** The health counters at the first reading of the first run, and at the latest. */
  health: z.object({ first: counters, latest: counters }).optional(),
  /** `log` is the drive's list of self-tests from before ours began. */
  selfTest: z.object({ log: z.string(), hasPassed: z.boolean() }).optional(),
  surface: surface
    .refine(
      ({ blocks, stride, next, unfinished }) =>
        next <= Math.ceil(blocks / stride) && unfinished.every((each) => each < next),
      OUTSIDE,
    )
    .optional(),
  /** A fixed disk no longer held the pattern when a run was continued. */
  hasLostData: z.boolean().optional(),
  tape: tape
    .refine(({ files, file, record }) => file <= files.length && record <= (files[file]?.records ?? 0), OUTSIDE)
    .optional(),
  changer: changer.optional(),
});

export type DeviceProgress = z.infer<typeof deviceProgress>;
export type SurfaceProgress = z.infer<typeof surface>;
export type TapeProgress = z.infer<typeof tape>;
