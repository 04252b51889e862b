import type { JobReason, ScsiError } from "../../base/errors.js";
import type { Changer } from "../../devices/changer/changer.js";
import { isCleaningCartridge } from "../../devices/changer/cleaning.js";
import { describeElement, type ChangerElement, type Inventory } from "../../devices/changer/inventory.js";
import { isFree, type MovePlan } from "../../devices/changer/move-plan.js";
import { conditionOf } from "../../devices/changer/robot.js";
import type { Operation } from "../../devices/core/operation.js";
import { callOptions, stepOptions } from "../../devices/options.js";
import { readReadiness } from "../../devices/readiness.js";
import { optional } from "../../scsi/refusals.js";
import { failsAs } from "./reasons.js";

interface Events {
  /** The cartridge in the drive is about to leave it. */
  beforeUnload(op: Operation, barcode: string | undefined): Promise<void>;
  note(message: string): void;
}

/** Who chose a cartridge that has been supplied. The changer fills a mail slot for other programs too. */
export type Supplier = "operator" | "changer";

/** Brings a job's cartridges to its drive and back. It takes one inventory, and another only if that turns out to be stale. */
export class JobChanger {
  /** Of the cartridge that the job has asked for last. */
  barcode?: string;
  /** Of the cartridge that was in the drive when the job began. */
  firstBarcode?: string;
  #inventory?: Inventory;
  /** The slot that the loaded cartridge came from, if the job loaded it. */
  #sourceSlot?: number;
  /** What the mail slots and the drives held when the operator was last asked. */
  #beforeOperator: ChangerElement[] = [];

  constructor(
    private readonly changer: Changer,
    private readonly op: Operation,
    private readonly drive: number,
    private readonly events: Events,
  ) {}

  #refusal(why: string, reason: JobReason): ScsiError {
    return this.op.error("MOVE_IMPOSSIBLE", why).with({ reason });
  }

  async #takeInventory(op = this.op): Promise<Inventory> {
    return (this.#inventory = await this.changer.inventoryForJob(callOptions(op)).catch(failsAs("changerFailed")));
  }

  async #withPlan<T>(op: Operation, work: (plan: MovePlan) => Promise<T>): Promise<T | undefined> {
    let result: T | undefined;
    await this.changer
      .moveForJob(stepOptions(op), async (plan) => void (result = await work(plan)), op)
      .catch((error: unknown) => {
        const isOfDrive = (error as Partial<ScsiError>).device === op.runner.settings.address;
        return isOfDrive ? Promise.reject(error as Error) : failsAs("changerFailed")(error);
      });
    return result;
  }

  /** Checks that these cartridges can be loaded. Resolves with whether the drive holds one. */
  async open(barcodes: readonly string[]): Promise<boolean> {
    const inventory = await this.#takeInventory();
    const missing = [...new Set(barcodes)].filter((barcode) => !this.has(barcode));
    if (missing.length > 0)
      throw this.#refusal(`the changer has no cartridge ${missing.join(" or ")}`, "cartridgeMissing");
    for (const barcode of barcodes) this.#find(inventory, barcode);
    const loaded = inventory.drives[this.drive];
    this.firstBarcode = loaded?.full ? loaded.barcode : undefined;
    return loaded?.full === true;
  }

  /** As of the last inventory. */
  has(barcode: string): boolean {
    return this.#inventory !== undefined && elementsWith(this.#inventory, barcode).length > 0;
  }

  /** Whether the changer has it, and not in another drive. */
  canLoad(barcode: string): boolean {
    const [element] = this.#inventory ? elementsWith(this.#inventory, barcode) : [];
    return element !== undefined && (element.type !== "drive" || element.number === this.drive);
  }

  #find(inventory: Inventory, barcode: string): ChangerElement {
    const [element, twin] = elementsWith(inventory, barcode);
    const offered = inventory.mailSlots.flatMap((each) => each.barcode ?? []);
    const instead = offered.length > 0 ? `; a mail slot holds ${offered.join(", ")}` : "";
    if (!element) throw this.#refusal(`the changer has no cartridge ${barcode}${instead}`, "cartridgeMissing");
    if (twin) throw this.#refusal(`two cartridges have the bar code ${barcode}`, "wrongCartridge");
    if (isCleaningCartridge(element)) throw this.#refusal(`${barcode} is a cleaning cartridge`, "wrongCartridge");
    if (element.type === "drive" && element.number !== this.drive)
      throw this.#refusal(`${barcode} is in drive ${element.number}`, "cartridgeMissing");
    return element;
  }

  async #lookAtDrive(): Promise<ChangerElement | undefined> {
    const { drive } = this;
    const element = await this.#withPlan(this.op, (plan) => optional(plan.look({ drive })));
    return element ?? (await this.#takeInventory()).drives[drive];
  }

  async load(barcode: string): Promise<void> {
    const { address } = this.#find(
      (this.canLoad(barcode) && this.#inventory) || (await this.#takeInventory()),
      barcode,
    );
    const loaded = await this.#lookAtDrive();
    const isLoaded = loaded?.full && (loaded.barcode ?? this.barcode) === barcode;
    if (!isLoaded) await this.#replace(loaded, (plan) => plan.loadBarcode(barcode, this.drive, address));
    // The operator has loaded it in place of the job's last one.
    else if (this.barcode !== barcode) this.#sourceSlot &&= loaded.sourceSlot;
    this.barcode = barcode;
  }

  /** Call this before the operator is asked. */
  async prepareForOperator(emptiesDrive: boolean): Promise<void> {
    if (emptiesDrive && this.#sourceSlot !== undefined) await this.putBack(this.op);
    // A cartridge that the job did not load may have no slot to go to, and the operator may have none to offer.
    else if (emptiesDrive && (await this.#lookAtDrive())?.full)
      await this.#unload(this.op, this.barcode).catch(() => undefined);
    const read = async (plan: MovePlan) => [...(await plan.all("mailSlot")), ...(await plan.all("drive"))];
    this.#beforeOperator = (await this.#withPlan(this.op, (plan) => optional(read(plan)))) ?? [];
  }

  /**
   * Loads the cartridge that has arrived in a mail slot since the operator was asked, or accepts one that they have
   * loaded. Unless the job `overwrites`, one that was imported earlier will do too.
   */
  async loadSupplied(overwrites: boolean): Promise<Supplier> {
    const earlier = this.#inventory;
    const { drives, mailSlots, slots } = await this.#takeInventory();
    const loaded = drives.filter(({ number }) => number === this.drive);
    const full = [...loaded, ...mailSlots, ...slots].filter((element) => element.full && !isCleaningCartridge(element));
    const arrived = full.filter((element) => hasChangedSince(this.#beforeOperator, element));
    const known = [...this.#beforeOperator, ...(earlier ? elementsOf(earlier) : [])];
    const fromOperator = arrived.find((element) => element.type === "drive" || isFromOutside(known, element));
    const found =
      fromOperator ?? arrived[0] ?? full.find((element) => !overwrites && wasImportedSince(earlier, element));
    if (!found) throw this.#refusal("no new cartridge is in a mail slot", "cartridgeMissing");
    if (found.type === "drive") {
      this.barcode = found.barcode;
      this.#sourceSlot = found.sourceSlot;
    } else if (found.barcode) await this.load(found.barcode);
    else await this.#replace(loaded[0], (plan) => plan.move(found.number, { drive: this.drive }));
    return fromOperator ? "operator" : "changer";
  }

  async #replace(loaded: ChangerElement | undefined, load: (plan: MovePlan) => Promise<void>): Promise<void> {
    if (loaded?.full)
      await this.#unload(this.op, loaded.barcode).catch(async (error: unknown) => {
        // A library that was cleaning the drive has put the cleaning cartridge back by itself.
        if (!isCleaningCartridge(loaded) || (await this.#lookAtDrive())?.full) throw error;
      });
    this.#sourceSlot = this.barcode = undefined;
    // Otherwise whatever the tape drive holds would be taken for this cartridge.
    if ((await readReadiness(this.op)).ready)
      throw this.op.error(
        "INVALID_ARGUMENT",
        `the changer's drive ${this.drive} is empty and this drive is not, so it is another one`,
      );
    // The cartridge has to be put back even if the drive does not become ready with it.
    await this.#withPlan(this.op, (plan) => load(plan).finally(() => (this.#sourceSlot = plan.moves[0]?.from.number)));
  }

  /** Returns the cartridge that the job loaded to its slot. */
  async putBack(op: Operation): Promise<void> {
    if (this.#sourceSlot !== undefined) await this.#unload(op, this.barcode);
  }

  /** `putBack`, which leaves a cartridge that another program has loaded. */
  async putBackIfStillLoaded(op: Operation): Promise<void> {
    if (this.#sourceSlot === undefined) return;
    const element = await this.#withPlan(op, (plan) => optional(plan.look({ drive: this.drive })));
    const { full = true, barcode, sourceSlot = this.#sourceSlot } = element ?? {};
    const isSame = barcode && this.barcode ? barcode === this.barcode : sourceSlot === this.#sourceSlot;
    if (full && isSame) return this.putBack(op);
    const other = full ? `, and ${barcode ?? "the one that it has loaded"} was left there` : "";
    this.events.note(`another program has taken ${this.barcode ?? "the job's cartridge"} out of the drive${other}`);
  }

  async #unload(op: Operation, barcode: string | undefined): Promise<void> {
    const drive = this.drive;
    const slot = this.#sourceSlot;
    const moveTo = (slot: number) => this.#withPlan(op, (plan) => plan.move({ drive }, { slot }));
    await this.events.beforeUnload(op, barcode);
    if (slot === undefined) await this.#withPlan(op, (plan) => plan.unloadToSource(drive));
    else
      await moveTo(slot).catch(async (error: unknown) => {
        // An operator has put the next cartridge into the mail slot that this one came from.
        if (conditionOf(error) !== "destinationFull") throw error;
        const { slots, mailSlots } = await this.#takeInventory(op);
        const free = [...mailSlots, ...slots].find(isFree);
        if (!free) throw error;
        await moveTo(free.number);
        this.events.note(
          `${barcode ?? "the cartridge"} is now in ${describeElement(free)}, since slot ${slot} is full`,
        );
      });
    this.#sourceSlot = this.barcode = undefined;
  }
}

const elementsOf = ({ slots, mailSlots, drives }: Inventory) => [...slots, ...mailSlots, ...drives];

const elementsWith = (inventory: Inventory, barcode: string) =>
  elementsOf(inventory).filter((element) => element.barcode === barcode);

/** For a full mail slot. Some changers never set the bit that says so, and then the cartridge has to be new to them. */
function isFromOutside(known: ChangerElement[], { imported, sourceSlot, barcode }: ChangerElement): boolean {
  const isKnown = barcode !== undefined && known.some((element) => element.barcode === barcode);
  return imported === true || (sourceSlot === undefined && !isKnown);
}

/** For a full element. False if `before` does not have it. */
function hasChangedSince(before: ChangerElement[], { address, barcode, imported }: ChangerElement): boolean {
  const old = before.find((element) => element.address === address);
  return old !== undefined && !(old.full && old.barcode === barcode && old.imported === imported);
}

/** A mail slot says that a person has filled it. Elsewhere, only a bar code that is new to the library shows it. */
function wasImportedSince(earlier: Inventory | undefined, { type, imported, barcode }: ChangerElement): boolean {
  if (type === "mailSlot") return imported === true;
  return barcode !== undefined && earlier !== undefined && elementsWith(earlier, barcode).length === 0;
}
