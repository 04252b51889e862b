import { printable, table } from "../../scsi/text.js";
import type { CheckResult, Comparison, DeviceReport, ValidationReport } from "../report.js";
import { BACKEND_LABELS, changeLabel, checksOn, detailOf, evidenceLines, nameOf, tally, verdictOf } from "./wording.js";

const DATA_BYTES_SHOWN = 48;
const indented = (text: string, by: string) => text.replace(/^/gm, by);

function checkLines(check: CheckResult, width: number, rounds: number): string[] {
  const { id, outcome, rule, evidence = [] } = check;
  const line =
    `  ${outcome === "fail" ? "FAIL" : outcome}  ${id.padEnd(width)}  ${outcome === "pass" ? "" : detailOf(check, rounds)}`.trimEnd();
  if (outcome !== "fail") return [line];
  return [
    line,
    indented(
      [rule, ...evidence.slice(-1).flatMap((last) => evidenceLines(last, DATA_BYTES_SHOWN))].join("\n"),
      "          ",
    ),
  ];
}

function deviceLines(report: ValidationReport, device: DeviceReport): string[] {
  const checks = checksOn(report, device);
  const width = Math.max(0, ...checks.map(({ id }) => id.length));
  const latency = [
    ["latency in ms", "count", "p50", "p90", "p99", "max"],
    ...device.latency.map(({ command, count, p50, p90, p99, max }) => [command, count, p50, p90, p99, max]),
  ];
  return [
    `${device.address} [${BACKEND_LABELS[device.backend]}] ${nameOf(device)}`,
    ...checks.flatMap((check) => checkLines(check, width, report.rounds)),
    ...(report.rounds > 1 ? ["", indented(table(latency), "  ")] : []),
    "",
  ];
}

function baselineLines({ started, changes, firmware }: Comparison): string[] {
  const rows = [
    ...firmware.map(({ device, before, after }) => ["firmware", device, "", `${before} -> ${after}`]),
    ...changes.map((change) => [
      changeLabel(change),
      change.device,
      change.id,
      `${change.before ?? "-"} -> ${change.after ?? "-"}`,
    ]),
  ];
  return [
    `Since the baseline${started === undefined ? "" : ` of ${started}`}:`,
    indented(rows.length > 0 ? table(rows) : "nothing has changed", "  "),
    "",
  ];
}

export function toText(report: ValidationReport): string {
  const unreal = new Set(
    report.devices.filter(({ backend }) => backend !== "hardware").map(({ backend }) => BACKEND_LABELS[backend]),
  );
  const closing = `${verdictOf(report)} at the ${report.level} level: ${tally(report.checks)}${unreal.size > 0 ? ` [${[...unreal].join(", ")}]` : ""}`;
  return printable(
    [
      ...report.devices.flatMap((device) => deviceLines(report, device)),
      ...(report.baseline ? baselineLines(report.baseline) : []),
      closing,
    ].join("\n"),
  );
}
