import { shown } from "../../base/errors.js";
import type { Writable } from "../../scsi/layout.js";
import { ELEMENT_TYPES, type ElementStatus, type ElementType } from "../../scsi/smc/elements.js";
import { elementAddressPage } from "../../scsi/smc/pages.js";
import type { Mark } from "../core/mark.js";
import type { Operation } from "../core/operation.js";
import type { Unit } from "../core/unit.js";
import { readModePage } from "../modes.js";
import type { Progress } from "../options.js";
import { ElementReader, type ElementRange } from "./element-reader.js";

/** The element addresses of each type. */
export type ChangerLayout = Readonly<Record<ElementType, ElementRange>>;

export interface ChangerElement extends ElementStatus {
  /** As mtx counts: drives from 0, slots from 1, and mail slots after the last slot. */
  readonly number: number;
  /** `source` as a slot's number, when it is one. */
  readonly sourceSlot?: number;
  /** A drive's serial number. */
  readonly serial?: string;
}

export interface Inventory {
  readonly drives: ChangerElement[];
  readonly slots: ChangerElement[];
  readonly mailSlots: ChangerElement[];
  readonly transports: ChangerElement[];
}

/** Which element, both by mtx's number and by its SCSI address. */
export type ElementName = Pick<ChangerElement, "type" | "number" | "address">;

/** An element by its number or by its SCSI address. A bare number is a slot's, and a slot may be a mail slot. */
export type Place = number | { slot: number } | { drive: number } | { address: number };

const holds = ({ first, count }: ElementRange, address: number) => address >= first && address < first + count;

export const typeAt = (layout: ChangerLayout, address: number): ElementType | undefined =>
  ELEMENT_TYPES.find((type) => holds(layout[type], address));

export function numberOf(layout: ChangerLayout, type: ElementType, address: number): number {
  const firstNumber = type === "slot" ? 1 : type === "mailSlot" ? 1 + layout.slot.count : 0;
  return firstNumber + address - layout[type].first;
}

/** Such as `slot 3` or `drive 0`. */
export const describeElement = ({ type, number }: Pick<ElementName, "type" | "number">): string =>
  `${type === "mailSlot" ? "mail slot" : type} ${number}`;

export function nameAt(layout: ChangerLayout, address: number): string {
  const type = typeAt(layout, address);
  return type === undefined ? `element ${address}` : describeElement({ type, number: numberOf(layout, type, address) });
}

const MAX_INVENTORIES = 4;

/** What a changer has, and what is in it. */
export class InventoryReader {
  readonly #reader: ElementReader;
  #known?: { layout: ChangerLayout; mark: Mark };

  constructor(
    private readonly unit: Unit,
    private readonly attached: boolean,
  ) {
    this.#reader = new ElementReader(attached);
  }

  /** It is read again once a magazine or a module may have come or gone. */
  async layout(op: Operation): Promise<ChangerLayout> {
    if (this.#known && !this.#known.mark.changed("settings")) return this.#known.layout;
    const layout = await this.#readLayout(op);
    this.#known = { layout, mark: op.mark() };
    return layout;
  }

  async #readLayout(op: Operation): Promise<ChangerLayout> {
    // A drive's page 1Dh is another page.
    const page = this.attached ? undefined : await readModePage(op, elementAddressPage);
    if (page?.drives !== undefined) {
      const range = (first = 0, count = 0) => ({ first, count: Math.min(count, 0x10000 - first) });
      return {
        transport: range(page.firstTransport, page.transports),
        slot: range(page.firstSlot, page.slots),
        mailSlot: range(page.firstMailSlot, page.mailSlots),
        drive: range(page.firstDrive, page.drives),
      };
    }
    const elements = await this.#reader.read(op, undefined, { first: 0, count: 0xffff });
    const span = (type: ElementType) => {
      const ofType = elements.filter((element) => element.type === type);
      const first = ofType[0]?.address ?? 0;
      return { first, count: (ofType.at(-1)?.address ?? -1) + 1 - first };
    };
    return { transport: span("transport"), slot: span("slot"), mailSlot: span("mailSlot"), drive: span("drive") };
  }

  #named(layout: ChangerLayout, address: number): ElementName {
    const type = Number.isInteger(address) ? typeAt(layout, address) : undefined;
    if (type) return { type, number: numberOf(layout, type, address), address };
    throw this.unit.error("INVALID_ARGUMENT", `the changer has no element at address ${shown(address)}`);
  }

  find(layout: ChangerLayout, place: Place): ElementName {
    return this.#named(layout, this.#addressOf(layout, typeof place === "object" ? place : { slot: place }));
  }

  #addressOf(layout: ChangerLayout, place: Exclude<Place, number>): number {
    const within = (number: number, first: number, count: number, noun: string) => {
      if (Number.isInteger(number) && number >= first && number < first + count) return number - first;
      const has = count === 0 ? "none" : `${noun}s ${first} to ${first + count - 1}`;
      throw this.unit.error("INVALID_ARGUMENT", `there is no ${noun} ${shown(number)}; the changer has ${has}`);
    };
    if (!place || Object.keys(place).filter((key) => key === "slot" || key === "drive").length > 1)
      throw this.unit.error("INVALID_ARGUMENT", "a place is one slot, one drive or one address");
    if ("address" in place) return place.address;
    if ("drive" in place) return layout.drive.first + within(place.drive, 0, layout.drive.count, "drive");
    const index = within(place.slot, 1, layout.slot.count + layout.mailSlot.count, "slot");
    return index < layout.slot.count ? layout.slot.first + index : layout.mailSlot.first + index - layout.slot.count;
  }

  async elements(
    op: Operation,
    layout: ChangerLayout,
    type: ElementType,
    range = layout[type],
  ): Promise<ChangerElement[]> {
    return (await this.#reader.read(op, type, range)).map((element) => {
      const { source } = element;
      const sourceType = source === undefined ? undefined : typeAt(layout, source);
      const numbered: Writable<ChangerElement> = Object.assign(element, {
        number: numberOf(layout, type, element.address),
      });
      if (source !== undefined && (sourceType === "slot" || sourceType === "mailSlot"))
        numbered.sourceSlot = numberOf(layout, sourceType, source);
      return numbered;
    });
  }

  async element(op: Operation, layout: ChangerLayout, address: number): Promise<ChangerElement> {
    const type = typeAt(layout, address);
    const [element] = type === undefined ? [] : await this.elements(op, layout, type, { first: address, count: 1 });
    if (element) return element;
    throw op.error("MALFORMED_REPLY", `the changer does not report ${nameAt(layout, address)}`, "READ ELEMENT STATUS");
  }

  /** By drive number. */
  async driveSerials(op: Operation, layout: ChangerLayout): Promise<(string | undefined)[]> {
    const serials = await this.#reader.readSerials(op, layout.drive);
    return Array.from({ length: layout.drive.count }, (_, number) => serials.get(layout.drive.first + number));
  }

  async inventory(op: Operation, withSerials: boolean): Promise<Inventory> {
    // A unit attention half way through means that the first half may describe another set of cartridges.
    for (let attempt = 1; ; attempt++) {
      const layout = await this.layout(op);
      const mark = op.mark();
      const total = ELEMENT_TYPES.reduce((sum, type) => sum + layout[type].count, 0);
      let before = 0;
      const read = async (type: ElementType) => {
        const onProgress = ({ done }: Progress) => op.onProgress?.({ done: before + done, total, unit: "elements" });
        const elements = await this.elements(op.with({ onProgress }), layout, type);
        before += elements.length;
        return elements;
      };
      const drives = await read("drive");
      const slots = await read("slot");
      const mailSlots = await read("mailSlot");
      const transports = await read("transport");
      const serials = withSerials ? await this.driveSerials(op, layout) : [];
      const change = mark.changed("settings");
      if (change && attempt < MAX_INVENTORIES) continue;
      if (change) throw op.errorFor(change, "the inventory could not be taken in one piece");
      const named = drives.map((drive) =>
        serials[drive.number] === undefined ? drive : Object.assign(drive, { serial: serials[drive.number] }),
      );
      return { drives: named, slots, mailSlots, transports };
    }
  }
}
