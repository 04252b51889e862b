import * as smc from "../../scsi/smc/commands.js";
import { ELEMENT_TYPES, type ElementType } from "../../scsi/smc/elements.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import type { SenseFields } from "../../scsi/spc/sense-fields.js";
import type { ChangerDescription } from "../description.js";
import { mediumIn } from "../images/recognize.js";
import { Condition, fail, failField } from "./conditions.js";
import { imagesOf, type Cartridge, type DriveUnit } from "./drive-unit.js";
import { identityOf } from "./identification.js";
import { Unit, type UnitEnvironment } from "./unit.js";

export type ElementRanges = Record<ElementType, { first: number; count: number }>;

interface Content {
  /** Absent for a drive, which holds its own. */
  cartridge?: Cartridge;
  source?: number;
  imported?: boolean;
}

interface Mechanism {
  doorOpen: boolean;
  mailSlotOpen: boolean;
  jammed: boolean;
  magazineOut: boolean;
  inventoryStale: boolean;
}

export function elementRanges({
  type,
  slots = 8,
  mailSlots = 0,
  drives = 1,
  addresses,
}: ChangerDescription): ElementRanges {
  return {
    transport: { first: addresses?.transport ?? 1, count: 1 },
    slot: { first: addresses?.slot ?? 4096, count: slots },
    mailSlot: { first: addresses?.mailSlot ?? 16, count: type === "autoloader" ? 0 : mailSlots },
    drive: { first: addresses?.drive ?? 256, count: typeof drives === "number" ? drives : drives.length },
  };
}

/** A library or an autoloader. */
export class ChangerUnit extends Unit {
  readonly identity;
  readonly ranges: ElementRanges;
  /** What each element holds until something changes it. */
  readonly #initial = new Map<number, Content>();

  constructor(
    name: string,
    override readonly description: ChangerDescription,
    environment: UnitEnvironment,
    readonly drives: DriveUnit[],
  ) {
    super(name, description, environment);
    this.identity = identityOf(description, DeviceType.Changer, `SIM ${description.type.toUpperCase()}`, true);
    this.ranges = elementRanges(description);
    if (this.has("noTransport")) this.ranges.transport = { first: 0, count: 0 };
    this.#placeCartridges();

    this.on(smc.initializeElementStatus, () => this.#inventory());
    this.on(smc.moveMedium, (fields) => this.#move(fields));
    this.on(smc.positionToElement, (fields) => this.#position(fields));
    if (!this.has("noExchange")) this.on(smc.exchangeMedium, (fields) => this.#exchange(fields));
    if (this.ranges.mailSlot.count > 0) this.on(smc.openCloseMailSlot, (fields) => this.#openOrClose(fields));
  }

  /** Where there are drives of both kinds, an image is for the kind that its name or its contents show. */
  checkImage(cartridge: Cartridge): void {
    const [image] = imagesOf(cartridge);
    if (image === undefined) return;
    const isTape = mediumIn(this.environment.images.at(image).path) === "tape";
    const suits = ({ identity }: DriveUnit) => (identity.type === DeviceType.Tape) === isTape;
    (this.drives.find(suits) ?? this.drives[0])?.checkImage(cartridge);
  }

  #placeCartridges(): void {
    const cartridges = this.description.cartridges ?? [];
    const named = new Set(cartridges.map(({ slot }) => slot));
    let free = 0;
    const nextFree = () => {
      do free++;
      while (named.has(free));
      return free;
    };
    for (const { drive, slot = drive === undefined ? nextFree() : 0, from, imported, ...medium } of cartridges) {
      const cartridge = { ...medium, id: medium.id ?? medium.barcode ?? `${this.name}/${slot || `drive${drive}`}` };
      const source = from === undefined ? undefined : this.addressOfSlot(from);
      const unit = this.drives[drive ?? -1];
      this.checkImage(cartridge);
      if (unit) unit.startsWith = cartridge;
      this.#initial.set(unit ? this.ranges.drive.first + (drive ?? 0) : this.addressOfSlot(slot), {
        cartridge,
        source,
        imported,
      });
    }
  }

  /** Slots count from 1, and mail slots follow them. */
  addressOfSlot(number: number): number {
    const { slot, mailSlot } = this.ranges;
    return number <= slot.count ? slot.first + number - 1 : mailSlot.first + number - 1 - slot.count;
  }

  get mechanism(): Mechanism {
    return this.store.document(`mechanism/${this.name}`, () => ({
      doorOpen: false,
      mailSlotOpen: false,
      jammed: false,
      magazineOut: false,
      inventoryStale: this.has("needsInventory"),
    }));
  }

  /** Only elements that differ from the description are stored, so a large library costs little. */
  get #changed(): Record<number, Content> {
    return this.store.document(`elements/${this.name}`, () => ({}));
  }

  typeAt(address: number): ElementType | undefined {
    return ELEMENT_TYPES.find(
      (type) => address >= this.ranges[type].first && address < this.ranges[type].first + this.ranges[type].count,
    );
  }

  driveAt(address: number): DriveUnit | undefined {
    return this.drives[address - this.ranges.drive.first];
  }

  contentAt(address: number): Content {
    const content = this.#changed[address] ?? this.#initial.get(address) ?? {};
    const drive = this.driveAt(address);
    return drive ? { ...content, cartridge: drive.loadState.cartridge } : content;
  }

  take(address: number): Cartridge | undefined {
    const { cartridge } = this.contentAt(address);
    this.driveAt(address)?.take();
    this.#changed[address] = {};
    return cartridge;
  }

  put(address: number, content: Content & { cartridge: Cartridge }): void {
    const drive = this.driveAt(address);
    drive?.insert(content.cartridge, true);
    this.#changed[address] = drive ? { source: content.source } : content;
  }

  protected notReadyReason(): SenseFields | undefined {
    const { doorOpen, magazineOut } = this.mechanism;
    return doorOpen ? Condition.doorOpen : magazineOut ? Condition.noMagazine : undefined;
  }

  override reset(): void {
    super.reset();
    this.mechanism.inventoryStale = this.has("needsInventory");
  }

  /** A changer with no magazine can still say so, element by element. */
  requireInventory(): void {
    const reason = this.workInProgress() ?? (this.mechanism.doorOpen ? Condition.doorOpen : undefined);
    if (reason) fail(reason);
  }

  #requireRobot(): void {
    this.requireReady();
    if (this.mechanism.jammed) fail(Condition.jammed);
  }

  #inventory(): void {
    this.#requireRobot();
    this.waitForMotion("inventory");
    this.mechanism.inventoryStale = false;
  }

  /** `addresses` are the CDB's, from byte 4 on. */
  #requireReachable(transport: number, addresses: number[]): void {
    if (transport !== 0 && this.typeAt(transport) !== "transport") failField(2, Condition.invalidElement);
    addresses.forEach((address, index) => {
      if ((this.typeAt(address) ?? "transport") === "transport") failField(4 + 2 * index, Condition.invalidElement);
    });
    this.#requireRobot();
    if (this.mechanism.mailSlotOpen && addresses.some((address) => this.typeAt(address) === "mailSlot"))
      fail(Condition.mailSlotOpen);
  }

  #requireRemovable(address: number): Cartridge {
    const cartridge = this.contentAt(address).cartridge ?? fail(Condition.sourceEmpty);
    const drive = this.driveAt(address);
    if (drive?.locked) fail(Condition.removalPreventedByDrive);
    if (drive?.loaded && this.has("needsEject")) fail(Condition.notEjected);
    const refusal = drive?.loaded && this.realism?.refusalToPull(drive);
    if (refusal) fail(refusal);
    return cartridge;
  }

  /** A source is always a storage element, so a cartridge that leaves a drive keeps the one it came with. */
  #pick(address: number): Content & { cartridge: Cartridge } {
    const source = this.driveAt(address) ? this.contentAt(address).source : address;
    return { cartridge: this.take(address) ?? fail(Condition.sourceEmpty), source };
  }

  #move({ transport, source, destination, invert }: ReturnType<typeof smc.moveMedium.decode>): void {
    if (invert) failField(10);
    this.#requireReachable(transport, [source, destination]);
    if (this.has("noSlotToSlot") && this.typeAt(source) === "slot" && this.typeAt(destination) === "slot")
      failField(6, Condition.invalidElement);
    this.#requireRemovable(source);
    if (source === destination) return;
    if (this.contentAt(destination).cartridge) fail(Condition.destinationFull);
    if (this.locked && this.typeAt(destination) === "mailSlot") fail(Condition.removalPrevented);
    this.waitForMotion("move");
    this.put(destination, this.#pick(source));
    if (this.driveAt(source)) this.realism?.driveEmptied();
  }

  #exchange({ transport, source, destination, secondDestination }: ReturnType<typeof smc.exchangeMedium.decode>): void {
    this.#requireReachable(transport, [source, destination, secondDestination]);
    if (source === destination) failField(6, Condition.invalidElement);
    this.#requireRemovable(source);
    this.#requireRemovable(destination);
    if (secondDestination !== source && this.contentAt(secondDestination).cartridge) fail(Condition.destinationFull);
    this.waitForMotion("move");
    const first = this.#pick(source);
    const second = this.#pick(destination);
    this.put(destination, first);
    this.put(secondDestination, second);
  }

  #position({ transport, destination }: ReturnType<typeof smc.positionToElement.decode>): void {
    this.#requireReachable(transport, [destination]);
    this.waitForMotion("move");
  }

  #openOrClose({ address, action }: ReturnType<typeof smc.openCloseMailSlot.decode>): void {
    if (this.typeAt(address) !== "mailSlot") failField(2, Condition.invalidElement);
    if (action > 1) failField(4);
    this.requireReady();
    if (action === 0 && this.locked) fail(Condition.removalPrevented);
    this.mechanism.mailSlotOpen = action === 0;
  }
}
