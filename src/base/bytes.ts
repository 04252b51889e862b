export const NO_BYTES: Uint8Array = new Uint8Array(0);

/** A Buffer over the same memory. */
export const asBuffer = (bytes: Uint8Array): Buffer => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);

export const toHex = (bytes: Uint8Array): string => asBuffer(bytes).toString("hex");

export const spacedHex = (bytes: Uint8Array): string => toHex(bytes).replace(/(..)(?=.)/g, "$1 ");

/** Upper case, without a prefix, as the standards write it. */
export const hex = (value: number, digits = 2): string => value.toString(16).toUpperCase().padStart(digits, "0");

export const concat = (parts: readonly Uint8Array[]): Uint8Array => Buffer.concat(parts);

export const sameBytes = (a: Uint8Array, b: Uint8Array): boolean => Buffer.compare(a, b) === 0;

/** Device text as printable ASCII: it ends at a NUL, loses its padding, and shows any other byte as `\xNN`. */
export function deviceText(bytes: Uint8Array): string {
  const text = asBuffer(bytes).toString("latin1");
  if (!/[^ -~]/.test(text)) return text.trim();
  return text
    .replace(/^[\0 ]+/, "")
    .replace(/\0.*/s, "")
    .replace(/[^ -~]/g, (character) => `\\x${hex(character.charCodeAt(0))}`)
    .trimEnd();
}

export const fromHexText = (text: string): Uint8Array => Uint8Array.from(Buffer.from(text.replace(/\s/g, ""), "hex"));
