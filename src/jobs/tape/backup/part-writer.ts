import { throwIfAborted } from "../../../base/abort.js";
import { hasCode } from "../../../base/errors.js";
import type { Sink } from "../../../devices/device-writer.js";
import { readEncryption, type EncryptionStatus } from "../../../devices/tape/encryption.js";
import { TapeFileWriter } from "../../../devices/tape/file-writer.js";
import type { Sizes } from "../../../devices/tape/sizes.js";
import type { JobDrive } from "../job-drive.js";
import type { Cartridge } from "../parts/cartridge.js";
import { PartDigests, sha256Of } from "../parts/digests.js";
import type { OpenPart } from "../parts/manifest.js";
import { countFiles } from "../tape-files.js";
import type { CartridgeSequence } from "./cartridge-sequence.js";
import { keyFields, requireSameKey } from "./job-key.js";
import type { ManifestKeeper } from "./manifest-keeper.js";
import { verifyPart } from "./verification.js";

const ENCRYPTION_CHECK_BYTES = 256 * 2 ** 20;

interface Writing {
  readonly cartridge: Cartridge;
  readonly file: TapeFileWriter;
  /** What the manifest says of the part while it is open. */
  open: OpenPart;
  /** Of the records that the drive has taken, apart from `unhashed`. */
  readonly digests: PartDigests;
  /** The last of them. It is hashed while the drive takes the next, and the buffer keeps it until then. */
  unhashed?: Uint8Array;
}

function hashLastRecord(part: Writing): void {
  if (part.unhashed) part.digests.add(part.unhashed);
  part.unhashed = undefined;
}

/** The zeroes that follow `length` bytes to fill the last fixed block. */
const paddingAfter = (length: number, { fixed }: Sizes) => (fixed === 0 ? 0 : (fixed - (length % fixed)) % fixed);

/** Writes a backup's records as parts, one tape file on each cartridge, and keeps the manifest true. */
export class PartWriter implements Sink {
  readonly paddingBytes = 0;
  /** Whether a record has been sent to any cartridge. */
  hasWritten = false;
  /** A resumed job will continue the stream, so the last fixed block is left out rather than padded. */
  isCutShort = false;
  #part?: Writing;
  #hasBegun = false;
  /** What the manifest that the job resumes had. */
  readonly #earlierBytes: number;

  constructor(
    private readonly job: JobDrive,
    private readonly keeper: ManifestKeeper,
    private readonly cartridges: CartridgeSequence,
    private readonly options: { blockSize: number; verify?: boolean },
    private readonly onWritten: (bytes: number, cartridge: string) => void,
  ) {
    this.#earlierBytes = keeper.manifest.bytes;
  }

  /** By this run. */
  get bytesWritten(): number {
    return this.keeper.manifest.bytes - this.#earlierBytes + (this.#part?.file.bytesWritten ?? 0);
  }

  /** Finds a cartridge with room, and positions it. */
  async begin(): Promise<Writing> {
    const { job, keeper } = this;
    const { cartridge, file, encryption } = await this.cartridges.next(keeper.manifest.parts);
    if (!this.#hasBegun && encryption.encrypting) job.key ??= encryption;
    if (!this.#hasBegun && job.key && !job.options.encryption) {
      const label = job.key.label ? `labelled "${job.key.label}"` : "without a label";
      job.note(
        `the job was given no key, but the drive still has one ${label} and encrypts with it; the restore will need that key`,
      );
    }
    this.#hasBegun = true;
    requireSameKey(job, keeper.manifest);
    const key = keeper.manifest.parts.length === 0 && keyFields(job, keeper.manifest);
    const { barcode, serial } = cartridge;
    const open = { barcode, serial, partition: file.start.partition, atBeginning: file.start.atBeginning };
    await keeper.record({ ...key, blockSize: this.options.blockSize, openPart: open });
    this.#requireKey(encryption, `nothing was written to ${cartridge.name}`);
    return (this.#part = {
      cartridge,
      file,
      open,
      digests: new PartDigests(file.sizes.fixed || this.options.blockSize),
    });
  }

  #requireKey({ encrypting, keyInstance }: EncryptionStatus, consequence: string): void {
    const { key } = this.job;
    if (key && !(encrypting && keyInstance === key.keyInstance))
      throw this.job.refusal(
        `the drive has stopped encrypting with the job's key, so ${consequence}`,
        // A reset also clears the key.
        this.job.tape.drive.isPositionLost ? "positionLost" : "wrongKey",
        "MISCOMPARE",
      );
  }

  async #confirmKey(consequence = "its last records may be in the clear or under another key"): Promise<void> {
    if (this.job.key) this.#requireKey(await readEncryption(this.job.op.unstoppable), consequence);
  }

  /** The first record may come hours after the load, and one cartridge's block 0 is just like another's. */
  async #requireSameCartridge({ name, serial }: Cartridge): Promise<void> {
    const found = serial && (await this.job.identify()).serial;
    if (found && found !== serial)
      throw this.job.refusal(
        `${name} has been replaced by the cartridge with the serial number ${found}`,
        "positionLost",
        "POSITION_LOST",
      );
    await this.#confirmKey(`nothing was written to ${name}`);
  }

  #recordOpenPart(part: Writing, change: Partial<OpenPart>): Promise<void> {
    part.open = { ...part.open, ...change };
    return this.keeper.record({ openPart: part.open });
  }

  async write(record: Uint8Array): Promise<void> {
    if (record.length === 0) return;
    throwIfAborted(this.job.op.signal, this.job.tape.address);
    if (this.#part?.file.earlyWarning) await this.#close(this.#part, { ...this.options, continued: true });
    const part = this.#part ?? (await this.begin());
    const { file, cartridge } = part;
    if (paddingAfter(file.bytesWritten, file.sizes) > 0)
      throw this.job.refusal(
        `${cartridge.name} has larger blocks than the cartridge before it`,
        "wrongCartridge",
        "UNSUPPORTED",
      );
    const padding = paddingAfter(record.length, file.sizes);
    if (padding > 0 && this.isCutShort)
      return this.write(record.subarray(0, record.length + padding - file.sizes.fixed));
    const data = padding === 0 ? record : Buffer.concat([record], record.length + padding);
    if (file.bytesWritten === 0) {
      await this.#recordOpenPart(part, {
        firstRecordSha256: sha256Of(data.subarray(0, file.sizes.fixed || data.length)),
      });
      await this.#requireSameCartridge(cartridge);
    }
    const written = file.write(data, padding, true);
    hashLastRecord(part);
    let taken: number;
    try {
      taken = await written;
    } finally {
      this.hasWritten ||= file.hasSentData;
    }
    part.unhashed = taken === record.length ? record : record.subarray(0, taken);
    if (!part.open.hasRecords) await this.#recordOpenPart(part, { hasRecords: true });
    this.onWritten(this.#earlierBytes + this.bytesWritten, cartridge.name);
    if (file.bytesWritten % ENCRYPTION_CHECK_BYTES < record.length) await this.#confirmKey();
    if (taken < record.length) await this.write(record.subarray(taken));
  }

  /** The manifest lists a part only once its filemark is on the tape. */
  async #close(writing: Writing, { verify, continued }: { verify?: boolean; continued?: true }): Promise<void> {
    const { cartridge, file, digests, open } = writing;
    hashLastRecord(writing);
    const { op, tape } = this.job;
    this.#part = undefined;
    const isEmpty = file.bytesWritten === 0;
    const end = await file.close().catch((error: unknown) => {
      throw isEmpty && hasCode(error, "DESTRUCTIVE_REFUSED") ? error.with({ reason: "sourceEmpty" }) : error;
    });
    await this.#confirmKey();
    const { parts, bytes: offset } = this.keeper.manifest;
    const length = file.bytesWritten;
    const padding = paddingAfter(length, file.sizes);
    const part = {
      barcode: cartridge.barcode,
      serial: cartridge.serial,
      partition: end.partition,
      file: (await countFiles(op.unstoppable, tape.drive, end)) - 1,
      blockSize: file.sizes.fixed || this.options.blockSize,
      offset,
      length,
      ...(padding > 0 && { padding }),
      verified: false,
      full: file.earlyWarning,
      ...(continued && { continued }),
      ...digests.fields,
      ...(!isEmpty && { firstRecordSha256: open.firstRecordSha256 }),
    };
    await this.keeper.recordParts([...parts, part]);
    if (verify) await verifyPart(this.job, this.keeper, { cartridge, part, open });
  }

  async finish(): Promise<void> {
    const { job, keeper } = this;
    const { op, tape } = job;
    // Ctrl-C also ends the program that feeds a pipe, and the pipe's end may be seen first.
    if (this.bytesWritten === 0) throwIfAborted(op.signal, tape.address);
    const { openPart, parts } = keeper.manifest;
    if (!this.#part && parts.length > 0 && (openPart?.firstRecordSha256 ?? parts.at(-1)?.continued))
      throw job.refusal(
        "the source ends where the closed parts do, and the job had more",
        "sourceDiffers",
        "MISCOMPARE",
      );
    if (this.#part) await this.#close(this.#part, this.options);
    throwIfAborted(op.signal, tape.address);
    if (keeper.manifest.bytes === 0) job.note("the source was empty, and so is the file that was written");
    await job.readAlerts(op);
    await keeper.record({ complete: true, openPart: undefined });
  }

  async abandon(cause: unknown): Promise<unknown> {
    const part = this.#part;
    if (part?.file.canClose)
      return this.#close(part, {}).then(
        () => cause,
        (failure: unknown) => failure,
      );
    this.#part = undefined;
    // The job's error says how much is in closed files, so `close` need not report the rest as lost again.
    this.job.op.dataLossReported();
    return cause;
  }
}
