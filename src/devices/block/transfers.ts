import { sameBytes } from "../../scsi/bytes.js";
import { hasCode, invalidArgument, requireInteger, ScsiError } from "../../scsi/errors.js";
import type { Extent } from "../../scsi/extents.js";
import { decodeCapacity, NEEDS_LONG_CAPACITY, type Capacity } from "../../scsi/sbc/capacity.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { isUnknownOpcode, SenseKey, senseIs, type Sense } from "../../scsi/spc/sense.js";
import { callOptions, type CallOptions, type WorkOptions } from "../options.js";
import { readInquiry } from "../pages.js";
import { optional, type Session } from "../session.js";

export interface CapacityOptions extends CallOptions {
  /** Force one form of READ CAPACITY, for enclosures that get the other wrong. It then holds for this handle. */
  size?: 10 | 16;
}

export interface TransferOptions extends WorkOptions {
  /** The size of each command. By default 1 MiB, or the adapter's limit if that is less. */
  transferBytes?: number;
  /** How many commands to keep in flight: 16 unless given, but 1 for writes to removable media. */
  inFlight?: number;
}

/** `device` has the drive check each write; `compare` reads it back from the medium and compares here. */
export type WriteVerification = "device" | "compare";

const STANDARD_TRANSFER_BYTES = 2 ** 20;
const STANDARD_IN_FLIGHT = 16;
const MAX_BLOCKS_10 = 0xffff;

const needs16 = ({ lba, blocks }: Extent) => lba + blocks > 2 ** 32;

/** Single block commands, and the capacity that they are checked against. */
export class Transfers {
  #capacity?: Capacity;
  #forcedSize?: 10 | 16;
  #removable?: boolean;
  #unflushed = false;
  /** Heard while the drive's cache held writes of ours. */
  #cacheLost?: Sense;

  constructor(readonly session: Session) {
    session.link.observers.push({
      sense: (sense) => {
        const emptiesCache = senseIs(sense, 0x28) || (senseIs(sense, 0x29) && sense.ascq <= 0x01);
        if (this.#unflushed && (emptiesCache || (sense.deferred && sense.key > SenseKey.RecoveredError)))
          this.#cacheLost = sense;
        if (sense.key === SenseKey.UnitAttention || sense.key === SenseKey.NotReady || senseIs(sense, 0x3a))
          this.forgetCapacity();
      },
    });
  }

  forgetCapacity(): void {
    this.#capacity = undefined;
  }

  async readCapacity(options: CapacityOptions = {}): Promise<Capacity> {
    const call = callOptions(options);
    const size = options.size ?? this.#forcedSize;
    const long = () => this.session.fetch(sbc.readCapacity16, {}, 32, (reply) => decodeCapacity(reply, 16), call);
    let capacity =
      size === 16
        ? await long()
        : await this.session.fetch(sbc.readCapacity10, {}, 8, (reply) => decodeCapacity(reply, 10), call);
    if (size === undefined && capacity.blocks > NEEDS_LONG_CAPACITY) capacity = await long();
    this.#forcedSize = size;
    return (this.#capacity = capacity);
  }

  async capacity(options: CallOptions): Promise<Capacity> {
    return this.#capacity ?? this.readCapacity(callOptions(options));
  }

  /** Checks a range against the medium. Without `blocks` it runs to the end. */
  async plan(lba: number, blocks: number | undefined, options: TransferOptions) {
    const { transferBytes = STANDARD_TRANSFER_BYTES, inFlight = STANDARD_IN_FLIGHT } = options;
    requireInteger("lba", lba, 0);
    if (blocks !== undefined) requireInteger("blocks", blocks, 0);
    requireInteger("inFlight", inFlight, 1, 1024);
    const { blocks: total, blockSize } = await this.capacity(options);
    if (lba + (blocks ?? 1) > total) {
      const range = blocks === undefined || blocks <= 1 ? `block ${lba} is` : `blocks ${lba} to ${lba + blocks - 1} go`;
      throw this.session.error("INVALID_ARGUMENT", `${range} past the last block, ${total - 1}`);
    }
    const bytes = Math.min(requireInteger("transferBytes", transferBytes, 1), this.session.link.maxTransferBytes);
    const step = Math.max(1, Math.min(MAX_BLOCKS_10, Math.floor(bytes / blockSize)));
    return { range: { lba, blocks: blocks ?? total - lba }, blockSize, step, inFlight };
  }

  /** Only the first of several writes in flight would hear that the medium is another one. */
  async forWriting<Options extends TransferOptions>(options: Options): Promise<Options> {
    await this.session.link.permitDestructive("WRITE");
    this.#removable ??= (await readInquiry(this.session, options)).removable;
    return this.#removable ? { ...options, inFlight: options.inFlight ?? 1 } : options;
  }

  async blocksIn(data: Uint8Array, options: CallOptions): Promise<number> {
    if (!(data instanceof Uint8Array)) throw invalidArgument("data must be a Uint8Array or a Buffer");
    const { blockSize } = await this.capacity(options);
    if (data.length % blockSize === 0) return data.length / blockSize;
    throw this.session.error(
      "INVALID_ARGUMENT",
      `${data.length} bytes is not a whole number of ${blockSize}-byte blocks`,
    );
  }

  #requireWhole(command: string, transferred: number, data: Uint8Array, { lba }: Extent): void {
    if (transferred < data.length)
      throw this.session.error(
        "MALFORMED_REPLY",
        `only ${transferred} of ${data.length} bytes moved at block ${lba}`,
        command,
      );
  }

  async read(
    extent: Extent,
    dataIn: Uint8Array,
    { signal, timeoutMs }: CallOptions,
    forceUnitAccess = false,
  ): Promise<void> {
    const command = needs16(extent) ? sbc.read16 : sbc.read10;
    const { transferred } = await this.session.send(
      command,
      { lba: extent.lba, blocks: extent.blocks, forceUnitAccess },
      { signal, timeoutMs, dataIn, sameMedium: true },
    );
    this.#requireWhole(command.name, transferred, dataIn, extent);
  }

  async write(
    extent: Extent,
    dataOut: Uint8Array,
    options: CallOptions & { verify?: WriteVerification },
  ): Promise<void> {
    const { signal, timeoutMs, verify } = options;
    if (verify === "device") {
      await this.session
        .send(
          needs16(extent) ? sbc.writeVerify16 : sbc.writeVerify10,
          { ...extent, byteCheck: 1 },
          { signal, timeoutMs, dataOut },
        )
        .catch(asMiscompare(extent));
      return;
    }
    const command = needs16(extent) ? sbc.write16 : sbc.write10;
    const { transferred } = await this.session.send(command, extent, { signal, timeoutMs, dataOut });
    this.#unflushed = true;
    this.#requireWhole(command.name, transferred, dataOut, extent);
    if (verify === "compare") await this.compare(extent, dataOut, { timeoutMs });
  }

  /** Forced unit access makes the drive read the medium and not its cache. A drive that lacks it is read plainly. */
  async compare(extent: Extent, expected: Uint8Array, options: CallOptions): Promise<void> {
    const found = new Uint8Array(expected.length);
    if (!(await optional(this.read(extent, found, options, true).then(() => true))))
      await this.read(extent, found, options);
    if (sameBytes(found, expected)) return;
    const offset = found.findIndex((byte, index) => byte !== expected[index]);
    const blockSize = expected.length / extent.blocks;
    throw this.session.error(
      "MISCOMPARE",
      `block ${extent.lba + Math.floor(offset / blockSize)} differs at its byte ${offset % blockSize}`,
    );
  }

  /** Has the drive check that the blocks are readable. One without VERIFY, such as a CD-ROM, is read instead. */
  async verify(extent: Extent, blockSize: number, options: CallOptions): Promise<void> {
    try {
      await this.session.send(needs16(extent) ? sbc.verify16 : sbc.verify10, extent, {
        ...callOptions(options),
        sameMedium: true,
      });
    } catch (error) {
      if (!isUnknownOpcode(error)) throw error;
      await this.read(extent, new Uint8Array(extent.blocks * blockSize), options);
    }
  }

  /** A drive without the command has no write cache. */
  async flush(options: CallOptions): Promise<void> {
    await optional(this.session.send(sbc.synchronizeCache, {}, callOptions(options)));
    const sense = this.#cacheLost;
    [this.#unflushed, this.#cacheLost] = [false, undefined];
    if (!sense) return;
    const reason = `the drive reported ${sense.text}, so what was written since the last flush may be lost`;
    throw new ScsiError("CHECK_CONDITION", reason, {
      device: this.session.address,
      command: sbc.synchronizeCache.name,
      sense,
    });
  }
}

const asMiscompare =
  ({ lba, blocks }: Extent) =>
  (error: unknown) => {
    if (!hasCode(error, "CHECK_CONDITION") || error.sense?.key !== SenseKey.Miscompare) throw error;
    const { device, command, cdb, status, sense } = error;
    throw new ScsiError("MISCOMPARE", `the drive found a difference in blocks ${lba} to ${lba + blocks - 1}`, {
      device,
      command,
      cdb,
      status,
      sense,
    });
  };
