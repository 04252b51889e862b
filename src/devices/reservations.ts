import { invalidArgument, ScsiError, shown } from "../base/errors.js";
import { optional } from "../scsi/refusals.js";
import { release6, reserve6, reserveIn, reserveOut } from "../scsi/spc/commands.js";
import {
  decodeHolder,
  decodeKeys,
  NO_KEY,
  RESERVATION_TYPES,
  ReserveIn,
  ReserveOut,
  reserveParameters,
  type Holder,
  type ReservationType,
} from "../scsi/spc/reservations.js";
import { Status } from "../scsi/status.js";
import type { Operation } from "./core/operation.js";
import type { Unit } from "./core/unit.js";
import type { CallOptions } from "./options.js";
import { readReadiness } from "./readiness.js";

/** A `bigint`, or hex digits with or without `0x`. */
export type ReservationKey = bigint | string;

export interface ReservationState {
  /** Every registered key, in hex. */
  readonly keys: string[];
  readonly holder?: Holder;
}

export interface ReserveOptions extends CallOptions {
  /** `exclusive-access` unless given. */
  type?: ReservationType;
}

const TYPE = { type: Object.keys(RESERVATION_TYPES) };
/** A reservation moves nothing, so it may be made beside a stream. */
const IN_ORDER = { access: "query", alone: true } as const;
const MOST_KEY_BYTES = 8192;

function keyOf(key: unknown): string {
  const digits = typeof key === "bigint" ? key.toString(16) : typeof key === "string" ? key.replace(/^0x/i, "") : "";
  if (!/^[\da-f]{1,16}$/i.test(digits) || /^0+$/.test(digits))
    throw invalidArgument(`a reservation key is up to 16 hex digits and not zero, and ${shown(key)} is not one`);
  return `0x${BigInt(`0x${digits}`).toString(16)}`;
}

export const isConflict = (error: unknown): boolean =>
  error instanceof ScsiError && error.status === Status.ReservationConflict;

const ownKey = (key: ReservationKey | undefined) => (key === undefined ? undefined : keyOf(key));

/** Undefined where the device has no persistent reservations. */
export async function readReservations(op: Operation): Promise<ReservationState | undefined> {
  const length = Math.min(MOST_KEY_BYTES, op.maxTransferBytes);
  const keys = await optional(op.fetch(reserveIn, { action: ReserveIn.keys }, length, decodeKeys));
  return keys && { keys, holder: await op.fetch(reserveIn, { action: ReserveIn.reservation }, 24, decodeHolder) };
}

async function send(
  op: Operation,
  action: keyof typeof ReserveOut,
  keys: { key?: string; actionKey?: string },
  typeName: ReservationType = "exclusive-access",
): Promise<void> {
  const dataOut = reserveParameters.encode(keys);
  const type = action === "register" || action === "clear" ? 0 : RESERVATION_TYPES[typeName];
  const effect = action === "clear" || action === "preempt" ? "destructive" : "setting";
  await op.send(reserveOut, { action: ReserveOut[action], type, listLength: dataOut.length }, { dataOut, effect });
}

/** Runs `work` with the key registered, and takes back a registration that was made for nothing. One that this host already has is never replaced. */
async function whileRegistered(op: Operation, key: string, work: () => Promise<void>): Promise<void> {
  const isNew = await send(op, "register", { actionKey: key }).then(
    () => true,
    (error: unknown) => (isConflict(error) ? false : Promise.reject(error as Error)),
  );
  await work().catch(async (error: unknown) => {
    if (isNew) await send(op.unstoppable, "register", { key }).catch(() => undefined);
    throw error;
  });
}

function requireHolder(op: Operation, { holder }: ReservationState, own: string): void {
  if (holder && holder.key !== own && holder.key !== NO_KEY)
    throw op.error("DEVICE_IN_USE", `reservation conflict: the holder's key is ${holder.key}, not ${own}`);
}

async function requirePersistent(op: Operation): Promise<ReservationState> {
  const state = await readReservations(op);
  if (state) return state;
  throw op.error(
    "UNSUPPORTED",
    "the device has no persistent reservations; only a reset takes a RESERVE from another host",
  );
}

export async function reserve(op: Operation, key?: string, type?: ReservationType): Promise<"persistent" | "legacy"> {
  const state = key === undefined ? undefined : await readReservations(op);
  if (key === undefined || !state) {
    await op.send(reserve6, {}, { effect: "setting" });
    return "legacy";
  }
  // Some targets would let a second key of this host's seem to succeed.
  requireHolder(op, state, key);
  await whileRegistered(op, key, () => send(op, "reserve", { key }, type));
  return "persistent";
}

export async function release(op: Operation, key?: string): Promise<void> {
  // A device that is held with RESERVE(6) answers PERSISTENT RESERVE IN with a conflict.
  const look = (asker: Operation) =>
    readReservations(asker).catch((error: unknown) => (isConflict(error) ? undefined : Promise.reject(error as Error)));
  const state = await look(op);
  if (key === undefined && state?.holder)
    throw op.error(
      "INVALID_ARGUMENT",
      `the reservation is persistent, and held by key ${state.holder.key}; give that key`,
    );
  if (key !== undefined && state) {
    requireHolder(op, state, key);
    if (state.holder) await send(op, "release", { key }, state.holder.type);
    if (state.keys.includes(key)) await send(op.unstoppable, "register", { key });
  } else {
    await op.send(release6, {}, { effect: "setting" });
    // RELEASE succeeds whoever holds the device.
    await readReadiness(op);
  }
  // One refusal does not show that the device lacks persistent reservations, and GOOD does not show that one has gone.
  const { holder } = (await look(op.unstoppable)) ?? {};
  if (holder && (!state || holder.key === key))
    throw op.error("DEVICE_IN_USE", `the device is still reserved by key ${holder.key}; release it again`);
}

/** Keeps other hosts off a device. All the programs of one host count as that host. */
export class Reservations {
  /** @internal */
  constructor(private readonly unit: Unit) {}

  /** Undefined where the device has no persistent reservations. */
  show(options: CallOptions = {}): Promise<ReservationState | undefined> {
    return this.unit.query(readReservations, options);
  }

  /** Without a key, or on a device with no persistent reservations, it is the older kind, which a reset ends. */
  reserve(key?: ReservationKey, options: ReserveOptions = {}): Promise<"persistent" | "legacy"> {
    return this.unit.run({ ...IN_ORDER, options: TYPE }, options, (op) => reserve(op, ownKey(key), options.type));
  }

  /** Also unregisters the key. It rejects if the device stays reserved by someone else. */
  release(key?: ReservationKey, options: CallOptions = {}): Promise<void> {
    return this.unit.run(IN_ORDER, options, (op) => release(op, ownKey(key)));
  }

  /** Takes the reservation from its holder, or only the registration from another `victim`. It counts as destructive. */
  async preempt(key: ReservationKey, options: ReserveOptions & { victim?: ReservationKey } = {}): Promise<void> {
    const own = keyOf(key);
    const needs = { ...IN_ORDER, destructive: reserveOut.name, options: { ...TYPE, victim: "unchecked" } } as const;
    return this.unit.run(needs, options, async (op) => {
      const victim = ownKey(options.victim);
      const { holder } = await requirePersistent(op);
      const actionKey = victim ?? holder?.key;
      if (actionKey === undefined)
        throw op.error("INVALID_ARGUMENT", "nobody holds a reservation, so there is none to preempt");
      await whileRegistered(op, own, () => send(op, "preempt", { key: own, actionKey }, options.type ?? holder?.type));
    });
  }

  /** Removes the reservation and every host's key. It counts as destructive. */
  async clear(key: ReservationKey, options: CallOptions = {}): Promise<void> {
    const own = keyOf(key);
    return this.unit.run({ ...IN_ORDER, destructive: reserveOut.name }, options, async (op) => {
      await requirePersistent(op);
      await whileRegistered(op, own, () => send(op, "clear", { key: own }));
    });
  }
}
