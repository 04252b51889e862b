// Whether a real device shows what its operator was asked to do. Like a watch, this takes nothing from the test's own calls.
import { tolerate, withCode } from "../base/errors.js";
import { InventoryReader, type ChangerElement } from "../devices/changer/inventory.js";
import type { Operation } from "../devices/core/operation.js";
import type { AnyDevice } from "../devices/create.js";
import { readModeHeader } from "../devices/modes.js";
import { showsMedium } from "../devices/watch/events.js";
import { askReadiness } from "../devices/watch/watch.js";
import { changerCondition } from "../scsi/smc/conditions.js";
import { testUnitReady } from "../scsi/spc/commands.js";
import { DeviceType } from "../scsi/spc/inquiry.js";
import type { Sense } from "../scsi/spc/sense-fields.js";
import type { MediumDescription } from "../simulator/description.js";
import type { Injector } from "./injector.js";
import type { Task } from "./operator.js";

const isDoorOpen = (sense: Sense | undefined) => sense !== undefined && changerCondition(sense) === "doorOpen";

export class Evidence {
  /** By slot. A changer does not see its slots until its door is closed. */
  readonly #behindDoor = new Map<number | undefined, Task>();
  #hasOpenedDoor = false;

  constructor(
    private readonly device: AnyDevice,
    private readonly injector: Injector,
  ) {}

  #ask<T>(work: (op: Operation) => Promise<T>): Promise<T> {
    return this.device.unit.poll((op) => this.injector.withoutFaults(() => work(op)));
  }

  /** Refuses a task whose result is there already, since nothing would then show that it was done. Resolves with the medium that it concerns. */
  before({ action, slot }: Task): Promise<MediumDescription> {
    const { unit } = this.device;
    return this.#ask(async (op) => {
      if (slot === undefined) {
        if (action === "insert" && (await this.#hasMedium(op)))
          throw unit.error("INVALID_ARGUMENT", "the drive already holds a medium");
        return {};
      }
      if (isDoorOpen((await askReadiness(op)).sense)) return {};
      const { full, barcode } = await this.#slot(op, slot);
      if (full === (action === "insert"))
        throw unit.error("INVALID_ARGUMENT", `slot ${slot} is ${full ? "full" : "empty"}`);
      return barcode === undefined ? {} : { barcode };
    });
  }

  /** A device that is being handled may refuse any question. */
  async shows(task: Task): Promise<boolean> {
    const asking = this.#ask((op) => this.#shows(op, task));
    return (await tolerate(asking, withCode("CHECK_CONDITION", "BAD_STATUS", "UNSUPPORTED"))) === true;
  }

  async #shows(op: Operation, task: Task): Promise<boolean> {
    const { action, slot, medium, on = medium?.writeProtected } = task;
    if (this.device.kind !== "changer") {
      if ((await this.#hasMedium(op)) !== (action !== "remove")) return false;
      return on === undefined || (await readModeHeader(op)).writeProtected === on;
    }
    const { outcome, sense } = await askReadiness(op);
    const isOpen = isDoorOpen(sense);
    if (action === "openDoor") return (this.#hasOpenedDoor = isOpen);
    // An open mail slot may be reported as a door too, and then the operator has yet to close it.
    if (slot !== undefined && isOpen && this.#hasOpenedDoor) {
      this.#behindDoor.set(slot, task);
      return true;
    }
    if (outcome.state !== "ready") return false;
    this.#hasOpenedDoor = false;
    for (const each of [...this.#behindDoor.values(), task]) if (!(await this.#slotShows(op, each))) return false;
    this.#behindDoor.clear();
    return true;
  }

  async #slotShows(op: Operation, { action, slot, medium }: Task): Promise<boolean> {
    if (slot === undefined) return true;
    const { full, barcode } = await this.#slot(op, slot);
    return action === "remove" ? !full : full && (barcode ?? medium?.barcode) === (medium?.barcode ?? barcode);
  }

  async #hasMedium(op: Operation): Promise<boolean | undefined> {
    const heard = { ...(await askReadiness(op)), info: testUnitReady, cdb: testUnitReady.encode() };
    return showsMedium(heard, this.device.kind === "tape");
  }

  async #slot(op: Operation, slot: number): Promise<ChangerElement> {
    const reader = new InventoryReader(this.device.unit, this.device.identity.type !== DeviceType.Changer);
    const layout = await reader.layout(op);
    return reader.element(op, layout, reader.find(layout, slot).address);
  }
}
