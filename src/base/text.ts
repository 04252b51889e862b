import { hex } from "./bytes.js";

/** Device text is made printable when it is decoded; this is for everything else that a terminal or a page shows. */
export const printable = (text: string): string =>
  text.replace(/[^\n\t -~]/gu, (character) =>
    /[\p{Cc}\p{Cf}\p{Cs}\ufffe\uffff]/u.test(character) ? `\\x${hex(character.codePointAt(0) ?? 0)}` : character,
  );

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`;

export function table(rows: readonly (readonly (string | number)[])[]): string {
  const widths: number[] = [];
  for (const row of rows)
    row.forEach((cell, column) => (widths[column] = Math.max(widths[column] ?? 0, String(cell).length)));
  return rows
    .map((row) =>
      row
        .map((cell, column) => String(cell).padEnd(widths[column] ?? 0))
        .join("  ")
        .trimEnd(),
    )
    .join("\n");
}

/** Any text with the secrets taken out of its iSCSI addresses. A user or a secret may itself hold an `@`. */
export const withoutSecrets = (text: string): string => text.replace(/(iscsi:\/*[^%:\s]*)[%:].*@/gi, "$1@");

export function humanBytes(bytes: number): string {
  const units = ["bytes", "kB", "MB", "GB", "TB", "PB"];
  const power = Math.min(units.length - 1, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(power === 0 ? 4 : 3))} ${units[power]}`;
}
