// The mode and VPD pages that a report keeps, and how they differ from a baseline's.
import { concat, fromHexText, hex, spacedHex, toHex } from "../base/bytes.js";
import { hasCode } from "../base/errors.js";
import type { AnyDevice } from "../devices/create.js";
import { decodeVpd } from "../scsi/named-pages.js";
import { withModeNames } from "../scsi/page-catalog.js";
import { optional } from "../scsi/refusals.js";
import type { DeviceKind } from "../scsi/spc/inquiry.js";
import { ALL_PAGES, ALL_SUBPAGES, decodeModeParameters } from "../scsi/spc/mode.js";
import { VpdCode } from "../scsi/spc/vpd.js";
import type { DeviceUnderTest } from "./device-under-test.js";
import type { FieldChange, ReportedPages } from "./report.js";

/** SAS's two pages of phys hold the state of the link, which is no setting. */
const LINK_PAGES = ["19h/01h", "19h/03h"];

async function readModePages(device: AnyDevice, values: "current" | "saved"): Promise<string[]> {
  // Some USB bridges hang on a request that Windows does not make.
  const mayAskMore = device.unit.transport.bus !== "USB";
  if (values === "saved" && !mayAskMore) return [];
  const ask = (subpage?: number) => optional(device.modeSense(ALL_PAGES, { values, subpage }));
  const data = (mayAskMore ? await ask(ALL_SUBPAGES) : undefined) ?? (await ask());
  return data?.pages.map(({ bytes }) => toHex(bytes)) ?? [];
}

async function readVpdPages(device: AnyDevice): Promise<string[]> {
  const pages = [];
  for (const code of (await device.vpd(VpdCode.Supported)).supportedPages ?? [])
    pages.push(await optional(device.vpd(code)));
  return pages.flatMap((page) => (page ? toHex(page.bytes) : []));
}

/** Only the kinds of page whose checks have passed are asked for, so `--except` keeps these requests from a device too. */
export async function readPages({ device, results }: DeviceUnderTest): Promise<ReportedPages | undefined> {
  if (!device.unit.runner.decide("readsBaysAndPages", true)) return undefined;
  const after = (id: string, read: () => Promise<string[]>) =>
    results.get(id)?.outcome === "pass" ? read().catch(() => undefined) : undefined;
  const pages = {
    mode: await after("spc.mode.lengths", () => readModePages(device, "current")),
    savedMode: await after("spc.mode.lengths", () => readModePages(device, "saved")),
    vpd: await after("spc.vpd.list", () => readVpdPages(device)),
  };
  return Object.values(pages).some(Boolean) ? pages : undefined;
}

function* flatten(value: unknown, path: string): Generator<[string, string]> {
  if (value instanceof Uint8Array) yield [path, spacedHex(value)];
  else if (typeof value === "object" && value !== null)
    for (const [key, inner] of Object.entries(value)) yield* flatten(inner, path ? `${path}.${key}` : key);
  else if (
    typeof value === "string" ||
    typeof value === "number" ||
    typeof value === "bigint" ||
    typeof value === "boolean"
  )
    yield [path, String(value)];
}

function decodePage(list: keyof ReportedPages, text: string, kind: DeviceKind) {
  const bytes = fromHexText(text);
  if (list === "vpd") {
    const { code, name, fields, serial, supportedPages } = decodeVpd(bytes);
    const values = { serial, supportedPages: supportedPages?.map((each) => `${hex(each)}h`).join(" "), ...fields };
    return { key: `${hex(code)}h`, name, bytes, values };
  }
  const [page] = withModeNames(decodeModeParameters(concat([new Uint8Array(4), bytes]), 6), kind).pages;
  const key = `${hex(page?.code ?? 0)}h${page?.subpage ? `/${hex(page.subpage)}h` : ""}`;
  return { key, name: page?.name, bytes, values: page?.fields };
}

type Page = ReturnType<typeof decodePage>;

/** Bytes are compared where no field that we can name accounts for a difference. */
function differences(
  before: Page | undefined,
  after: Page | undefined,
): [field: string, before: string, after: string][] {
  if (!before || !after) return [["the whole page", before ? "present" : "absent", after ? "present" : "absent"]];
  const compared = (of: (page: Page) => Iterable<[string, string]>) => {
    const [then, now] = [new Map(of(before)), new Map(of(after))];
    return [...new Set([...then.keys(), ...now.keys()])]
      .filter((field) => then.get(field) !== now.get(field))
      .map((field): [string, string, string] => [field, then.get(field) ?? "absent", now.get(field) ?? "absent"]);
  };
  const named = compared(({ values }) => flatten(values, ""));
  return named.length > 0
    ? named
    : compared(({ bytes }) => Array.from(bytes, (byte, at) => [`byte ${at}`, `${hex(byte)}h`]));
}

export function comparePages(
  device: string,
  kind: DeviceKind,
  before: ReportedPages = {},
  after: ReportedPages = {},
): FieldChange[] {
  return (["savedMode", "mode", "vpd"] as const).flatMap((list) => {
    if (!before[list] || !after[list]) return [];
    const byKey = (texts: string[]) =>
      new Map(
        texts.flatMap((text) => {
          try {
            const page = decodePage(list, text, kind);
            return list === "savedMode" && LINK_PAGES.includes(page.key) ? [] : [[page.key, page] as const];
          } catch (error) {
            if (hasCode(error, "MALFORMED_REPLY")) return [];
            throw error;
          }
        }),
      );
    const [then, now] = [byKey(before[list]), byKey(after[list])];
    return [...new Set([...then.keys(), ...now.keys()])].flatMap((key) => {
      const name = (now.get(key) ?? then.get(key))?.name?.replace(/ page$/, "");
      const page = `${list === "vpd" ? "VPD" : "mode"} page ${key}${name ? ` (${name})` : ""}`;
      return differences(then.get(key), now.get(key)).map(([field, before, after]) => ({
        device,
        list,
        page,
        field,
        before,
        after,
      }));
    });
  });
}
