// SPC-4 persistent reservations. Keys are 64 bits, and are held as hex text.
import { toHex } from "../../base/bytes.js";
import { bit, bits, items, layout, u32, type Field } from "../layout.js";

export const ReserveIn = { keys: 0, reservation: 1, capabilities: 2, fullStatus: 3 } as const;
export const ReserveOut = {
  register: 0,
  reserve: 1,
  release: 2,
  clear: 3,
  preempt: 4,
  preemptAndAbort: 5,
  registerAnyway: 6,
} as const;

export const RESERVATION_TYPES = {
  "write-exclusive": 1,
  "exclusive-access": 3,
  "write-exclusive-registrants": 5,
  "exclusive-access-registrants": 6,
  "write-exclusive-all": 7,
  "exclusive-access-all": 8,
} as const;
export type ReservationType = keyof typeof RESERVATION_TYPES;

export const NO_KEY = "0x0";

/** As sg_persist shows it. */
const key = (offset: number): Field<string> => ({
  end: offset + 8,
  read: (bytes) => `0x${BigInt(`0x${toHex(bytes.subarray(offset, offset + 8))}`).toString(16)}`,
  write: (bytes, value) => bytes.set(Buffer.from(value.slice(2).padStart(16, "0"), "hex"), offset),
});

export const reserveHeader = layout("PERSISTENT RESERVE IN data", 8, { generation: u32(0), length: u32(4) });
export const keyEntry = layout("reservation key", 8, { key: key(0) });
export const reservationEntry = layout("reservation", 16, { key: key(0), type: bits(13, 3, 0) });
export const fullStatusEntry = layout("full status", 24, {
  key: key(0),
  isHolder: bit(12, 0),
  type: bits(13, 3, 0),
  idLength: u32(20),
});
export const reserveParameters = layout("PERSISTENT RESERVE OUT parameters", 24, {
  key: key(0),
  actionKey: key(8),
  specifiesPorts: bit(20, 3),
});

export interface Holder {
  /** `0x0` where every registrant holds it. */
  readonly key: string;
  /** Absent for an obsolete type. */
  readonly type?: ReservationType;
}

const bodyOf = (reply: Uint8Array) => reply.subarray(8, 8 + reserveHeader.decode(reply).length);

export const decodeKeys = (reply: Uint8Array): string[] =>
  Array.from(
    items(bodyOf(reply), 8, () => 8),
    (item) => keyEntry.decode(item).key,
  );

export function decodeHolder(reply: Uint8Array): Holder | undefined {
  if (reserveHeader.decode(reply).length === 0) return undefined;
  const { key, type } = reservationEntry.decode(bodyOf(reply));
  return {
    key,
    type: (Object.keys(RESERVATION_TYPES) as ReservationType[]).find((name) => RESERVATION_TYPES[name] === type),
  };
}

/** "SB", with which the key of every tape job begins. */
export const JOB_KEY_PREFIX = "0x5342";
