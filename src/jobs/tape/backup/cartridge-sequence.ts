import type { ScsiError } from "../../../base/errors.js";
import { readEncryption, type EncryptionStatus } from "../../../devices/tape/encryption.js";
import { TapeFileWriter } from "../../../devices/tape/file-writer.js";
import { requireRecordFits } from "../../../devices/tape/sizes.js";
import type { TapePosition } from "../../../scsi/ssc/position.js";
import type { JobDrive } from "../job-drive.js";
import { askForCartridge, needsOperator } from "../operator.js";
import type { BackupOptions } from "../options.js";
import { isSameCartridge, nameOf, type Cartridge, type CartridgeId } from "../parts/cartridge.js";
import type { Manifest, ManifestPart } from "../parts/manifest.js";
import { hasReason } from "../reasons.js";
import { checkEarlierPart } from "./resume-position.js";
import { goToStart, type Situation } from "./start-position.js";

/** A cartridge with room, at the place where a part may be written. */
export interface Prepared {
  readonly cartridge: Cartridge;
  readonly file: TapeFileWriter;
  readonly encryption: EncryptionStatus;
}

type Permission = Pick<Situation, "startsInPlace" | "protectedBecause">;

/** `overwrite` is consent for the cartridges that the caller has chosen. These say why one is not among them. */
const PROTECTED = {
  movedByChanger:
    "was put into the mail slot by the changer, not by a person; give its bar code to have it overwritten",
  awayFromBeginning: "was not at its beginning when the job was resumed; rewind it first to have it overwritten",
  positionUnknown: "the drive does not tell whether it was at its beginning; erase it first to have it overwritten",
  abandoned: "was abandoned by an earlier run (erase it, or ask to append, to have it used)",
};

/** A new job would keep the files before the tape's position, so a resumed one does not destroy them either. */
function whyProtectedAt(position: TapePosition | undefined): string | undefined {
  if (position?.atBeginning) return undefined;
  return position?.block === undefined ? PROTECTED.positionUnknown : PROTECTED.awayFromBeginning;
}

/** Chooses a backup's cartridges: the listed ones or the one in the drive, and then those that the operator supplies. */
export class CartridgeSequence {
  readonly #listed: string[];
  /** Those that this run has written to, or passed over. */
  readonly #taken: Cartridge[] = [];
  #triesLoaded: boolean;
  /** Why the last cartridge could not be used, if it was passed over. */
  #passedOver?: string;

  /** `earlier` is the manifest that the job resumes. */
  constructor(
    private readonly job: JobDrive,
    private readonly options: BackupOptions,
    private readonly blockSize: number,
    private readonly earlier: Manifest | undefined,
  ) {
    this.#listed = options.cartridges?.filter((barcode) => !this.#isFull({ barcode })) ?? [];
    this.#triesLoaded = options.cartridges === undefined;
  }

  #isFull(cartridge: CartridgeId): boolean {
    return this.earlier?.parts.some((part) => part.full && isSameCartridge(part, cartridge)) ?? false;
  }

  #isAbandoned(cartridge: CartridgeId): boolean {
    const { abandoned = [], openPart } = this.earlier ?? {};
    return [...abandoned, ...(openPart?.hasRecords ? [openPart] : [])].some((each) => isSameCartridge(each, cartridge));
  }

  /** A cartridge that an earlier run has used may have been taken away. */
  #mayBeAbsent(barcode: string): boolean {
    return this.#isAbandoned({ barcode }) || (this.earlier?.parts.some((part) => part.barcode === barcode) ?? false);
  }

  /** The cartridges that have to be in the changer. */
  get required(): string[] {
    return this.#listed.filter((barcode) => !this.#mayBeAbsent(barcode));
  }

  /** `parts` are all that the job has so far. */
  async next(parts: readonly ManifestPart[]): Promise<Prepared> {
    const { job } = this;
    const prepared = this.#triesLoaded ? await this.#withoutList(parts) : await this.#fromList(parts);
    if (prepared) return prepared;
    const name = this.#taken.at(-1)?.name ?? nameOf(parts.at(-1) ?? {});
    const why = `${this.#passedOver ?? `${name} is full`}, and there is no further cartridge`;
    return this.#ask(parts, job.refusal(why, "outOfCartridges", "END_OF_MEDIUM"));
  }

  async #fromList(parts: readonly ManifestPart[]): Promise<Prepared | undefined> {
    const { changer } = this.job;
    for (let barcode; (barcode = this.#listed.shift());) {
      if (this.#mayBeAbsent(barcode) && !changer?.has(barcode)) continue;
      await changer?.load(barcode);
      const prepared = await this.#prepare(parts).catch(ignorePassedOver);
      if (prepared) return prepared;
    }
    return undefined;
  }

  /** The cartridge that the job was using, if a changer has it. Otherwise the one that was in the drive, which a check may have replaced. */
  #barcodeToResumeWith(): string | undefined {
    const { earlier, job } = this;
    const { barcode } = earlier?.openPart ?? earlier?.parts.at(-1) ?? {};
    if (barcode && job.changer?.has(barcode) && !this.#isFull({ barcode })) return barcode;
    const first = job.mounted && job.changer?.firstBarcode;
    return first && !this.#isFull({ barcode: first }) ? first : undefined;
  }

  async #withoutList(parts: readonly ManifestPart[]): Promise<Prepared | undefined> {
    const { job, options, earlier } = this;
    this.#triesLoaded = false;
    const barcode = this.#barcodeToResumeWith();
    const wasInDrive = barcode === undefined || barcode === job.changer?.firstBarcode;
    const permission = {
      startsInPlace: !earlier && (options.startInPlace ?? !options.nextCartridge),
      protectedBecause: earlier && wasInDrive ? whyProtectedAt(job.found?.position) : undefined,
    };
    try {
      await (barcode === undefined ? job.changer?.putBack(job.op) : job.changer?.load(barcode));
      return await this.#prepare(parts, permission).catch(ignorePassedOver);
    } catch (failure) {
      if (!needsOperator(failure)) throw failure;
      if (hasReason(failure, "cartridgeMissing"))
        return this.#ask(
          parts,
          job.changer ? failure.with({}, "load a cartridge, or list some (--cartridges)") : failure,
        );
      if (!earlier) throw failure;
      return this.#ask(parts, failure, failure.message);
    }
  }

  #ask(parts: readonly ManifestPart[], failure: ScsiError, problem?: string): Promise<Prepared> {
    return askForCartridge(this.job, {
      request: { part: parts.length, ...(problem && { problem }) },
      failure,
      overwrites: this.options.overwrite,
      accept: (supplier) =>
        this.#prepare(parts, { protectedBecause: supplier === "changer" ? PROTECTED.movedByChanger : undefined }),
    });
  }

  async #prepare(parts: readonly ManifestPart[], permission: Permission = {}): Promise<Prepared> {
    const { job, options, blockSize, earlier } = this;
    const cartridge = await job.mount(parts.length + 1);
    if (this.#taken.some((taken) => isSameCartridge(taken, cartridge)))
      throw job.refusal(`${cartridge.name} already holds a part of this job, or is full`, "wrongCartridge");
    if (earlier && this.#isFull(cartridge)) {
      await checkEarlierPart(job, cartridge, earlier.parts);
      throw this.#passOver(cartridge, "is full");
    }
    const isAbandoned = this.#isAbandoned(cartridge);
    await goToStart(job, options, {
      ...permission,
      ...(isAbandoned && { protectedBecause: PROTECTED.abandoned }),
      isAbandoned,
      cartridge,
      earlier,
      parts: parts.slice(earlier?.parts.length),
    }).catch((error: unknown) => {
      if (!(isAbandoned && hasReason(error, "cartridgeHoldsData"))) throw error;
      throw this.#passOver(cartridge, PROTECTED.abandoned);
    });
    const encryption = await readEncryption(job.op);
    const { drive } = job.tape;
    const file = await TapeFileWriter.open(await drive.fromPosition(job.op, "write"), drive, blockSize);
    if (file.sizes.fixed > 0) requireRecordFits(job.op, blockSize, file.sizes.bytes);
    if (file.start.pastEarlyWarning) throw this.#passOver(cartridge, "is full");
    this.#taken.push(cartridge);
    this.#passedOver = undefined;
    return { cartridge, file, encryption };
  }

  #passOver(cartridge: Cartridge, why: string): ScsiError {
    this.#taken.push(cartridge);
    this.#passedOver = `${cartridge.name} ${why}`;
    this.job.note(`${this.#passedOver}, and was passed over`);
    return this.job.refusal(this.#passedOver, "outOfCartridges", "END_OF_MEDIUM");
  }
}

/** For `catch`: a cartridge that was passed over is no failure, since another may follow. */
function ignorePassedOver(error: unknown): undefined {
  if (!hasReason(error, "outOfCartridges")) throw error;
}
