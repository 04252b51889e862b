import { hasCode } from "../../base/errors.js";
import { outcomeOfError } from "../../scsi/outcomes.js";
import { isIllegalRequest, isUnknownOpcode } from "../../scsi/refusals.js";
import { readElementStatus, readElementStatusAttached } from "../../scsi/smc/commands.js";
import {
  decodeElements,
  elementTypeCode,
  reportHeader,
  type ElementStatus,
  type ElementType,
} from "../../scsi/smc/elements.js";
import type { Operation } from "../core/operation.js";

export interface ElementRange {
  readonly first: number;
  readonly count: number;
}

/** One way of putting the question. Changers differ in which they accept. */
interface RequestForm {
  readonly volumeTags: boolean;
  /** Ask for the header first, and then for exactly the report's size. */
  readonly exactSize: boolean;
  /** Ask with element type 0. */
  readonly allTypes: boolean;
}

const FORMS: RequestForm[] = [false, true].flatMap((allTypes) =>
  [true, false].flatMap((volumeTags) => [false, true].map((exactSize) => ({ volumeTags, exactSize, allTypes }))),
);

/** Some changers read only 16 bits of the allocation length. */
const MAX_ALLOCATION = 0xfffe;
/** Room for both volume tags and a drive's identifier. A longer descriptor only costs another request. */
const ROOM_PER_ELEMENT = 88;
const ROOM_FOR_HEADERS = 256;
/** tgt counts its header twice and always cuts its last descriptor short, so asking again would gain nothing. */
const MISCOUNTED_BYTES = 16;

/** A refusal of the question as it was put. One changer uses another key than 5 for a missing bar code reader. */
function isRefusal(error: unknown, form: RequestForm): boolean {
  if (isIllegalRequest(error)) return !isUnknownOpcode(error);
  return form.volumeTags && hasCode(error, "CHECK_CONDITION") && outcomeOfError(error, "changer").verdict === "failed";
}

/** READ ELEMENT STATUS, paged and put in whichever way this changer takes. */
export class ElementReader {
  #form?: RequestForm;

  constructor(private readonly attached: boolean) {}

  async #ask(
    op: Operation,
    type: ElementType | undefined,
    range: ElementRange,
    form: RequestForm,
    identifiers: boolean,
  ): Promise<ElementStatus[]> {
    const command = this.attached ? readElementStatusAttached : readElementStatus;
    const limit = Math.min(MAX_ALLOCATION, op.maxTransferBytes);
    const count = Math.min(range.count, Math.floor((limit - ROOM_FOR_HEADERS) / ROOM_PER_ELEMENT));
    const values = {
      elementType: type && !form.allTypes ? elementTypeCode(type) : 0,
      first: range.first,
      count,
      volumeTags: form.volumeTags,
      identifiers,
    };
    const length = form.exactSize
      ? Math.min(limit, 8 + (await op.fetch(command, values, 8, (reply) => reportHeader.decode(reply).byteCount)))
      : ROOM_FOR_HEADERS + count * ROOM_PER_ELEMENT;
    const decode = (reply: Uint8Array) => ({ ...decodeElements(reply), received: reply.length });
    const { elements, byteCount, received } = await op.fetch(command, values, length, decode);
    // A descriptor that was cut by our buffer, or on the way, comes whole with the next request.
    const wasCut = byteCount + 8 > length || byteCount + 8 - received > MISCOUNTED_BYTES;
    return wasCut && elements.length > 1 && elements.at(-1)?.truncated ? elements.slice(0, -1) : elements;
  }

  async #askInAnyForm(op: Operation, type: ElementType | undefined, range: ElementRange): Promise<ElementStatus[]> {
    const known = this.#form;
    let firstRefusal: unknown;
    // Bar codes are given up only if no form ever worked with them.
    const others = FORMS.filter((form) => form !== known && (form.volumeTags || !known?.volumeTags));
    for (const form of known ? [known, ...others] : others) {
      try {
        const elements = await this.#ask(op, type, range, form, false);
        this.#form = form;
        return elements;
      } catch (error) {
        if (!isRefusal(error, form)) throw error;
        firstRefusal ??= error;
      }
    }
    throw firstRefusal;
  }

  /** The elements of one type, or without a type all that can be found from `range.first` on. */
  async read(op: Operation, type: ElementType | undefined, range: ElementRange): Promise<ElementStatus[]> {
    const end = range.first + range.count;
    const found = new Map<number, ElementStatus>();
    for (let next = range.first; next < end;) {
      const page = await this.#askInAnyForm(op, type, { first: next, count: end - next }).catch((error: unknown) => {
        // Walking on until the changer objects is the only way to find the end without page 1Dh.
        if (type === undefined && found.size > 0 && isIllegalRequest(error)) return [];
        throw error;
      });
      const fresh = page.filter(
        (element) => element.address >= next && element.address < end && (type === undefined || element.type === type),
      );
      if (fresh.length === 0) break;
      for (const element of fresh) if (!found.has(element.address)) found.set(element.address, element);
      next = 1 + fresh.reduce((last, { address }) => Math.max(last, address), next);
      op.onProgress?.({ done: found.size, unit: "elements" });
    }
    return [...found.values()].sort((a, b) => a.address - b.address);
  }

  /** Drives' serial numbers by address. Many changers refuse this, or refuse it together with volume tags. */
  async readSerials(op: Operation, range: ElementRange, again = false): Promise<Map<number, string>> {
    const form = { exactSize: false, allTypes: false, ...this.#form, volumeTags: false };
    const serials = new Map<number, string>();
    const end = range.first + range.count;
    try {
      for (let next = range.first; next < end;) {
        const drives = (await this.#ask(op, "drive", { first: next, count: end - next }, form, true)).filter(
          ({ type, address }) => type === "drive" && address >= next,
        );
        if (drives.length === 0) break;
        for (const { address, identifier } of drives) if (identifier?.serial) serials.set(address, identifier.serial);
        next = 1 + Math.max(...drives.map(({ address }) => address));
      }
    } catch (error) {
      if (!hasCode(error, "CHECK_CONDITION", "MALFORMED_REPLY")) throw error;
      // Any other sense may be a refusal too, or a passing fault. Asking twice tells.
      if (!again && !isIllegalRequest(error)) return this.readSerials(op, range, true);
    }
    return serials;
  }
}
