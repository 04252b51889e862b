import { invalidArgument, messageOf, requireInteger } from "../../base/errors.js";
import { BlockDevice } from "../../devices/block/block-device.js";
import type { BoundMedium } from "../../devices/block/medium.js";
import { findNonData, type SkippedExtent } from "../../devices/block/non-data.js";
import { planRange, type Plan, type RangeOptions } from "../../devices/block/ranges.js";
import type { Operation } from "../../devices/core/operation.js";
import { requireDevice } from "../../devices/device.js";
import { checkOptions, withCompleted } from "../../devices/options.js";
import { readSerials } from "../../devices/pages.js";
import { clipExtents, endOf, mergeExtents, subtractExtents, totalBlocks, type Extent } from "../../scsi/extents.js";
import { ifAnswered, senseOf } from "../../scsi/refusals.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { BlockMap, MISSING, State, UNFINISHED } from "./block-map.js";
import { checkPaths, Image } from "./image.js";
import type { Source } from "./map-file.js";
import { Passes } from "./passes.js";
import { requireSameMedium } from "./same-medium.js";
import { SourceReader } from "./source-reader.js";

export interface RescueOptions extends Omit<RangeOptions, "inFlight"> {
  /** The file that the blocks go to. It may exist only if its map does. */
  image: string;
  /** The file that records what has been read, in GNU ddrescue's format. If it exists, the rescue resumes. */
  map: string;
  /** How many more times to try each bad block alone; 0 unless given. */
  retries?: number;
}

export interface RescueResult {
  readonly blocks: number;
  readonly blockSize: number;
  /** How many blocks are in the image, including those of earlier runs. */
  readonly rescued: number;
  /** The blocks that could not be read. */
  readonly unreadable: Extent[];
  /** Those of them that the drive called blank in this run. Absent if there are none. */
  readonly blank?: Extent[];
  /** The audio, gaps and run-out of a disc. Absent if there are none. */
  readonly skipped?: SkippedExtent[];
  /** How many blocks outside the range have yet to be tried. Absent if there are none. */
  readonly untried?: number;
}

const RULES = {
  image: "string",
  map: "string",
  retries: "number",
  transferBytes: "number",
  lba: "number",
  blocks: "number",
} as const;
/** Enough to keep a disk busy, and few enough that reads behind a failing one do not time out. */
const IN_FLIGHT = 4;
const MAX_RESETS_WITHOUT_PROGRESS = 3;

async function identify({ identity }: BlockDevice, { op, capacity }: BoundMedium): Promise<Source> {
  const { blocks, blockSize } = capacity;
  if (op.runner.learned.removable) return { blocks, blockSize };
  return {
    blocks,
    blockSize,
    drive: [identity.vendor, identity.product, ...new Set(await ifAnswered(readSerials(op)))].join(" "),
  };
}

const planOf = (medium: BoundMedium, { transferBytes, lba, blocks }: RescueOptions) =>
  planRange(medium, { transferBytes, lba, blocks, inFlight: IN_FLIGHT });

class Rescue {
  readonly #blank: BlockMap;
  #hasBegun = false;
  #skipped: SkippedExtent[] = [];
  /** What the blocks outside the range, and the skipped ones, add to the map's totals. They do not change. */
  #excluded = { rescued: 0, bad: 0, all: 0 };
  #reader?: SourceReader;

  constructor(
    private readonly disk: BlockDevice,
    private readonly op: Operation,
    private readonly image: Image,
    private readonly source: Source,
    private readonly options: RescueOptions,
  ) {
    this.#blank = new BlockMap(source.blocks);
  }

  async run(medium: BoundMedium): Promise<RescueResult> {
    const { image } = this;
    const { blocks, blockSize } = this.source;
    try {
      await this.#acrossResets(medium);
    } catch (error) {
      const fatal = this.#reader?.fatal;
      // A read that ends the comparison has to be kept too, or every resume would end there.
      if (!this.#hasBegun && !(fatal && image.contents.coveredBytes === blocks * blockSize)) throw error;
      const next = fatal
        ? `; it leaves blocks ${fatal.lba} to ${endOf(fatal) - 1}, whose read ended this run, for last`
        : "";
      const remark = await image.save().then(
        () => `${image.paths.map} is saved, and the same rescue resumes from it${next}`,
        (cause: unknown) => `the rescue resumes from an earlier map, because ${messageOf(cause)}`,
      );
      const done = image.map.totals[State.rescued];
      throw withCompleted(error, { blocks: done, bytes: done * blockSize }, remark);
    }
    await image.save();
    return this.#result();
  }

  #result(): RescueResult {
    const { map } = this.image;
    const { blocks, blockSize } = this.source;
    const data = map.without(this.#skipped);
    const missing = mergeExtents(map.extents(...MISSING));
    const skipped = this.#skipped.flatMap((extent) =>
      clipExtents(missing, extent).map((part) => ({ ...extent, ...part })),
    );
    for (const extent of map.extents(State.rescued)) this.#blank.set(extent, State.rescued);
    const blank = this.#blank.extents(State.bad);
    const untried = totalBlocks(data.extents(...UNFINISHED));
    return {
      blocks,
      blockSize,
      rescued: map.totals[State.rescued],
      unreadable: data.extents(State.bad),
      ...(blank.length > 0 && { blank }),
      ...(skipped.length > 0 && { skipped }),
      ...(untried > 0 && { untried }),
    };
  }

  async #runPasses(plan: Plan): Promise<void> {
    const { image } = this;
    const { map, fatal } = image.contents;
    const reader = (this.#reader = new SourceReader(plan, image));
    await requireSameMedium(plan, image, reader);
    this.#hasBegun = true;
    await image.fit();
    const isRefused = async (lba: number) =>
      map.stateAt(lba) !== State.rescued &&
      !fatal.has(lba) &&
      (await reader.tryRead({ lba, blocks: 1 }))?.isRefusal === true;
    if (this.disk.hasTracks) reader.skipped = this.#skipped = await findNonData(plan, isRefused);
    const excluded = [...subtractExtents({ lba: 0, blocks: map.blocks }, [plan.range]), ...this.#skipped];
    const count = (state: State) => totalBlocks(excluded.flatMap((extent) => clipExtents(map.extents(state), extent)));
    this.#excluded = { rescued: count(State.rescued), bad: count(State.bad), all: totalBlocks(excluded) };
    this.#report();
    const onBlank = (lba: number) => this.#blank.set({ lba, blocks: 1 }, State.bad);
    await new Passes(plan, image, reader, excluded, this.#report, onBlank).run(this.options.retries ?? 0);
  }

  /** A reset can hide the swap of a removable medium, so the work goes on only once the medium has been compared. */
  async #acrossResets(first: BoundMedium): Promise<void> {
    const { op, source } = this;
    let medium = first;
    let resets = 0;
    let untriedBefore = Infinity;
    for (;;) {
      const mark = op.mark();
      try {
        return await this.#runPasses(planOf(medium, this.options));
      } catch (error) {
        resets = this.#untried < untriedBefore ? 1 : resets + 1;
        untriedBefore = this.#untried;
        const isReset = mark.changed("reset") && senseOf(error)?.key === SenseKey.UnitAttention;
        if (!isReset || mark.changed("medium") || resets > MAX_RESETS_WITHOUT_PROGRESS) throw error;
        medium = await this.disk.medium.sized(await this.disk.medium.bind({}, op.mark())(op));
        if (medium.capacity.blocks !== source.blocks || medium.capacity.blockSize !== source.blockSize) throw error;
      }
    }
  }

  get #untried(): number {
    const { totals } = this.image.map;
    return this.source.blocks - totals[State.rescued] - totals[State.bad];
  }

  readonly #report = (): void => {
    const { blocks, blockSize } = this.source;
    const { totals } = this.image.map;
    const total = (blocks - this.#excluded.all) * blockSize;
    const rescued = (totals[State.rescued] - this.#excluded.rescued) * blockSize;
    const bad = (totals[State.bad] - this.#excluded.bad) * blockSize;
    this.image.saveIfDue();
    this.op.onProgress?.({
      done: rescued + bad,
      total,
      unit: "bytes",
      rescue: { rescued, bad, untried: total - rescued - bad },
    });
  };
}

/** Images a failing disk or optical medium, the easy areas first. It resolves once every block of the range has been tried. */
export async function rescue(disk: BlockDevice, options: RescueOptions): Promise<RescueResult> {
  requireDevice("rescue", disk, "disk", "optical");
  const { image, map, retries = 0, transferBytes = 1 } = checkOptions(options, RULES);
  if (!image || !map) throw invalidArgument("rescue needs the paths of an image and of its map");
  requireInteger("retries", retries, 0);
  requireInteger("transferBytes", transferBytes, 1);
  checkPaths({ image, map }, disk.unit.runner.settings.address);
  const needs = {
    access: "shared",
    medium: "same",
    blocks: { lba: 0, end: Infinity, writes: false },
    options: RULES,
  } as const;
  return disk.unit.run(needs, options, async (op) => {
    const medium = await disk.medium.sized(op);
    // A range that does not fit is refused before any file is made.
    planOf(medium, options);
    const source = await identify(disk, medium);
    const output = await Image.open({ image, map }, source);
    return new Rescue(disk, op.unconditional, output, source, options).run(medium).finally(() => output.close());
  });
}
