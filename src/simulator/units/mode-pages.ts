import { fromHexText, NO_BYTES, sameBytes } from "../../base/bytes.js";
import { hasCode } from "../../base/errors.js";
import { modeSelect10, modeSelect6, modeSense10, modeSense6 } from "../../scsi/spc/commands.js";
import {
  ALL_PAGES,
  ALL_SUBPAGES,
  decodeModeParameters,
  encodeModeData,
  PageControl,
  type ModeData,
  type ModeParameters,
  type ModeSize,
} from "../../scsi/spc/mode.js";
import { Condition, fail, failField } from "./conditions.js";
import type { Unit } from "./unit.js";

export type Selection = Omit<ModeData, "truncated">;

export interface PageDefinition {
  readonly defaults: Uint8Array;
  /** The same page with every changeable bit set. */
  readonly changeable?: Uint8Array;
  readonly followsMedium?: true;
  /** For a page whose length depends on what is selected. The model checks the rest of it. */
  lengthFor?(selected: Uint8Array): number;
}

export interface ModeModel {
  /** In ascending order of code. */
  pages(): PageDefinition[];
  header?(): Omit<ModeParameters, "pages">;
  /** Checks a MODE SELECT and only then applies its header and block descriptor. */
  select?(selection: Selection): void;
}

type Overrides = Record<number, number[]>;

const codeOf = ({ defaults }: PageDefinition) => (defaults[0] ?? 0) & 0x3f;
const subpageOf = ({ defaults: [first = 0, second = 0] }: PageDefinition) => (first & 0x40 ? second : 0);
/** For a page that is no subpage, this is its code. */
const keyOf = (code: number, subpage: number) => code + 0x100 * subpage;
const headerLengthOf = (page: PageDefinition) => (subpageOf(page) === 0 ? 2 : 4);
const maskAt = (page: PageDefinition, index: number) =>
  index < headerLengthOf(page) ? 0 : (page.changeable?.[index] ?? 0);

function overlay(page: PageDefinition, overrides: Overrides): Uint8Array {
  const chosen = overrides[keyOf(codeOf(page), subpageOf(page))];
  return page.defaults.map((byte, index) => {
    const mask = chosen ? maskAt(page, index) : 0;
    return (byte & ~mask) | ((chosen?.[index] ?? 0) & mask);
  });
}

/** What could be changed in the unit's own page can be in the given one. A page that follows the medium stays the unit's. */
const inPlaceOf = (own: PageDefinition[], given: string[]): PageDefinition[] =>
  given.map((text) => {
    const defaults = fromHexText(text);
    const known = own.find((page) => codeOf(page) === codeOf({ defaults }) && subpageOf(page) === 0);
    return known?.followsMedium ? known : { defaults, changeable: known?.changeable };
  });

/** MODE SENSE and MODE SELECT in both sizes, over a unit's pages. */
export class ModePages {
  #model: ModeModel = { pages: () => [] };

  constructor(private readonly unit: Unit) {}

  serve(model: ModeModel): void {
    const { unit } = this;
    const { modePages } = unit.description;
    this.#model = modePages ? { ...model, pages: () => inPlaceOf(model.pages(), modePages) } : model;
    unit.on(modeSense6, (fields) => this.#sense(fields, 6));
    unit.on(modeSense10, (fields) => this.#sense(fields, 10));
    unit.on(modeSelect6, (fields, { dataOut }) => this.#select(fields, dataOut, 6));
    unit.on(modeSelect10, (fields, { dataOut }) => this.#select(fields, dataOut, 10));
  }

  get #state(): { current: Overrides; saved: Overrides } {
    return this.unit.store.document(`mode/${this.unit.name}`, () => ({ current: {}, saved: {} }));
  }

  /** The page as MODE SELECT last left it, or undefined if it never touched it. */
  selected(code: number, subpage = 0): Uint8Array | undefined {
    const bytes = this.#state.current[keyOf(code, subpage)];
    return bytes && Uint8Array.from(bytes);
  }

  forget(code: number): void {
    delete this.#state.current[code];
  }

  reset(): void {
    this.#state.current = { ...this.#state.saved };
  }

  #render(page: PageDefinition, control: number): Uint8Array {
    const overrides =
      control === PageControl.current ? this.#state.current : control === PageControl.saved ? this.#state.saved : {};
    const bytes =
      control === PageControl.changeable
        ? page.defaults.map((byte, index) => (index < headerLengthOf(page) ? byte : maskAt(page, index)))
        : overlay(page, overrides);
    if (page.changeable && !this.unit.description.modePages) bytes[0] = (bytes[0] ?? 0) | 0x80;
    return bytes;
  }

  #sense({ page, subpage, control, noDescriptors }: ReturnType<typeof modeSense6.decode>, size: ModeSize): Uint8Array {
    const isAsked = (each: PageDefinition) =>
      (page === ALL_PAGES || codeOf(each) === page) && (subpage === ALL_SUBPAGES || subpageOf(each) === subpage);
    const pages = this.#model.pages().filter(isAsked);
    if (subpage !== 0 && subpage !== ALL_SUBPAGES && (page === ALL_PAGES || pages.length === 0)) failField(3);
    // Page 0 is how drivers ask for the header and block descriptor alone.
    if (pages.length === 0 && page !== 0) failField(2);
    const header = this.#model.header?.() ?? {};
    const descriptor = noDescriptors ? NO_BYTES : header.descriptor;
    return encodeModeData({ ...header, descriptor, pages: pages.map((each) => this.#render(each, control)) }, size);
  }

  #parse(list: Uint8Array, size: ModeSize): Selection {
    try {
      const selection = decodeModeParameters(list, size);
      const lengthIsZero = list[0] === 0 && (size === 6 || list[1] === 0);
      const disputed = !lengthIsZero || selection.pages.some((page) => page.savable) || selection.writeProtected;
      return disputed && this.unit.has("strictModeSelect") ? fail(Condition.invalidParameter) : selection;
    } catch (error) {
      if (hasCode(error, "MALFORMED_REPLY")) fail(Condition.listLength);
      throw error;
    }
  }

  #select(
    { listLength, pageFormat, save }: ReturnType<typeof modeSelect6.decode>,
    dataOut: Uint8Array,
    size: ModeSize,
  ): void {
    if (listLength === 0) return;
    if (dataOut.length < listLength) fail(Condition.listLength);
    const selection = this.#parse(dataOut.subarray(0, listLength), size);
    if (!pageFormat && selection.pages.length > 0) failField(1);
    for (const { code, subpage, bytes } of selection.pages) {
      const page = this.#model
        .pages()
        .find((candidate) => codeOf(candidate) === code && subpageOf(candidate) === subpage);
      if (page?.lengthFor?.(bytes) === bytes.length) continue;
      if (
        !page ||
        page.lengthFor ||
        !sameBytes(bytes.subarray(1, headerLengthOf(page)), page.defaults.subarray(1, headerLengthOf(page)))
      )
        fail(Condition.invalidParameter);
      if (bytes.length < page.defaults.length) fail(Condition.listLength);
      const changesFixedBits = bytes.some(
        (byte, index) => index >= 2 && ((byte ^ (page.defaults[index] ?? 0)) & ~maskAt(page, index)) !== 0,
      );
      if (changesFixedBits) fail(Condition.invalidParameter);
    }
    this.#model.select?.(selection);
    for (const { code, subpage, bytes } of selection.pages) this.#state.current[keyOf(code, subpage)] = [...bytes];
    if (save) this.#state.saved = { ...this.#state.current };
  }
}
