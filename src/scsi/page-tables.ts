// How the tables of VPD and log pages are written.
import { hex } from "../base/bytes.js";
import { big, bytesAt, mapped, readTable, trailingBytes, type Reader, type Table } from "./named.js";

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
