import { createHash } from "node:crypto";
import { counted } from "../../base/text.js";
import type { Changer } from "../../devices/changer/changer.js";
import { isCleaningCartridge } from "../../devices/changer/cleaning.js";
import { describeElement, type ChangerElement } from "../../devices/changer/inventory.js";
import type { CheckContext } from "../check.js";
import { needReady, type QualifyCheck, type Subject } from "./subject.js";

type Context = CheckContext<Changer>;
/** A cartridge goes from its slot to the other element, and back. */
type Trip = readonly [home: ChangerElement, away: ChangerElement];

async function allElements({ device }: Context): Promise<ChangerElement[]> {
  const { drives, slots, mailSlots, transports } = await device.inventory({ serials: false });
  return [...drives, ...slots, ...mailSlots, ...transports];
}

const contentOf = (element: ChangerElement | undefined) =>
  element?.full ? (element.barcode ?? "a cartridge") : "nothing";

/** The whole inventory is compared, since a robot that misplaces a cartridge puts it somewhere else. */
async function requireInventory(context: Context, start: ChangerElement[], after: string, trip?: Trip): Promise<void> {
  const found = new Map((await allElements(context)).map((element) => [element.address, element]));
  for (const element of start) {
    const expected = element === trip?.[0] ? trip[1] : element === trip?.[1] ? trip[0] : element;
    const actual = found.get(element.address);
    // Some changers cannot read a bar code inside a drive.
    const isUnread = element.type === "drive" && actual?.full && expected.full && actual.barcode === undefined;
    context.require(
      isUnread || contentOf(actual) === contentOf(expected),
      `after ${after}, ${describeElement(element)} should hold ${contentOf(expected)}, and holds ${contentOf(actual)}`,
    );
  }
}

function planTrips(context: Context, start: ChangerElement[], limit: number | undefined, movesBetweenSlots: boolean) {
  const usesAccess = start.some(({ type, accessible }) => type === "slot" && accessible);
  const slots = start.filter(
    (each) => each.type === "slot" && (each.accessible || !usesAccess) && !each.disabled && !each.exception,
  );
  const full = slots.filter((each) => each.full && !isCleaningCartridge(each));
  const empty = slots.filter((each) => !each.full);
  if (full.length === 0) context.untested("no slot holds a data cartridge");
  const named = start.filter(({ type, number }) => type === "drive" && context.device.hasDrive(number));
  const drives = named.filter((drive) => !drive.full);
  const others = movesBetweenSlots && empty.length > 0 ? empty : drives;
  const needed = others.length === 0 ? 0 : Math.max(full.length, others === empty ? empty.length : 0);
  const pick = (list: ChangerElement[], index: number) => list[index % list.length] as ChangerElement;
  const count = Math.min(needed, limit ?? Infinity);
  // A limited run still reaches from the first slots to the last.
  const spread = (list: ChangerElement[], index: number) =>
    pick(list, count < list.length ? Math.floor((index * list.length) / count) : index);
  const trips: Trip[] = [
    ...drives.map((drive, index): Trip => [pick(full, index), drive]),
    ...Array.from({ length: count }, (_, index): Trip => [spread(full, index), spread(others, index)]),
  ];
  return { trips, isLimited: count < needed, occupied: named.filter((drive) => drive.full), drives };
}

/** A checkpoint's trips count if the changer holds what it held then, in the same places. */
function progressOf(subject: Subject, start: ChangerElement[], trips: Trip[]) {
  const facts = [
    start.map((element) => [element.address, contentOf(element)]),
    trips.flat().map(({ address }) => address),
  ];
  const plan = createHash("sha256").update(JSON.stringify(facts)).digest("hex");
  if ((subject.progress.changer?.plan ?? plan) !== plan)
    subject.beginAgain("changer", "the cartridges are not where they were");
  return (subject.progress.changer ??= { plan, trips: 0, slowestMs: 0, moved: [] });
}

async function returnMoved(context: Context, { progress, options: { signal } }: Subject): Promise<void> {
  for (const { home, away, barcode } of progress.changer?.moved ?? []) {
    const full = (await allElements(context)).filter((each) => each.full);
    const found = full.find((each) =>
      each.address === away
        ? (each.barcode ?? barcode) === barcode
        : each.type === "drive" && barcode !== undefined && each.barcode === barcode,
    );
    if (
      found &&
      (found.type !== "drive" || context.device.hasDrive(found.number)) &&
      !full.some(({ address }) => address === home)
    )
      await context.device.move({ address: found.address }, { address: home }, { signal });
  }
}

async function makeTrips(context: Context, subject: Subject, start: ChangerElement[], trips: Trip[]): Promise<number> {
  const { device } = context;
  const move = (from: ChangerElement, to: ChangerElement, signal?: AbortSignal) =>
    device.move({ address: from.address }, { address: to.address }, { signal });
  let current: Trip | undefined;
  // By what the changer holds then, so that it is right after a refusal or a timeout too.
  context.undo(async () => {
    if (!current) return;
    const [home, away] = current;
    const now = await allElements(context);
    const holds = ({ address }: ChangerElement) => now.some((each) => each.address === address && each.full);
    if (holds(home)) return;
    const wasEmpty = (element: ChangerElement) =>
      start.some(({ address, full }) => address === element.address && !full);
    const stray = now.find(
      (each) => each.full && wasEmpty(each) && each.barcode !== undefined && each.barcode === home.barcode,
    );
    await move(holds(away) ? away : (stray ?? away), home);
  });
  const state = progressOf(subject, start, trips);
  let done = 2 * state.trips;
  // The drives' own tests load this one.
  const scratch = start
    .filter(({ type, barcode }) => type !== "drive" && barcode !== undefined && barcode === subject.options.cartridge)
    .map(({ address, barcode }) => ({ home: address, barcode }));
  for (; (current = trips[state.trips]); state.trips++) {
    const [home, away] = current;
    state.moved = [...scratch, { home: home.address, away: away.address, barcode: home.barcode }];
    subject.checkpoint?.save();
    for (const [from, to] of [current, [away, home] as const]) {
      const started = performance.now();
      await move(from, to, subject.options.signal);
      state.slowestMs = Math.max(state.slowestMs, performance.now() - started);
      const after = `the move from ${describeElement(from)} to ${describeElement(to)}`;
      await requireInventory(context, start, after, to === away ? current : undefined);
      subject.onProgress({ done: ++done, total: 2 * trips.length, unit: "elements" });
    }
  }
  state.moved = scratch;
  return state.slowestMs;
}

export const changerMotion: QualifyCheck<Changer> = {
  id: "qualify.changer",
  rule: "Cartridges go through each named drive and across the slots, and the inventory follows every move.",
  level: "motion",
  async run(context, subject) {
    const { motion, limitSlots } = subject.options;
    if (!motion) context.untested("a changer is tested by moving its cartridges, which needs --motion");
    await needReady(context, subject);
    await returnMoved(context, subject);
    const start = await allElements(context);
    const movesBetweenSlots = (await context.device.capabilities())?.moves.slot.includes("slot") !== false;
    const { trips, isLimited, occupied, drives } = planTrips(context, start, limitSlots, movesBetweenSlots);
    if (trips.length === 0) context.untested("there is neither an empty slot nor an empty named drive to move to");
    if (isLimited) subject.caveats.push("only some of the slots were visited");
    if (drives.length + occupied.length === 0)
      subject.caveats.push("no drive was named with the changer, so none was loaded");
    const slowestMs = await makeTrips(context, subject, start, trips);
    if (occupied.length > 0)
      context.untested(`${occupied.map(describeElement).join(" and ")} held a cartridge, and was left alone`);
    return `${counted(2 * trips.length, "move")}, through ${counted(drives.length, "drive")}; the slowest took ${(slowestMs / 1000).toFixed(1)} s`;
  },
};
