// Joins an enclosure's pages into one list of its elements.
import { deviceText, toHex } from "../../base/bytes.js";
import { malformed } from "../../base/errors.js";
import { items } from "../layout.js";
import {
  additionalHeader,
  diagnosticHeader,
  ELEMENT_BYTES,
  enclosureDescriptor,
  isSlotType,
  nameHeader,
  phyDescriptor,
  SAS_PROTOCOL,
  sasSlotHeader,
  sesHeader,
  SesType,
  typeHeader,
} from "./pages.js";

/** Each with its header. */
export interface SesPages {
  readonly configuration: Uint8Array;
  readonly status: Uint8Array;
  readonly names?: Uint8Array;
  readonly additional?: Uint8Array;
}

export interface Phy {
  readonly address: string;
  readonly attached: "sas" | "sata" | "expander";
}

interface AdditionalStatus {
  /** Undefined if the descriptor is marked as invalid. */
  readonly isSlot?: boolean;
  readonly index?: number;
  readonly countsOverall: boolean;
  readonly slotNumber?: number;
  readonly phys: Phy[];
}

export interface SesElement {
  readonly type: number;
  /** It stands for all the elements of its type. */
  readonly isOverall: boolean;
  /** Of its bytes in the status page, and in the control page. */
  readonly offset: number;
  readonly bytes: Uint8Array;
  readonly name?: string;
  additional?: AdditionalStatus;
}

export const generationOf = (page: Uint8Array): number => sesHeader.decode(page).generation;

export const isOfOneGeneration = ({ status, configuration, names = status, additional = status }: SesPages): boolean =>
  [configuration, names, additional].every((page) => generationOf(page) === generationOf(status));

const bodyOf = (page: Uint8Array) => page.subarray(sesHeader.length, 4 + diagnosticHeader.decode(page).length);

/** The enclosure's own descriptor, and the types of element of it and its subenclosures. */
export function decodeConfiguration(page: Uint8Array) {
  let rest = bodyOf(page);
  const { id, vendor, product, revision } = enclosureDescriptor.decode(rest);
  let typeCount = 0;
  for (let left = sesHeader.decode(page).byte1; left >= 0; left--) {
    const { typeCount: count, length } = enclosureDescriptor.decode(rest);
    typeCount += count;
    rest = rest.subarray(4 + length);
  }
  const types = Array.from({ length: typeCount }, (_, index) => typeHeader.decode(rest.subarray(4 * index)));
  return { id: toHex(id), vendor, product, revision, types };
}

function decodePhys(bytes: Uint8Array, count: number): Phy[] {
  return [...items(bytes, phyDescriptor.length, () => phyDescriptor.length)].slice(0, count).flatMap((phy) => {
    const { deviceType, isSata, address } = phyDescriptor.decode(phy);
    if (!address.some(Boolean)) return [];
    return { address: toHex(address), attached: deviceType > 1 ? "expander" : isSata ? "sata" : "sas" } as const;
  });
}

function decodeAdditional(descriptor: Uint8Array): AdditionalStatus {
  const { isInvalid, hasIndex, protocol, indexKind, index } = additionalHeader.decodePresent(descriptor);
  const place = { index: hasIndex ? index : undefined, countsOverall: indexKind === 1, phys: [] };
  const body = descriptor.subarray(hasIndex ? 4 : 2);
  const { phyCount = 0, kind, slotNumber } = sasSlotHeader.decodePresent(body);
  if (isInvalid || kind === undefined) return place;
  if (protocol === SAS_PROTOCOL && kind !== 0) return { ...place, isSlot: false };
  // Fibre Channel and PCIe have the slot's number at the same place as SAS.
  const phys = protocol === SAS_PROTOCOL ? decodePhys(body.subarray(hasIndex ? 4 : 2), phyCount) : [];
  return { ...place, isSlot: true, slotNumber: hasIndex ? slotNumber : undefined, phys };
}

/**
 * Enclosures count their element indexes in several ways, and some wrongly. So the indexes are believed only if they
 * give each slot's descriptor a slot of its own. Failing that, the order is, which the standard prescribes too.
 */
function joinAdditional(elements: SesElement[], page: Uint8Array): void {
  const descriptors = Array.from(
    items(bodyOf(page), 2, (item) => 2 + (item[1] ?? 0)),
    decodeAdditional,
  );
  const single = elements.filter(({ isOverall }) => !isOverall);
  const described = single.filter(({ type }) => isSlotType(type) || type === SesType.Expander);
  const slots = described.filter(({ type }) => isSlotType(type));
  const ofSlots = descriptors.filter(({ isSlot }) => isSlot !== false);

  function fits(owners: (SesElement | undefined)[], allowed: SesElement[]): boolean {
    const isAllowed = (owner: SesElement | undefined, index: number) =>
      owner !== undefined && (ofSlots[index]?.isSlot ? slots : allowed).includes(owner);
    return new Set(owners).size === owners.length && owners.every(isAllowed);
  }

  const byIndex = ofSlots.map(({ index = -1, countsOverall }) => (countsOverall ? elements : single)[index]);
  const byOrder = ofSlots.map((descriptor) => described[descriptors.indexOf(descriptor)]);
  const hasOneForEach = ofSlots.length === slots.length;
  const owners = fits(byIndex, described)
    ? byIndex
    : hasOneForEach
      ? slots
      : descriptors.length === described.length && fits(byOrder, described)
        ? byOrder
        : [];
  for (const [index, owner] of owners.entries()) if (owner) owner.additional = ofSlots[index];
}

/** In the order of the status page. */
export function decodeSesElements({ configuration, status, names, additional }: SesPages): SesElement[] {
  const { types } = decodeConfiguration(configuration);
  const count = types.reduce((sum, each) => sum + 1 + each.count, 0);
  const found = Math.floor(bodyOf(status).length / ELEMENT_BYTES);
  if (found < count) throw malformed(`the enclosure lists ${count} elements, and gives the status of ${found}`);
  const texts = names ? [...items(bodyOf(names), 4, (item) => 4 + nameHeader.decode(item).length)] : [];
  const elements = types
    .flatMap(({ type, count }) => Array.from({ length: 1 + count }, (_, index) => ({ type, isOverall: index === 0 })))
    .map((element, index): SesElement => {
      const offset = sesHeader.length + index * ELEMENT_BYTES;
      // With one left out, each name after it would go to its neighbour.
      const text = texts.length >= count ? texts[index]?.subarray(4) : undefined;
      const name = (text && deviceText(text)) || undefined;
      return { ...element, offset, bytes: status.subarray(offset, offset + ELEMENT_BYTES), name };
    });
  if (additional) joinAdditional(elements, additional);
  return elements;
}
