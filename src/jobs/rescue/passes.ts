import { BadBlockSearch, type BadBlock } from "../../devices/block/bad-block-search.js";
import { BufferRing, overBuffers } from "../../devices/block/buffer-ring.js";
import type { Plan } from "../../devices/block/ranges.js";
import type { ReadFailure } from "../../devices/block/read-failure.js";
import { contains, endOf, mergeExtents, splitExtent, type Extent } from "../../scsi/extents.js";
import { State, UNFINISHED, type BlockMap } from "./block-map.js";
import type { Image } from "./image.js";
import type { SourceReader } from "./source-reader.js";

/** Trimming leaves a run of this many bad blocks for later. */
const RUN_BLOCKS = 4;
/** After a failed read, this many have to succeed before several are in flight again. */
const CAREFUL_READS = 8;
/** The longest skip, as a share of the disk. */
const MAX_SKIP = 0.01;

/** The passes of a rescue over one medium, from the easiest blocks to the hardest. */
export class Passes {
  readonly #search = new BadBlockSearch();
  /** The failed reads of the copying passes by their first block, so that none has to be sent again. */
  readonly #failed = new Map<number, { extent: Extent; failure: ReadFailure }>();
  readonly #unconfirmed: number[] = [];
  /** Mapped where possible, since only then does a read leave the bytes that the device did not send as they were. */
  readonly #scratch: BufferRing;
  /** The image's map, less the blocks that the present passes leave alone. */
  #work: BlockMap;

  /** No block of `excluded` is read. */
  constructor(
    private readonly plan: Plan,
    private readonly image: Image,
    private readonly reader: SourceReader,
    private readonly excluded: Extent[],
    private readonly onChange: () => void,
    private readonly onBlank: (lba: number) => void,
  ) {
    this.#scratch = new BufferRing(plan.op.runner.transport, 1, plan.step * plan.capacity.blockSize);
    this.#work = image.map.without([...excluded, ...image.contents.fatal.all]);
  }

  run(retries: number): Promise<void> {
    return this.#runPasses(retries).finally(() => this.#scratch.release());
  }

  async #runPasses(retries: number): Promise<void> {
    await this.#copy(1);
    await this.#copy(2);
    this.#begin(State.untrimmed);
    for (let area, from = 0; (area = this.#work.next(State.untrimmed, from));) from = await this.#trim(area);
    this.#begin(State.unscraped);
    for (const area of this.#work.extents(State.unscraped)) await this.#scrape(area);
    if (this.#search.hasWrongAddresses) for (const lba of this.#unconfirmed) await this.#readAlone(lba);
    this.#work = this.image.map.without([...this.excluded, ...this.image.contents.fatal.twice]);
    await this.#readFatalAreas();
    for (let pass = 1; pass <= retries && this.#work.totals[State.bad] > 0; pass++) {
      this.#begin(State.bad, pass);
      for (const area of this.#work.extents(State.bad)) await this.#readEach(area, false);
    }
    this.#begin(State.rescued);
  }

  #begin(phase: State, pass = 1): void {
    this.image.position = { lba: 0, phase, pass };
  }

  #mark(extent: Extent, state: State): void {
    this.image.map.set(extent, state);
    this.#work.set(extent, state);
    this.onChange();
  }

  readonly #read = async (extent: Extent, buffer: Buffer = this.#scratch.at(0)): Promise<ReadFailure | undefined> => {
    const data = buffer.subarray(0, extent.blocks * this.plan.capacity.blockSize);
    const failure = await this.reader.read(extent, data);
    if (failure) return failure;
    await this.image.write(extent, data);
    this.#work.set(extent, State.rescued);
    this.onChange();
    return undefined;
  };

  /** The first pass skips ahead after a failure, twice as far each time. The second reads what was skipped. */
  async #copy(pass: 1 | 2): Promise<void> {
    const { step, capacity } = this.plan;
    const longest = pass === 1 ? Math.max(1, Math.floor((capacity.blocks * MAX_SKIP) / step)) * step : 0;
    this.#begin(State.untried, pass);
    let from = 0;
    let skip = step;
    let isCareful = pass === 2;
    for (let area; (area = this.#work.next(State.untried, from));) {
      const range = { ...area, blocks: Math.min(area.blocks, isCareful ? CAREFUL_READS * step : Infinity) };
      const failed = await this.#copyUntilFailure(range, isCareful ? 1 : this.plan.inFlight);
      if (failed?.lba !== range.lba) skip = step;
      from = failed ? endOf(failed) + Math.min(skip, longest) : endOf(range);
      skip *= 2;
      isCareful = failed !== undefined || pass === 2;
    }
  }

  /** The reads in flight beside a failed one are still recorded. */
  async #copyUntilFailure(range: Extent, inFlight: number): Promise<Extent | undefined> {
    const op = this.plan.op.with({ onProgress: undefined });
    const copy = async (extent: Extent, buffer: Buffer) => {
      const failure = await this.#read(extent, buffer);
      if (!failure) return undefined;
      await this.reader.damage.requireWorkingDriveAsRecorded(failure);
      this.#failed.set(extent.lba, { extent, failure });
      this.#mark(extent, State.untrimmed);
      return extent;
    };
    // An error is passed as a value, since `overBuffers` would add figures that hold only for this range.
    const reads = overBuffers({ ...this.plan, op, range, inFlight }, ({ extent }, buffer) =>
      copy(extent, buffer).catch((error: unknown) => ({ error })),
    );
    for await (const failed of reads) {
      if (failed && "error" in failed) throw failed.error;
      if (failed) return failed;
    }
    return undefined;
  }

  /** Reads the first command's worth of an area from both ends, up to a run of bad blocks. Resolves with its end. */
  async #trim(area: Extent): Promise<number> {
    const known = this.#failed.get(area.lba);
    this.#failed.delete(area.lba);
    const extent = known?.extent ?? { ...area, blocks: Math.min(area.blocks, this.plan.step) };
    let last = -1;
    let run = 0;
    for await (const bad of this.#search.run(extent, this.#read, known?.failure)) {
      await this.#markBad(bad);
      run = bad.lba === last + 1 ? run + 1 : 1;
      last = bad.lba;
      if (run < RUN_BLOCKS) continue;
      let lba = endOf(extent) - 1;
      while (lba > last && (await this.#readAlone(lba))) lba--;
      this.#mark({ lba: last + 1, blocks: lba - last - 1 }, State.unscraped);
      break;
    }
    return endOf(extent);
  }

  async #scrape(area: Extent): Promise<void> {
    this.#search.expectDamageAt(area.lba);
    for (const extent of splitExtent(area, this.plan.step))
      for await (const bad of this.#search.run(extent, this.#read)) await this.#markBad(bad);
  }

  /** One block at a time, to find the one that ends a run. Its neighbours are likely to do the same, and so come last. */
  async #readFatalAreas(): Promise<void> {
    const { singles } = this.image.contents.fatal;
    const isFatal = (lba: number) => singles.some((extent) => contains(extent, lba));
    const risk = (area: Extent) => Number(isFatal(area.lba - 1)) + Number(isFatal(endOf(area)));
    const areas = mergeExtents(this.#work.without(singles).extents(...UNFINISHED)).sort((a, b) => risk(a) - risk(b));
    for (const area of areas) await this.#readEach(area, isFatal(area.lba - 1));
    for (const area of this.#work.extents(...UNFINISHED)) await this.#readEach(area, false);
  }

  async #readEach({ lba, blocks }: Extent, isBackwards: boolean): Promise<void> {
    for (let done = 0; done < blocks; done++) await this.#readAlone(lba + (isBackwards ? blocks - 1 - done : done));
  }

  async #readAlone(lba: number): Promise<boolean> {
    const failure = await this.#read({ lba, blocks: 1 });
    if (failure) await this.#markBad({ lba, failure });
    return !failure;
  }

  async #markBad({ lba, failure, isUnconfirmed }: BadBlock): Promise<void> {
    await this.reader.damage.requireWorkingDriveAsRecorded(failure);
    if (isUnconfirmed) this.#unconfirmed.push(lba);
    if (failure.isBlank) this.onBlank(lba);
    this.#mark({ lba, blocks: 1 }, State.bad);
  }
}
