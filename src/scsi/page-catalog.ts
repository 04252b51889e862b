import type { Fields } from "./layout.js";
import * as sbc from "./sbc/pages.js";
import * as smc from "./smc/pages.js";
import type { DeviceKind } from "./spc/inquiry.js";
import { controlPage, exceptionsPage, type ModePage, type PageLayout } from "./spc/mode.js";
import * as ssc from "./ssc/pages.js";

type Page = PageLayout<Fields>;

const common: Page[] = [controlPage, exceptionsPage];
const blocks: Page[] = [sbc.errorRecoveryPage, sbc.formatPage, sbc.geometryPage, sbc.flexibleDiskPage, sbc.cachingPage];
const pages: Record<DeviceKind, Page[]> = {
  disk: blocks,
  optical: [sbc.errorRecoveryPage, sbc.cachingPage],
  tape: [ssc.compressionPage, ssc.configurationPage, ssc.partitionPage, ssc.mediumConfigurationPage],
  changer: Object.values(smc),
  other: [],
};

/** A page's code means different things by device type. Without the type, only a page of the very length counts. */
export function knownModePage({ code, subpage, bytes }: ModePage, kind?: DeviceKind): Page | undefined {
  const candidates = kind
    ? pages[kind]
    : Object.values(pages)
        .flat()
        .filter(({ length }) => length === bytes.length);
  return subpage === 0 ? [...common, ...candidates].find((page) => page.code === code) : undefined;
}
