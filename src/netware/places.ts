// A changer's places by name. The buffer has positions, which count the drives from 0, then the slots, then the mail slots.
import { invalidArgument, requireInteger } from "../base/errors.js";
import { requireKnownOptions } from "../base/option-rules.js";

/** Drives count from 0, and slots from 1. A mail slot has the number that follows the last slot, or counts from 1. */
export type ChangerPlace = { slot: number } | { drive: number } | { mailSlot: number };

type Counts = Record<"drives" | "slots" | "mailSlots", number>;

export interface Places {
  readonly source: number | ChangerPlace;
  readonly destination: number | ChangerPlace;
}

/**
 * By the request's buffer. `ScsiDriver` works the positions out in the request's own turn, since asking for the changer's
 * size first would let later requests pass the move.
 */
export const placesMeantBy = new WeakMap<Uint8Array, Places>();

export function checkPlace(place: number | ChangerPlace): void {
  if (typeof place !== "object") return;
  const rules = { slot: "number", drive: "number", mailSlot: "number" } as const;
  const numbers = Object.values(requireKnownOptions<Partial<Record<keyof typeof rules, number>>>(place, rules));
  if (numbers.length !== 1) throw invalidArgument("a place is a position, or one slot, one drive or one mail slot");
  requireInteger("the number of a place", numbers[0] ?? NaN, 0, 0xffff);
}

/** What is known without the changer's size. */
export const provisionalPosition = (place: number | ChangerPlace): number =>
  typeof place !== "object" ? place : "drive" in place ? place.drive : -1;

export function positionOf(place: number | ChangerPlace, { drives, slots, mailSlots }: Counts): number {
  if (typeof place !== "object") return place;
  if ("drive" in place) return requireInteger("the drive", place.drive, 0, drives - 1);
  if ("slot" in place) return drives - 1 + requireInteger("the slot", place.slot, 1, slots + mailSlots);
  const { mailSlot } = place;
  if (mailSlot > slots && mailSlot <= slots + mailSlots) return drives - 1 + mailSlot;
  if (mailSlot >= 1 && mailSlot <= mailSlots) return drives - 1 + slots + mailSlot;
  throw invalidArgument(`there is no mail slot ${mailSlot}; the changer has ${mailSlots}, after ${slots} slots`);
}
