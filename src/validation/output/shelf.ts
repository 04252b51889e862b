// The table of devices that the text and the HTML open with.
import { humanBytes } from "../../base/text.js";
import { describeBay } from "../../scsi/ses/status.js";
import type { Wear } from "../report.js";
import type { DeviceResult } from "./results.js";
import { modelOf } from "./wording.js";

/** With more devices than this, what they have in common is said once. */
export const FEW_DEVICES = 3;

function defectsOf({ grownDefects, reallocatedSectors, grew }: Wear): string | undefined {
  const count = grownDefects ?? reallocatedSectors;
  const more = grownDefects === undefined ? grew.reallocatedSectors : grew.grownDefects;
  return count === undefined ? undefined : `${count}${more ? ` (${more > 0 ? "+" : ""}${more})` : ""}`;
}

/** The enclosure's text is what is printed on the shelf, so it is shown unless it only repeats the number. */
const bayOf = ({ bay, bayName }: DeviceResult) =>
  bayName === undefined || Number(/^\D*(\d+)$/.exec(bayName)?.[1]) === bay ? bay : `${bay} "${bayName}"`;

type Column = (result: DeviceResult) => string | number | undefined;

/** The columns between a row's address and its reasons. One that would be empty is left out, apart from the identity. */
export function shelfColumns(results: DeviceResult[]): {
  headings: string[];
  cellsOf: (result: DeviceResult) => string[];
} {
  const hasSeveralEnclosures = new Set(results.flatMap(({ enclosure }) => enclosure ?? [])).size > 1;
  const columns: Record<string, Column> = {
    enclosure: ({ enclosure }) => (hasSeveralEnclosures ? enclosure : undefined),
    bay: bayOf,
    model: modelOf,
    firmware: ({ revision }) => revision || "-",
    serial: ({ serial }) => serial ?? "-",
    capacity: ({ wear }) => (wear?.capacityBytes === undefined ? undefined : humanBytes(wear.capacityBytes)),
    hours: ({ wear }) => wear?.powerOnHours,
    defects: ({ wear }) => wear && defectsOf(wear),
    weak: ({ wear }) => wear?.weakBlocks,
  };
  const shown = Object.entries(columns).filter(([, of]) => results.some((result) => of(result) !== undefined));
  return {
    headings: shown.map(([heading]) => heading),
    cellsOf: (result) => shown.map(([, of]) => String(of(result) ?? "-")),
  };
}

/** On a shelf, a remark that most of the passing devices share is in the closing line, and would bury the others. */
export function ownReasons(result: DeviceResult, results: DeviceResult[]): string[] {
  const isShared = (reason: string) =>
    results.filter(({ verdict, reasons }) => verdict === "pass" && reasons.includes(reason)).length > FEW_DEVICES;
  return result.reasons.filter((reason) => !isShared(reason));
}

/** Where each failed disk is, for whoever goes to the shelf. */
export function disksToPull(results: DeviceResult[]): string[] {
  if (results.every(({ bay }) => bay === undefined)) return [];
  return results
    .filter(({ verdict, kind }) => verdict === "fail" && kind === "disk")
    .map(({ address, serial, bay, bayName, enclosure }) => {
      const place =
        bay === undefined
          ? "has no certain bay, as its reasons explain"
          : `is in ${describeBay({ number: bay, name: bayName })} of ${enclosure}`;
      return `The failed disk ${address}${serial === undefined || address.includes(serial) ? "" : `, serial ${serial},`} ${place}.`;
    });
}
