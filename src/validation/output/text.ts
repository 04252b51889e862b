import { printable, table } from "../../base/text.js";
import type { CheckResult, Comparison, ValidationReport } from "../report.js";
import { changeRows, missingCount, notesOf, runFailures } from "./baseline.js";
import { figuresOf, otherReasons, problemsOf, resultsOf, worstFirst, type DeviceResult } from "./results.js";
import { disksToPull, FEW_DEVICES, ownReasons, shelfColumns } from "./shelf.js";
import {
  BACKEND_LABELS,
  caveatsOf,
  detailOf,
  deviceTally,
  evidenceLines,
  tally,
  VERDICT_LABELS,
  verdictOf,
} from "./wording.js";

const DATA_BYTES_SHOWN = 48;
const IDS_SHOWN = 3;
const REASON_WIDTH = 64;
const indented = (text: string, by: string) => text.replace(/^/gm, by);
const oneLine = (text: string) => text.replace(/\s*\n\s*/g, " ");

const addressOf = ({ address, backend }: DeviceResult) =>
  oneLine(backend === "hardware" ? address : `${address} [${BACKEND_LABELS[backend]}]`);

/** The reasons are given in full further down. */
function shelfTable(results: DeviceResult[]): string {
  const { headings, cellsOf } = shelfColumns(results);
  const rows = results.map((result) => {
    const [first = "", ...others] = ownReasons(result, results).map((each) => oneLine(each).replace(/^qualify\./, ""));
    const reason = first.length > REASON_WIDTH ? `${first.slice(0, REASON_WIDTH - 3)}...` : first;
    const reasons = others.length > 0 ? `${reason} (and ${others.length} more)` : reason;
    return [VERDICT_LABELS[result.verdict], addressOf(result), ...cellsOf(result), reasons];
  });
  return table([["verdict", "device", ...headings, "reasons"], ...rows]);
}

function failureLines(check: CheckResult, rounds: number): string[] {
  const { id, rule, health, evidence = [] } = check;
  const shown = health
    ? [`health: ${health}`]
    : evidence.slice(-1).flatMap((last) => evidenceLines(last, DATA_BYTES_SHOWN));
  const lines = [`rule: ${rule}`, ...shown];
  return [`  FAIL  ${id}  ${detailOf(check, rounds)}`, indented(lines.join("\n"), "        ")];
}

/** One line for each cause, since a device that is not ready gives the same one to dozens of checks. */
function untestedLines(checks: CheckResult[]): string[] {
  return [...new Set(checks.map(({ detail }) => detail))].map((cause) => {
    const ids = checks.filter(({ detail }) => detail === cause).map(({ id }) => id);
    const more = ids.length > IDS_SHOWN ? ` and ${ids.length - IDS_SHOWN} more` : "";
    return `  untested  ${ids.slice(0, IDS_SHOWN).join(", ")}${more}  ${cause}`;
  });
}

function deviceLines(report: ValidationReport, result: DeviceResult, results: DeviceResult[]): string[] {
  const problems = problemsOf(result);
  const reasons = otherReasons({ ...result, reasons: ownReasons(result, results) });
  const figures = figuresOf(report, result).map(({ id, detail }) => [id, oneLine(detail)]);
  const latency = [
    ["latency in ms", "count", "p50", "p90", "p99", "max"],
    ...result.latency.map(({ command, count, p50, p90, p99, max }) => [command, count, p50, p90, p99, max]),
  ];
  const lines = [
    ...(result.verdict === "pass" ? [] : reasons.map((reason) => indented(reason, "  "))),
    ...problems.filter(({ outcome }) => outcome === "fail").flatMap((check) => failureLines(check, report.rounds)),
    ...untestedLines(problems.filter(({ outcome }) => outcome === "skip")),
    ...(figures.length > 0 ? [indented(table(figures), "  ")] : []),
    ...(report.rounds > 1 && !report.suite && result.latency.length > 0 ? [indented(table(latency), "  ")] : []),
  ];
  return lines.length > 0 ? [`${addressOf(result)}: ${VERDICT_LABELS[result.verdict]}`, ...lines, ""] : [];
}

/** On a shelf, a disk that passed gets one line, with its rates and its last health reading. */
function passingLines(report: ValidationReport, results: DeviceResult[]): string[] {
  const rows = results.map((result) => [
    addressOf(result),
    ...figuresOf(report, result)
      .slice(-2)
      .map(({ detail }) => oneLine(detail)),
  ]);
  return rows.length > 0 ? ["Passed:", indented(table(rows), "  "), ""] : [];
}

function baselineLines(baseline: Comparison): string[] {
  const { started } = baseline;
  const rows = changeRows(baseline, "->");
  const lines = [
    ...runFailures(baseline).map((reason) => `FAIL  ${reason}`),
    ...(rows.length > 0 ? [table(rows)] : []),
    ...notesOf(baseline),
  ];
  return [
    `Since the baseline${started === undefined ? "" : ` of ${started}`}:`,
    indented(lines.join("\n") || "nothing has changed", "  "),
    "",
  ];
}

export function toText(report: ValidationReport): string {
  const unreal = new Set(
    report.devices.filter(({ backend }) => backend !== "hardware").map(({ backend }) => BACKEND_LABELS[backend]),
  );
  const results = worstFirst(resultsOf(report));
  const closing = [
    `${verdictOf(report, results)} at the ${report.level} level: ${deviceTally(results)}`,
    `checks: ${tally(report.checks)}`,
    ...missingCount(report.baseline),
    ...caveatsOf(results),
  ].join("; ");
  const isShelf = report.suite === "qualify" && results.length > FEW_DEVICES;
  const brief = isShelf ? results.filter(({ verdict, surface }) => verdict === "pass" && surface) : [];
  return printable(
    [
      shelfTable(results),
      "",
      ...results.flatMap((result) => (brief.includes(result) ? [] : deviceLines(report, result, results))),
      ...passingLines(report, brief),
      ...(report.baseline ? baselineLines(report.baseline) : []),
      ...disksToPull(results),
      `${oneLine(closing)}${unreal.size > 0 ? ` [${[...unreal].join(", ")}]` : ""}`,
    ].join("\n"),
  );
}
