// Which table names a page. A code means different things by device type.
import { deviceText } from "../base/bytes.js";
import type { Fields } from "./layout.js";
import {
  COUNTER,
  pageKey,
  readTable,
  trailingBytes,
  type LogTable,
  type NamedFields,
  type NamedValue,
} from "./named.js";
import { BLOCK_LOGS } from "./sbc/log-pages.js";
import * as sbc from "./sbc/pages.js";
import { BLOCK_VPD } from "./sbc/vpd-pages.js";
import { CHANGER_LOGS } from "./smc/log-pages.js";
import * as smc from "./smc/pages.js";
import { kindOf, type DeviceKind } from "./spc/inquiry.js";
import { PRIMARY_LOGS } from "./spc/log-pages.js";
import type { LogPage } from "./spc/log.js";
import { isOfAnotherTransport, MODE_DESCRIPTORS, PRIMARY_MODES } from "./spc/mode-pages.js";
import { controlPage, exceptionsPage, type ModeData, type ModePage, type PageLayout } from "./spc/mode.js";
import { PRIMARY_VPD, STREAM_VPD } from "./spc/vpd-pages.js";
import { vpdHeader, type VpdPage } from "./spc/vpd.js";
import { STREAM_LOGS } from "./ssc/log-pages.js";
import * as ssc from "./ssc/pages.js";

type Page = PageLayout<Fields>;

const COMMON_MODES: Page[] = [controlPage, exceptionsPage, ...PRIMARY_MODES];
const BLOCK_MODES: Page[] = [sbc.errorRecoveryPage, sbc.verifyRecoveryPage, sbc.cachingPage];
const MODES: Record<DeviceKind, Page[]> = {
  disk: [...BLOCK_MODES, sbc.formatPage, sbc.geometryPage, sbc.flexibleDiskPage, sbc.backgroundPage],
  optical: BLOCK_MODES,
  tape: [
    ssc.errorRecoveryPage,
    ssc.compressionPage,
    ssc.configurationPage,
    ssc.configurationExtensionPage,
    ssc.dataProtectionPage,
    ssc.partitionPage,
    ssc.mediumConfigurationPage,
  ],
  changer: Object.values(smc),
  other: [],
};

/** Without the device's type, a code that several types use goes by the page's length. */
export function knownModePage({ code, subpage, bytes }: ModePage, kind?: DeviceKind): Page | undefined {
  if (isOfAnotherTransport({ code, subpage, bytes })) return undefined;
  const pages = new Set([...COMMON_MODES, ...(kind ? MODES[kind] : Object.values(MODES).flat())]);
  const candidates = [...pages].filter((page) => page.code === code && page.subpage === subpage);
  return candidates.length === 1 ? candidates[0] : candidates.find(({ length }) => length === bytes.length);
}

export function withModeNames(data: ModeData, kind?: DeviceKind): ModeData {
  const pages = data.pages.map((page) => {
    const known = knownModePage(page, kind);
    if (!known) return page;
    const table = MODE_DESCRIPTORS[pageKey(page.code, page.subpage)] ?? {};
    const descriptors = readTable(table, page.bytes);
    const trailing = trailingBytes(
      [...Object.values(known.fields), ...Object.values(table)],
      page.bytes,
      page.subpage ? 4 : 2,
    );
    return {
      ...page,
      name: known.name,
      fields: { ...(known.decodePresent(page.bytes) as NamedFields), ...descriptors, ...trailing },
    };
  });
  return { ...data, pages };
}

const VPD = { disk: BLOCK_VPD, optical: BLOCK_VPD, tape: STREAM_VPD, changer: STREAM_VPD, other: PRIMARY_VPD };

export function withVpdNames(page: VpdPage): VpdPage {
  const table = PRIMARY_VPD[page.code] ?? VPD[kindOf(vpdHeader.decode(page.bytes).type)][page.code];
  if (!table) return page;
  const readers = table.decoded ? [table.decoded] : Object.values(table.fields);
  const fields = { ...readTable(table.fields, page.bytes), ...trailingBytes(readers, page.bytes, vpdHeader.length) };
  return { ...page, name: table.name, ...(Object.keys(fields).length > 0 && { fields }) };
}

const LOGS = { tape: STREAM_LOGS, disk: BLOCK_LOGS, changer: CHANGER_LOGS, optical: BLOCK_LOGS, other: PRIMARY_LOGS };
const TEXT_FORMAT = 1;

function readParameters(
  { parameters: names = {}, list }: LogTable,
  { parameters }: LogPage,
  formats: number[],
): NamedFields {
  const listed: NamedValue[] = [];
  const unnamed: NamedFields[] = [];
  const fields: Record<string, NamedValue | undefined> = {};
  for (const [index, { code, bytes }] of parameters.entries()) {
    const entry = names[code];
    const [name, reader] = typeof entry === "string" ? [entry, COUNTER] : (entry ?? []);
    if (name && reader && reader.end <= bytes.length && (reader !== COUNTER || bytes.length <= 8)) {
      fields[name] = reader.read(bytes);
      if (trailingBytes([reader], bytes).trailingBytes) unnamed.push({ code, bytes });
    } else if (!entry && list && code < (list.below ?? Infinity)) {
      const value = list.reader.read(bytes);
      if (value !== undefined) listed.push(list.codeIs ? { [list.codeIs]: code, ...(value as NamedFields) } : value);
    } else unnamed.push(formats[index] === TEXT_FORMAT ? { code, text: deviceText(bytes) } : { code, bytes });
  }
  return { ...fields, ...(list && { [list.name]: listed }), ...(unnamed.length > 0 && { unnamed }) };
}

/** The types of device for which this code is a page of their own. */
export const kindsWithLogPage = ({ code, subpage }: LogPage): DeviceKind[] =>
  (["tape", "disk", "changer"] as const).filter((kind) => pageKey(code, subpage) in LOGS[kind]);

/** Without the device's type, the first that has such a page is taken. `formats` are the parameters' format bits. */
export function withLogNames(page: LogPage, formats: number[], kind = kindsWithLogPage(page)[0] ?? "other"): LogPage {
  const key = pageKey(page.code, page.subpage);
  const table = PRIMARY_LOGS[key] ?? LOGS[kind][key];
  if (page.supportedPages || table?.name === "TapeAlert") return table ? { ...page, name: table.name } : page;
  return { ...page, ...(table && { name: table.name }), fields: readParameters(table ?? { name: "" }, page, formats) };
}
