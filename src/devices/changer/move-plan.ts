import { optional } from "../../scsi/refusals.js";
import type { ElementType } from "../../scsi/smc/elements.js";
import type { Mark } from "../core/mark.js";
import type { Operation } from "../core/operation.js";
import type { Begun } from "../core/unit.js";
import { callOptions, stepOptions } from "../options.js";
import { MOVED, type Drive } from "./attached-drives.js";
import { isCleaningCartridge } from "./cleaning.js";
import {
  describeElement,
  typeAt,
  type ChangerElement,
  type ChangerLayout,
  type ElementName,
  type InventoryReader,
  type Place,
} from "./inventory.js";
import { asPlannedNow, type Robot } from "./robot.js";

/** A move that was made. */
export interface Move {
  readonly from: ElementName;
  readonly to: ElementName;
}

export const describeMove = ({ from, to }: Move): string => `${describeElement(from)} to ${describeElement(to)}`;

type Routes = (op: Operation) => Promise<{ moves: Record<ElementType, ElementType[]> } | undefined>;

const isUsable = ({ accessible, disabled, exception }: ChangerElement) =>
  !disabled && (accessible || exception === undefined);
export const isFree = (element: ChangerElement): boolean =>
  !element.full && isUsable(element) && element.exception === undefined;
const holdsData = (slot: ChangerElement) => slot.full && isUsable(slot) && !isCleaningCartridge(slot);

/** One request's worth of moves. Each is planned in full before the first cartridge is touched. */
export class MovePlan {
  readonly moves: Move[] = [];
  /** The caller says that the cartridge is a cleaning one, whatever its bar code. */
  isCleaning = false;
  /** The attached drives whose lock this request has, each with the moment at which it got it. */
  readonly #locked = new Map<Drive, Begun & { mark: Mark }>();
  #planned: Operation;

  /** `job` is the operation of a job that has its drive's lock already. */
  constructor(
    private readonly op: Operation,
    private readonly reader: InventoryReader,
    private readonly robot: Robot,
    private readonly layout: ChangerLayout,
    private readonly job?: Operation,
  ) {
    this.#planned = asPlannedNow(op);
  }

  /** Calls that were made on a drive while its medium was being moved were not meant for the one it has now. */
  async unlockDrives(): Promise<void> {
    for (const { op, end, mark } of this.#locked.values()) {
      if (mark.changed("medium")) op.state.waitingCallsOutdated(MOVED);
      await end();
    }
  }

  /** If the element is an attached drive, locks it to the end of the request and has it empty its buffer. */
  async #lock({ address }: ElementName, isSource = false): Promise<{ drive: Drive; op: Operation } | undefined> {
    const drive = this.robot.drives.at(this.layout, address);
    if (!drive) return undefined;
    const earlier = this.#locked.get(drive);
    if (earlier) return { drive, op: earlier.op };
    const { op, end } =
      this.job?.state === drive.unit.state
        ? { op: this.job.with(callOptions(this.op)), end: () => undefined }
        : await drive.unit.begin(
            { access: "exclusive", medium: "any", purpose: "move", holder: { refusalFor: () => undefined } },
            stepOptions(this.op),
          );
    this.#locked.set(drive, { op, end, mark: op.mark() });
    await drive.mechanism.prepareForMove(op, isSource);
    return { drive, op };
  }

  /** Waits for an attached drive to take in what has been put there. */
  async waitForLoad(place: Place): Promise<void> {
    const locked = await this.#lock(this.#find(place));
    await locked?.drive.mechanism.waitForLoad(locked.op, async () => {
      if (this.isCleaning) return "cleaningCartridge";
      const element = await optional(this.look(place));
      if (element?.full === false) return "nothing";
      return element && isCleaningCartridge(element) ? "cleaningCartridge" : "medium";
    });
  }

  #impossible(why: string): never {
    throw this.op.error("MOVE_IMPOSSIBLE", why);
  }

  #find(place: Place): ElementName {
    return this.reader.find(this.layout, place);
  }

  look(place: Place): Promise<ChangerElement> {
    return this.reader.element(this.op, this.layout, this.#find(place).address);
  }

  all(type: ElementType): Promise<ChangerElement[]> {
    return this.reader.elements(this.op, this.layout, type);
  }

  /** They are noted first, since a drive that does not become ready has its cartridge all the same. */
  async #made(...moves: Move[]): Promise<void> {
    this.moves.push(...moves);
    for (const { to } of moves) await this.waitForLoad({ address: to.address });
    this.#planned = asPlannedNow(this.op);
  }

  async move(source: Place, destination: Place): Promise<void> {
    const from = this.#find(source);
    const to = this.#find(destination);
    const locked = await this.#lock(from, true);
    await this.#lock(to);
    const unloadSource = locked && (() => locked.drive.mechanism.unload(locked.op));
    await this.robot.move(this.#planned, this.layout, from.address, to.address, unloadSource);
    await this.#made({ from, to });
  }

  /** If the cartridge is still at `lastAddress`, the other elements are not read. */
  async loadBarcode(barcode: string, drive: number, lastAddress?: number): Promise<void> {
    const target = this.#find({ drive }).address;
    const isKnown = lastAddress !== undefined && typeAt(this.layout, lastAddress) !== undefined;
    const last = isKnown ? await optional(this.look({ address: lastAddress })) : undefined;
    if (last?.full && last.barcode === barcode && last.type !== "drive")
      return this.move({ address: last.address }, { drive });
    const elements = [...(await this.all("drive")), ...(await this.all("slot")), ...(await this.all("mailSlot"))];
    const [found, ...twins] = elements.filter((element) => element.full && element.barcode === barcode);
    if (!found) this.#impossible(`no cartridge has the bar code ${JSON.stringify(barcode)}`);
    if (twins.length > 0)
      this.#impossible(`${[found, ...twins].map(describeElement).join(" and ")} have the same bar code; load by slot`);
    if (found.address === target) return;
    if (found.type === "drive") this.#impossible(`${barcode} is in ${describeElement(found)}; unload it first`);
    await this.move({ address: found.address }, { drive });
  }

  /** The source address is history, not a promise: the slot may have been filled since. */
  async #sourceSlot(drive: ChangerElement): Promise<number> {
    const { sourceSlot: slot } = drive;
    if (slot === undefined)
      this.#impossible(
        `the changer does not know which slot the cartridge in ${describeElement(drive)} came from; unload it to a slot you name`,
      );
    if ((await this.look({ slot })).full)
      this.#impossible(
        `the cartridge in ${describeElement(drive)} came from slot ${slot}, which is full again; unload it to a slot you name`,
      );
    return slot;
  }

  async unloadToSource(drive: number): Promise<void> {
    const element = await this.look({ drive });
    if (!element.full) this.#impossible(`drive ${drive} is empty`);
    await this.move({ drive }, { slot: await this.#sourceSlot(element) });
  }

  async step(which: "first" | "last" | "next" | "previous", drive: number): Promise<void> {
    const element = await this.look({ drive });
    const home = element.full ? await this.#sourceSlot(element) : undefined;
    const slots = await this.all("slot");
    const candidates = slots.filter((slot) => holdsData(slot) || slot.number === home).map(({ number }) => number);
    const slot = {
      first: candidates[0],
      last: candidates.at(-1),
      next: candidates.find((number) => number > (home ?? 0)),
      previous: candidates.findLast((number) => number < (home ?? Infinity)),
    }[which];
    if (slot !== undefined && slot === home) return;
    // As with mtx, stepping past the last cartridge still puts it back.
    if (home !== undefined) await this.move({ drive }, { slot: home });
    if (slot === undefined) this.#impossible(`there is no ${which} cartridge`);
    await this.move({ slot }, { drive });
  }

  async exchange(a: Place, b: Place, routes: Routes): Promise<void> {
    const first = await this.look(a);
    const second = await this.look(b);
    if (first.address === second.address) this.#impossible(`${describeElement(first)} cannot be exchanged with itself`);
    for (const element of [first, second])
      if (!element.full) this.#impossible(`${describeElement(element)} is empty, so there is nothing to exchange`);
    for (const element of [first, second]) await this.#lock(element, true);
    if (await this.robot.exchange(this.#planned, this.layout, first.address, second.address)) {
      return this.#made({ from: this.#find(a), to: this.#find(b) }, { from: this.#find(b), to: this.#find(a) });
    }
    const free = [...(await this.all("slot")), ...(await this.all("mailSlot"))].filter(isFree);
    const spare = free[0] ?? this.#impossible("the changer has no EXCHANGE MEDIUM, and no empty slot to do it through");
    const legs = [
      [first, spare],
      [second, first],
      [spare, second],
    ] as const;
    const allowed = (await routes(this.op))?.moves;
    for (const [from, to] of legs) {
      if (allowed && !allowed[from.type].includes(to.type))
        this.#impossible(`the changer cannot move from ${describeElement(from)} to ${describeElement(to)}`);
    }
    for (const [from, to] of legs) await this.move({ address: from.address }, { address: to.address });
  }
}
