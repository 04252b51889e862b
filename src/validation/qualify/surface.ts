// Going over a disk's blocks: writing the pattern, reading, and timing each read.
import { hasCode } from "../../base/errors.js";
import { planWriting, type Plan } from "../../devices/block/ranges.js";
import { isRecoveredRead } from "../../devices/block/scan.js";
import { flushCache, readMedium, readOver, writeBlocks } from "../../devices/block/transfers.js";
import { contains, totalBlocks, type Extent } from "../../scsi/extents.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { Durations } from "../durations.js";
import { settleAll } from "../libraries.js";
import { addFault, hasFault, hasGivenUp, MOST_BAD_BLOCKS, piecesOf, piecesPerZone, problemsOf } from "./faults.js";
import { Pattern } from "./pattern.js";
import type { SurfaceProgress } from "./progress.js";
import { clockOf, isFlushDue, type Subject } from "./subject.js";
import { blocksExamined, pieceAt } from "./surface-plan.js";
import { TroubleSearch } from "./trouble-search.js";

/** Enough to keep a disk streaming, and few enough that a shelf needs little memory. */
const IN_FLIGHT = 4;
/** A drive's cache could answer for this much, so less is read with forced unit access. */
const CACHE_BYTES = 2 ** 30;
/** A read is shown as slow if it takes this long, and ten times the median. */
const NOTICEABLE_MS = 100;
/** After this many reads the median is known well enough for a slow one to go into a checkpoint at once. */
const KNOWN_MEDIAN_READS = 1000;

type Cursor = Pick<SurfaceProgress, "next" | "unfinished">;

export class SurfaceTest {
  readonly #search: TroubleSearch;
  readonly #durations = new Durations();
  readonly #lengthy: (Extent & { idleMs: number })[] = [];
  /** One for each command in flight. They last for all passes, since a shelf's garbage would be most of its memory. */
  readonly #buffers: Buffer<ArrayBuffer>[];
  #expected?: Buffer<ArrayBuffer>;
  /** The writes since the last flush. */
  #unflushed?: Cursor & { bytes: number; since: number };
  #hasFailed = false;

  constructor(
    private readonly plan: Plan,
    private readonly state: SurfaceProgress,
    private readonly subject: Subject,
  ) {
    this.#search = new TroubleSearch(plan, state, () => this.#saveFirstProblem());
    this.#buffers = Array.from({ length: IN_FLIGHT }, () => Buffer.alloc(state.step * state.blockSize));
  }

  /** Goes on from where `state` stands. */
  async run(): Promise<void> {
    const { state, subject } = this;
    while (state.pass < (subject.options.passes ?? 1) && !this.#isOver) {
      // Otherwise a kill would leave a checkpoint that expects the data which this phase replaces.
      subject.checkpoint?.save();
      if (state.phase === "write") await this.#write();
      else await this.#read().finally(() => this.#listSlowReads());
      const next =
        state.phase === "write" ? { phase: "read" } : { pass: state.pass + 1, phase: state.run ? "write" : "read" };
      Object.assign(state, next, { next: 0, unfinished: [] });
    }
  }

  get #isOver(): boolean {
    return hasGivenUp(this.state) || this.#search.hasEndedAtBlank;
  }

  #saveFirstProblem(): void {
    const { state, subject } = this;
    if (!this.#hasFailed && (this.#hasFailed = problemsOf(state, subject.options).length > 0))
      subject.checkpoint?.save();
  }

  #reportProgress({ next, unfinished }: Cursor): void {
    const { pass, phase, run, step, blockSize } = this.state;
    const phases = run ? 2 : 1;
    const blocks = blocksExamined(this.state);
    const ended = pass * phases + (run && phase === "read" ? 1 : 0);
    this.subject.onProgress({
      done: (ended * blocks + Math.min(blocks, (next - unfinished.length) * step)) * blockSize,
      total: (this.subject.options.passes ?? 1) * phases * blocks * blockSize,
      unit: "bytes",
    });
  }

  /** Each of `workers` has one command in flight. After a failure, no command is still running. */
  async #overPieces(
    cursor: Cursor,
    workers: ((piece: Extent, index: number) => Promise<void>)[],
    mayGoOn = () => true,
  ): Promise<void> {
    const again = [...cursor.unfinished];
    const pieces = piecesOf(this.state);
    let hasThrown = false;
    const keepWorking = async (work: (typeof workers)[number]) => {
      while ((again.length > 0 || cursor.next < pieces) && !hasThrown && !this.#isOver && mayGoOn()) {
        if (again.length === 0) cursor.unfinished.push(cursor.next);
        const index = again.shift() ?? cursor.next++;
        await work(pieceAt(this.state, index), index).catch((error: unknown) => {
          hasThrown = true;
          throw error;
        });
        cursor.unfinished.splice(cursor.unfinished.indexOf(index), 1);
        this.#reportProgress(cursor);
      }
    };
    await settleAll(workers.map(keepWorking));
  }

  #patternIn(memory: Buffer<ArrayBuffer>): Pattern {
    const { run = "", pass, blockSize, step } = this.state;
    return new Pattern({ run, pass, blockSize, blocks: step }, memory);
  }

  async #write(): Promise<void> {
    const { state, subject, plan } = this;
    const { op } = plan;
    const patterns = this.#buffers
      .slice(0, planWriting(plan, { inFlight: IN_FLIGHT }).inFlight)
      .map((memory) => this.#patternIn(memory));
    do {
      const unflushed = { next: state.next, unfinished: [...state.unfinished], bytes: 0, since: clockOf(subject) };
      const writeWith = (pattern: Pattern) => async (piece: Extent) => {
        const data = pattern.at(piece.lba, piece.blocks);
        await writeBlocks(op, piece, data).catch((error: unknown) => {
          if (op.outcomeOf(error).verdict !== "badBlocks") throw error;
          addFault(state.faults, "unwritable", piece.lba, piece.blocks);
          this.#saveFirstProblem();
        });
        unflushed.bytes += data.length;
      };
      this.#unflushed = unflushed;
      await this.#overPieces(
        unflushed,
        patterns.map(writeWith),
        () => !isFlushDue(subject, op.runner, unflushed.since),
      );
      await flushCache(op);
      this.#countFlushed();
    } while (state.next < piecesOf(state) && !this.#isOver);
  }

  #countFlushed(): void {
    if (!this.#unflushed) return;
    const { next, unfinished, bytes, since } = this.#unflushed;
    Object.assign(this.state, { next, unfinished });
    this.state.written.bytes += bytes;
    this.state.written.ms += clockOf(this.subject) - since;
    this.#unflushed = undefined;
  }

  /** After `error` has ended the run: if that was only an interruption, `flush` makes the last writes count. */
  async keepWrites(error: unknown, flush: () => Promise<void>): Promise<void> {
    if (!this.#unflushed || !hasCode(error, "ABORTED")) return;
    await flush();
    this.#countFlushed();
  }

  async #read(): Promise<void> {
    const { state, subject } = this;
    const { op } = this.plan;
    const pattern = state.run
      ? this.#patternIn((this.#expected ??= Buffer.alloc(state.step * state.blockSize)))
      : undefined;
    const fetch = pattern && blocksExamined(state) * state.blockSize < CACHE_BYTES ? readMedium : readOver;
    const clocks = () => ({ ms: clockOf(subject), idleMs: performance.eventLoopUtilization().idle });
    let last = clocks();
    const readInto = (buffer: Buffer) => async (piece: Extent, index: number) => {
      const data = buffer.subarray(0, piece.blocks * state.blockSize);
      let recovered: Sense | undefined;
      const failure = await fetch(
        op,
        piece,
        data,
        (sense) => (recovered = isRecoveredRead(sense) ? sense : recovered),
      ).then(
        () => undefined,
        (error: unknown) => ({ error }),
      );
      const blank = failure ? await this.#search.readAround(piece, data, failure.error) : [];
      if (!failure) this.#search.noteRead(piece);
      if (!failure && recovered) await this.#search.findWeak(piece, recovered);
      // A command's own time begins when the one before it in the drive's queue has ended.
      const now = clocks();
      const bytes = data.length - totalBlocks(blank) * state.blockSize;
      if (state.pass === 0) state.blankBlocks += totalBlocks(blank);
      if (bytes > 0) this.#count(index, bytes, now.ms - last.ms);
      if (!failure && !recovered) this.#time(piece, now.ms - last.ms, now.idleMs - last.idleMs);
      last = now;
      if (pattern) this.#compare(pattern, piece, data, blank);
    };
    await this.#overPieces(state, this.#buffers.map(readInto));
  }

  #count(index: number, bytes: number, ms: number): void {
    const { zones, read } = this.state;
    const zone = Math.floor(index / piecesPerZone(this.state));
    while (zones.length <= zone) zones.push({ bytes: 0, ms: 0 });
    for (const sum of [zones[zone] ?? read, read]) {
      sum.bytes += bytes;
      sum.ms += ms;
    }
  }

  /** `idleMs` leaves out this process's own work for other devices. */
  #time(piece: Extent, ms: number, idleMs: number): void {
    const { read, faults } = this.state;
    read.slowestMs = Math.max(read.slowestMs, ms);
    this.#durations.add(ms);
    if (ms > (this.subject.options.maxReadMs ?? Infinity)) {
      addFault(faults, "slow", piece.lba, piece.blocks);
      this.#saveFirstProblem();
    } else if (idleMs > NOTICEABLE_MS && this.#lengthy.length < MOST_BAD_BLOCKS)
      this.#lengthy.push({ ...piece, idleMs });
    if (this.subject.checkpoint && this.#lengthy.length > 0 && this.#durations.count > KNOWN_MEDIAN_READS)
      this.#listSlowReads();
  }

  #listSlowReads(): void {
    const usual = this.#durations.latency("").p50;
    for (const { lba, blocks, idleMs } of this.#lengthy.splice(0))
      if (idleMs > 10 * usual) addFault(this.state.faults, "slow", lba, blocks);
  }

  #compare(pattern: Pattern, piece: Extent, data: Buffer, blank: Extent[]): void {
    const { state } = this;
    for (const lba of pattern.differences(piece.lba, data)) {
      if (hasFault(state.faults, "unreadable", lba) || hasFault(state.faults, "unwritable", lba)) continue;
      addFault(state.faults, "miscompare", lba);
      state.firstMiscompare ??= `block ${lba} ${
        blank.some((extent) => contains(extent, lba))
          ? "is blank, as after a dropped write"
          : pattern.explain(lba, data.subarray((lba - piece.lba) * state.blockSize))
      }`;
      this.#saveFirstProblem();
    }
  }
}
