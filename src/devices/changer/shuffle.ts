import type { ElementType } from "../../scsi/smc/elements.js";
import type { CallOptions } from "../options.js";
import type { Session } from "../session.js";
import { nameAt, type ChangerElement, type ChangerLayout, type Place, type Stocktaker } from "./inventory.js";
import type { Robot } from "./robot.js";

/** A move that was made, with its ends named as in `slot 3` and `drive 0`. */
export interface Move {
  readonly from: string;
  readonly to: string;
}

type Routes = () => Promise<{ moves: Record<ElementType, ElementType[]> } | undefined>;

const CLEANING = 2;

const isUsable = ({ accessible, disabled, exception }: ChangerElement) =>
  !disabled && (accessible || exception === undefined);
const isFree = (element: ChangerElement) => !element.full && isUsable(element) && element.exception === undefined;
const holdsData = (slot: ChangerElement) =>
  slot.full && isUsable(slot) && slot.mediumType !== CLEANING && !slot.barcode?.startsWith("CLN");

/** One request's worth of moves. Each is planned in full before the first cartridge is touched. */
export class Shuffle {
  readonly moves: Move[] = [];

  constructor(
    private readonly session: Session,
    private readonly stock: Stocktaker,
    private readonly robot: Robot,
    private readonly layout: ChangerLayout,
    private readonly options: CallOptions,
  ) {}

  #impossible(why: string): never {
    throw this.session.error("MOVE_IMPOSSIBLE", why);
  }

  #address(place: Place): number {
    return this.stock.addressOf(this.layout, place);
  }

  #look(place: Place): Promise<ChangerElement> {
    return this.stock.element(this.layout, this.#address(place), this.options);
  }

  #all(type: ElementType): Promise<ChangerElement[]> {
    return this.stock.elements(this.layout, type, this.options);
  }

  #name({ address }: { address: number }): string {
    return nameAt(this.layout, address);
  }

  async move(from: Place, to: Place): Promise<void> {
    const [source, destination] = [this.#address(from), this.#address(to)];
    await this.robot.move(this.layout, source, destination, this.options);
    this.moves.push({ from: this.#name({ address: source }), to: this.#name({ address: destination }) });
  }

  async loadBarcode(barcode: string, drive: number): Promise<void> {
    const target = this.#address({ drive });
    const elements = [...(await this.#all("drive")), ...(await this.#all("slot")), ...(await this.#all("mailSlot"))];
    const [found, ...twins] = elements.filter((element) => element.full && element.barcode === barcode);
    if (!found) this.#impossible(`no cartridge has the bar code ${JSON.stringify(barcode)}`);
    if (twins.length > 0)
      this.#impossible(
        `${[found, ...twins].map((twin) => this.#name(twin)).join(" and ")} have the same bar code; load by slot`,
      );
    if (found.address === target) return;
    if (found.type === "drive") this.#impossible(`${barcode} is in ${this.#name(found)}; unload it first`);
    await this.move({ address: found.address }, { drive });
  }

  /** The source address is history, not a promise: the slot may have been filled since. */
  async #home(drive: ChangerElement): Promise<number> {
    const { sourceSlot: slot } = drive;
    if (slot === undefined)
      this.#impossible(
        `the changer does not know which slot the cartridge in ${this.#name(drive)} came from; unload it to a slot you name`,
      );
    if ((await this.#look({ slot })).full)
      this.#impossible(
        `the cartridge in ${this.#name(drive)} came from slot ${slot}, which is full again; unload it to a slot you name`,
      );
    return slot;
  }

  async sendHome(drive: number): Promise<void> {
    const element = await this.#look({ drive });
    if (!element.full) this.#impossible(`drive ${drive} is empty`);
    await this.move({ drive }, { slot: await this.#home(element) });
  }

  async step(which: "first" | "last" | "next" | "previous", drive: number): Promise<void> {
    const element = await this.#look({ drive });
    const home = element.full ? await this.#home(element) : undefined;
    const slots = await this.#all("slot");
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
    const [first, second] = [await this.#look(a), await this.#look(b)];
    if (first.address === second.address) this.#impossible(`${this.#name(first)} cannot be exchanged with itself`);
    for (const element of [first, second])
      if (!element.full) this.#impossible(`${this.#name(element)} is empty, so there is nothing to exchange`);
    if (await this.robot.exchange(this.layout, first.address, second.address, this.options)) {
      this.moves.push(
        { from: this.#name(first), to: this.#name(second) },
        { from: this.#name(second), to: this.#name(first) },
      );
      return;
    }
    const free = [...(await this.#all("slot")), ...(await this.#all("mailSlot"))].filter(isFree);
    const spare = free[0] ?? this.#impossible("the changer has no EXCHANGE MEDIUM, and no empty slot to do it through");
    const legs = [
      [first, spare],
      [second, first],
      [spare, second],
    ] as const;
    const allowed = (await routes())?.moves;
    for (const [from, to] of legs) {
      if (allowed && !allowed[from.type].includes(to.type))
        this.#impossible(`the changer cannot move from ${this.#name(from)} to ${this.#name(to)}`);
    }
    for (const [from, to] of legs) await this.move({ address: from.address }, { address: to.address });
  }
}
