import { hasCode, type ScsiError } from "../../base/errors.js";
import { contains, endOf, mergeExtents, subtractExtents, totalBlocks, type Extent } from "../../scsi/extents.js";
import { optional } from "../../scsi/refusals.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { Operation } from "../core/operation.js";
import { readModeHeader } from "../modes.js";
import { withCompleted, type Progress } from "../options.js";
import { readInquiry } from "../pages.js";
import { BadBlockSearch } from "./bad-block-search.js";
import { overBuffers } from "./buffer-ring.js";
import { findNonData, type SkippedExtent } from "./non-data.js";
import type { Plan, RangeOptions } from "./ranges.js";
import { DamageReader, type ReadFailure } from "./read-failure.js";
import { readBlocks } from "./transfers.js";

export interface ScanOptions extends RangeOptions {
  /** Called for each as it is found, so that a scan that is stopped loses nothing. */
  onUnreadable?: (lba: number) => void;
  /** Whether to go on past blank blocks. By default a scan does so only on rewritable optical media. */
  pastBlank?: boolean;
}

export interface ScanResult {
  /** How many blocks were tried. */
  readonly blocks: number;
  readonly unreadable: Extent[];
  /**
   * Blocks that were read, but with a recovered error. Absent if there are none. Where the drive names no block and the
   * error does not recur, this has all the blocks of that read.
   */
  readonly weak?: Extent[];
  /** The blank blocks that the scan went past. Absent if there are none. */
  readonly blank?: Extent[];
  /** Write-once media: the first blank block, at which the scan ended. */
  readonly blankAt?: number;
  /** The audio, gaps and run-out of a disc, which are not counted in `blocks`. Absent if there are none. */
  readonly skipped?: SkippedExtent[];
}

interface Findings {
  readonly end: number;
  readonly bad: number[];
  readonly blank: number[];
  readonly weak: Extent[];
  readonly blankAt?: number;
}

/** The medium types of read-only and write-once optical memory. */
const NOT_ERASABLE = [1, 2, 4];

/** Read errors, missing address marks, record not found, sync errors, and recovered data without and with ECC. */
const MEDIUM_ASCS = [0x11, 0x12, 0x13, 0x14, 0x16, 0x17, 0x18];

/** The same key also carries warnings and failure predictions, which say nothing of the blocks that were read. */
export const isRecoveredRead = ({ key, asc = 0, ascq = 0, deferred }: Sense) =>
  key === SenseKey.RecoveredError && !deferred && (MEDIUM_ASCS.includes(asc) || (asc === 0 && ascq === 0));

/** Splits around the block that the drive names, or else in half. */
function narrow({ lba, blocks }: Extent, blamed: number | undefined): Extent[] {
  const end = lba + blocks;
  const middle = lba + Math.floor(blocks / 2);
  const cuts =
    blamed !== undefined && blamed >= lba && blamed < end ? [lba, blamed, blamed + 1, end] : [lba, middle, end];
  return cuts
    .slice(1)
    .map((cut, index) => ({ lba: cuts[index] ?? lba, blocks: cut - (cuts[index] ?? lba) }))
    .filter((part) => part.blocks > 0);
}

/** Resolves with the sense of a recovered error. A drive may end the transfer at such a block, and then `isCut` is set. */
async function read({ op, capacity }: Plan, extent: Extent, scratch: Uint8Array) {
  const result: { recovered?: Sense; isCut?: true } = {};
  try {
    await readBlocks(op, extent, scratch.subarray(0, extent.blocks * capacity.blockSize), (sense) => {
      if (isRecoveredRead(sense)) result.recovered = sense;
    });
  } catch (error) {
    if (!result.recovered || extent.blocks === 1 || !hasCode(error, "MALFORMED_REPLY")) throw error;
    result.isCut = true;
  }
  return result;
}

/** Of the reads that had a recovered error, the narrowest. A block that failed later is unreadable, and not weak. */
function weakOf(recovered: Extent[], bad: number[]): Extent[] {
  const explained = bad.map((lba) => ({ lba, blocks: 1 }));
  for (const extent of recovered.toSorted((a, b) => a.blocks - b.blocks))
    if (!explained.some(({ lba }) => contains(extent, lba))) explained.push(extent);
  return explained.slice(bad.length);
}

/** Whether blank blocks can lie anywhere. On write-once media and CDs the first one usually ends the data. */
async function isRewritable(op: Operation): Promise<boolean> {
  if ((await readInquiry(op)).type !== DeviceType.MagnetoOptical) return false;
  return !NOT_ERASABLE.includes((await optional(readModeHeader(op)))?.mediumType ?? 0);
}

/** The reading of one command's worth of blocks, which narrows each failure and recovered error down to its blocks. */
class Examination {
  readonly #suspects: Extent[] = [];
  readonly #pending: Extent[] = [];
  #failure?: ReadFailure;
  #fault?: ScsiError;

  constructor(
    private readonly plan: Plan,
    private readonly reader: DamageReader,
    private readonly whole: Extent,
    private readonly scratch: Uint8Array,
  ) {}

  async start(): Promise<this> {
    this.#failure = await this.reader.attempt(() => this.#readOnce(this.whole));
    this.#noteFault(this.#failure);
    return this;
  }

  readonly #read = async (extent: Extent): Promise<ReadFailure | undefined> => {
    const failure = await this.reader.read(extent, () => this.#readOnce(extent));
    this.#noteFault(failure);
    return failure;
  };

  #noteFault(failure: ReadFailure | undefined): void {
    if (failure && this.plan.op.outcomeOf(failure.error).hardwareError) this.#fault ??= failure.error;
  }

  async #readOnce(extent: Extent): Promise<void> {
    const { recovered, isCut } = await read(this.plan, extent, this.scratch);
    if (!recovered) return;
    const { information } = recovered;
    const blamed = information !== undefined && contains(extent, information) ? information : undefined;
    this.#suspects.push(blamed === undefined ? extent : { lba: blamed, blocks: 1 });
    // Sense names only one block, so the others are read again.
    const rest = extent.blocks > 1 ? narrow(extent, blamed) : [];
    this.#pending.push(...rest.filter(({ lba }) => isCut ?? lba !== blamed).reverse());
  }

  /** Without a `search`, failed reads are split as they were when older traces were recorded. */
  async finish(search: BadBlockSearch | undefined, passesBlank: () => Promise<boolean>): Promise<Findings> {
    const bad = new Set<number>();
    const blank = new Set<number>();
    let extent: Extent | undefined = this.whole;
    let failure: ReadFailure | undefined = this.#failure;
    let blankAt: number | undefined;
    await this.reader.requireWorkingDrive(extent, failure);
    for (; extent; failure = (extent = this.#pending.pop()) && (await this.#read(extent))) {
      if (!failure) continue;
      if (!search && extent.blocks > 1) {
        this.#pending.push(...narrow(extent, failure.blamed).reverse());
        continue;
      }
      for await (const block of search?.run(extent, this.#read, failure) ?? [{ lba: extent.lba, failure }]) {
        await this.reader.requireWorkingDriveAsRecorded(block.failure);
        if (!block.failure.isBlank) bad.add(block.lba);
        else if (await passesBlank()) blank.add(block.lba);
        else {
          blankAt = block.lba;
          break;
        }
      }
      if (!search && blankAt !== undefined) break;
    }
    // A hardware error that no block accounts for is the drive's own.
    if (this.#fault && bad.size === 0 && blankAt === undefined) throw this.#fault;
    const sorted = [...bad].sort((a, b) => a - b);
    const end = blankAt ?? endOf(this.whole);
    return { end, bad: sorted, blank: [...blank], weak: weakOf(this.#suspects, sorted), blankAt };
  }
}

/** Like `scan`, but without the audio, gaps and run-out of a disc. */
export async function scanDisc(plan: Plan, options: ScanOptions): Promise<ScanResult> {
  const scratch = new Uint8Array(plan.capacity.blockSize);
  const reader = new DamageReader(plan);
  const isRefused = async (lba: number) =>
    (await reader.attempt(() => readBlocks(plan.op, { lba, blocks: 1 }, scratch)))?.isRefusal === true;
  const skipped = await findNonData(plan, isRefused);
  return { ...(await scan(plan, options, skipped)), ...(skipped.length > 0 && { skipped }) };
}

/** Reads, where VERIFY would be quicker: many bridges and emulations answer VERIFY without touching the medium. */
export async function scan(
  plan: Plan,
  { onUnreadable, pastBlank }: ScanOptions,
  skipped: Extent[] = [],
  reader = new DamageReader(plan, (lba) => !skipped.some((extent) => contains(extent, lba))),
): Promise<ScanResult> {
  const { op, capacity } = plan;
  const found: Extent[] = [];
  const weak: Extent[] = [];
  const blank: Extent[] = [];
  const search = op.runner.decide("searchesForBadBlocks", true) ? new BadBlockSearch() : undefined;
  const passesBlank = async () => (pastBlank ??= search !== undefined && (await isRewritable(op)));
  const ranges = subtractExtents(plan.range, skipped);
  const total = totalBlocks(ranges) * capacity.blockSize;
  let blocks = 0;
  let blankAt: number | undefined;

  async function scanRange(range: Extent): Promise<void> {
    const before = blocks;
    const onProgress = ({ done }: Progress) =>
      op.onProgress?.({ done: before * capacity.blockSize + done, total, unit: "bytes" });
    const pieces = overBuffers({ ...plan, range, op: op.with({ onProgress }) }, async ({ extent }, scratch) => {
      const examination = await new Examination(plan, reader, extent, scratch).start();
      return search ? examination : examination.finish(undefined, passesBlank);
    });
    for await (const piece of pieces) {
      // Searches run in block order, so that the commands sent do not depend on timing.
      const last = piece instanceof Examination ? await piece.finish(search, passesBlank) : piece;
      blocks = before + last.end - range.lba;
      for (const block of last.bad) {
        found.push({ lba: block, blocks: 1 });
        onUnreadable?.(block);
      }
      for (const extent of last.weak) weak.push(extent);
      for (const extent of mergeExtents(last.blank.map((lba) => ({ lba, blocks: 1 })))) blank.push(extent);
      if ((blankAt = last.blankAt) !== undefined) break;
    }
  }

  try {
    for (const range of ranges) if (blankAt === undefined) await scanRange(range);
  } catch (error) {
    if (blocks === 0) throw error;
    throw withCompleted(error, { blocks, unreadable: found.length }, `${found.length} of them are unreadable`);
  }
  return {
    blocks,
    unreadable: mergeExtents(found),
    ...(weak.length > 0 && { weak: mergeExtents(weak) }),
    ...(blank.length > 0 && { blank: mergeExtents(blank) }),
    ...(blankAt !== undefined && { blankAt }),
  };
}
