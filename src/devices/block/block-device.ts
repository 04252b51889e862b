import { constants } from "node:buffer";
import type { Readable } from "node:stream";
import { invalidArgument, requireInteger } from "../../base/errors.js";
import type { Extent } from "../../scsi/extents.js";
import { optional } from "../../scsi/refusals.js";
import type { Capacity } from "../../scsi/sbc/capacity.js";
import * as sbc from "../../scsi/sbc/commands.js";
import type { DefectList } from "../../scsi/sbc/defects.js";
import { flexibleDiskPage, formatPage, geometryPage } from "../../scsi/sbc/pages.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import { ALL_PAGES } from "../../scsi/spc/mode.js";
import type { Needs } from "../core/unit.js";
import { beginLater, readableFrom, readWithLock } from "../device-reader.js";
import { DeviceWriter } from "../device-writer.js";
import { bufferLost, Device, type EjectOptions } from "../device.js";
import type { Health } from "../health.js";
import { readModeHeader, senseModes } from "../modes.js";
import { checkOptions, withProgressEvents, type CallOptions, type Rules, type WorkOptions } from "../options.js";
import { requireReady } from "../readiness.js";
import { readBadBlocks } from "./bad-blocks.js";
import { overBuffers } from "./buffer-ring.js";
import { holdsReadOnlyDisc, readCharacteristics, type Characteristics } from "./characteristics.js";
import { blocksToReassign, readDefects, reassign, type DefectOptions } from "./defects.js";
import { blockDrive, eject, startStop } from "./drive.js";
import { formatMedium, type FormatOptions } from "./format.js";
import { Medium, type BoundMedium, type CapacityOptions } from "./medium.js";
import {
  drain,
  overRange,
  planRange,
  planWriting,
  type Piece,
  type Plan,
  type RangeOptions,
  type TransferOptions,
} from "./ranges.js";
import { scan, scanDisc, type ScanOptions, type ScanResult } from "./scan.js";
import { blockSink, type BlockWriteOptions, type BlockWriteStreamOptions } from "./sink.js";
import { compareBlocks, flushCache, readBlocks, readOver, verifyBlocks, writeBlocks } from "./transfers.js";
import { triage } from "./triage.js";

/** What the drive says of itself. On any recent disk this is a convention, not the platters' truth. */
export interface Geometry {
  readonly cylinders?: number;
  readonly heads?: number;
  readonly sectorsPerTrack?: number;
  readonly interleave?: number;
}

const PACE = { transferBytes: "number", inFlight: "number" } as const;
const RANGE = { ...PACE, lba: "number", blocks: "number" } as const;
const WRITING = { ...PACE, verify: ["device", "compare"] } as const;

/** For a call that affects the whole drive, and so keeps its place between the calls before and after it. */
const IN_ORDER = { access: "shared", medium: "any", alone: true } as const;
const READING = { access: "shared", medium: "same" } as const;

const extentOf = (lba: number, blocks: number): Extent => ({
  lba: requireInteger("lba", lba, 0),
  blocks: requireInteger("blocks", blocks, 0),
});
const share = (data: Uint8Array, { offset, bytes }: Piece) => data.subarray(offset, offset + bytes);

/** What disks and optical drives have in common. */
export abstract class BlockDevice extends Device {
  /** @internal */
  readonly medium = new Medium(this.unit);
  /** @internal */
  readonly mechanism = blockDrive;

  /** Writes to removable media are sent one at a time, because only the first command after a swap gets the unit attention. */
  get #writing(): Needs {
    return { ...READING, destructive: "WRITE", alone: this.unit.runner.learned.removable !== false };
  }

  /** Runs a call on the medium that it was made for. It keeps its order with the calls whose blocks it shares. */
  #transfer<Options extends WorkOptions, T>(
    use: "read" | "write",
    { lba = 0, blocks = Infinity, rules }: Partial<Extent> & { rules: Rules<NoInfer<Options>> },
    options: Options,
    work: (medium: BoundMedium) => Promise<T>,
  ): Promise<T> {
    const needs = use === "write" ? this.#writing : READING;
    const range = { lba, end: lba + blocks, writes: use === "write" };
    return this.unit.run({ ...needs, blocks: range, options: rules }, options, async (op) =>
      work(await this.medium.sized(op)),
    );
  }

  /** Like `#transfer`, for the blocks from `lba` that `data` covers. */
  #transferData<Options extends TransferOptions>(
    use: "read" | "write",
    { lba, data, rules }: { lba: number; data: Uint8Array; rules: Rules<NoInfer<Options>> },
    options: Options,
    work: (plan: Plan) => AsyncIterator<unknown>,
  ): Promise<void> {
    if (!(data instanceof Uint8Array)) throw invalidArgument("data must be a Uint8Array or a Buffer");
    const { length } = data;
    const span = { lba: requireInteger("lba", lba, 0), blocks: length / (this.medium.blockSize ?? 1), rules };
    return this.#transfer(use, span, options, (medium) => {
      const {
        op,
        capacity: { blockSize },
      } = medium;
      if (data.length !== length) throw bufferLost(op, use.toUpperCase());
      if (length % blockSize !== 0)
        throw op.error("INVALID_ARGUMENT", `${length} bytes is not a whole number of ${blockSize}-byte blocks`);
      return drain(
        work((use === "write" ? planWriting : planRange)(medium, { ...options, lba, blocks: length / blockSize })),
      );
    });
  }

  #reader<T>(
    options: RangeOptions,
    read: (plan: Plan) => AsyncGenerator<T, void>,
    stream?: () => Readable,
  ): AsyncGenerator<T, void> {
    const { signal, timeoutMs, onProgress } = checkOptions(options, RANGE);
    const reader = { begin: beginLater(this.unit, READING), isDestroyed: () => stream?.().destroyed === true };
    const settings = stream ? withProgressEvents(options, stream) : { signal, timeoutMs, onProgress };
    return readWithLock(this.unit, reader, settings, async (op) =>
      read(planRange(await this.medium.sized(op), options)),
    );
  }

  capacity(options?: CapacityOptions): Promise<Capacity> {
    return this.unit.run({ access: "query", options: { size: [10, 16] } }, options, (op) =>
      this.medium.describeCapacity(op, options?.size),
    );
  }

  /** @internal With as few commands as possible. */
  readCapacity(): Promise<Capacity> {
    return this.unit.query((op) => this.medium.readCapacity(op));
  }

  /** @internal As it was last read, unless it may have changed. */
  knownCapacity(options?: CallOptions): Promise<Capacity> {
    return this.unit.query((op) => this.medium.capacity(op), options);
  }

  /** @internal `knownCapacity`, for a transfer that follows. It starts a disk that has stopped by itself. */
  capacityForTransfer(options?: CallOptions): Promise<Capacity> {
    return this.unit.query((op) => this.medium.capacity(op.with({ medium: "loaded" })), options);
  }

  /** @internal */
  protected get saysAta(): boolean {
    return this.identity.vendor === "ATA";
  }

  /** @internal */
  get hasTracks(): boolean {
    return this.identity.type === DeviceType.CdRom;
  }

  characteristics(options: CallOptions = {}): Promise<Characteristics> {
    return this.unit.query((op) => readCharacteristics(op, this.saysAta), options);
  }

  async geometry(options: CallOptions = {}): Promise<Geometry> {
    const pages = (await optional(this.unit.query((op) => senseModes(op, ALL_PAGES), options)))?.pages ?? [];
    const bytesOf = (code: number) =>
      pages.find((page) => page.code === code && page.subpage === 0)?.bytes ?? new Uint8Array(0);
    const rigid = geometryPage.decodePresent(bytesOf(geometryPage.code));
    const format = formatPage.decodePresent(bytesOf(formatPage.code));
    const flexible = flexibleDiskPage.decodePresent(bytesOf(flexibleDiskPage.code));
    return {
      cylinders: rigid.cylinders || flexible.cylinders || undefined,
      heads: rigid.heads || flexible.heads || undefined,
      sectorsPerTrack: format.sectorsPerTrack || flexible.sectorsPerTrack || undefined,
      interleave: format.interleave || undefined,
    };
  }

  isWriteProtected(options: CallOptions = {}): Promise<boolean> {
    return this.unit.query(async (op) => {
      if (this.identity.type === DeviceType.CdRom && (await holdsReadOnlyDisc(op))) return true;
      return (await optional(readModeHeader(op)))?.writeProtected ?? false;
    }, options);
  }

  async read(lba: number, blocks: number, options: TransferOptions = {}): Promise<Buffer> {
    const extent = extentOf(lba, blocks);
    return this.#transfer("read", { ...extent, rules: PACE }, options, async (medium) => {
      const { op, capacity } = medium;
      const plan = planRange(medium, { ...options, ...extent });
      if (blocks * capacity.blockSize > constants.MAX_LENGTH)
        throw op.error("INVALID_ARGUMENT", `${blocks} blocks do not fit in one buffer; use createReadStream`);
      const data = Buffer.alloc(blocks * capacity.blockSize);
      await drain(overRange(plan, (piece) => readBlocks(op, piece.extent, share(data, piece))));
      return data;
    });
  }

  /** `data` is a whole number of blocks. It may rest in the drive's cache until `flush`. */
  async write(lba: number, data: Uint8Array, options: BlockWriteOptions = {}): Promise<void> {
    await this.#transferData("write", { lba, data, rules: WRITING }, options, (plan) =>
      overRange(plan, (piece) => writeBlocks(plan.op, piece.extent, share(data, piece), options.verify)),
    );
  }

  /** Has the drive check that the blocks are readable, and rejects at the first that is not. */
  async verify(lba: number, blocks: number, options: TransferOptions = {}): Promise<void> {
    const range = extentOf(lba, blocks);
    return this.#transfer("read", { ...range, rules: PACE }, options, (medium) =>
      drain(
        overRange(planRange(medium, { ...options, ...range }), ({ extent, bytes }) =>
          verifyBlocks(medium.op, extent, bytes),
        ),
      ),
    );
  }

  /** Reads the medium, not the drive's cache, and rejects with MISCOMPARE where it differs from `data`. */
  async compare(lba: number, data: Uint8Array, options: TransferOptions = {}): Promise<void> {
    await this.#transferData("read", { lba, data, rules: PACE }, options, (plan) =>
      overBuffers(plan, (piece, found) => compareBlocks(plan.op, piece.extent, share(data, piece), found)),
    );
  }

  flush(options: CallOptions = {}): Promise<void> {
    return this.unit.run(IN_ORDER, options, flushCache);
  }

  /**
   * The range in block order, without a copy where the system allows. Each chunk is borrowed, and valid only until the
   * next is asked for. Leaving the loop waits for the commands in flight.
   */
  chunks(options: RangeOptions = {}): AsyncGenerator<Uint8Array, void> {
    return this.readChunks(options, true);
  }

  /** @internal `areLent` is false if only this package will see the chunks. */
  readChunks(options: RangeOptions, areLent: boolean): AsyncGenerator<Uint8Array, void> {
    return this.#reader(options, (plan) =>
      overBuffers(plan, ({ extent }, buffer) => readOver(plan.op, extent, buffer), areLent),
    );
  }

  /** Its chunks are the consumer's to keep. Emits `progress`. */
  createReadStream(options: RangeOptions = {}): Readable {
    const read = (plan: Plan) =>
      overRange(plan, ({ extent, bytes }) => readBlocks(plan.op, extent, Buffer.allocUnsafeSlow(bytes)));
    const stream: Readable = readableFrom(this.#reader(options, read, () => stream));
    return stream;
  }

  /** Flushes the drive's cache before it finishes. */
  createWriteStream(options: BlockWriteStreamOptions = {}): DeviceWriter {
    checkOptions(options, { ...WRITING, lba: "number", pad: "boolean" });
    return new DeviceWriter(this.unit, this.#writing, options, async (op) =>
      blockSink(planWriting(await this.medium.sized(op), options), options),
    );
  }

  /** Reads every block, and lists those that cannot be read and those that the drive had to recover. */
  async scan(options: ScanOptions = {}): Promise<ScanResult> {
    const rules = { ...RANGE, onUnreadable: "function", pastBlank: "boolean" } as const;
    const { lba, blocks } = checkOptions(options, rules);
    return this.#transfer("read", { lba, blocks, rules }, options, (medium) =>
      (this.hasTracks ? scanDisc : scan)(planRange(medium, options), options),
    );
  }

  /** The drive's own lists, as it sends them. Undefined when it has none, which is not the same as no defects. */
  defects(options: DefectOptions = {}): Promise<DefectList | undefined> {
    return this.unit.run(
      { access: "query", options: { primary: "boolean", grown: "boolean", format: "number" } },
      options,
      (op) => readDefects(op, options),
    );
  }

  /** Both defect lists as sorted runs of blocks. Rejects with UNSUPPORTED rather than guess or leave any out. */
  badBlocks(options: CallOptions = {}): Promise<Extent[]> {
    return this.unit.query(async (op) => readBadBlocks(op, (await this.medium.capacity(op)).blocks), options);
  }

  health(options: CallOptions = {}): Promise<Health> {
    return this.unit.query((op) => triage(op, this.saysAta), options);
  }

  /** Erases everything. Stopping the call stops only the waiting: an interrupted format would ruin the medium. */
  async format(options: FormatOptions = {}): Promise<void> {
    const needs = {
      access: "exclusive",
      medium: "loaded",
      destructive: sbc.formatUnit.name,
      options: { interleave: "number", blockSize: "number", protection: [0, 1, 2, 3] },
    } as const;
    return this.unit.run(needs, options, (op) => formatMedium(op, this.medium, options));
  }

  /** Has the drive replace these blocks with spares, and add them to its grown defects. Their data may be lost. */
  async reassign(lbas: readonly number[], options: CallOptions = {}): Promise<void> {
    const blocks = blocksToReassign(lbas);
    const needs = { access: "exclusive", medium: "same", destructive: sbc.reassignBlocks.name } as const;
    return this.unit.run(needs, options, async (op) => reassign(await this.medium.sized(op), blocks));
  }

  start(options: CallOptions = {}): Promise<void> {
    return this.unit.run(IN_ORDER, options, (op) => startStop(op, { start: true }));
  }

  stop(options: CallOptions = {}): Promise<void> {
    return this.unit.run(IN_ORDER, options, (op) => startStop(op, { start: false }));
  }

  /** Closes the tray, or draws the medium back in. */
  load(options: CallOptions = {}): Promise<void> {
    return this.unit.run(IN_ORDER, options, async (op) => {
      await startStop(op, { start: true, loadEject: true });
      // A tray closes just as well on nothing, or on a disc that cannot be read.
      const result = await op.awaitReady();
      if (result.outcome.verdict === "failed") requireReady(op, result);
    });
  }

  /** Waits for the calls under way. It is refused while a write stream is open. */
  eject(options: EjectOptions = {}): Promise<void> {
    return this.unit.run({ access: "exclusive", medium: "any", options: { force: "boolean" } }, options, (op) =>
      eject(op, options.force === true),
    );
  }
}
