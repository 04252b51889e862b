// Tables that only read: what a page's bytes are called. A field's unit is the end of its name.
import { deviceText, hex, toHex } from "../base/bytes.js";
import { items, toBigInt, type Field } from "./layout.js";
import type { NamedFields, NamedValue } from "./named-values.js";

export type { NamedFields, NamedValue };

export type Reader<T = NamedValue | undefined> = Pick<Field<T>, "end" | "read"> & {
  /** The first byte after a field whose length varies. */
  readonly extent?: (bytes: Uint8Array) => number;
};
export type Table = Record<string, Reader>;

/** The fields that are there and say something. */
export function readTable(table: Table, bytes: Uint8Array): NamedFields {
  const present = Object.entries(table).filter(([, { end }]) => end <= bytes.length);
  const read = present.map(([name, field]) => [name, field.read(bytes)] as const);
  return Object.fromEntries(read.filter(([, value]) => value !== undefined));
}

/** What follows the last of these fields, unless it is all zero. A newer standard or a vendor may have put it there. */
export function trailingBytes(readers: Omit<Reader, "read">[], bytes: Uint8Array, headerLength = 0): NamedFields {
  const ends = readers.filter(({ end }) => end <= bytes.length).map(({ end, extent }) => extent?.(bytes) ?? end);
  const rest = bytes.subarray(Math.max(headerLength, ...ends));
  return rest.some(Boolean) ? { trailingBytes: rest } : {};
}

export const mapped = <From, To>(field: Reader<From>, change: (value: From) => To): Reader<To> => ({
  end: field.end,
  extent: field.extent,
  read: (bytes) => change(field.read(bytes)),
});

/** Without a length, up to the end. */
export const bytesAt = (offset: number, length?: number): Reader<Uint8Array> => ({
  end: offset + (length ?? 0),
  extent: length === undefined ? (bytes) => bytes.length : undefined,
  read: (bytes) => bytes.subarray(offset, length === undefined ? undefined : offset + length),
});

export const big = (offset: number, length?: number): Reader<bigint> => mapped(bytesAt(offset, length), toBigInt);
export const hexAt = (offset: number, length?: number): Reader<string> => mapped(bytesAt(offset, length), toHex);
export const textFrom = (offset: number): Reader<string> => mapped(bytesAt(offset), deviceText);

export const nameOf = (names: Record<number, string | undefined>, code: number): string =>
  names[code] ?? `code ${hex(code)}h`;

export const choice = (field: Reader<number>, names: Record<number, string | undefined>): Reader<string> =>
  mapped(field, (code) => nameOf(names, code));

/** Absent where it has the value that means "not reported". */
export const unless = <T>(unknown: T, field: Reader<T>): Reader<T | undefined> =>
  mapped(field, (value) => (value === unknown ? undefined : value));

/** Descriptors from `offset` on, each of a fixed size or of the size that it states. */
export function listOf(offset: number, size: number | Reader<number>, table: Table): Reader<NamedFields[]> {
  const itemsOf = (bytes: Uint8Array) =>
    typeof size === "number"
      ? items(bytes.subarray(offset), size, () => size)
      : items(bytes.subarray(offset), size.end, (item) => size.read(item));
  return {
    end: offset,
    extent: (bytes) => [...itemsOf(bytes)].reduce((end, { length }) => end + length, offset),
    read: (bytes) => Array.from(itemsOf(bytes), (item) => readTable(table, item)),
  };
}

/** The size of a descriptor whose length field counts the bytes after itself. */
export const sizedBy = (length: Reader<number>): Reader<number> => mapped(length, (count) => length.end + count);

export const PROTOCOLS = [
  "Fibre Channel",
  "parallel SCSI",
  "SSA",
  "IEEE 1394",
  "SRP",
  "iSCSI",
  "SAS",
  "ADT",
  "ATA",
  "UAS",
  "SOP",
  "PCIe",
];
export const LINK_RATES = {
  0: "unknown",
  1: "disabled",
  8: "1.5 Gbit/s",
  9: "3 Gbit/s",
  10: "6 Gbit/s",
  11: "12 Gbit/s",
  12: "22.5 Gbit/s",
};

// How the tables of VPD and log pages are written.

export interface VpdTable {
  readonly name: string;
  /** Offsets count from the page's header, as in the standard. */
  readonly fields: Table;
  /** For a page that `decodeVpd` reads by itself: how far it does. */
  readonly decoded?: Reader;
}

/** A parameter's name, and how its value is read if not as one counter. Offsets count from the end of its header. */
export type Parameter = string | readonly [name: string, reader: Reader];

export interface LogTable {
  readonly name: string;
  /** By parameter code. */
  readonly parameters?: Record<number, Parameter>;
  /** For the parameters that have no entry above and are all alike. One for which this gives nothing is unused. */
  readonly list?: { readonly name: string; readonly reader: Reader; readonly codeIs?: string; readonly below?: number };
}

export const COUNTER = big(0);

export const group = (table: Table): Reader =>
  mapped(bytesAt(0), (bytes) => ({ ...readTable(table, bytes), ...trailingBytes(Object.values(table), bytes) }));

/** Such as `0D` or `0D/01`. */
export const pageKey = (code: number, subpage = 0): string =>
  subpage === 0 ? hex(code) : `${hex(code)}/${hex(subpage)}`;
