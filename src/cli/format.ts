import { hex, spacedHex, toHex } from "../base/bytes.js";

/** Bytes become hex. A 64-bit counter becomes a number while that is exact, and a decimal string beyond. */
export function toJson(value: unknown, indent = 2): string {
  function replace(this: Record<string, unknown>, key: string, converted: unknown): unknown {
    const original = this[key];
    if (original instanceof Uint8Array) return toHex(original);
    if (typeof original === "bigint") return original <= Number.MAX_SAFE_INTEGER ? Number(original) : String(original);
    return converted;
  }
  return JSON.stringify(value, replace, indent);
}

export function hexDump(bytes: Uint8Array): string {
  return Array.from({ length: Math.ceil(bytes.length / 16) }, (_, row) => {
    const line = bytes.subarray(row * 16, row * 16 + 16);
    const text = String.fromCharCode(...line.map((byte) => (byte < 0x20 || byte > 0x7e ? 0x2e : byte)));
    return `${hex(row * 16, 6).toLowerCase()}  ${spacedHex(line).padEnd(47)}  |${text}|`;
  }).join("\n");
}

/** Fields that the standards write in hex. */
const HEX_FIELDS =
  /^(code|opcode|serviceAction|densities|secondaryCode|subpage|asc|ascq|key|density|id|mediumType|deviceSpecific|supportedPages|accessFlags|dataCompression|.*Mask|media.*Format)$/;

/** A field whose name ends in its unit is shown with that unit after its value. */
const UNITS: Record<string, string> = {
  Celsius: " °C",
  Percent: "%",
  Rpm: " rpm",
  Ms: " ms",
  Deciseconds: " × 100 ms",
  Megabytes: " MB",
  Mebibytes: " MiB",
  Metres: " m",
};
const UNIT = new RegExp(`(?<=[a-z])(${Object.keys(UNITS).join("|")})$`);

function scalar(key: string, value: unknown): string | undefined {
  if (value instanceof Uint8Array) return spacedHex(value);
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (typeof value === "number" && value >= 0 && HEX_FIELDS.test(key)) return `${hex(value)}h`;
  if (typeof value === "number" || typeof value === "bigint" || typeof value === "string") return String(value);
  if (!Array.isArray(value)) return value === null ? "none" : undefined;
  const parts = value.map((item) => scalar(key, item));
  return parts.includes(undefined) ? undefined : parts.join(", ") || "none";
}

const labels = new Map<string, string>();

/** Kept, since a decoded log has the same few fields by the hundred thousand. */
function labelOf(key: string): string {
  let label = labels.get(key);
  if (label === undefined)
    labels.set(key, (label = `${key.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`)}:`));
  return label;
}

/** Any result as an indented list of fields, for a person. */
export function outline(value: object, indent = ""): string {
  const entries = [];
  for (const [key, field] of Object.entries(value) as [string, unknown][]) {
    const unit = typeof field === "number" || typeof field === "bigint" ? UNITS[UNIT.exec(key)?.[1] ?? ""] : undefined;
    if (unit) entries.push({ label: labelOf(key.replace(UNIT, "")), text: `${String(field)}${unit}`, field });
    else if (field !== undefined) entries.push({ label: labelOf(key), text: scalar(key, field), field });
  }
  const width = entries.reduce((most, { label }) => Math.max(most, label.length), 0);
  return entries
    .map(({ label, text, field }) => {
      if (text !== undefined) return `${indent}${label.padEnd(width)} ${text}`.trimEnd();
      const nested = Array.isArray(field)
        ? field.map((item: object) => `${indent}  - ${outline(item, `${indent}    `).trimStart()}`).join("\n")
        : outline(field as object, `${indent}  `);
      return `${indent}${label}\n${nested}`.trimEnd();
    })
    .join("\n");
}
