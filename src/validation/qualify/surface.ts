// Going over a disk's blocks: writing the pattern, reading, and timing each read.
import type { BoundMedium } from "../../devices/block/medium.js";
import { planRange, planWriting, type Plan } from "../../devices/block/ranges.js";
import { DamageReader, readFailure } from "../../devices/block/read-failure.js";
import { isRecoveredRead, scan, type ScanResult } from "../../devices/block/scan.js";
import { flushCache, readMedium, readOver, writeBlocks } from "../../devices/block/transfers.js";
import type { Extent } from "../../scsi/extents.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { Durations } from "../durations.js";
import type { Surface } from "../report.js";
import { Faults } from "./faults.js";
import { Pattern } from "./pattern.js";

/** Enough to keep a disk streaming, and few enough that a shelf needs little memory. */
const IN_FLIGHT = 4;
const ZONES = 100;
/** The verdict is certain long before this, and each failed read costs seconds. */
const MOST_BAD_BLOCKS = 10_000;
/** A drive's cache could answer for this much, so less is read with forced unit access. */
const CACHE_BYTES = 2 ** 30;
/** A read is shown as slow if it takes this long, and ten times the median. */
const NOTICEABLE_MS = 100;

export class SurfaceTest {
  readonly faults = new Faults();
  readonly read = { bytes: 0, ms: 0, slowestMs: 0 };
  readonly written = { bytes: 0, ms: 0 };
  /** How many blocks one pass examines. */
  readonly blocks: number;
  firstMiscompare?: string;
  passingFailure?: string;
  /** Write-once media: where the written part ends. */
  blankAt?: number;
  readonly #plan: Plan;
  readonly #reader: DamageReader;
  /** From one piece's first block to the next one's. */
  readonly #stride: number;
  readonly #pieces: number;
  readonly #durations = new Durations();
  readonly #lengthy: (Extent & { idleMs: number })[] = [];
  readonly #zones: { bytes: number; ms: number }[] = [];

  constructor(
    medium: BoundMedium,
    limitBytes: number | undefined,
    private readonly maxReadMs: number | undefined,
    private readonly onBytes: (bytes: number) => void,
  ) {
    const { blocks, blockSize } = medium.capacity;
    const plan = (this.#plan = planRange(medium, { transferBytes: Math.min(limitBytes ?? Infinity, 2 ** 20) }));
    this.#reader = new DamageReader(medium);
    const wanted = Math.max(1, Math.floor((limitBytes ?? Infinity) / blockSize / plan.step));
    // With a power of two, the pieces of a disk whose addresses wrap land on each other.
    const isWhole = wanted * plan.step >= blocks;
    this.#stride = isWhole ? plan.step : Math.max(plan.step, 2 ** Math.ceil(Math.log2(blocks / wanted)));
    this.#pieces = Math.ceil(blocks / this.#stride);
    this.blocks = (this.#pieces - 1) * plan.step + this.#piece(this.#pieces - 1).blocks;
  }

  get gaveUp(): boolean {
    return (["unreadable", "miscompare", "unwritable"] as const).some(
      (kind) => this.faults.blocks(kind) > MOST_BAD_BLOCKS,
    );
  }

  #piece(index: number): Extent {
    const lba = index * this.#stride;
    return { lba, blocks: Math.min(this.#plan.step, this.#plan.capacity.blocks - lba) };
  }

  #zoneOf(index: number): number {
    return Math.floor(index / Math.ceil(this.#pieces / ZONES));
  }

  /** `makeWork` is called once for each command in flight. After a failure, no command is still running. */
  async #overPieces(inFlight: number, makeWork: () => (piece: Extent, index: number) => Promise<void>): Promise<void> {
    let next = 0;
    const worker = async () => {
      const work = makeWork();
      while (next < this.#pieces && !this.gaveUp && this.blankAt === undefined) {
        const index = next++;
        const piece = this.#piece(index);
        await work(piece, index).catch((error: unknown) => {
          next = Infinity;
          throw error;
        });
        this.onBytes(piece.blocks * this.#plan.capacity.blockSize);
      }
    };
    const results = await Promise.allSettled(Array.from({ length: Math.min(inFlight, this.#pieces) }, worker));
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  #pattern(run: Buffer, pass: number): Pattern {
    return new Pattern({ run, pass, blockSize: this.#plan.capacity.blockSize, blocks: this.#plan.step });
  }

  async write(run: Buffer, pass: number): Promise<void> {
    const { op } = this.#plan;
    const started = performance.now();
    await this.#overPieces(planWriting(this.#plan, { inFlight: IN_FLIGHT }).inFlight, () => {
      const pattern = this.#pattern(run, pass);
      return async (piece) => {
        const data = pattern.at(piece.lba, piece.blocks);
        await writeBlocks(op, piece, data).catch((error: unknown) => {
          if (op.outcomeOf(error).verdict !== "badBlocks") throw error;
          this.faults.add("unwritable", piece.lba, piece.blocks);
        });
        this.written.bytes += data.length;
      };
    });
    await flushCache(op);
    this.written.ms += performance.now() - started;
  }

  /** With `run`, what is read is compared with what that pass wrote. */
  async readAll(run: Buffer | undefined, pass: number): Promise<void> {
    const { op, step, capacity } = this.#plan;
    const pattern = run && this.#pattern(run, pass);
    const fetch = pattern && this.blocks * capacity.blockSize < CACHE_BYTES ? readMedium : readOver;
    let last = { ms: performance.now(), idleMs: performance.eventLoopUtilization().idle };
    await this.#overPieces(IN_FLIGHT, () => {
      const buffer = Buffer.alloc(step * capacity.blockSize);
      return async (piece, index) => {
        const data = buffer.subarray(0, piece.blocks * capacity.blockSize);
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
        if (failure) await this.#readAround(piece, data, failure.error);
        else if (recovered) await this.#findWeak(piece, recovered);
        else this.#reader.noteRead(piece);
        // A command's own time begins when the one before it in the drive's queue has ended.
        const now = { ms: performance.now(), idleMs: performance.eventLoopUtilization().idle };
        this.#time(piece, index, now.ms - last.ms, failure || recovered ? undefined : now.idleMs - last.idleMs);
        last = now;
        if (pattern) this.#compare(pattern, piece, data);
      };
    });
  }

  async #scan(piece: Extent): Promise<ScanResult> {
    const found = await scan(
      { ...this.#plan, op: this.#plan.op.with({ onProgress: undefined }), range: piece },
      { pastBlank: false },
      [],
      this.#reader,
    );
    for (const { lba, blocks } of found.weak ?? []) this.faults.add("weak", lba, blocks);
    for (const { lba, blocks } of found.unreadable) this.faults.add("unreadable", lba, blocks);
    return found;
  }

  /** The sense names one block at most, and the drive may have repaired that one by now. */
  async #findWeak(piece: Extent, { information }: Sense): Promise<void> {
    const { weak } = this.faults.blocks("weak") > MOST_BAD_BLOCKS ? {} : await this.#scan(piece);
    if (information !== undefined) this.faults.add("weak", information);
    else if (!weak) this.faults.add("weak", piece.lba, piece.blocks);
  }

  /** Finds the bad blocks of a piece that has failed, and reads the others into their places. */
  async #readAround(piece: Extent, data: Buffer, failure: unknown): Promise<void> {
    const { op, capacity } = this.#plan;
    const { error } = readFailure(op, failure);
    const { unreadable, blankAt } = await this.#scan(piece);
    if (blankAt !== undefined) this.blankAt = Math.min(blankAt, this.blankAt ?? Infinity);
    else if (unreadable.length === 0)
      this.passingFailure ??= `a read from block ${piece.lba} failed with ${error.sense?.text ?? error.code}, and worked when repeated`;
    let from = piece.lba;
    for (const { lba, blocks } of [...unreadable, { lba: blankAt ?? piece.lba + piece.blocks, blocks: 0 }]) {
      const part = data.subarray((from - piece.lba) * capacity.blockSize, (lba - piece.lba) * capacity.blockSize);
      if (lba > from) await readOver(op, { lba: from, blocks: lba - from }, part);
      from = lba + blocks;
    }
  }

  /** `idleMs` leaves out this process's own work for other devices. It is absent after an error, which explains the time. */
  #time(piece: Extent, index: number, ms: number, idleMs: number | undefined): void {
    const { read } = this;
    const bytes = piece.blocks * this.#plan.capacity.blockSize;
    const zone = (this.#zones[this.#zoneOf(index)] ??= { bytes: 0, ms: 0 });
    if (idleMs !== undefined) {
      read.slowestMs = Math.max(read.slowestMs, ms);
      this.#durations.add(ms);
      if (ms > (this.maxReadMs ?? Infinity)) this.faults.add("slow", piece.lba, piece.blocks);
      else if (idleMs > NOTICEABLE_MS && this.#lengthy.length < MOST_BAD_BLOCKS)
        this.#lengthy.push({ ...piece, idleMs });
    }
    for (const sum of [zone, read]) {
      sum.bytes += bytes;
      sum.ms += ms;
    }
  }

  #compare(pattern: Pattern, piece: Extent, data: Buffer): void {
    const { blockSize } = this.#plan.capacity;
    for (const lba of pattern.differences(piece.lba, data)) {
      if (this.faults.has("unreadable", lba) || this.faults.has("unwritable", lba)) continue;
      this.faults.add("miscompare", lba);
      this.firstMiscompare ??= `block ${lba} ${pattern.explain(lba, data.subarray((lba - piece.lba) * blockSize))}`;
    }
  }

  surface(): Surface {
    const { blocks, blockSize } = this.#plan.capacity;
    const usual = this.#durations.latency("").p50;
    for (const { lba, blocks: count, idleMs } of this.#lengthy.splice(0))
      if (idleMs > 10 * usual) this.faults.add("slow", lba, count);
    const span = Math.ceil(this.#pieces / ZONES) * this.#stride;
    const zones = this.#zones.flatMap(({ bytes, ms }, zone) => ({
      lba: zone * span,
      count: Math.min(span, blocks - zone * span),
      bytesPerSecond: Math.round((1000 * bytes) / Math.max(ms, 0.001)),
    }));
    return { blocks, blockSize, zones, faults: this.faults.list() };
  }
}
