import type { CheckResult, ValidationReport } from "../report.js";
import { runFailures } from "./baseline.js";
import { markup, type Markup } from "./markup.js";
import { resultsOf, type DeviceResult } from "./results.js";
import { BACKEND_LABELS, detailOf, evidenceLines, verdictOf } from "./wording.js";

interface TestCase {
  readonly name: string;
  readonly durationMs: number;
  /** The element inside it. A pass has none. */
  readonly element?: "failure" | "error" | "skipped";
  readonly message: string;
  readonly lines?: string[];
}

const ELEMENTS = { pass: undefined, fail: "failure", skip: "skipped" } as const;

const secondsOf = (cases: TestCase[]) => (cases.reduce((sum, { durationMs }) => sum + durationMs, 0) / 1000).toFixed(3);

function totals(cases: TestCase[]): Markup {
  const count = (wanted: TestCase["element"]) => cases.filter(({ element }) => element === wanted).length;
  return markup`tests="${cases.length}" failures="${count("failure")}" errors="${count("error")}" skipped="${count("skipped")}" time="${secondsOf(cases)}"`;
}

function caseOf(check: CheckResult, rounds: number): TestCase {
  const { id, outcome, rule, durationMs, health, evidence = [] } = check;
  const facts = [`rule: ${rule}`, ...(health ? [`health: ${health}`] : [])];
  const lines = outcome === "fail" ? [...facts, ...evidence.flatMap((each) => evidenceLines(each))] : undefined;
  return { name: id, durationMs, element: ELEMENTS[outcome], message: detailOf(check, rounds), lines };
}

/** CI takes skipped cases for green, so whatever else keeps a device from passing is a case of its own. */
function casesOf({ rounds, interrupted }: ValidationReport, result: DeviceResult): TestCase[] {
  const { verdict, reasons, checks } = result;
  const cases = checks.map((check) => caseOf(check, rounds));
  const add = (name: string, element: TestCase["element"], message: string) =>
    cases.push({ name, durationMs: 0, element, message });
  if (verdict === "incomplete") add("verdict", "error", `incomplete: ${reasons.join("; ")}`);
  else if (verdict === "pass" && interrupted) add("verdict", "error", "the run was interrupted");
  else if (verdict === "fail" && !checks.some(({ outcome }) => outcome === "fail"))
    add("verdict", "failure", reasons.join("; "));
  return cases;
}

function testCase(each: TestCase, suite: string): Markup {
  const { name, element, message, lines } = each;
  const body =
    element &&
    (lines
      ? markup`<${element} message="${message}">${lines}</${element}>`
      : markup`<${element} message="${message}"/>`);
  return markup`    <testcase classname="${suite}" name="${name}" time="${secondsOf([each])}">${body}</testcase>`;
}

function testSuite(report: ValidationReport, verdict: string, result: DeviceResult, cases: TestCase[]): Markup {
  const { address, backend, vendor, product, revision, serial = "" } = result;
  const name = `${address} [${BACKEND_LABELS[backend]}]`;
  const properties = Object.entries({
    backend,
    vendor,
    product,
    revision,
    serial,
    level: report.level,
    verdict,
    deviceVerdict: result.verdict,
    reasons: result.reasons.join("; "),
    ...(result.bay !== undefined && { bay: result.bay, enclosure: result.enclosure }),
  });
  return markup`  <testsuite name="${name}" timestamp="${report.started.slice(0, 19)}" ${totals(cases)}>
    <properties>
${properties.map(([key, value]) => markup`      <property name="${key}" value="${value}"/>`)}
    </properties>
${cases.map((each) => testCase(each, name))}
  </testsuite>`;
}

export function toJUnit(report: ValidationReport): string {
  const results = resultsOf(report);
  const verdict = verdictOf(report, results);
  const suites = results.map((result) => ({ result, cases: casesOf(report, result) }));
  const unowned = runFailures(report.baseline).map((message): TestCase => ({
    name: "baseline",
    durationMs: 0,
    element: "failure",
    message,
  }));
  const ofBaseline =
    unowned.length > 0 &&
    markup`
  <testsuite name="baseline" ${totals(unowned)}>
${unowned.map((each) => testCase(each, "baseline"))}
  </testsuite>`;
  return markup`<?xml version="1.0" encoding="UTF-8"?>
<testsuites name="scsi-bridge ${report.suite ?? "validate"}" ${totals([...suites.flatMap(({ cases }) => cases), ...unowned])}>
${suites.map(({ result, cases }) => testSuite(report, verdict, result, cases))}${ofBaseline}
</testsuites>
`.source;
}
