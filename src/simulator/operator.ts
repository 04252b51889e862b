import { invalidArgument, requireInteger, ScsiError, shown } from "../base/errors.js";
import { requireKnownOptions } from "../base/option-rules.js";
import type { Transport } from "../transport/transport.js";
import type { MediumDescription } from "./description.js";
import type { Fault } from "./faults.js";
import type { Target } from "./target.js";
import { connect } from "./transport.js";
import { BlockUnit } from "./units/block-unit.js";
import type { ChangerUnit } from "./units/changer-unit.js";
import { Condition } from "./units/conditions.js";
import type { Cartridge, DriveUnit } from "./units/drive-unit.js";
import { healthOf } from "./units/log-pages.js";
import { checkMedium } from "./validate.js";

/** What the device's log pages report. */
export interface SimulatedHealth {
  temperature?: number;
  failurePredicted?: boolean;
  /** TapeAlert flags to raise, from 1 to 64. */
  alerts?: number[];
  powerOnHours?: number;
  /** A disk's self-tests fail, though every block can be read. */
  selfTestFails?: boolean;
}

function identified(medium: MediumDescription): Cartridge {
  checkMedium(medium);
  return { ...medium, id: medium.id ?? medium.barcode ?? crypto.randomUUID() };
}

/** What a person standing at a simulated device, or plain bad luck, can do to it. */
export class SimulatedDevice {
  /** @internal */
  constructor(
    /** @internal */ readonly target: Target,
    private readonly address: string,
  ) {}

  get name(): string {
    return this.target.unit.name;
  }

  /** @internal */
  connect(exclusive?: boolean): Transport {
    return connect(this.target, this.address, exclusive);
  }

  /** A connection to hand to `open`. */
  transport(): Transport {
    return this.connect();
  }

  /** Returns a function that withdraws the fault. */
  inject(fault: Fault): () => void {
    return this.target.faults.add(fault);
  }

  /** Drops locks and unsaved settings, rewinds a tape, ruins a format under way, and raises a unit attention. */
  reset(): void {
    this.act(() => this.target.unit.reset());
  }

  /** Open connections fail from now on, even after `plugIn`. */
  unplug(): void {
    this.act(() => this.target.unit.unplug());
  }

  plugIn(): void {
    this.act(() => (this.target.unit.common.unplugged = false));
    this.reset();
  }

  /** Changes the revision that INQUIRY gives, and raises the unit attention "microcode has been changed". */
  updateFirmware(revision: string): void {
    if (typeof revision !== "string" || !/^[ -~]{1,4}$/.test(revision))
      this.refuse(`a revision has 1 to 4 printable ASCII characters, not ${shown(revision)}`);
    this.act(() => {
      this.target.unit.common.revision = revision;
      this.target.unit.raiseAttention(Condition.microcodeChanged);
    });
  }

  /** A failed device answers with HARDWARE ERROR. */
  setFailed(failed: boolean): void {
    this.act(() => (this.target.unit.common.failed = failed));
  }

  setHealth(changes: SimulatedHealth): void {
    requireKnownOptions(changes, {
      temperature: "number",
      failurePredicted: "boolean",
      alerts: "object",
      powerOnHours: "number",
      selfTestFails: "boolean",
    });
    const { temperature, failurePredicted, alerts = [], powerOnHours, selfTestFails } = changes;
    if (powerOnHours !== undefined) requireInteger("powerOnHours", powerOnHours, 0, 2 ** 24);
    if (temperature !== undefined) requireInteger("temperature", temperature, 0, 254);
    for (const flag of alerts) requireInteger("a TapeAlert flag", flag, 1, 64);
    this.act(() => {
      const health = healthOf(this.target.unit);
      health.temperature = temperature ?? health.temperature;
      health.failurePredicted = failurePredicted ?? health.failurePredicted;
      health.powerOnHours = powerOnHours ?? health.powerOnHours;
      health.selfTestFails = selfTestFails ?? health.selfTestFails;
      health.alerts.push(...alerts);
    });
  }

  /** @internal */
  protected act<T>(work: () => T): T {
    return this.target.unit.store.transact(work);
  }

  /** @internal */
  protected refuse(why: string): never {
    throw new ScsiError("INVALID_ARGUMENT", why, { device: this.address });
  }
}

export class SimulatedDrive extends SimulatedDevice {
  get #unit(): DriveUnit {
    return this.target.unit as DriveUnit;
  }

  /** A blank medium, one with an `image`, or one that `remove` returned, with its data. */
  insert(medium: MediumDescription = {}): void {
    const cartridge = identified(medium);
    this.#unit.checkImage(cartridge);
    this.act(() =>
      this.#unit.loadState.cartridge ? this.refuse("the drive already holds a medium") : this.#unit.insert(cartridge),
    );
  }

  /** Presses the eject button and takes the medium. A locked drive keeps it. */
  remove(): MediumDescription {
    return this.act(() => {
      if (!this.#unit.identity.removable) this.refuse("the medium is not removable");
      if (this.#unit.locked && this.#unit.loaded) this.refuse("the drive is locked");
      return this.#unit.take() ?? this.refuse("the drive is empty");
    });
  }

  setWriteProtected(on: boolean): void {
    this.act(() =>
      this.#unit.loadState.cartridge ? this.#unit.setWriteProtected(on) : this.refuse("the drive is empty"),
    );
  }

  /** Adds a block to the grown list. An unreadable one gives medium errors first, and is listed once it is rewritten. */
  growDefect(lba: number, options: { unreadable?: boolean | undefined } = {}): void {
    const { unreadable = false } = requireKnownOptions(options, { unreadable: "boolean" });
    this.act(() => {
      const unit = this.#unit;
      const medium =
        (unit instanceof BlockUnit ? unit.medium : undefined) ??
        this.refuse("only a disk or an optical medium has defects");
      requireInteger("lba", lba, 0, medium.state.blocks - 1);
      (unreadable ? medium.state.unreadable : medium.defects.grown).push(lba);
    });
  }
}

export class SimulatedChanger extends SimulatedDevice {
  get #unit(): ChangerUnit {
    return this.target.unit as ChangerUnit;
  }

  /** Every motion fails until the jam is cleared. */
  setJammed(jammed: boolean): void {
    this.act(() => (this.#unit.mechanism.jammed = jammed));
  }

  openDoor(): void {
    this.act(() => (this.#unit.mechanism.doorOpen = true));
  }

  /** The changer then raises a unit attention and takes an inventory. */
  closeDoor(): void {
    this.act(() => {
      Object.assign(this.#unit.mechanism, { doorOpen: false, inventoryStale: this.#unit.has("needsInventory") });
      this.#unit.raiseAttention(Condition.mediumChanged);
      this.#unit.staysBusy("inventory", Condition.becomingReady);
    });
  }

  /** Slots count from 1 and need the door open or the magazine out. Mail slots follow them and need neither. */
  insert(slot: number, medium: MediumDescription = {}): void {
    const cartridge = identified(medium);
    this.#unit.checkImage(cartridge);
    this.act(() => {
      const address = this.#reach(slot);
      if (this.#unit.contentAt(address).cartridge) this.refuse(`slot ${slot} is full`);
      this.#unit.put(address, { cartridge, imported: this.#touched(address) });
    });
  }

  remove(slot: number): MediumDescription {
    return this.act(() => {
      const address = this.#reach(slot);
      const cartridge = this.#unit.take(address) ?? this.refuse(`slot ${slot} is empty`);
      this.#touched(address);
      return cartridge;
    });
  }

  removeMagazine(): void {
    this.act(() => {
      if (this.#unit.description.type !== "autoloader") throw invalidArgument("only an autoloader has a magazine");
      if (this.#unit.locked) this.refuse("the magazine is locked in");
      this.#unit.mechanism.magazineOut = true;
    });
  }

  insertMagazine(): void {
    this.act(() => {
      if (!this.#unit.mechanism.magazineOut) this.refuse("no magazine is out");
      this.#unit.mechanism.magazineOut = false;
      this.#unit.raiseAttention(Condition.magazineInserted);
    });
  }

  #reach(slot: number): number {
    const { ranges, mechanism, locked } = this.#unit;
    requireInteger("slot", slot, 1, ranges.slot.count + ranges.mailSlot.count);
    const isMailSlot = slot > ranges.slot.count;
    if (isMailSlot && locked && !mechanism.mailSlotOpen) this.refuse("the mail slot is locked");
    if (!isMailSlot && !mechanism.doorOpen && !mechanism.magazineOut)
      this.refuse(`slot ${slot} is out of reach; open the door first`);
    return this.#unit.addressOfSlot(slot);
  }

  /** True for a mail slot, whose use the changer notices. */
  #touched(address: number): boolean {
    const isMailSlot = this.#unit.typeAt(address) === "mailSlot";
    if (isMailSlot) this.#unit.raiseAttention(Condition.mailSlotAccessed);
    return isMailSlot;
  }
}
