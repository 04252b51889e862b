// RESERVE and RELEASE, and persistent reservations.
import { concat } from "../../base/bytes.js";
import { release6, reserve6, reserveIn, reserveOut } from "../../scsi/spc/commands.js";
import {
  fullStatusEntry,
  keyEntry,
  NO_KEY,
  RESERVATION_TYPES,
  reservationEntry,
  reserveHeader,
  ReserveIn,
  ReserveOut,
  reserveParameters,
} from "../../scsi/spc/reservations.js";
import { Condition, fail, failField, ReservationConflict } from "./conditions.js";
import type { Request, Unit } from "./unit.js";

interface State {
  generation: number;
  /** By initiator. */
  keys: Record<string, string>;
  held?: { by: string; type: number };
  /** Who holds it by RESERVE. */
  legacy?: string;
  /** Unit attentions, by initiator. */
  news: Record<string, keyof typeof Condition>;
}

const ALWAYS = /^(INQUIRY|REPORT LUNS|REQUEST SENSE|LOG SENSE|READ CAPACITY|READ BLOCK LIMITS|REPORT DENSITY|RELEASE)/;
const UNDER_PERSISTENT = /^(TEST UNIT READY|PERSISTENT RESERVE)/;
const READS = /^(READ\(|VERIFY|READ POSITION|READ DEFECT)/;
const WRITE_EXCLUSIVE = [1, 5, 7];
const forRegistrants = (type: number) => type >= 5;
const heldByAll = (type: number) => type >= 7;
/** Every type of reservation, in REPORT CAPABILITIES. */
const CAPABILITIES = Uint8Array.of(0, 8, 0, 0x80, 0xea, 0x01, 0, 0);

function conflict(): never {
  throw new ReservationConflict();
}

/** An iSCSI TransportID. */
function transportId(initiator: string): Uint8Array {
  const length = Math.max(20, (Buffer.byteLength(initiator) + 4) & ~3);
  return Buffer.concat(
    [Uint8Array.of(initiator.includes(",") ? 0x45 : 0x05, 0, length >> 8, length), Buffer.from(initiator)],
    4 + length,
  );
}

export function addReservations(unit: Unit): void {
  const state = () =>
    unit.store.document(`reservations/${unit.name}`, (): State => ({ generation: 0, keys: {}, news: {} }));
  const holds = ({ held, keys }: State, initiator: string) =>
    held !== undefined && (held.by === initiator || (heldByAll(held.type) && initiator in keys));

  function tell(news: keyof typeof Condition, initiators: string[], but: string): void {
    for (const initiator of initiators) if (initiator !== but) state().news[initiator] = news;
  }

  function release(by: string): void {
    const now = state();
    if (now.held && forRegistrants(now.held.type)) tell("reservationReleased", Object.keys(now.keys), by);
    now.held = undefined;
  }

  function unregister(initiators: string[]): void {
    state().keys = Object.fromEntries(
      Object.entries(state().keys).filter(([initiator]) => !initiators.includes(initiator)),
    );
  }

  function register(initiator: string, key: string): void {
    const now = state();
    if (key !== NO_KEY) return void (now.keys[initiator] = key);
    const wasHolder = holds(now, initiator);
    unregister([initiator]);
    if (wasHolder && !(heldByAll(now.held?.type ?? 0) && Object.keys(now.keys).length > 0)) release(initiator);
  }

  function preempt(initiator: string, victim: string, type: number): void {
    const now = state();
    const { held, keys } = now;
    const takesIt = held !== undefined && victim === (heldByAll(held.type) ? NO_KEY : keys[held.by]);
    if (victim === NO_KEY && !takesIt) fail(Condition.invalidParameter);
    const losers = Object.keys(keys).filter((each) => victim === NO_KEY || keys[each] === victim);
    if (losers.length === 0) conflict();
    tell("registrationPreempted", losers, initiator);
    unregister(takesIt ? losers.filter((each) => each !== initiator) : losers);
    if (takesIt) now.held = { by: initiator, type };
  }

  function change(
    { action, scope, type, listLength }: ReturnType<typeof reserveOut.decode>,
    { dataOut, initiator }: Request,
  ): void {
    if (action > ReserveOut.registerAnyway) failField(1);
    if (listLength !== reserveParameters.length || dataOut.length < listLength) fail(Condition.listLength);
    const { key, actionKey, specifiesPorts } = reserveParameters.decode(dataOut);
    if (specifiesPorts) fail(Condition.invalidParameter);
    const now = state();
    const registers = action === ReserveOut.register || action === ReserveOut.registerAnyway;
    if (action !== ReserveOut.registerAnyway && key !== (now.keys[initiator] ?? (registers ? NO_KEY : undefined)))
      conflict();
    if (
      !registers &&
      action !== ReserveOut.clear &&
      (scope !== 0 || !Object.values<number>(RESERVATION_TYPES).includes(type))
    )
      failField(2);
    if (action === ReserveOut.reserve) {
      if (now.held && !(holds(now, initiator) && now.held.type === type)) conflict();
      return void (now.held ??= { by: initiator, type });
    }
    if (action === ReserveOut.release) {
      if (!holds(now, initiator)) return;
      return now.held?.type === type ? release(initiator) : fail(Condition.invalidRelease);
    }
    if (registers) register(initiator, actionKey);
    else if (action !== ReserveOut.clear) preempt(initiator, actionKey, type);
    else {
      tell("reservationPreempted", Object.keys(now.keys), initiator);
      Object.assign(now, { keys: {}, held: undefined });
    }
    now.generation = (now.generation + 1) >>> 0;
  }

  function report(action: number): Uint8Array[] {
    const now = state();
    const { keys, held } = now;
    if (action === ReserveIn.keys) return Object.values(keys).map((key) => keyEntry.encode({ key }));
    if (action === ReserveIn.reservation)
      return held
        ? [reservationEntry.encode({ key: heldByAll(held.type) ? NO_KEY : keys[held.by], type: held.type })]
        : [];
    if (action !== ReserveIn.fullStatus) failField(1);
    return Object.entries(keys).flatMap(([initiator, key]) => {
      const id = transportId(initiator);
      const isHolder = holds(now, initiator);
      return [fullStatusEntry.encode({ key, isHolder, type: isHolder ? held?.type : 0, idLength: id.length }), id];
    });
  }

  unit.on(reserveOut, change);
  unit.on(reserveIn, ({ action }) => {
    if (action === ReserveIn.capabilities) return CAPABILITIES;
    const body = concat(report(action));
    return concat([reserveHeader.encode({ generation: state().generation, length: body.length }), body]);
  });
  unit.on(reserve6, (_, { initiator }) =>
    Object.keys(state().keys).length > 0 ? conflict() : void (state().legacy = initiator),
  );
  const letGo = (initiator?: string) =>
    void (state().legacy === (initiator ?? state().legacy) && (state().legacy = undefined));
  unit.on(release6, (_, { initiator }) => letGo(initiator));
  unit.onNexusLoss.push(letGo);

  unit.checkAccess = (name, { initiator }) => {
    const now = state();
    const { held, legacy, keys, news } = now;
    const told = news[initiator];
    if (told && !/^(INQUIRY|REPORT LUNS|REQUEST SENSE)/.test(name)) {
      now.news = Object.fromEntries(Object.entries(news).filter(([each]) => each !== initiator));
      fail(Condition[told]);
    }
    if ((!held && legacy === undefined) || ALWAYS.test(name)) return;
    if (legacy !== undefined && (legacy !== initiator || name.startsWith("PERSISTENT"))) conflict();
    if (
      !held ||
      UNDER_PERSISTENT.test(name) ||
      holds(now, initiator) ||
      (forRegistrants(held.type) && initiator in keys)
    )
      return;
    if (!(WRITE_EXCLUSIVE.includes(held.type) && READS.test(name))) conflict();
  };
}
