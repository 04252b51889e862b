import { requireInteger, ScsiError } from "../../base/errors.js";
import * as smc from "../../scsi/smc/commands.js";
import { ELEMENT_TYPES, type ElementType } from "../../scsi/smc/elements.js";
import { capabilitiesPage } from "../../scsi/smc/pages.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import type { Operation } from "../core/operation.js";
import { Device, requireDevice } from "../device.js";
import { readHealth, type Health } from "../health.js";
import { readModePage } from "../modes.js";
import { callOptions, checkOptions, type CallOptions, type WorkOptions } from "../options.js";
import { readSerials } from "../pages.js";
import { ChangerEvents } from "../watch/changer-events.js";
import type { EventSource } from "../watch/events.js";
import type { ChangerJob, Drive } from "./attached-drives.js";
import { clean, type CleaningResult } from "./cleaning.js";
import { driveNumber, requireSameBackend } from "./drive-number.js";
import { InventoryReader, type ChangerLayout, type Inventory, type Place } from "./inventory.js";
import { describeMove, MovePlan, type Move } from "./move-plan.js";
import { Robot } from "./robot.js";

export interface DriveOptions extends WorkOptions {
  /** The drive's number; 0 unless given. */
  drive?: number;
}

/** What mode page 1Fh says. */
export interface ChangerCapabilities {
  readonly stores: ElementType[];
  /** For each type of source, the types of destination. */
  readonly moves: Record<ElementType, ElementType[]>;
  readonly exchanges: Record<ElementType, ElementType[]>;
}

const ROBOT = { access: "exclusive", medium: "any" } as const;
const DRIVE_KINDS = ["tape", "disk", "optical"] as const;
const DRIVE = { drive: "number" } as const;

/** The drive's number, and the options that every call takes. */
function splitDrive(options: DriveOptions): [drive: number | undefined, rest: CallOptions] {
  const { drive, ...rest } = checkOptions(options, DRIVE);
  return [drive, rest];
}

const typesIn = (mask = 0) => ELEMENT_TYPES.filter((_, position) => (mask >> position) & 1);

/** A library or an autoloader. Its calls run one at a time, and those that move resolve with the moves made. */
export class Changer extends Device {
  readonly kind = "changer";
  readonly #attached = this.identity.type !== DeviceType.Changer;
  readonly #reader = new InventoryReader(this.unit, this.#attached);
  readonly #robot = new Robot(this.#reader, this.#attached);

  layout(options: CallOptions = {}): Promise<ChangerLayout> {
    return this.unit.query((op) => this.#reader.layout(op), options);
  }

  capabilities(options: CallOptions = {}): Promise<ChangerCapabilities | undefined> {
    return this.unit.query((op) => this.#readCapabilities(op), options);
  }

  async #readCapabilities(op: Operation): Promise<ChangerCapabilities | undefined> {
    const page = this.#attached ? undefined : await readModePage(op, capabilitiesPage);
    const from = (verb: "moves" | "exchanges") => ({
      transport: typesIn(page?.[`${verb}FromTransport`]),
      slot: typesIn(page?.[`${verb}FromSlot`]),
      mailSlot: typesIn(page?.[`${verb}FromMailSlot`]),
      drive: typesIn(page?.[`${verb}FromDrive`]),
    });
    return page && { stores: typesIn(page.stores), moves: from("moves"), exchanges: from("exchanges") };
  }

  /** What the changer believes it holds. `serials: false` saves the request for the drives' serial numbers. */
  inventory(options: WorkOptions & { serials?: boolean } = {}): Promise<Inventory> {
    return this.unit.run({ ...ROBOT, options: { serials: "boolean" } }, options, (op) =>
      this.#reader.inventory(op, options.serials !== false),
    );
  }

  /** Has the robot look at every element again. */
  async initialize(options: CallOptions = {}): Promise<void> {
    await this.#withRobot(options, (op, layout) => this.#robot.initialize(op, layout));
  }

  /**
   * Says which open device one of the changer's drives is. Moves then wait for its calls, flush it, unlock and unload it where
   * the changer needs that, and wait until it is ready. Without a number, the drive is found by its serial number.
   */
  async attachDrive(device: Drive, options: DriveOptions = {}): Promise<number> {
    const [named, call] = splitDrive(options);
    requireDevice("attachDrive", device, ...DRIVE_KINDS);
    requireSameBackend(this, device);
    this.unit.requireOpen();
    const finished = this.unit.keepOpen();
    try {
      return await this.attachBySerials(device, await device.unit.query(readSerials, call), named, call);
    } finally {
      finished();
    }
  }

  /** Undoes `attachDrive`, once the changer's earlier calls have ended. Closing the drive does so too. */
  async detachDrive(device: Drive, options: CallOptions = {}): Promise<void> {
    requireDevice("detachDrive", device, ...DRIVE_KINDS);
    return this.unit.run(ROBOT, options, (op) => {
      if (this.#robot.drives.hasJob(device)) throw op.error("DEVICE_BUSY", "a job is using the drive");
      this.#robot.drives.detach(device);
    });
  }

  /** @internal `own` are the drive's serial numbers. */
  attachBySerials(device: Drive, own: string[], named: number | undefined, call: CallOptions): Promise<number> {
    return this.unit.run({ access: "query", purpose: "job" }, call, async (op) => {
      requireSameBackend(this, device);
      const layout = await this.#reader.layout(op);
      if (named !== undefined) this.#reader.find(layout, { drive: named });
      const number = driveNumber(op, device.address, own, await this.#reader.driveSerials(op, layout), named);
      this.#robot.drives.attach(number, device);
      return number;
    });
  }

  /** @internal `close` waits for the job until the returned function is called, and first calls `stop`. */
  addJob(job: ChangerJob, stop?: () => void): () => void {
    this.unit.requireOpen();
    const finished = this.unit.keepOpen(stop);
    const ended = this.#robot.drives.addJob(job);
    return () => {
      ended();
      finished();
    };
  }

  /** @internal Like `inventory`, for a job that a closing changer is still waiting for. */
  inventoryForJob(call: CallOptions): Promise<Inventory> {
    return this.unit.run({ ...ROBOT, purpose: "job" }, call, (op) => this.#reader.inventory(op, false));
  }

  /** @internal Like `move`, for a job, which already holds its drive's lock. */
  moveForJob(call: WorkOptions, work: (plan: MovePlan) => Promise<void>, job?: Operation): Promise<Move[]> {
    return this.unit.run({ ...ROBOT, purpose: "job" }, call, (op) => this.#carryOut(op, work, job));
  }

  /** @internal */
  hasDrive(number: number): boolean {
    return this.#robot.drives.get(number) !== undefined;
  }

  /** @internal For a caller that has moved a cartridge into an attached drive by a command of its own. */
  async awaitDrive(drive: number): Promise<void> {
    await this.#move([{ drive }], {}, (plan) => plan.waitForLoad({ drive }));
  }

  /** @internal */
  override newEventSource(reportsOwnMoves = true): EventSource {
    return new ChangerEvents(this.unit, reportsOwnMoves);
  }

  /** Temperature, and the library's TapeAlert flags. Reading those clears them. */
  health(options: CallOptions = {}): Promise<Health> {
    return this.unit.query(readHealth, options);
  }

  #withRobot<T>(options: CallOptions, work: (op: Operation, layout: ChangerLayout) => Promise<T>): Promise<T> {
    return this.unit.run(ROBOT, options, async (op) => work(op, await this.#robot.prepare(op)));
  }

  #move(places: Place[], options: CallOptions, work: (plan: MovePlan) => Promise<void>): Promise<Move[]> {
    return this.#robot.drives.aroundMove(places, () => this.unit.run(ROBOT, options, (op) => this.#carryOut(op, work)));
  }

  async #carryOut(op: Operation, work: (plan: MovePlan) => Promise<void>, job?: Operation): Promise<Move[]> {
    const quiet = op.with({ onProgress: undefined });
    const plan = new MovePlan(quiet, this.#reader, this.#robot, await this.#robot.prepare(quiet), job);
    try {
      await work(plan);
      return plan.moves;
    } catch (error) {
      const done = plan.moves.map(describeMove).join(", then ");
      throw error instanceof ScsiError && done
        ? error.with({ completed: { moves: plan.moves.length } }, `already moved: ${done}`)
        : error;
    } finally {
      await plan.unlockDrives();
    }
  }

  move(from: Place, to: Place, options: CallOptions = {}): Promise<Move[]> {
    return this.#move([from, to], options, (plan) => plan.move(from, to));
  }

  /** Loads the cartridge in a slot or, given a string, the one with that bar code. */
  async load(slotOrBarcode: number | string, options: DriveOptions = {}): Promise<Move[]> {
    const [drive = 0, call] = splitDrive(options);
    return this.#move([{ drive }], call, (plan) =>
      typeof slotOrBarcode === "string"
        ? plan.loadBarcode(slotOrBarcode, drive)
        : plan.move({ slot: slotOrBarcode }, { drive }),
    );
  }

  /** Without a slot, to the one the cartridge came from, provided that it is known and empty. */
  unload(options?: DriveOptions): Promise<Move[]>;
  unload(slot: number | undefined, options?: DriveOptions): Promise<Move[]>;
  async unload(slot?: number | DriveOptions, options: DriveOptions = {}): Promise<Move[]> {
    if (typeof slot === "object") return this.unload(undefined, slot);
    const [drive = 0, call] = splitDrive(options);
    return this.#move([{ drive }], call, (plan) =>
      slot === undefined ? plan.unloadToSource(drive) : plan.move({ drive }, { slot }),
    );
  }

  transfer(fromSlot: number, toSlot: number, options?: CallOptions): Promise<Move[]> {
    return this.move({ slot: fromSlot }, { slot: toSlot }, options);
  }

  /** Swaps two cartridges. A changer without EXCHANGE MEDIUM does it in three moves, through an empty slot. */
  async exchange(a: Place, b: Place, options: CallOptions = {}): Promise<Move[]> {
    return this.#move([a, b], options, (plan) => plan.exchange(a, b, (op) => this.#readCapabilities(op)));
  }

  /** Moves the picker in front of an element. */
  position(place: Place, options: CallOptions = {}): Promise<void> {
    return this.#withRobot(options, (op, layout) =>
      this.#robot.position(op, layout, this.#reader.find(layout, place).address),
    );
  }

  /** These four put back what is in the drive, and load another data cartridge. */
  first(options: DriveOptions = {}): Promise<Move[]> {
    return this.#step("first", options);
  }

  last(options: DriveOptions = {}): Promise<Move[]> {
    return this.#step("last", options);
  }

  next(options: DriveOptions = {}): Promise<Move[]> {
    return this.#step("next", options);
  }

  previous(options: DriveOptions = {}): Promise<Move[]> {
    return this.#step("previous", options);
  }

  async #step(which: Parameters<MovePlan["step"]>[0], options: DriveOptions): Promise<Move[]> {
    const [drive = 0, call] = splitDrive(options);
    return this.#move([{ drive }], call, (plan) => plan.step(which, drive));
  }

  /** Runs a cleaning cartridge, by default the first, and puts it back. Only an attached drive can say that it is used up. */
  async clean(cartridge?: number | string, options: DriveOptions = {}): Promise<CleaningResult> {
    const [drive = 0, call] = splitDrive(options);
    const attached = this.#robot.drives.get(drive);
    // The robot is free for other drives while this one is cleaned.
    const library = {
      runner: this.unit.runner,
      inventory: (step: CallOptions) => this.inventoryForJob(step),
      move: (from: Place, to: Place, step: CallOptions) =>
        this.moveForJob({ ...step, onProgress: options.onProgress }, (plan) => {
          plan.isCleaning = true;
          return plan.move(from, to);
        }),
    };
    this.unit.requireOpen();
    const finished = this.unit.keepOpen();
    return clean(
      library,
      attached?.kind === "tape" ? attached : undefined,
      drive,
      cartridge,
      callOptions(call),
    ).finally(finished);
  }

  /** By default the first mail slot. */
  openMailSlot(slot?: number, options: CallOptions = {}): Promise<void> {
    return this.#workMailSlot(0, slot, options);
  }

  closeMailSlot(slot?: number, options: CallOptions = {}): Promise<void> {
    return this.#workMailSlot(1, slot, options);
  }

  async #workMailSlot(action: number, slot: number | undefined, options: CallOptions): Promise<void> {
    await this.#withRobot(options, (op, layout) => {
      const first = layout.slot.count + 1;
      if (layout.mailSlot.count === 0) throw op.error("UNSUPPORTED", "the changer has no mail slot");
      const number = requireInteger("a mail slot's number", slot ?? first, first, first + layout.mailSlot.count - 1);
      return op.send(smc.openCloseMailSlot, { address: this.#reader.find(layout, number).address, action });
    });
  }

  /** Also waits for the calls already made. It detaches the drives, and does not close them. */
  override close(): Promise<void> {
    return super.close().finally(() => this.#robot.drives.detach());
  }
}
