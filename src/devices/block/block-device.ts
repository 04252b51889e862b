import { constants } from "node:buffer";
import type { Readable } from "node:stream";
import { hasCode, requireInteger } from "../../scsi/errors.js";
import type { Extent } from "../../scsi/extents.js";
import type { Capacity } from "../../scsi/sbc/capacity.js";
import * as sbc from "../../scsi/sbc/commands.js";
import type { DefectList } from "../../scsi/sbc/defects.js";
import { flexibleDiskPage, formatHeader, formatPage, geometryPage } from "../../scsi/sbc/pages.js";
import { ALL_PAGES, blockDescriptor } from "../../scsi/spc/mode.js";
import { isIllegalRequest, isUnknownOpcode, SenseKey } from "../../scsi/spc/sense.js";
import { Status } from "../../scsi/status.js";
import { checkOptions } from "../check-options.js";
import { Device, type EjectOptions } from "../device.js";
import { readHealth, type Health } from "../health.js";
import { callOptions, type CallOptions, type WorkOptions } from "../options.js";
import { optional } from "../session.js";
import { DeviceWriter, readableFrom, reporting } from "../streams.js";
import { readBadBlocks } from "./bad-blocks.js";
import { readDefects, type DefectOptions } from "./defects.js";
import { drain, overRange, type Piece } from "./ranges.js";
import { scan, type RangeOptions, type ScanOptions, type ScanResult } from "./scan.js";
import { openBlockSink, type BlockWriteStreamOptions, type BlockWriteOptions } from "./sink.js";
import { Transfers, type CapacityOptions, type TransferOptions } from "./transfers.js";

/** What the drive says of itself. On any recent disk this is a convention, not the platters' truth. */
export interface Geometry {
  readonly cylinders?: number;
  readonly heads?: number;
  readonly sectorsPerTrack?: number;
  readonly interleave?: number;
}

export interface FormatOptions extends WorkOptions {
  blockSize?: number;
  /** 0, the default, leaves it to the drive. */
  interleave?: number;
}

const PACE = { transferBytes: "number", inFlight: "number" } as const;
const RANGE = { ...PACE, lba: "number", blocks: "number" } as const;
const WRITING = { ...PACE, verify: ["device", "compare"] } as const;

const share = (data: Uint8Array, { offset, bytes }: Piece) => data.subarray(offset, offset + bytes);

/** What disks and optical drives have in common. */
export abstract class BlockDevice extends Device {
  /** @internal */
  readonly transfers = new Transfers(this.session);

  async capacity(options?: CapacityOptions): Promise<Capacity> {
    return this.transfers.readCapacity(options && checkOptions(options, { size: [10, 16] }));
  }

  async geometry(options: CallOptions = {}): Promise<Geometry> {
    const pages = (await optional(this.modes.sense(ALL_PAGES, callOptions(options))))?.pages ?? [];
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

  async isWriteProtected(options: CallOptions = {}): Promise<boolean> {
    return (await optional(this.modes.header(callOptions(options))))?.writeProtected ?? false;
  }

  async read(lba: number, blocks: number, options: TransferOptions = {}): Promise<Buffer> {
    checkOptions(options, PACE);
    const { range, blockSize } = await this.transfers.plan(lba, requireInteger("blocks", blocks, 0), options);
    if (range.blocks * blockSize > constants.MAX_LENGTH)
      throw this.session.error("INVALID_ARGUMENT", `${blocks} blocks do not fit in one buffer; use createReadStream`);
    const data = Buffer.alloc(range.blocks * blockSize);
    await drain(
      overRange(this.transfers, lba, range.blocks, options, (piece) =>
        this.transfers.read(piece.extent, share(data, piece), options),
      ),
    );
    return data;
  }

  /** `data` is a whole number of blocks. It may rest in the drive's cache until `flush`. */
  async write(lba: number, data: Uint8Array, options: BlockWriteOptions = {}): Promise<void> {
    const paced = await this.transfers.forWriting(checkOptions(options, WRITING));
    const blocks = await this.transfers.blocksIn(data, options);
    await drain(
      overRange(this.transfers, lba, blocks, paced, (piece) =>
        this.transfers.write(piece.extent, share(data, piece), options),
      ),
    );
  }

  /** Has the drive check that the blocks are readable, and rejects at the first that is not. */
  async verify(lba: number, blocks: number, options: TransferOptions = {}): Promise<void> {
    checkOptions(options, PACE);
    await drain(
      overRange(this.transfers, lba, requireInteger("blocks", blocks, 0), options, ({ extent, bytes }) =>
        this.transfers.verify(extent, bytes / extent.blocks, options),
      ),
    );
  }

  /** Reads the medium, not the drive's cache, and rejects with MISCOMPARE where it differs from `data`. */
  async compare(lba: number, data: Uint8Array, options: TransferOptions = {}): Promise<void> {
    const blocks = await this.transfers.blocksIn(data, checkOptions(options, PACE));
    await drain(
      overRange(this.transfers, lba, blocks, options, (piece) =>
        this.transfers.compare(piece.extent, share(data, piece), options),
      ),
    );
  }

  flush(options: CallOptions = {}): Promise<void> {
    return this.transfers.flush(options);
  }

  /** Emits `progress`. */
  createReadStream(options: RangeOptions = {}): Readable {
    checkOptions(options, RANGE);
    const readPiece = ({ extent, bytes }: Piece) => {
      const data = Buffer.allocUnsafeSlow(bytes);
      return this.transfers.read(extent, data, options).then(() => data);
    };
    const stream: Readable = readableFrom(
      overRange(
        this.transfers,
        options.lba ?? 0,
        options.blocks,
        reporting(options, () => stream),
        readPiece,
      ),
    );
    return stream;
  }

  /** Flushes the drive's cache before it finishes. */
  createWriteStream(options: BlockWriteStreamOptions = {}): DeviceWriter {
    checkOptions(options, { ...WRITING, lba: "number", pad: "boolean" });
    return new DeviceWriter(
      (stream) =>
        openBlockSink(
          this.transfers,
          reporting(options, () => stream),
        ),
      this.address,
      options.signal,
    );
  }

  /** Reads every block, and lists those that cannot be read. */
  async scan(options: ScanOptions = {}): Promise<ScanResult> {
    return scan(this.transfers, checkOptions(options, { ...RANGE, onUnreadable: "function" }));
  }

  /** The drive's own lists, as it sends them. Undefined when it has none, which is not the same as no defects. */
  async defects(options: DefectOptions = {}): Promise<DefectList | undefined> {
    return readDefects(this.session, checkOptions(options, { primary: "boolean", grown: "boolean", format: "number" }));
  }

  /** Both defect lists as sorted runs of blocks. Rejects with UNSUPPORTED rather than guess or leave any out. */
  async badBlocks(options: CallOptions = {}): Promise<Extent[]> {
    const { blocks } = await this.transfers.capacity(options);
    return readBadBlocks(this.session, this.modes, blocks, callOptions(options));
  }

  health(options: CallOptions = {}): Promise<Health> {
    return readHealth(this.session, false, callOptions(options));
  }

  /** @internal Many disks are unusable from this moment until the format. */
  async selectFormatBlockSize(blockSize: number, options: CallOptions = {}): Promise<void> {
    const descriptor = this.session.naming("MODE SELECT", () => blockDescriptor.encode({ blockSize }));
    await this.modes.select(await this.modes.header(options), { descriptor, effect: "destructive" }, options);
    this.transfers.forgetCapacity();
  }

  /** Erases everything. Stopping the call stops only the waiting: an interrupted format would ruin the medium. */
  async format(options: FormatOptions = {}): Promise<void> {
    const { session } = this;
    const { interleave = 0, blockSize } = checkOptions(options, { interleave: "number", blockSize: "number" });
    const call = callOptions(options);
    session.naming(sbc.formatUnit.name, () => sbc.formatUnit.encode({ interleave }));
    await session.link.permitDestructive(sbc.formatUnit.name);
    await session.settle(call);
    if (blockSize !== undefined) {
      await this.selectFormatBlockSize(blockSize, call);
      await session.settle({ timeoutMs: call.timeoutMs });
      call.signal = undefined;
    }
    this.transfers.forgetCapacity();
    try {
      await session.send(
        sbc.formatUnit,
        { interleave, hasParameters: true },
        { ...call, dataOut: formatHeader.encode({ immediate: true }) },
      );
    } catch (error) {
      // Refused, so nothing has begun. Some drives take no parameter list, and so have no IMMED.
      if (!isIllegalRequest(error) || isUnknownOpcode(error)) throw error;
      await session.send(sbc.formatUnit, { interleave }, call);
    }
    await session.follow(
      "format",
      session.link.timeoutFor(sbc.formatUnit.opcode, sbc.formatUnit.timeout, options.timeoutMs),
      options,
    );
  }

  async #startStop(start: boolean, loadEject: boolean, options: CallOptions): Promise<void> {
    await this.session.send(sbc.startStopUnit, { start, loadEject }, callOptions(options));
    if (loadEject) this.transfers.forgetCapacity();
  }

  start(options: CallOptions = {}): Promise<void> {
    return this.#startStop(true, false, options);
  }

  stop(options: CallOptions = {}): Promise<void> {
    return this.#startStop(false, false, options);
  }

  /** Closes the tray, or draws the medium back in. */
  load(options: CallOptions = {}): Promise<void> {
    return this.#startStop(true, true, options);
  }

  async eject(options: EjectOptions = {}): Promise<void> {
    checkOptions(options, { force: "boolean" });
    // Holding a removable disk for writing makes the kernel lock its door, and that lock is not the caller's.
    if (options.force || (this.session.link.hasClaimed && !this.lockedByCaller)) await this.unlockIfLockable(options);
    await this.#startStop(false, true, options);
  }
}

export class Disk extends BlockDevice {
  readonly kind = "disk";
}

/** A CD-ROM, DVD, WORM or magneto-optical drive. */
export class Optical extends BlockDevice {
  readonly kind = "optical";

  /** Whether a write-once medium has room. A drive that cannot search is judged by its last block. */
  async hasBlankBlocks(options: CallOptions = {}): Promise<boolean> {
    const searched = await optional(this.session.send(sbc.mediumScan, {}, callOptions(options)));
    if (searched) return searched.status === Status.ConditionMet;
    const { blocks } = await this.capacity(callOptions(options));
    return this.read(blocks - 1, 1, callOptions(options)).then(
      () => false,
      (error: unknown) => {
        if (hasCode(error, "CHECK_CONDITION") && error.sense?.key === SenseKey.BlankCheck) return true;
        throw error;
      },
    );
  }
}
