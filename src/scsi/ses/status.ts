// What an enclosure's pages say, and the page that switches one bay's LED.
import { hex } from "../../base/bytes.js";
import { malformed } from "../../base/errors.js";
import { items } from "../layout.js";
import {
  decodeConfiguration,
  decodeSesElements,
  generationOf,
  isOfOneGeneration,
  type SesElement,
  type SesPages,
} from "./elements.js";
import * as ses from "./pages.js";

export interface EnclosureElement {
  /** From 0 among those of its type, except for a bay. */
  readonly number: number;
  /** The enclosure's own text, which is usually the label on it. */
  readonly name?: string;
  /** `unsupported` means that the enclosure cannot tell. */
  readonly status: (typeof ses.ELEMENT_STATUSES)[number];
}

export interface Bay extends EnclosureElement {
  /** The enclosure's number for the slot. If it gives none, or one number twice, all bays are counted from 0. */
  readonly number: number;
  /** Whether the locate LED is on. */
  readonly locate: boolean;
  /** Whether the fault LED is on. */
  readonly fault: boolean;
  readonly predictedFailure: boolean;
  /** What the bay's link leads to. */
  readonly attached?: "sas" | "sata" | "expander";
  /** Of the ports in the bay, in hex. A SATA disk has none of its own, and is given one by the expander. */
  readonly sasAddresses: string[];
  /** The disk in it, if that is certain. */
  readonly disk?: { readonly address: string; readonly serial?: string };
}

export interface EnclosureStatus {
  /** The logical identifier, in hex, which is the same by every path to the enclosure. */
  readonly id: string;
  readonly vendor: string;
  readonly product: string;
  readonly revision: string;
  readonly generation: number;
  /** What the enclosure says of itself as a whole. */
  readonly conditions: (keyof typeof ses.CONDITION_BITS)[];
  readonly bays: Bay[];
  readonly fans: (EnclosureElement & { readonly rpm: number; readonly failed: boolean })[];
  readonly supplies: (EnclosureElement & { readonly failed: boolean; readonly off: boolean })[];
  readonly temperatures: (EnclosureElement & { readonly celsius?: number })[];
  readonly others: (EnclosureElement & { readonly type: string })[];
}

const OTHER_TYPES: Record<number, string> = {
  0x05: "door",
  0x06: "audible alarm",
  0x07: "controller",
  0x0b: "uninterruptible power supply",
  0x0c: "display",
  0x0e: "enclosure",
  0x12: "voltage sensor",
  0x13: "current sensor",
  0x18: "SAS expander",
  0x19: "SAS connector",
};

const described = ({ name, bytes }: SesElement, number: number): EnclosureElement => ({
  number,
  ...(name !== undefined && { name }),
  status: ses.ELEMENT_STATUSES[ses.anyElement.decode(bytes).status] ?? "unknown",
});

/** The slots by their numbers. */
export function slotsOf(elements: SesElement[]): Map<number, SesElement> {
  const slots = elements.filter(({ type, isOverall }) => ses.isSlotType(type) && !isOverall);
  const numbers = slots.map(
    ({ type, bytes, additional }) =>
      additional?.slotNumber ??
      (type === ses.SesType.DeviceSlot ? ses.slotElement.decode(bytes).slotAddress : undefined),
  );
  // An empty slot may have no valid descriptor. Its number must not change those of the others.
  const offsets = new Set(numbers.flatMap((number, index) => (number === undefined ? [] : number - index)));
  const [offset = 0] = offsets.size === 1 ? offsets : [];
  const filled = numbers.map((number, index) => number ?? (offsets.size === 1 ? index + offset : -1));
  const isUsable = new Set(filled).size === slots.length && filled.every((number) => number >= 0 && number !== 0xff);
  return new Map(slots.map((slot, index) => [isUsable ? (filled[index] ?? index) : index, slot]));
}

function bayOf([number, slot]: [number, SesElement]): Bay {
  const { locate, faultSensed, faultRequested, predictedFailure } = ses.slotElement.decode(slot.bytes);
  const { phys = [] } = slot.additional ?? {};
  return {
    ...described(slot, number),
    locate,
    fault: faultSensed || faultRequested,
    predictedFailure,
    ...(phys[0] && { attached: phys[0].attached }),
    sasAddresses: [...new Set(phys.map(({ address }) => address))],
  };
}

export function statusOf(pages: SesPages): EnclosureStatus {
  const { id, vendor, product, revision } = decodeConfiguration(pages.configuration);
  const elements = decodeSesElements(pages).filter(({ isOverall }) => !isOverall);
  const each = <T>(wanted: number, more: (bytes: Uint8Array) => T) =>
    elements
      .filter(({ type }) => type === wanted)
      .map((element, number) => ({ ...described(element, number), ...more(element.bytes) }));
  const { byte1, generation } = ses.sesHeader.decode(pages.status);
  const { Cooling, PowerSupply, Temperature } = ses.SesType;
  const isOther = (type: number) => !ses.isSlotType(type) && ![Cooling, PowerSupply, Temperature].includes(type as 2);
  return {
    id,
    vendor,
    product,
    revision,
    generation,
    conditions: (["unrecoverable", "critical", "noncritical"] as const).filter(
      (name) => byte1 & ses.CONDITION_BITS[name],
    ),
    bays: Array.from(slotsOf(elements), bayOf),
    fans: each(Cooling, (bytes) => {
      const { speedHigh, speedLow, failed } = ses.coolingElement.decode(bytes);
      return { rpm: ses.RPM_UNIT * (256 * speedHigh + speedLow), failed };
    }),
    supplies: each(PowerSupply, (bytes) => {
      const { failed, acFailed, dcFailed, off } = ses.supplyElement.decode(bytes);
      return { failed: failed || acFailed || dcFailed, off };
    }),
    temperatures: each(Temperature, (bytes) => {
      const { reading } = ses.temperatureElement.decode(bytes);
      return reading === 0 ? {} : { celsius: reading - ses.TEMPERATURE_OFFSET };
    }),
    others: [...new Set(elements.map(({ type }) => type))]
      .filter(isOther)
      .flatMap((type) => each(type, () => ({ type: OTHER_TYPES[type] ?? `type ${hex(type)}h` }))),
  };
}

/** Cuts diagnostic pages that follow each other apart. */
export const diagnosticPages = (bytes: Uint8Array): Uint8Array[] => [
  ...items(bytes, 4, (page) => 4 + ses.diagnosticHeader.decode(page).length),
];

/** Takes an enclosure's pages one after the other, in any order. It needs 01h and 02h, and also uses 07h and 0Ah. */
export function decodeEnclosure(bytes: Uint8Array): EnclosureStatus {
  const all = diagnosticPages(bytes);
  const find = (code: number) => all.find((page) => page[0] === code);
  const [configuration, status] = [find(ses.SesPage.Configuration), find(ses.SesPage.Status)];
  if (!configuration || !status)
    throw malformed(
      `the enclosure's page ${configuration ? "02h (status)" : "01h (configuration)"} is missing or cut off; "sg_ses --page=all -HHHH" saves all pages`,
    );
  const pages = {
    configuration,
    status,
    names: find(ses.SesPage.Names),
    additional: find(ses.SesPage.AdditionalStatus),
  };
  if (!isOfOneGeneration(pages)) throw malformed("the enclosure's pages have different generation codes");
  return statusOf(pages);
}

/** A control page that selects this slot alone, and repeats its other requests. */
export function encodeLocate(status: Uint8Array, { type, offset, bytes }: SesElement, locate: boolean): Uint8Array {
  const { byte1, length } = ses.sesHeader.decode(status);
  const conditions = Object.values(ses.CONDITION_BITS).reduce((sum: number, bit) => sum | (byte1 & bit), 0);
  const page = ses.encodeSesPage(ses.SesPage.Status, generationOf(status), [new Uint8Array(length - 4)], conditions);
  const control = Uint8Array.from(ses.slotRequestMask(type), (mask, index) => mask & (bytes[index] ?? 0));
  page.set(ses.slotElement.patch(ses.anyElement.patch(control, { select: true }), { locate }), offset);
  return page;
}

export const describeBay = ({ number, name }: Pick<Bay, "number" | "name">): string =>
  `bay ${number}${name === undefined ? "" : ` ("${name}")`}`;

/** The elements other than bays that report trouble, and what the enclosure says of itself if nothing else explains it. */
export function troublesOf(status: EnclosureStatus): { text: string; isFailure: boolean }[] {
  const { fans, supplies, temperatures, others, bays, conditions } = status;
  const typed = <T>(type: string, elements: T[]) => elements.map((element) => ({ type, ...element }));
  const elements: (EnclosureElement & { type: string; failed?: boolean })[] = [
    ...typed("fan", fans),
    ...typed("power supply", supplies),
    ...typed("temperature sensor", temperatures),
    ...others,
  ];
  const isCondition = ({ status }: EnclosureElement) => Object.hasOwn(ses.CONDITION_BITS, status);
  const troubles = elements
    .filter((element) => isCondition(element) || (element.failed && element.status !== "notInstalled"))
    .map((element) => ({
      text: `${element.type} ${element.number}${element.name ? ` ("${element.name}")` : ""} ${isCondition(element) ? `is ${element.status}` : "has failed"}`,
      isFailure: element.status !== "noncritical",
    }));
  const [worst] = conditions;
  if (!worst || [...elements, ...bays].some((element) => element.status === worst)) return troubles;
  // Any host can set these flags, and some sound enclosures keep one set.
  return [...troubles, { text: `the enclosure's "${worst}" flag is set, though no element is so`, isFailure: false }];
}
