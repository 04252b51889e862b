import { invalidArgument } from "../base/errors.js";

const SCALES: Record<string, number> = { "": 1, k: 2 ** 10, m: 2 ** 20, g: 2 ** 30, t: 2 ** 40 };

/** Decimal, `0x1f` or `1Fh`. Decimal may end in k, M, G or T, which as in mt and dd are powers of 1024. */
export function parseNumber(what: string, text: string, { signed = false } = {}): number {
  const [, prefixed, suffixed] = /^(?:0x([\da-f]+)|([\da-f]+)h)$/i.exec(text) ?? [];
  const [, digits, scale = ""] = /^(-?\d+)(?:([kmgt])(?:ib)?)?$/i.exec(text) ?? [];
  const value =
    digits === undefined
      ? parseInt(prefixed ?? suffixed ?? "", 16)
      : Number(digits) * (SCALES[scale.toLowerCase()] ?? 1);
  if (Number.isSafeInteger(value) && (signed || value >= 0)) return value;
  throw invalidArgument(
    `${what} must be a whole number${signed ? "" : " of at least 0"}, such as 12, 0x1f or 256k, not "${text}"`,
  );
}

/** For commander, which hands over the text alone. */
export const numberOption =
  (flag: string) =>
  (text: string): number =>
    parseNumber(flag, text);

export const optionalNumber = (what: string, text: string | undefined): number | undefined =>
  text === undefined ? undefined : parseNumber(what, text);

const DURATIONS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, min: 60_000, h: 3_600_000 };

/** A bare number is seconds. */
export const durationOption =
  (flag: string) =>
  (text: string): number => {
    const [, amount, unit = "s"] = /^(\d+(?:\.\d+)?)(ms|s|min|m|h)?$/.exec(text) ?? [];
    if (amount === undefined)
      throw invalidArgument(`${flag} takes a time such as 30 (seconds), 500ms, 10m or 2h, not "${text}"`);
    return Math.round(Number(amount) * (DURATIONS[unit] ?? 1));
  };
