import { fromHexText } from "../../base/bytes.js";
import { capacity10Data, capacity16Data, NEEDS_LONG_CAPACITY } from "../../scsi/sbc/capacity.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { formatHeader, PROTECTION_FIELDS } from "../../scsi/sbc/pages.js";
import { DeviceType, inquiryData } from "../../scsi/spc/inquiry.js";
import { controlPage } from "../../scsi/spc/mode.js";
import type { SenseFields } from "../../scsi/spc/sense-fields.js";
import type { BlockDeviceDescription } from "../description.js";
import { BlockMedium } from "./block-medium.js";
import { Condition, fail, failField } from "./conditions.js";
import { DriveUnit, imagesOf, type Cartridge } from "./drive-unit.js";
import { identityOf } from "./identification.js";
import { ModePages } from "./mode-pages.js";
import type { UnitEnvironment } from "./unit.js";

export const BLOCK_MODELS = {
  disk: { type: DeviceType.Disk, product: "SIM DISK", blocks: 2 ** 21, blockSize: 512 },
  cdrom: { type: DeviceType.CdRom, product: "SIM CD-ROM", blocks: 333_000, blockSize: 2048 },
  worm: { type: DeviceType.Worm, product: "SIM WORM", blocks: 637_041, blockSize: 1024 },
  mo: { type: DeviceType.MagnetoOptical, product: "SIM MO", blocks: 1_041_500, blockSize: 512 },
};

const MAX_INTERLEAVE = 16;

/** INQUIRY's PROTECT. SATA and USB disks have no protection information, and a clone says what its original did. */
function supportsProtection({ type, bus, inquiry, protectionType }: BlockDeviceDescription): boolean {
  if (protectionType) return true;
  if (inquiry) return inquiryData.decodePresent(fromHexText(inquiry)).protect === true;
  return type === "disk" && bus !== "sata" && bus !== "usb";
}

/** A disk, CD-ROM, WORM or magneto-optical drive. */
export class BlockUnit extends DriveUnit {
  readonly identity;
  readonly modes = new ModePages(this);

  constructor(
    name: string,
    override readonly description: BlockDeviceDescription,
    environment: UnitEnvironment,
  ) {
    super(name, description, environment);
    const { type, product } = BLOCK_MODELS[description.type];
    const identity = identityOf(
      { ...(description.bus === "sata" && { vendor: "ATA" }), ...description },
      type,
      product,
      description.type !== "disk" || description.removable === true,
    );
    this.identity = { ...identity, ...(supportsProtection(description) && { protect: true }) };
    this.on(sbc.startStopUnit, (fields) => this.#startStop(fields));
    this.on(sbc.readCapacity10, () => {
      const { blocks, blockSize } = this.readyMedium().state;
      return capacity10Data.encode({ lastLba: Math.min(blocks - 1, NEEDS_LONG_CAPACITY), blockSize });
    });
    this.on(sbc.readCapacity16, () => {
      const { blocks, blockSize, protectionType = description.protectionType ?? 0 } = this.readyMedium().state;
      return capacity16Data.encode({
        lastLba: blocks - 1,
        blockSize,
        isProtected: protectionType > 0,
        protectionCode: Math.max(0, protectionType - 1),
        physicalExponent: Math.min(
          15,
          Math.max(0, Math.round(Math.log2((description.physicalBlockSize ?? 0) / blockSize))),
        ),
        thinlyProvisioned: this.thin,
        unmappedReadsZero: this.thin,
      });
    });

    if (description.type === "disk" || description.type === "mo")
      this.on(sbc.formatUnit, (fields, { dataOut }) => this.#format(fields, dataOut));
  }

  /** Only what is written takes room, so a disk is truly a thin one. */
  get thin(): boolean {
    return this.description.type === "disk";
  }

  /** `nextBlockSize` is what MODE SELECT chose for the next format. */
  get drive(): { stopped: boolean; nextBlockSize?: number } {
    return this.store.document(`drive/${this.name}`, () => ({ stopped: this.has("spinsDown") }));
  }

  firstCartridge(): Cartridge | undefined {
    const { empty, blocks, blockSize, writeProtected, formatted, defects, unreadable, faults, image, tracks } =
      this.description;
    return empty
      ? undefined
      : { id: this.name, blocks, blockSize, writeProtected, formatted, defects, unreadable, faults, image, tracks };
  }

  #mediumOf(cartridge: Cartridge | undefined): BlockMedium | undefined {
    return cartridge && new BlockMedium(this.environment, cartridge, BLOCK_MODELS[this.description.type]);
  }

  checkImage(cartridge: Cartridge): void {
    const [image] = imagesOf(cartridge);
    if (image === undefined) return;
    const { images } = this.environment;
    const file = images.at(image);
    // Unpacking may take long, so it is done before the state is locked.
    const { size } = file;
    const state = this.store.transact(() => this.#mediumOf(cartridge)?.state);
    images.requireOrigin(image, cartridge.id, state?.image);
    const { blockSize = BLOCK_MODELS[this.description.type].blockSize } = cartridge;
    if (size % blockSize > 0)
      file.note = `the ${size % blockSize} bytes after the last whole block of ${blockSize} are left out; if the blocks have another size, set "blockSize" in a rig file`;
  }

  get medium(): BlockMedium | undefined {
    return this.#mediumOf(this.loaded);
  }

  setWriteProtected(on: boolean): void {
    const medium = this.#mediumOf(this.loadState.cartridge);
    if (medium) medium.state.writeProtected = on;
  }

  get #control(): ReturnType<typeof controlPage.decodePresent> {
    const page = this.modes.selected(controlPage.code);
    return page ? controlPage.decode(page) : {};
  }

  get writeProtected(): boolean {
    return this.medium?.state.writeProtected === true || this.#control.softwareWriteProtect === true;
  }

  override get senseFormat(): "fixed" | "descriptor" {
    return this.#control.descriptorSense ? "descriptor" : super.senseFormat;
  }

  protected notReadyReason(): SenseFields | undefined {
    if (!this.loaded) return Condition.noMedium;
    if (this.drive.stopped) return Condition.needsStart;
    return this.medium?.state.formatted ? undefined : Condition.unformatted;
  }

  readyMedium(): BlockMedium {
    this.requireReady();
    return this.medium ?? fail(Condition.noMedium);
  }

  override reset(): void {
    // An interrupted format leaves the medium unusable until it is formatted again.
    const { medium } = this;
    const { busy } = this.common;
    const sanitizes = busy?.condition.ascq === Condition.sanitizing.ascq;
    if (medium && this.workInProgress() && !sanitizes) medium.state.formatted = false;
    super.reset();
    if (sanitizes) this.common.busy = busy;
    this.modes.reset();
  }

  #startStop({ powerCondition, loadEject, start }: ReturnType<typeof sbc.startStopUnit.decode>): void {
    if (powerCondition !== 0) return;
    const busy = this.workInProgress();
    if (busy) fail(busy);
    if (loadEject) {
      if (!this.identity.removable) failField(4);
      if (this.locked && (!start || this.loadState.ejected)) fail(Condition.removalPrevented);
      this.loadState.ejected = !start && this.loadState.cartridge !== undefined;
    }
    this.drive.stopped = !start && !loadEject && (this.has("needsStartAfterStop") || this.has("spinsDown"));
  }

  #format(
    { protectionInfo, hasParameters, interleave }: ReturnType<typeof sbc.formatUnit.decode>,
    dataOut: Uint8Array,
  ): void {
    const reason = this.workInProgress() ?? this.notReadyReason();
    if (reason && reason !== Condition.unformatted) fail(reason);
    if (this.writeProtected) fail(Condition.writeProtected);
    if (interleave > MAX_INTERLEAVE) failField(3);
    if (hasParameters && dataOut.length < formatHeader.length) fail(Condition.listLength);
    if (protectionInfo === 0b01 || (protectionInfo !== 0 && !this.identity.protect)) failField(1);
    const { immediate = false, protectionUsage = 0 } = hasParameters ? formatHeader.decode(dataOut) : {};
    const protectionType = PROTECTION_FIELDS.findIndex(
      (fields) => fields.protectionInfo === protectionInfo && fields.protectionUsage === protectionUsage,
    );
    if (protectionType < 0) fail(Condition.invalidParameter);
    if (immediate) this.staysBusy("format", Condition.formatting);
    else this.waitForMotion("format");
    const { medium } = this;
    medium?.format(this.drive.nextBlockSize ?? medium.state.blockSize, interleave || 1);
    if (medium) medium.state.protectionType = protectionType;
    this.drive.nextBlockSize = undefined;
  }
}
