import { printable, table } from "../../base/text.js";
import type { CheckResult, Comparison, ValidationReport } from "../report.js";
import { figuresOf, otherReasons, problemsOf, resultsOf, worstFirst, type DeviceResult } from "./results.js";
import {
  BACKEND_LABELS,
  caveatsOf,
  changeLabel,
  detailOf,
  deviceTally,
  evidenceLines,
  modelOf,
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
function row(result: DeviceResult): string[] {
  const [first = "", ...others] = result.reasons.map(oneLine);
  const reason = first.length > REASON_WIDTH ? `${first.slice(0, REASON_WIDTH - 3)}...` : first;
  return [
    VERDICT_LABELS[result.verdict],
    addressOf(result),
    modelOf(result),
    result.revision || "-",
    result.serial ?? "-",
    others.length > 0 ? `${reason} (and ${others.length} more)` : reason,
  ];
}

function failureLines(check: CheckResult, rounds: number): string[] {
  const { id, rule, evidence = [] } = check;
  const lines = [rule, ...evidence.slice(-1).flatMap((last) => evidenceLines(last, DATA_BYTES_SHOWN))];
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

function deviceLines(report: ValidationReport, result: DeviceResult): string[] {
  const problems = problemsOf(result);
  const figures = figuresOf(report, result).map(({ id, detail }) => [id, oneLine(detail)]);
  const latency = [
    ["latency in ms", "count", "p50", "p90", "p99", "max"],
    ...result.latency.map(({ command, count, p50, p90, p99, max }) => [command, count, p50, p90, p99, max]),
  ];
  const lines = [
    ...(result.verdict === "pass" ? [] : otherReasons(result).map((reason) => indented(reason, "  "))),
    ...problems.filter(({ outcome }) => outcome === "fail").flatMap((check) => failureLines(check, report.rounds)),
    ...untestedLines(problems.filter(({ outcome }) => outcome === "skip")),
    ...(figures.length > 0 ? [indented(table(figures), "  ")] : []),
    ...(report.rounds > 1 && result.latency.length > 0 ? [indented(table(latency), "  ")] : []),
  ];
  return lines.length > 0 ? [`${addressOf(result)}: ${VERDICT_LABELS[result.verdict]}`, ...lines, ""] : [];
}

function baselineLines({ started, changes, firmware, notes = [] }: Comparison): string[] {
  const rows = [
    ...firmware.map(({ device, before, after }) => ["firmware", device, "", `${before} -> ${after}`]),
    ...changes.map((change) => [
      changeLabel(change),
      change.device,
      change.id,
      `${change.before ?? "-"} -> ${change.after ?? "-"}`,
    ]),
  ];
  const lines = [...(rows.length > 0 ? [table(rows)] : []), ...notes];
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
    ...caveatsOf(results),
  ].join("; ");
  return printable(
    [
      table([["verdict", "device", "model", "firmware", "serial", "reasons"], ...results.map(row)]),
      "",
      ...results.flatMap((result) => deviceLines(report, result)),
      ...(report.baseline ? baselineLines(report.baseline) : []),
      `${oneLine(closing)}${unreal.size > 0 ? ` [${[...unreal].join(", ")}]` : ""}`,
    ].join("\n"),
  );
}
