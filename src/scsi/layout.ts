import { deviceText } from "../base/bytes.js";
import { invalidArgument, malformed, requireInteger, requireOneOf, shown } from "../base/errors.js";

/** One field of a layout. Integers are big-endian, as everywhere in SCSI. */
export interface Field<T> {
  /** The first byte after the field. */
  readonly end: number;
  /** `base` is where in `bytes` the layout starts. */
  read(bytes: Uint8Array, base?: number): T;
  write(bytes: Uint8Array, value: T, name: string): void;
}

const endOf = (offset: number, size: number) =>
  requireInteger("a field's offset", offset, 0) + requireInteger("a field's length", size, 1);

function readUnsigned(bytes: Uint8Array, offset: number, size: number): number {
  let value = 0;
  for (let index = offset; index < offset + size; index++) value = value * 256 + (bytes[index] ?? 0);
  return value;
}

function readSigned(bytes: Uint8Array, offset: number, size: number): number {
  let value = ((bytes[offset] ?? 0) << 24) >> 24;
  for (let index = offset + 1; index < offset + size; index++) value = value * 256 + (bytes[index] ?? 0);
  return value;
}

function writeInteger(bytes: Uint8Array, offset: number, size: number, value: number): void {
  const low = Math.min(size, 4);
  for (let index = 0; index < low; index++) bytes[offset + size - 1 - index] = value >> (8 * index);
  if (size > low) writeInteger(bytes, offset, size - low, Math.floor(value / 2 ** 32));
}

const unsigned = (size: number) => {
  const max = Math.min(2 ** (8 * size) - 1, Number.MAX_SAFE_INTEGER);
  return (offset: number): Field<number> => ({
    end: endOf(offset, size),
    read: (bytes, base = 0) => readUnsigned(bytes, base + offset, size),
    write: (bytes, value, name) => writeInteger(bytes, offset, size, requireInteger(name, value, 0, max)),
  });
};

export const u8 = unsigned(1);
export const u16 = unsigned(2);
export const u24 = unsigned(3);
export const u32 = unsigned(4);
/** Exact below 2^53, which is four exbibytes of 512-byte blocks. */
export const u64 = unsigned(8);

const signed = (size: number) => {
  const max = Math.min(2 ** (8 * size - 1) - 1, Number.MAX_SAFE_INTEGER);
  return (offset: number): Field<number> => ({
    end: endOf(offset, size),
    read: (bytes, base = 0) => readSigned(bytes, base + offset, size),
    write: (bytes, value, name) => writeInteger(bytes, offset, size, requireInteger(name, value, -max - 1, max)),
  });
};

export const i24 = signed(3);
export const i32 = signed(4);
export const i64 = signed(8);

export const toBigInt = (bytes: Uint8Array): bigint => bytes.reduce((sum, byte) => (sum << 8n) | BigInt(byte), 0n);

/** Bits `high` down to `low` of one byte. */
export function bits(offset: number, high: number, low: number): Field<number> {
  requireInteger("a field's low bit", low, 0, requireInteger("a field's high bit", high, 0, 7));
  const max = 2 ** (high - low + 1) - 1;
  return {
    end: endOf(offset, 1),
    read: (bytes, base = 0) => ((bytes[base + offset] ?? 0) >> low) & max,
    write(bytes, value, name) {
      bytes[offset] = ((bytes[offset] ?? 0) & ~(max << low)) | (requireInteger(name, value, 0, max) << low);
    },
  };
}

export function bit(offset: number, position: number): Field<boolean> {
  const field = bits(offset, position, position);
  return {
    end: field.end,
    read: (bytes, base = 0) => (((bytes[base + offset] ?? 0) >> position) & 1) === 1,
    write(bytes, value, name) {
      if (typeof value !== "boolean") requireOneOf(name, value, [true, false, 1, 0]);
      field.write(bytes, value ? 1 : 0, name);
    },
  };
}

/** ASCII, padded with spaces. */
export function text(offset: number, length: number): Field<string> {
  return {
    end: endOf(offset, length),
    read: (bytes, base = 0) => deviceText(bytes.subarray(base + offset, base + offset + length)),
    write(bytes, value, name) {
      if (typeof value !== "string" || /[^\0-\xff]/.test(value))
        throw invalidArgument(`${name} takes text of one byte to a character, not ${shown(value)}`);
      if (value.length > length) throw invalidArgument(`${name} holds ${length} characters, not ${value.length}`);
      bytes.set(Buffer.from(value.padEnd(length), "latin1"), offset);
    },
  };
}

/** Bytes as they are, such as a 64-bit name, which a number could not hold exactly. */
export function bytes(offset: number, length: number): Field<Uint8Array> {
  return {
    end: endOf(offset, length),
    read: (from, base = 0) => new Uint8Array(from.subarray(base + offset, base + offset + length)),
    write(into, value, name) {
      if (!ArrayBuffer.isView(value) || value.byteLength !== length)
        throw invalidArgument(`${name} takes ${length} bytes`);
      into.set(value, offset);
    },
  };
}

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
