// What has changed since a baseline, with what matters most first, and what many devices share said once.
import { counted } from "../../base/text.js";
import { LATENCY_NOTE, type Change, type Comparison } from "../report.js";
import { FEW_DEVICES } from "./shelf.js";

export type ChangeRow = readonly [label: string, devices: string, what: string, change: string];

const ORDER = ["new failure", "lost", "firmware", "saved", "current", "VPD", "fixed", "changed", "new", "not run"];
const LISTS = { savedMode: "saved", mode: "current", vpd: "VPD" };

function changeLabel({ before, after, lost }: Change): string {
  if (after === "fail") return "new failure";
  if (lost) return "lost";
  if (before === "fail" && after === "pass") return "fixed";
  return after === undefined ? "not run" : before === undefined ? "new" : "changed";
}

/** Joins the rows that differ only in one column, where there are more than a few. */
function joined(rows: ChangeRow[], column: 1 | 2, noun: string, mayJoin: (label: string) => boolean): ChangeRow[] {
  const groups = new Map<string, ChangeRow[]>();
  for (const row of rows) {
    const key = JSON.stringify(row.with(column, ""));
    groups.set(key, [...(groups.get(key) ?? []), row]);
  }
  return [...groups.values()].flatMap((group) => {
    const [first] = group;
    if (!first || group.length <= FEW_DEVICES || !mayJoin(first[0])) return group;
    return [first.with(column, counted(group.length, noun)) as unknown as ChangeRow];
  });
}

export function changeRows({ changes, firmware, fields = [] }: Comparison, arrow: string): ChangeRow[] {
  const row = (label: string, device: string, what: string, before = "-", after = "-"): ChangeRow => [
    label,
    device,
    what,
    `${before} ${arrow} ${after}`,
  ];
  const rows = [
    ...firmware.map(({ device, before, after }) => row("firmware", device, "", before, after)),
    ...fields.map(({ list, device, page, field, before, after }) =>
      row(LISTS[list], device, `${page}: ${field}`, before, after),
    ),
    ...changes.map((change) => row(changeLabel(change), change.device, change.id, change.before, change.after)),
  ].sort(([one], [other]) => ORDER.indexOf(one) - ORDER.indexOf(other));
  const byDevice = joined(rows, 2, "check", (label) => label === "new" || label === "not run");
  return joined(byDevice, 1, "device", () => true);
}

export function notesOf({ notes = [] }: Comparison): string[] {
  const latencies = notes.filter((note) => note.startsWith(LATENCY_NOTE));
  const [first, ...more] = latencies;
  if (latencies.length <= FEW_DEVICES) return notes;
  return [
    ...notes.filter((note) => !latencies.includes(note)),
    `${first} The JSON report has ${more.length} more changes of latency.`,
  ];
}

/** Those that no device's reasons have. */
export const runFailures = (baseline: Comparison | undefined): string[] =>
  baseline?.failures?.flatMap(({ device, reason }) => (device === undefined ? reason : [])) ?? [];

export const missingCount = (baseline: Comparison | undefined): string[] =>
  baseline?.missing?.length ? [`${counted(baseline.missing.length, "device")} of the baseline missing`] : [];
