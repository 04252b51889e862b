import { malformed } from "../base/errors.js";
import type { Field } from "./fields.js";

export type Fields = Record<string, Field<unknown>>;
export type Values<F extends Fields> = { [Name in keyof F]: F[Name] extends Field<infer T> ? T : never };

/** For building a result field by field, which on a busy path is much quicker than spreading. */
export type Writable<T> = { -readonly [Name in keyof T]: T[Name] };

/** One table that both encodes and decodes. */
export interface Layout<F extends Fields> {
  readonly name: string;
  readonly length: number;
  readonly fields: F;
  /** Fields left out are zero. */
  encode(values?: Partial<Values<F>>): Uint8Array;
  /** Changes the named fields of `bytes` in place. */
  patch(bytes: Uint8Array, values: Partial<Values<F>>): Uint8Array;
  /** Throws MALFORMED_REPLY unless every field is there. */
  decode(bytes: Uint8Array): Values<F>;
  /** The fields that are there. */
  decodePresent(bytes: Uint8Array): Partial<Values<F>>;
}

export function layout<F extends Fields>(name: string, length: number, fields: F): Layout<F> {
  const entries = Object.entries(fields).map(([key, field]) => ({ key, field, label: `${name}: ${key}` }));
  const needed = Math.max(0, ...entries.map(({ field }) => field.end));

  function patch(bytes: Uint8Array, values: Partial<Values<F>>): Uint8Array {
    for (const { key, field, label } of entries) {
      const value = values[key];
      if (value === undefined) continue;
      if (field.end > bytes.length) throw malformed(`${name} has ${bytes.length} bytes and so no ${key} field`);
      field.write(bytes, value, label);
    }
    return bytes;
  }

  function decodePresent(bytes: Uint8Array): Partial<Values<F>> {
    const values: Record<string, unknown> = {};
    for (const { key, field } of entries) if (field.end <= bytes.length) values[key] = field.read(bytes);
    return values as Partial<Values<F>>;
  }

  function decode(bytes: Uint8Array): Values<F> {
    if (bytes.length < needed) throw malformed(`${name} needs ${needed} bytes, but there are ${bytes.length}`);
    return decodePresent(bytes) as Values<F>;
  }

  const encode = (values: Partial<Values<F>> = {}) => patch(new Uint8Array(length), values);
  return { name, length, fields, encode, patch, decode, decodePresent };
}

/** Cuts `bytes` into whole items that each state their own size. A cut last item is left out. */
export function* items(bytes: Uint8Array, headerLength: number, sizeOf: (item: Uint8Array) => number) {
  for (let rest = bytes; rest.length >= headerLength;) {
    const size = Math.max(headerLength, sizeOf(rest));
    if (size > rest.length) return;
    yield rest.subarray(0, size);
    rest = rest.subarray(size);
  }
}
