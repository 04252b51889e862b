import type { Readable } from "node:stream";
import { invalidArgument, requireInteger, requireOneOf } from "../../base/errors.js";
import type { CommandInfo } from "../../scsi/command.js";
import { hasStandardName } from "../../scsi/opcode-names.js";
import { encodeHostAttributes, type Attribute, type HostAttributes } from "../../scsi/spc/attributes.js";
import { writeAttribute } from "../../scsi/spc/commands.js";
import { LogCode } from "../../scsi/spc/log.js";
import * as ssc from "../../scsi/ssc/commands.js";
import type { Density } from "../../scsi/ssc/density.js";
import { usesPosition } from "../../scsi/ssc/expected-position.js";
import { SpaceCode, type TapePosition } from "../../scsi/ssc/position.js";
import { decodeTapeAlerts, type TapeAlert } from "../../scsi/ssc/tape-alert.js";
import type { MediumNeed, Operation } from "../core/operation.js";
import type { Needs } from "../core/unit.js";
import { beginLater, readableFrom, readWithLock } from "../device-reader.js";
import { DeviceWriter } from "../device-writer.js";
import { bufferLost, Device, WAITING, type EjectOptions, type WaitOptions } from "../device.js";
import { readHealth, type Health } from "../health.js";
import { checkOptions, withProgressEvents, type CallOptions, type WorkOptions } from "../options.js";
import { readLog } from "../pages.js";
import type { MediumHandling } from "../readiness.js";
import { whenIdle } from "./activity.js";
import { checkBufferBytes } from "./buffer.js";
import { readDamagedFile } from "./damaged-file.js";
import { TapeDrive } from "./drive.js";
import {
  readEncryptionWithNextRecord,
  setEncryption,
  withKey,
  type EncryptionKey,
  type EncryptionStatus,
} from "./encryption.js";
import { formatTape, readPartitions, type Partitions } from "./partitions.js";
import { spaceAndConfirm } from "./position-check.js";
import { checkPlace, readPosition, type SpaceResult, type TapePlace } from "./positioning.js";
import { readAhead } from "./read-ahead.js";
import { readFile, readRecord, type TapeReadOptions, type TapeReadResult } from "./reader.js";
import { readCapacity, readCartridgeMemory, readStatus, type TapeCapacity, type TapeStatus } from "./reports.js";
import { withSetmarksReported } from "./setmarks.js";
import {
  MAX_RECORD_LENGTH,
  readBlockLimits,
  readCompression,
  readDensities,
  setBufferedMode,
  setCompression,
  type BlockLimits,
  type Compression,
} from "./settings.js";
import { openTapeSink, type TapeWriteOptions } from "./sink.js";
import { requireRecordFits } from "./sizes.js";
import { writeFilemarks, writeRecords, type TapeWriteResult } from "./writer.js";

const ANY_MEDIUM = { access: "exclusive", medium: "any" } as const;
const IN_PLACE = { access: "exclusive", medium: "position" } as const;
const STREAM_OPTIONS = { blockSize: "number", bufferBytes: "number" } as const;

/** A tape drive. Calls that use the tape run one at a time, in the order they were made. */
export class Tape extends Device {
  readonly kind = "tape";
  /** @internal */
  readonly drive = new TapeDrive(this.unit);
  /** @internal */
  readonly mechanism: MediumHandling = this.drive;

  /** @internal */
  protected override mediumFor(info: CommandInfo, cdb: Uint8Array): MediumNeed {
    if (usesPosition(info, cdb)) return "position";
    // A vendor's command may write where the tape stands, or it may be firmware for a drive that is empty.
    const isVendors = info.effect === "destructive" && !hasStandardName(info.opcode, this.kind);
    return isVendors && this.drive.isInUse ? "position" : super.mediumFor(info, cdb);
  }

  #whenIdle<T>(query: (op: Operation) => Promise<T>, options: CallOptions): Promise<T> {
    return this.unit.query((op) => whenIdle(op, query), options);
  }

  status(options: CallOptions = {}): Promise<TapeStatus> {
    return this.unit.query((op) => readStatus(op, this.drive.settings), options);
  }

  /** Call this after a changer has loaded a cartridge: it also accepts that the tape is another one. */
  override waitUntilReady(options: WaitOptions = {}): Promise<void> {
    return this.unit.run({ ...ANY_MEDIUM, options: WAITING }, options, (op) =>
      this.drive.waitUntilReady(op, options.readyTimeoutMs),
    );
  }

  /** Threads the cartridge in the drive and goes to its beginning. */
  load(options: CallOptions & { retension?: boolean } = {}): Promise<void> {
    return this.unit.run({ ...ANY_MEDIUM, options: { retension: "boolean" } }, options, (op) =>
      this.drive.load(op, options.retension),
    );
  }

  /** Rewinds and unloads. */
  eject(options: EjectOptions = {}): Promise<void> {
    return this.unit.run({ ...ANY_MEDIUM, options: { force: "boolean" } }, options, async (op) => {
      await this.drive.unload(op, options.force === true);
      op.reportDataLoss(ssc.loadUnload.name);
    });
  }

  rewind(options: CallOptions = {}): Promise<void> {
    return this.unit.run(ANY_MEDIUM, options, (op) => this.drive.rewind(op));
  }

  /** Moves over records or filemarks; a negative count goes backwards. It ends on the far side of the last one. */
  async space(
    count: number,
    over: "blocks" | "filemarks" | "setmarks",
    options: CallOptions = {},
  ): Promise<SpaceResult> {
    requireInteger("count", count, -Number.MAX_SAFE_INTEGER);
    requireOneOf("what to space over", over, ["blocks", "filemarks", "setmarks"]);
    return this.unit.run(IN_PLACE, options, (op) => spaceAndConfirm(op, SpaceCode[over], count));
  }

  /** Goes to where the next file would be appended. */
  spaceToEndOfData(options: CallOptions = {}): Promise<void> {
    return this.unit.run(ANY_MEDIUM, options, (op) => this.drive.spaceToEndOfData(op));
  }

  /** Uses LOCATE where the drive has it, and otherwise rewinds and spaces. */
  async locate(place: TapePlace, options: CallOptions = {}): Promise<void> {
    // A signal or a timeout may also be given beside the place.
    const { block, file, partition, ...call } = checkPlace(place);
    return this.unit.run(ANY_MEDIUM, { ...call, ...checkOptions(options, {}) }, (op) =>
      this.drive.locate(op, { block, file, partition }),
    );
  }

  position(options: CallOptions = {}): Promise<TapePosition> {
    return this.#whenIdle(readPosition, options);
  }

  /** The next record. One longer than `blockSize` rejects with RECORD_TOO_LONG, and stays unread. */
  read(options: CallOptions & { blockSize?: number } = {}): Promise<TapeReadResult> {
    return this.unit.run({ ...IN_PLACE, options: { blockSize: "number" } }, options, (op) =>
      readRecord(op, this.drive, options.blockSize),
    );
  }

  /** One record; in fixed block mode, whole blocks. Everything after it on the tape is gone. */
  async write(data: Uint8Array, options: CallOptions = {}): Promise<TapeWriteResult> {
    if (!(data instanceof Uint8Array) || data.length === 0)
      throw invalidArgument("a record is a Uint8Array or a Buffer of at least one byte");
    const { length } = data;
    return this.unit.run({ ...IN_PLACE, destructive: ssc.write6.name }, options, async (op) => {
      const fixed = await this.drive.settings.blockSize(op);
      if (fixed > 0 && length % fixed !== 0)
        throw op.error("INVALID_ARGUMENT", `${length} bytes is not a whole number of ${fixed}-byte blocks`);
      if (fixed === 0) requireRecordFits(op, length, await this.drive.settings.longestRecord(op));
      if (data.length !== length) throw bufferLost(op, ssc.write6.name);
      return writeRecords(op, data, fixed);
    });
  }

  /** With `setmarks`, writes those instead; only DAT and 8 mm drives have them. */
  async writeFilemarks(count = 1, options: CallOptions & { setmarks?: boolean } = {}): Promise<TapeWriteResult> {
    const isFlush = count === 0;
    const needs: Needs = isFlush
      ? { access: "exclusive", medium: "loaded" }
      : { ...IN_PLACE, destructive: ssc.writeFilemarks.name };
    return this.unit.run({ ...needs, options: { setmarks: "boolean" } }, options, async (op) => {
      const { earlyWarning } = await writeFilemarks(
        isFlush ? await this.drive.forFlush(op) : op,
        count,
        options.setmarks,
      );
      return { earlyWarning };
    });
  }

  /** Empties the drive's buffer onto the tape. */
  async flush(options?: CallOptions): Promise<void> {
    await this.writeFilemarks(0, options && checkOptions(options, {}));
  }

  /** One tape file, up to its filemark. Emits `progress`. */
  createReadStream(options: TapeReadOptions = {}): Readable {
    const rules = { ...STREAM_OPTIONS, encryption: "object", keepGoing: "boolean" } as const;
    const { blockSize, bufferBytes, encryption, keepGoing } = checkOptions(options, rules);
    checkBufferBytes(bufferBytes);
    const reader = { begin: beginLater(this.unit, IN_PLACE), isDestroyed: () => stream.destroyed };
    const reported = withProgressEvents(options, () => stream);
    const read = (own: WorkOptions) =>
      readWithLock(this.unit, reader, { ...reported, ...own }, (op) => {
        const records = withSetmarksReported(
          op,
          keepGoing ? readDamagedFile(op, this.drive) : readFile(op, this.drive, blockSize),
        );
        return encryption ? withKey(op.unconditional, encryption, records) : records;
      });
    const stream: Readable = readableFrom(bufferBytes ? readAhead(read, bufferBytes, reported) : read({}));
    return stream;
  }

  /** One tape file. At early warning it closes the file and fails with END_OF_MEDIUM, saying how much is on the tape. */
  createWriteStream(options: TapeWriteOptions = {}): DeviceWriter {
    checkOptions(options, { ...STREAM_OPTIONS, filemark: "boolean", pastEarlyWarning: "boolean" });
    checkBufferBytes(options.bufferBytes);
    return new DeviceWriter(this.unit, { ...IN_PLACE, destructive: ssc.write6.name }, options, (op, stream) =>
      openTapeSink(op, this.drive, stream, options),
    );
  }

  /** Ends the data here. A long erase also overwrites the rest of the tape, which takes hours. */
  erase(options: WorkOptions & { long?: boolean } = {}): Promise<void> {
    const needs = { ...IN_PLACE, destructive: ssc.erase.name, options: { long: "boolean" } } as const;
    return this.unit.run(needs, options, (op) => this.drive.erase(op, options.long ?? false));
  }

  /** Leaves one blank partition. With a size, leaves two: that one, and the other with the rest. */
  async format(
    options: CallOptions & { firstPartitionBytes?: number; secondPartitionBytes?: number } = {},
  ): Promise<void> {
    const rules = { firstPartitionBytes: "number", secondPartitionBytes: "number" } as const;
    const { firstPartitionBytes: firstBytes, secondPartitionBytes: secondBytes } = checkOptions(options, rules);
    if (firstBytes !== undefined && secondBytes !== undefined)
      throw invalidArgument("give the size of one partition; the other gets the rest");
    requireInteger("a partition's size", firstBytes ?? secondBytes ?? 1, 1);
    const needs = {
      access: "exclusive",
      medium: "loaded",
      destructive: ssc.formatMedium.name,
      options: rules,
    } as const;
    return this.unit.run(needs, options, (op) =>
      this.drive.setPosition(op, (checked) => formatTape(checked, { firstBytes, secondBytes })),
    );
  }

  /** Erases the cartridge and shortens it to `proportion` / 65,535 of its length. The tape has to be at its beginning. */
  async setCapacity(proportion: number, options: CallOptions = {}): Promise<void> {
    requireInteger("the proportion", proportion, 1, 0xffff);
    return this.unit.run({ ...IN_PLACE, destructive: ssc.setCapacity.name }, options, async (op) => {
      await op.send(ssc.setCapacity, { proportion });
    });
  }

  partitions(options: CallOptions = {}): Promise<Partitions> {
    return this.unit.query(readPartitions, options);
  }

  blockLimits(options: CallOptions = {}): Promise<BlockLimits> {
    return this.unit.query(readBlockLimits, options);
  }

  /** 0 selects variable blocks. */
  async setBlockSize(bytes: number, options: CallOptions = {}): Promise<void> {
    const blockSize = requireInteger("the block size", bytes, 0, MAX_RECORD_LENGTH);
    return this.unit.run(ANY_MEDIUM, options, (op) => this.drive.settings.changeDescriptor(op, { blockSize }));
  }

  /** What the drive supports or, with `loaded`, what the cartridge in it does. */
  densities(options: CallOptions & { loaded?: boolean } = {}): Promise<Density[]> {
    return this.unit.run({ access: "query", options: { loaded: "boolean" } }, options, (op) =>
      readDensities(op, options.loaded ?? false),
    );
  }

  /** It takes effect at the next write from the beginning of the tape. 0 selects the default. */
  async setDensity(code: number, options: CallOptions = {}): Promise<void> {
    const density = requireInteger("a density code", code, 0, 0xff);
    return this.unit.run(ANY_MEDIUM, options, (op) => this.drive.settings.changeDescriptor(op, { density }));
  }

  /** 0 makes each write wait for the tape; 1 is the usual, buffered, mode. */
  async setBufferedMode(mode: number, options: CallOptions = {}): Promise<void> {
    requireInteger("the buffered mode", mode, 0, 7);
    return this.unit.run(ANY_MEDIUM, options, (op) => setBufferedMode(op, mode));
  }

  compression(options: CallOptions = {}): Promise<Compression> {
    return this.unit.query(readCompression, options);
  }

  async setCompression(enabled: boolean, options: CallOptions = {}): Promise<void> {
    requireOneOf("enabled", enabled, [true, false]);
    return this.unit.run(ANY_MEDIUM, options, (op) => setCompression(op, { enabled }));
  }

  /** The TapeAlert flags that are raised. Reading them clears them in the drive. */
  alerts(options: CallOptions = {}): Promise<TapeAlert[]> {
    return this.#whenIdle(async (op) => decodeTapeAlerts(await readLog(op, LogCode.TapeAlert)), options);
  }

  health(options: CallOptions = {}): Promise<Health> {
    return this.#whenIdle(readHealth, options);
  }

  /** Of the present partition, before compression. Undefined when the drive does not say. */
  capacity(options: CallOptions = {}): Promise<TapeCapacity | undefined> {
    return this.unit.query((op) => readCapacity(op, this.drive.settings, this.identity.product), options);
  }

  cartridgeMemory(options: CallOptions & { partition?: number } = {}): Promise<Attribute[]> {
    return this.unit.run({ access: "query", options: { partition: "number" } }, options, (op) =>
      readCartridgeMemory(op, options.partition ?? 0),
    );
  }

  /** Writes text attributes, such as `label`. It counts as destructive. */
  async setCartridgeMemory(
    attributes: HostAttributes,
    options: CallOptions & { partition?: number } = {},
  ): Promise<void> {
    const dataOut = encodeHostAttributes(attributes);
    const needs = { access: "exclusive", medium: "same", destructive: writeAttribute.name } as const;
    return this.unit.run({ ...needs, options: { partition: "number" } }, options, async (op) => {
      await op.send(writeAttribute, { partition: options.partition, listLength: dataOut.length }, { dataOut });
    });
  }

  encryption(options: CallOptions = {}): Promise<EncryptionStatus> {
    return this.unit.query(readEncryptionWithNextRecord, options);
  }

  /** Has the drive encrypt and decrypt with this key, for every host, or with `undefined` stop. `mixed` also reads plain records. */
  setEncryption(
    key: EncryptionKey | undefined,
    options: CallOptions & { mixed?: boolean } = {},
  ): Promise<EncryptionStatus> {
    return this.unit.run({ ...ANY_MEDIUM, options: { mixed: "boolean" } }, options, (op) =>
      setEncryption(op, key, options.mixed ?? false),
    );
  }

  /**
   * Waits for the calls already made, and empties the drive's buffer onto the tape. It rejects if data may not have got
   * there, and is closed all the same. A write stream that has not been ended is cut short, with its filemark.
   */
  override close(): Promise<void> {
    return this.unit.close((op) => this.drive.flush(op));
  }
}
