import { invalidArgument, messageOf, requireInteger } from "../../base/errors.js";
import { tryRead } from "../../devices/block/bad-block-search.js";
import { BlockDevice } from "../../devices/block/block-device.js";
import type { BoundMedium } from "../../devices/block/medium.js";
import { planRange, type Plan, type TransferOptions } from "../../devices/block/ranges.js";
import { readOver } from "../../devices/block/transfers.js";
import type { Operation } from "../../devices/core/operation.js";
import { requireDevice } from "../../devices/device.js";
import { checkOptions, withCompleted } from "../../devices/options.js";
import { readSerials } from "../../devices/pages.js";
import type { Extent } from "../../scsi/extents.js";
import { senseOf } from "../../scsi/refusals.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { BlockMap, State } from "./block-map.js";
import { checkPaths, Image } from "./image.js";
import type { Source } from "./map-file.js";
import { Passes } from "./passes.js";

export interface RescueOptions extends Omit<TransferOptions, "inFlight"> {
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
  /** The blocks that are not in the image. */
  readonly unreadable: Extent[];
  /** Those of them that the drive called blank in this run. Absent if there are none. */
  readonly blank?: Extent[];
}

const RULES = { image: "string", map: "string", retries: "number", transferBytes: "number" } as const;
/** Enough to keep a disk busy, and few enough that reads behind a failing one do not time out. */
const IN_FLIGHT = 4;
/** Covers a partition table, a superblock and a CD's volume descriptor. */
const SAMPLE_BYTES = 2 ** 16;
const MAX_RESETS_WITHOUT_PROGRESS = 3;

async function identify({ identity }: BlockDevice, { op, capacity }: BoundMedium): Promise<Source> {
  const { blocks, blockSize } = capacity;
  if (op.runner.learned.removable) return { blocks, blockSize };
  return { blocks, blockSize, drive: [identity.vendor, identity.product, ...new Set(await readSerials(op))].join(" ") };
}

/** A disc has no serial number and ddrescue's map has no identity, so two rescued areas are compared with the image. */
async function requireSameContents({ op, capacity, step }: Plan, image: Image): Promise<void> {
  const rescued = image.map.extents(State.rescued);
  const [first] = rescued;
  if (!first) return;
  const largest = rescued.reduce((a, b) => (b.blocks > a.blocks ? b : a));
  const half = Math.floor(largest.blocks / 2);
  for (const { lba, blocks } of [first, { lba: largest.lba + half, blocks: largest.blocks - half }]) {
    const extent = { lba, blocks: Math.min(blocks, step, Math.ceil(SAMPLE_BYTES / capacity.blockSize)) };
    const data = Buffer.alloc(extent.blocks * capacity.blockSize);
    if ((await tryRead(op, () => readOver(op, extent, data))) || (await image.holds(lba, data))) continue;
    const place = `blocks ${lba} to ${lba + extent.blocks - 1}`;
    throw op.error("INVALID_FILE", `${image.paths.image} is of another disk, or the disk has changed: ${place} differ`);
  }
}

class Rescue {
  readonly #blank: BlockMap;
  #hasBegun = false;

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
      if (!this.#hasBegun) throw error;
      const remark = await image.save().then(
        () => `${image.paths.map} is saved, and the same rescue resumes from it`,
        (cause: unknown) => `the rescue resumes from an earlier map, because ${messageOf(cause)}`,
      );
      const done = image.map.totals[State.rescued];
      throw withCompleted(error, { blocks: done, bytes: done * blockSize }, remark);
    }
    await image.save();
    const unreadable = image.map.extents(State.bad);
    for (const extent of image.map.extents(State.rescued)) this.#blank.set(extent, State.rescued);
    const blank = this.#blank.extents(State.bad);
    const rescued = image.map.totals[State.rescued];
    return { blocks, blockSize, rescued, unreadable, ...(blank.length > 0 && { blank }) };
  }

  /** A reset can hide the swap of a removable medium, so the work goes on only once the medium has been compared. */
  async #acrossResets(first: BoundMedium): Promise<void> {
    const { op, image, source } = this;
    let medium = first;
    let resets = 0;
    let untriedBefore = Infinity;
    for (;;) {
      const { transferBytes, retries = 0 } = this.options;
      const plan = planRange(medium, { transferBytes, inFlight: IN_FLIGHT });
      const mark = op.mark();
      try {
        await requireSameContents(plan, image);
        this.#hasBegun = true;
        await image.extend();
        this.#report();
        const onBlank = (lba: number) => this.#blank.set({ lba, blocks: 1 }, State.bad);
        return await new Passes(plan, image, this.#report, onBlank).run(retries);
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
    const rescued = totals[State.rescued] * blockSize;
    const bad = totals[State.bad] * blockSize;
    const amounts = { rescued, bad, untried: this.#untried * blockSize };
    this.image.saveIfDue();
    this.op.onProgress?.({ done: rescued + bad, total: blocks * blockSize, unit: "bytes", rescue: amounts });
  };
}

/** Images a failing disk or optical medium, the easy areas first. It resolves once every block has been tried. */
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
    const source = await identify(disk, medium);
    const output = await Image.open({ image, map }, source);
    return new Rescue(disk, op.unconditional, output, source, options).run(medium).finally(() => output.close());
  });
}
