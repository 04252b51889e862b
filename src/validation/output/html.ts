import { counted } from "../../base/text.js";
import type { CheckResult, Comparison, SlotSummary, ValidationReport } from "../report.js";
import { changeRows, missingCount, notesOf, runFailures } from "./baseline.js";
import { latencyPlot } from "./latency-plot.js";
import { markup, type Markup } from "./markup.js";
import { figuresOf, otherReasons, problemsOf, resultsOf, worstFirst, type DeviceResult } from "./results.js";
import { disksToPull, ownReasons, shelfColumns } from "./shelf.js";
import { surfacePlot } from "./surface-plot.js";
import {
  BACKEND_LABELS,
  caveatsOf,
  detailOf,
  deviceTally,
  evidenceLines,
  modelOf,
  tally,
  VERDICT_LABELS,
  verdictOf,
} from "./wording.js";

const STYLE = markup`
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 84rem; margin: 0 auto; padding: 1rem 1.5rem 3rem; overflow-wrap: anywhere; }
h1 { margin-bottom: 0; } h2 { margin-top: 2.5rem; padding-top: 1rem; border-top: 2px solid #d0d7de; } h3 { margin-bottom: .4rem; }
.note, .rule, dt { color: #57606a; } .rule { font-size: .88em; }
.unreal { background: repeating-linear-gradient(135deg, #ffe066 0 14px, #ffd21f 14px 28px); color: #000; font-weight: 700; padding: .15rem .6rem; border: 2px solid #000; }
p.unreal { padding: .7rem 1rem; font-size: 1.1em; } span.unreal { font-size: 10px; padding: 0 .3rem; border-width: 1px; vertical-align: middle; white-space: nowrap; }
.pass { color: #116329; } .fail { color: #b3141f; } .skip { color: #6e7781; } .incomplete, .untested { color: #8a5a00; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1.2rem; } dd { margin: 0; }
table { border-collapse: collapse; width: 100%; } th { text-align: left; }
td, th { padding: .3rem .6rem; border-bottom: 1px solid #e6eaef; vertical-align: top; } td:first-child { font-weight: 700; white-space: nowrap; }
td code { white-space: nowrap; } tr.failed { background: #fff3f2; }
pre { background: #f6f8fa; border: 1px solid #d0d7de; padding: .5rem; margin: .4rem 0; font-size: 12px; white-space: pre-wrap; }
svg { width: 100%; font-size: 12px; } .grid { stroke: #e6eaef; } .range { stroke: #8c959f; } .tail { stroke: #7fb2f0; stroke-width: 6; } circle { fill: #0a4fb0; }
.zone { fill: #7fb2f0; shape-rendering: crispEdges; } .unreadable, .unwritable, .miscompare { fill: #b3141f; } .weak { fill: #c77700; } .slow { fill: #6e7781; }
.shelf { font-size: 13px; } .shelf td, .shelf th { padding: .2rem .5rem; } .shelf td:not(:last-child), .shelf th { overflow-wrap: break-word; } .shelf th { text-transform: capitalize; } .shelf .fact { white-space: nowrap; } .shelf td:last-child { min-width: 14rem; } .wide { overflow-x: auto; } tr.unfinished { background: #fff8e5; }
summary { cursor: pointer; } .device { border-top: 1px solid #d0d7de; padding: .4rem 0; } .device[open] { padding-bottom: 1.5rem; } .device > summary { font-weight: 700; }
.slots { display: grid; grid-template-columns: repeat(auto-fill, minmax(6.5rem, 1fr)); gap: 4px; margin-bottom: .6rem; font-size: 12px; }
.slots div { border: 1px dashed #8c959f; padding: .2rem .4rem; color: #57606a; } .slots b { display: block; color: #1c2128; }
.slots .full { border: 1px solid #0a4fb0; background: #dcebff; }
`;

const REASONS_SHOWN = 3;
const ROW_CLASSES = { fail: "failed", incomplete: "unfinished", pass: "" };
const NOUNS = { drive: "drive", slot: "slot", mailSlot: "mail slot", transport: "picker" };

function checkRow(check: CheckResult, rounds: number): Markup {
  const { id, outcome, rule, health, evidence = [] } = check;
  const label = outcome === "skip" && check.untested ? "untested" : outcome;
  const block = (shown: typeof evidence) => markup`<pre>${shown.flatMap((each) => evidenceLines(each))}</pre>`;
  const folded = (summary: string, some: typeof evidence) =>
    some.length > 0 && markup`<details><summary>${summary}</summary>${block(some)}</details>`;
  const shown = health
    ? markup`<pre>${health}</pre>${folded("The replies that these figures come from", evidence)}`
    : markup`${evidence.length > 0 && block(evidence.slice(-1))}${folded("The commands before it", evidence.slice(0, -1))}`;
  return markup`<tr class="${outcome === "fail" ? "failed" : ""}"><td class="${label}">${label}</td><td><code>${id}</code></td>
<td><div>${detailOf(check, rounds)}</div><div class="rule">Rule: ${rule}</div>${shown}</td></tr>`;
}

function slotMap(slots: readonly SlotSummary[]): Markup {
  const cell = ({ type, number, full, barcode }: SlotSummary) =>
    full
      ? markup`<div class="full">${NOUNS[type]} ${number}<b>${barcode ?? "no bar code"}</b></div>`
      : markup`<div>${NOUNS[type]} ${number}<br>empty</div>`;
  const rows = Object.keys(NOUNS)
    .map((wanted) => slots.filter(({ type }) => type === wanted))
    .filter((row) => row.length > 0);
  return markup`<h3>Slots</h3>${rows.map((row) => markup`<div class="slots">${row.map(cell)}</div>`)}`;
}

const addressOf = ({ address, backend }: DeviceResult) =>
  markup`${address} ${backend !== "hardware" && markup`<span class="unreal">${BACKEND_LABELS[backend]}</span>`}`;

function shelfTable(results: DeviceResult[]): Markup {
  const { headings, cellsOf } = shelfColumns(results);
  const rows = results.map((result) => {
    const { verdict } = result;
    const reasons = ownReasons(result, results);
    const more = reasons.length - REASONS_SHOWN;
    return markup`<tr class="${ROW_CLASSES[verdict]}"><td class="${verdict}">${VERDICT_LABELS[verdict]}</td><td>${addressOf(result)}</td>${cellsOf(result).map((cell) => markup`<td class="fact">${cell}</td>`)}
<td>${reasons.slice(0, REASONS_SHOWN).map((reason) => markup`<div>${reason}</div>`)}${more > 0 && markup`<div class="note">and ${more} more</div>`}</td></tr>`;
  });
  return markup`<table class="shelf"><tr>${["verdict", "device", ...headings, "reasons"].map((heading) => markup`<th>${heading}</th>`)}</tr>
${rows}</table>`;
}

/** A device that passed is folded away, and so are the checks that need no attention. */
function deviceSection(report: ValidationReport, result: DeviceResult): Markup {
  const {
    verdict,
    backend,
    kind,
    vendor,
    product,
    revision,
    serial = "not reported",
    checks,
    latency,
    slots,
    surface,
  } = result;
  const shown = [...problemsOf(result), ...figuresOf(report, result)];
  const others = checks.filter((check) => !shown.includes(check));
  const facts = {
    Type: kind,
    Vendor: vendor,
    Product: product,
    Firmware: revision,
    Serial: serial,
    Backend: backend,
    Result: tally(checks),
  };
  const checkTable = (some: CheckResult[]) =>
    some.length > 0 && markup`<table>${some.map((check) => checkRow(check, report.rounds))}</table>`;
  const rest = markup`<dl>${Object.entries(facts).map(([name, value]) => markup`<dt>${name}</dt><dd>${value}</dd>`)}</dl>
${slots && slotMap(slots)}
${others.length > 0 && markup`<h3>Checks</h3>${checkTable(others)}`}
${latency.length > 0 && markup`<h3>Latency</h3><p class="note">The dot is the median, the bar runs to the 99th percentile, and the line from the least to the most. The figures are median / 99th percentile (count).</p>${latencyPlot(latency)}`}`;
  const folded =
    verdict === "pass" ? rest : markup`<details><summary>Identity, other checks and latency</summary>${rest}</details>`;
  return markup`<details class="device"${verdict !== "pass" && markup` open`}><summary><span class="${verdict}">${VERDICT_LABELS[verdict]}</span> ${addressOf(result)} <span class="note">${modelOf(result)} ${result.serial}</span></summary>
${otherReasons(result).map((reason) => markup`<p>${reason}</p>`)}
${surface && surfacePlot(surface)}
${checkTable(shown)}
${(checks.length > 0 || vendor + product !== "") && folded}</details>`;
}

function baselineSection(baseline: Comparison): Markup {
  const rows = changeRows(baseline, "→").map(
    ([label, devices, what, change]) =>
      markup`<tr class="${label === "new failure" ? "failed" : ""}"><td>${label}</td><td>${devices}</td><td><code>${what}</code></td><td>${change}</td></tr>`,
  );
  const failures = runFailures(baseline).map((reason) => markup`<p class="fail">${reason}</p>`);
  const notes = notesOf(baseline).map((note) => markup`<p>${note}</p>`);
  return markup`<h2>Since the baseline</h2><p class="note">${baseline.started}</p>${failures}${rows.length > 0 && markup`<table>${rows}</table>`}${notes}${rows.length + notes.length + failures.length === 0 && markup`<p>Nothing has changed.</p>`}`;
}

export function toHtml(report: ValidationReport): string {
  const unreal = report.devices.filter(({ backend }) => backend !== "hardware");
  const results = worstFirst(resultsOf(report));
  const verdict = verdictOf(report, results);
  const color = verdict.startsWith("FAILED") ? "fail" : verdict.startsWith("INCOMPLETE") ? "incomplete" : "pass";
  const named = (devices: readonly { address: string }[]) =>
    devices.length > 3 ? counted(devices.length, "device") : devices.map(({ address }) => address).join(", ");
  const labels = [...new Set(unreal.map(({ backend }) => BACKEND_LABELS[backend]))].join(" and ");
  return markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${labels && `[${labels}] `}${verdict}: ${named(report.devices)}</title><style>${STYLE}</style></head><body>
${labels && markup`<p class="unreal">${labels}: the results for ${named(unreal)} do not come from attached hardware.</p>`}
<h1>Device ${report.suite === "qualify" ? "qualification" : "validation"}: <span class="${color}">${verdict}</span></h1>
<p class="note">${deviceTally(results)} · checks: ${tally(report.checks)} · ${report.level} level · ${report.rounds > 1 && `${report.rounds} rounds · `}${report.started} · scsi-bridge</p>
${disksToPull(results).map((line) => markup`<p class="fail"><b>${line}</b></p>`)}
${[...missingCount(report.baseline), ...caveatsOf(results)].map((caveat) => markup`<p class="incomplete">${caveat}</p>`)}
<div class="wide">${shelfTable(results)}</div>
${report.baseline && baselineSection(report.baseline)}
<h2>Details</h2>
${results.map((result) => deviceSection(report, result))}
</body></html>
`.source;
}
