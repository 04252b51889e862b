// What the three outputs say in the same words.
import { hex } from "../../base/bytes.js";
import { counted } from "../../base/text.js";
import { completionName } from "../../netware/codes.js";
import { statusName } from "../../scsi/status.js";
import type { Backend } from "../../transport/transport.js";
import type { CheckResult, DeviceReport, DeviceVerdict, Evidence, ValidationReport } from "../report.js";
import { VERDICTS, type DeviceResult } from "./results.js";

export const BACKEND_LABELS: Record<Backend, string> = {
  hardware: "hardware",
  simulator: "SIMULATED",
  replay: "REPLAYED",
  custom: "CUSTOM",
};

/** An address that could not be opened has no identity. */
export const modelOf = ({ vendor, product }: DeviceReport): string => `${vendor} ${product}`.trim() || "not identified";

export const VERDICT_LABELS: Record<DeviceVerdict, string> = { fail: "FAIL", incomplete: "INCOMPLETE", pass: "pass" };

export function deviceTally(results: readonly DeviceResult[]): string {
  const words = { fail: "failed", incomplete: "incomplete", pass: "passed" };
  const counts = VERDICTS.flatMap((wanted) => {
    const { length } = results.filter(({ verdict }) => verdict === wanted);
    return length > 0 ? [`${length} ${words[wanted]}`] : [];
  });
  return `${counted(results.length, "device")}${counts.length > 0 ? ` (${counts.join(", ")})` : ""}`;
}

const MOST_CAVEATS = 6;

/** What the passes leave out, each with the devices that it holds for. */
export function caveatsOf(results: readonly DeviceResult[]): string[] {
  const addresses = new Map<string, string[]>();
  for (const { verdict, reasons, address } of results)
    if (verdict === "pass")
      for (const reason of reasons) addresses.set(reason, [...(addresses.get(reason) ?? []), address]);
  const all = [...addresses]
    .sort(([, one], [, other]) => other.length - one.length)
    .map(([reason, some]) => `${reason} (${some.length > 3 ? counted(some.length, "device") : some.join(", ")})`);
  if (all.length <= MOST_CAVEATS) return all;
  return [
    ...all.slice(0, MOST_CAVEATS - 1),
    `${all.length - MOST_CAVEATS + 1} more remarks are in the devices' reasons`,
  ];
}

export function tally(checks: readonly CheckResult[]): string {
  const count = (wanted: string) => checks.filter(({ outcome }) => outcome === wanted).length;
  return `${count("pass")} passed, ${count("fail")} failed, ${count("skip")} skipped`;
}

export function verdictOf(
  { ok, interrupted, summary, baseline }: ValidationReport,
  results: readonly DeviceResult[],
): string {
  const has = (wanted: DeviceVerdict) => results.some(({ verdict }) => verdict === wanted);
  if (ok && !has("incomplete") && (baseline || !has("fail"))) return baseline ? "NO NEW FAILURES" : "PASSED";
  const newFailures = baseline?.newFailures ?? 0;
  const remarks = [
    interrupted ? "INTERRUPTED" : summary.pass + summary.fail === 0 && "NOTHING RAN",
    newFailures > 0 && counted(newFailures, "new failure").toUpperCase(),
  ].filter((remark) => remark !== false);
  return `${has("fail") || newFailures > 0 ? "FAILED" : "INCOMPLETE"}${remarks.length > 0 ? ` (${remarks.join(", ")})` : ""}`;
}

export const detailOf = ({ detail, failures }: CheckResult, rounds: number): string =>
  failures > 0 && rounds > 1 ? `${detail} (in ${failures} of ${rounds} rounds)` : detail;

const spaced = (digits: string) => digits.replace(/(..)(?=.)/g, "$1 ");

/** At most `dataBytes` of the reply are shown. */
export function evidenceLines(
  { command, cdb, status, transferred, data, sense, senseText, error, completionCode, ...lengths }: Evidence,
  dataBytes = Infinity,
): string[] {
  const buffer =
    lengths.in === undefined
      ? lengths.out === undefined
        ? ""
        : `, ${lengths.out} bytes out`
      : `, ${transferred ?? 0} of ${lengths.in} bytes in`;
  const rows = (data ?? "").slice(0, 2 * dataBytes).match(/.{1,48}/g) ?? [];
  return [
    cdb === "" ? command : `${command}: ${spaced(cdb)}`,
    completionCode === undefined
      ? `  status ${status === undefined ? `none (${error})` : statusName(status)}${buffer}`
      : `  code   ${hex(completionCode, 4)}h ${completionName(completionCode)}`,
    ...(sense === undefined ? [] : [`  sense  ${spaced(sense)}`, `         ${senseText ?? "not sense data"}`]),
    ...rows.map((row, index) => `  ${index === 0 ? "data  " : "      "} ${spaced(row)}`),
    ...((transferred ?? 0) > rows.join("").length / 2 && rows.length > 0 ? ["         ..."] : []),
  ];
}
