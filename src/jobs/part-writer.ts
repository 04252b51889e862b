import { createHash, type Hash } from "node:crypto";
import { drain } from "../devices/block/ranges.js";
import type { Sink } from "../devices/device-writer.js";
import { throwIfAborted, type Progress } from "../devices/options.js";
import { readEncryption, type EncryptionStatus } from "../devices/tape/encryption.js";
import { TapeFileWriter } from "../devices/tape/file-writer.js";
import { requireRecordFits, type Sizes } from "../devices/tape/sizes.js";
import { hasCode } from "../scsi/errors.js";
import type { Cartridge, JobDrive } from "./job-drive.js";
import type { Manifest } from "./manifest.js";
import type { BackupOptions } from "./options.js";
import { digestOf, goToStart } from "./start-position.js";
import { countFiles, readPart } from "./tape-files.js";

const ENCRYPTION_CHECK_BYTES = 256 * 2 ** 20;

interface OpenPart {
  readonly cartridge: Cartridge;
  readonly file: TapeFileWriter;
  /** Of the records that the drive has taken. */
  hash: Hash;
}

/** The zeroes that follow `length` bytes to fill the last fixed block. */
const paddingAfter = (length: number, { fixed }: Sizes) => (fixed === 0 ? 0 : (fixed - (length % fixed)) % fixed);

/** Writes a backup's records as parts, one tape file on each cartridge, and keeps the manifest true. */
export class PartWriter implements Sink {
  readonly paddingBytes = 0;
  readonly notes: string[] = [];
  manifest: Manifest = {
    version: 1,
    created: new Date().toISOString(),
    complete: false,
    bytes: 0,
    encrypted: false,
    parts: [],
  };
  /** Whether a record has been sent to any cartridge. */
  hasWritten = false;
  /** The file that failed its verification, and so is not in the manifest. */
  failedPart?: string;
  #part?: OpenPart;
  readonly #used: Cartridge[] = [];
  readonly #firstRecords = new Set<string>();

  constructor(
    private readonly job: JobDrive,
    private readonly blockSize: number,
    private readonly options: BackupOptions,
    private readonly onProgress: (progress: Progress) => void,
  ) {}

  get bytesWritten(): number {
    return this.manifest.bytes + (this.#part?.file.bytesWritten ?? 0);
  }

  note(message: string): void {
    this.notes.push(message);
    this.job.op.warn(message);
  }

  async #record(change: Partial<Manifest>): Promise<void> {
    const { manifest: path } = this.options;
    this.manifest = { ...this.manifest, ...change };
    if (path !== undefined) await (await import("./manifest.js")).writeManifest(path, this.manifest);
  }

  async #nextCartridge(): Promise<Cartridge> {
    const { job, options } = this;
    const listed = options.cartridges?.[this.#used.length];
    const isInDrive = this.#used.length === 0 && listed === undefined;
    if (listed !== undefined) await job.load(listed);
    else if (!isInDrive && !(await job.ask({ part: this.manifest.parts.length })))
      throw job.refusal(`${this.#used.at(-1)?.name} is full, and there is no further cartridge`, "END_OF_MEDIUM");
    const cartridge = await job.mount(this.#used.length + 1);
    const isSame = ({ serial, barcode }: Cartridge) =>
      (serial ? serial === cartridge.serial : Boolean(barcode)) && barcode === cartridge.barcode;
    if (this.#used.some(isSame)) throw job.refusal(`${cartridge.name} already holds a part of this job`);
    this.#used.push(cartridge);
    const isCallers = isInDrive && !options.nextCartridge;
    await goToStart(job, options, {
      cartridge,
      isCallers,
      firstRecords: this.#firstRecords,
      note: (text) => this.note(text),
    });
    return cartridge;
  }

  /** Finds a cartridge with room, and positions it. */
  async begin(): Promise<OpenPart> {
    const { job } = this;
    for (;;) {
      const cartridge = await this.#nextCartridge();
      const status = await readEncryption(job.op);
      if (this.#used.length === 1) await this.#recordKey(status);
      this.#requireKey(status, `nothing was written to ${cartridge.name}`);
      const file = await TapeFileWriter.open(job.op, job.tape.drive, this.blockSize);
      if (file.sizes.fixed > 0) requireRecordFits(job.op, this.blockSize, file.sizes.bytes);
      if (!file.start.pastEarlyWarning) return (this.#part = { cartridge, file, hash: createHash("sha256") });
      this.note(`${cartridge.name} is full, and was passed over`);
    }
  }

  async #recordKey(status: EncryptionStatus): Promise<void> {
    const { job } = this;
    if (status.encrypting) job.key ??= status;
    const { key } = job;
    if (key && !this.options.encryption) {
      const label = key.label ? `labelled "${key.label}"` : "without a label";
      this.note(
        `the job was given no key, but the drive still has one ${label} and encrypts with it; the restore will need that key`,
      );
    }
    await this.#record({ encrypted: key !== undefined, keyLabel: key?.label });
  }

  #requireKey({ encrypting, keyInstance }: EncryptionStatus, consequence: string): void {
    const { key } = this.job;
    if (key && !(encrypting && keyInstance === key.keyInstance))
      throw this.job.refusal(`the drive has stopped encrypting with the job's key, so ${consequence}`, "MISCOMPARE");
  }

  async #requireSameKey(consequence = "its last records may be in the clear or under another key"): Promise<void> {
    if (this.job.key) this.#requireKey(await readEncryption(this.job.op.unstoppable), consequence);
  }

  /** The first record may come hours after the load, and one cartridge's block 0 is just like another's. */
  async #requireSameCartridge({ name, serial }: Cartridge): Promise<void> {
    const found = serial && (await this.job.identify()).serial;
    if (found && found !== serial)
      throw this.job.refusal(
        `${name} has been replaced by the cartridge with the serial number ${found}`,
        "POSITION_LOST",
      );
    await this.#requireSameKey(`nothing was written to ${name}`);
  }

  async write(record: Uint8Array): Promise<void> {
    if (record.length === 0) return;
    throwIfAborted(this.job.op.signal, this.job.tape.address);
    if (this.#part?.file.earlyWarning) await this.#close(this.#part, this.options.verify);
    const part = this.#part ?? (await this.begin());
    const { file, cartridge } = part;
    if (paddingAfter(file.bytesWritten, file.sizes) > 0)
      throw this.job.refusal(`${cartridge.name} has larger blocks than the cartridge before it`, "UNSUPPORTED");
    const padding = paddingAfter(record.length, file.sizes);
    const data = padding === 0 ? record : Buffer.concat([record], record.length + padding);
    if (file.bytesWritten === 0) {
      await this.#requireSameCartridge(cartridge);
      this.#firstRecords.add(digestOf(data.subarray(0, file.sizes.fixed || data.length)));
    }
    // The record is hashed while the drive takes it.
    const written = file.write(data, padding, true).finally(() => (this.hasWritten ||= file.hasSentData));
    const hash = part.hash.copy().update(record);
    const taken = await written;
    part.hash = taken === record.length ? hash : part.hash.update(record.subarray(0, taken));
    this.onProgress({ done: this.bytesWritten, unit: "bytes", cartridge: cartridge.name });
    if (file.bytesWritten % ENCRYPTION_CHECK_BYTES < record.length) await this.#requireSameKey();
    if (taken < record.length) await this.write(record.subarray(taken));
  }

  /** The manifest lists a part only once its filemark is on the tape. */
  async #close({ cartridge, file, hash }: OpenPart, verifies: boolean | undefined): Promise<void> {
    const { op } = this.job;
    const { drive } = this.job.tape;
    const { barcode, serial, name } = cartridge;
    this.#part = undefined;
    const end = await file.close();
    await this.#requireSameKey();
    const { parts, bytes: offset } = this.manifest;
    const length = file.bytesWritten;
    const padding = paddingAfter(length, file.sizes);
    const part = {
      barcode,
      serial,
      partition: end.partition,
      file: (await countFiles(op.unstoppable, drive, end)) - 1,
      blockSize: file.sizes.fixed || this.blockSize,
      offset,
      length,
      ...(padding > 0 && { padding }),
      sha256: hash.digest("hex"),
      verified: false,
    };
    await this.#record({ parts: [...parts, part], bytes: offset + length });
    if (!verifies) return;
    const onProgress = ({ done }: Progress) => op.onProgress?.({ done, total: length, unit: "bytes", cartridge: name });
    try {
      await drain(readPart(op.with({ onProgress }), drive, part, name, 16 * this.blockSize));
    } catch (error) {
      // Left before the part's end, the tape would lose the part to the next program that writes.
      if (!drive.isPositionLost) await drive.spaceToEndOfData(op.unstoppable).catch(() => undefined);
      if (hasCode(error, "ABORTED")) throw error;
      this.failedPart = `file ${part.file} of ${name}`;
      await this.#record({ parts, bytes: offset });
      throw error;
    }
    await this.#record({ parts: [...parts, { ...part, verified: true }] });
  }

  async finish(): Promise<void> {
    const { op, tape } = this.job;
    // Ctrl-C also ends the program that feeds a pipe, and the pipe's end may be seen first.
    if (this.bytesWritten === 0) throwIfAborted(op.signal, tape.address);
    if (this.#part) await this.#close(this.#part, this.options.verify);
    throwIfAborted(op.signal, tape.address);
    if (this.manifest.bytes === 0) this.note("the source was empty, and so is the file that was written");
    await this.#record({ complete: true });
  }

  async abandon(cause: unknown): Promise<unknown> {
    const part = this.#part;
    if (part?.file.canClose)
      return this.#close(part, false).then(
        () => cause,
        (failure: unknown) => failure,
      );
    this.#part = undefined;
    // The job's error says how much is in closed files, so `close` need not report the rest as lost again.
    this.job.op.state.dataLossReported(this.job.op.runner);
    return cause;
  }
}
