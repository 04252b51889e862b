import type { CheckResult, DeviceReport, ValidationReport } from "../report.js";
import { markup, type Markup } from "./markup.js";
import { BACKEND_LABELS, checksOn, detailOf, evidenceLines, verdictOf } from "./wording.js";

const secondsOf = (checks: CheckResult[]) =>
  (checks.reduce((sum, { durationMs }) => sum + durationMs, 0) / 1000).toFixed(3);

function totals(checks: CheckResult[]): Markup {
  const count = (wanted: string) => checks.filter(({ outcome }) => outcome === wanted).length;
  return markup`tests="${checks.length}" failures="${count("fail")}" errors="0" skipped="${count("skip")}" time="${secondsOf(checks)}"`;
}

function testCase(check: CheckResult, suite: string, rounds: number): Markup {
  const { id, outcome, rule, evidence = [] } = check;
  const detail = detailOf(check, rounds);
  const body = {
    pass: "",
    skip: markup`<skipped message="${detail}"/>`,
    fail: markup`<failure message="${detail}">${[rule, ...evidence.flatMap((each) => evidenceLines(each))]}</failure>`,
  }[outcome];
  return markup`    <testcase classname="${suite}" name="${id}" time="${secondsOf([check])}">${body}</testcase>`;
}

function testSuite(report: ValidationReport, device: DeviceReport): Markup {
  const { address, backend, vendor, product, revision, serial = "" } = device;
  const name = `${address} [${BACKEND_LABELS[backend]}]`;
  const checks = checksOn(report, device);
  const properties = Object.entries({
    backend,
    vendor,
    product,
    revision,
    serial,
    level: report.level,
    verdict: verdictOf(report),
  });
  return markup`  <testsuite name="${name}" timestamp="${report.started.slice(0, 19)}" ${totals(checks)}>
    <properties>
${properties.map(([key, value]) => markup`      <property name="${key}" value="${value}"/>`)}
    </properties>
${checks.map((check) => testCase(check, name, report.rounds))}
  </testsuite>`;
}

export const toJUnit = (report: ValidationReport): string =>
  markup`<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="scsi-bridge validate" ${totals(report.checks)}>
${report.devices.map((device) => testSuite(report, device))}
</testsuites>
`.source;
