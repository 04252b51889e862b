import { DeviceType } from "../../scsi/spc/inquiry.js";
import type { SenseFields } from "../../scsi/spc/sense-fields.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { refusesFormatMedium } from "../../scsi/ssc/density.js";
import { configurationExtensionPage, partitionPage } from "../../scsi/ssc/pages.js";
import type { TapeDescription } from "../description.js";
import { Condition, fail, failField } from "./conditions.js";
import { DriveUnit, imagesOf, type Cartridge } from "./drive-unit.js";
import { identityOf } from "./identification.js";
import { healthOf } from "./log-pages.js";
import { ModePages } from "./mode-pages.js";
import { TapeMedium } from "./tape-medium.js";
import { chosenPartitions } from "./tape-partitions.js";

import type { UnitEnvironment } from "./unit.js";

const LTO_6_TO_8 = [0x5a, 0x5c, 0x5e];

const STANDARD_CLEANINGS = 50;
/** TapeAlert flags. */
const CLEANING_WANTED = [0x14, 0x15];
const EXPIRED_CLEANING_MEDIA = 0x16;

interface TapeDriveState {
  partition: number;
  object: number;
  /** 0 for variable blocks. */
  blockSize: number;
  unbuffered?: boolean;
  /** Chosen by MODE SELECT for the next write from the beginning. */
  density?: number;
}

/** The part of a drive's description that is about the cartridge it starts with. */
const CARTRIDGE_FIELDS = [
  "barcode",
  "capacityBytes",
  "earlyWarningBytes",
  "density",
  "writeProtected",
  "worm",
  "cleaning",
  "cleanings",
  "image",
  "images",
  "unreadableRecords",
] as const;

export class TapeUnit extends DriveUnit {
  readonly identity;
  readonly modes = new ModePages(this);
  readonly densities: number[];

  constructor(
    name: string,
    override readonly description: TapeDescription,
    environment: UnitEnvironment,
  ) {
    super(name, description, environment);
    this.identity = identityOf(description, DeviceType.Tape, "SIM TAPE", true);
    this.densities = description.densities ?? LTO_6_TO_8;

    this.on(ssc.loadUnload, ({ load }) => (load ? this.#load() : this.#unload()));
    this.on(ssc.erase, (fields) => this.#erase(fields));
    this.on(ssc.formatMedium, ({ format }) => this.#format(format));
    this.on(ssc.setCapacity, ({ proportion }) => this.#setCapacity(proportion));
  }

  get drive(): TapeDriveState {
    return this.store.document(`drive/${this.name}`, () => ({
      partition: 0,
      object: 0,
      blockSize: this.initialBlockSize,
    }));
  }

  get initialBlockSize(): number {
    return this.description.fixedBlockSize ?? (this.has("fixedBlocksOnly") ? 512 : 0);
  }

  get newestDensity(): number {
    return this.densities.at(-1) ?? 0;
  }

  canWrite(density: number): boolean {
    return this.densities.slice(-2).includes(density);
  }

  firstCartridge(): Cartridge | undefined {
    const { description } = this;
    if (description.empty) return undefined;
    const medium = Object.fromEntries(CARTRIDGE_FIELDS.map((field) => [field, description[field]]));
    return { id: description.barcode ?? this.name, ...medium };
  }

  #mediumOf(cartridge: Cartridge | undefined): TapeMedium | undefined {
    return cartridge && new TapeMedium(this.environment, cartridge, this.newestDensity, this.drive.partition);
  }

  checkImage(cartridge: Cartridge): void {
    const paths = imagesOf(cartridge);
    if (paths.length === 0) return;
    const { images } = this.environment;
    // Indexing may take long, so it is done before the state is locked.
    for (const file of paths.map((path) => images.at(path))) file.note = file.tapeIndex().note;
    const medium = new TapeMedium(this.environment, cartridge, this.newestDensity, 0);
    const { image, secondImage } = this.store.transact(() => medium.state);
    for (const [partition, path] of paths.entries())
      images.requireOrigin(path, cartridge.id, partition === 0 ? image : secondImage);
  }

  get medium(): TapeMedium | undefined {
    return this.#mediumOf(this.loaded);
  }

  setWriteProtected(on: boolean): void {
    const medium = this.#mediumOf(this.loadState.cartridge);
    if (medium) medium.state.writeProtected = on;
  }

  protected notReadyReason(): SenseFields | undefined {
    const { medium } = this;
    if (!medium) return Condition.noMedium;
    if (medium.cartridge.cleaning) return Condition.cleaningCartridge;
    return this.densities.includes(medium.state.density) ? undefined : Condition.incompatibleMedium;
  }

  readyMedium(): TapeMedium {
    this.requireReady();
    return this.medium ?? fail(Condition.noMedium);
  }

  /** Checks that the tape can be written here, without changing it. */
  writableMedium(): TapeMedium {
    const medium = this.readyMedium();
    const { object, density } = this.drive;
    if (medium.state.writeProtected) fail(Condition.writeProtected);
    if (medium.cartridge.worm && object < medium.partition.objects) fail(Condition.wormOverwrite);
    if (!this.canWrite((object === 0 ? density : undefined) ?? medium.state.density)) fail(Condition.unwritableFormat);
    return medium;
  }

  /** Ends the tape at the present position, as any write does. */
  cutHere(medium: TapeMedium): void {
    const { object, density } = this.drive;
    medium.truncate(object);
    medium.countChange();
    if (object === 0 && density !== undefined) medium.state.density = density;
  }

  /** A host may ask for a second warning, this many megabytes before early warning. */
  isPastProgrammedWarning(medium: TapeMedium): boolean {
    const page = this.modes.selected(configurationExtensionPage.code, configurationExtensionPage.subpage);
    const megabytes = page && configurationExtensionPage.decode(page).programmableEarlyWarningMegabytes;
    return megabytes ? medium.bytesToEarlyWarning < megabytes * 1e6 : false;
  }

  #toBeginning(): void {
    Object.assign(this.drive, { partition: 0, object: 0 });
  }

  #thread(): void {
    this.#toBeginning();
    this.drive.density = undefined;
    this.modes.forget(partitionPage.code);
    const { medium } = this;
    if (medium) medium.state.loads++;
    if (!medium?.cartridge.cleaning) return;
    const health = healthOf(this);
    const isUsedUp = medium.state.loads > (medium.cartridge.cleanings ?? STANDARD_CLEANINGS);
    health.alerts = isUsedUp
      ? [...health.alerts, EXPIRED_CLEANING_MEDIA]
      : health.alerts.filter((flag) => !CLEANING_WANTED.includes(flag));
  }

  protected override get isFirstLoad(): boolean {
    return this.medium?.state.loads === 0 && !this.loaded?.cleaning;
  }

  override insert(cartridge: Cartridge, byRobot?: boolean): void {
    super.insert(cartridge, byRobot);
    this.#thread();
    this.staysBusy("load", Condition.becomingReady);
  }

  override reset(): void {
    super.reset();
    this.modes.reset();
    this.#toBeginning();
    Object.assign(this.drive, { blockSize: this.initialBlockSize, density: undefined });
  }

  #load(): void {
    const busy = this.workInProgress();
    if (busy || !this.loadState.cartridge) fail(busy ?? Condition.noMedium);
    this.waitForMotion(this.loadState.ejected ? "load" : "position");
    if (!this.loadState.ejected) return this.#toBeginning();
    this.loadState.ejected = false;
    this.#thread();
  }

  #unload(): void {
    const busy = this.workInProgress();
    if (busy || !this.loaded) fail(busy ?? Condition.noMedium);
    if (this.locked) fail(Condition.removalPrevented);
    this.waitForMotion("position");
    this.#toBeginning();
    this.loadState.ejected = true;
  }

  #erase({ long, immediate }: ReturnType<typeof ssc.erase.decode>): void {
    const medium = this.writableMedium();
    if (long && immediate) this.staysBusy("longErase", Condition.erasing);
    else if (long) this.waitForMotion("longErase");
    if (long || !this.has("ignoresShortErase")) this.cutHere(medium);
  }

  /** Checks and waits, for a command that erases every partition. */
  beginFormat(): TapeMedium {
    const medium = this.readyMedium();
    if (medium.cartridge.worm) fail(Condition.cannotFormat);
    if (this.drive.partition !== 0 || this.drive.object !== 0) fail(Condition.notAtBeginning);
    this.writableMedium();
    this.waitForMotion("format");
    return medium;
  }

  #setCapacity(proportion: number): void {
    if (proportion === 0) failField(3);
    const medium = this.beginFormat();
    medium.state.shortenedTo = Math.ceil(medium.fullCapacity * (proportion / 0xffff));
    medium.repartition([medium.capacity]);
    this.modes.forget(partitionPage.code);
  }

  #format(format: number): void {
    const { density } = this.readyMedium().state;
    if (format > 2) failField(2);
    if (refusesFormatMedium(density)) fail(Condition.cannotFormat);
    const medium = this.beginFormat();
    medium.repartition(
      format === 0 ? [medium.capacity] : chosenPartitions(this.modes.selected(partitionPage.code), medium),
    );
    this.modes.forget(partitionPage.code);
  }
}
