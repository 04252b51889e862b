import type { CheckResult, Comparison, DeviceReport, ValidationReport, SlotSummary } from "../report.js";
import { latencyPlot } from "./latency-plot.js";
import { markup, type Markup } from "./markup.js";
import { BACKEND_LABELS, changeLabel, checksOn, detailOf, evidenceLines, tally, verdictOf } from "./wording.js";

const STYLE = markup`
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2128; background: #fff; max-width: 62rem; margin: 0 auto; padding: 1rem 1.5rem 3rem; overflow-wrap: anywhere; }
h1 { margin-bottom: 0; } h2 { margin-top: 2.5rem; padding-top: 1rem; border-top: 2px solid #d0d7de; } h3 { margin-bottom: .4rem; }
.note, .rule, dt { color: #57606a; } .rule { font-size: .88em; }
.unreal { background: repeating-linear-gradient(135deg, #ffe066 0 14px, #ffd21f 14px 28px); color: #000; font-weight: 700; padding: .15rem .6rem; border: 2px solid #000; }
p.unreal { padding: .7rem 1rem; font-size: 1.1em; } h2 span { font-size: .65em; vertical-align: middle; white-space: nowrap; }
.pass { color: #116329; } .fail { color: #b3141f; } .skip { color: #6e7781; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .1rem 1.2rem; } dd { margin: 0; }
table { border-collapse: collapse; width: 100%; } th { text-align: left; }
td, th { padding: .3rem .6rem; border-bottom: 1px solid #e6eaef; vertical-align: top; } td:first-child { font-weight: 700; white-space: nowrap; }
td code { white-space: nowrap; } tr.failed { background: #fff3f2; }
pre { background: #f6f8fa; border: 1px solid #d0d7de; padding: .5rem; margin: .4rem 0; font-size: 12px; white-space: pre-wrap; }
svg { width: 100%; font-size: 12px; } .grid { stroke: #e6eaef; } .range { stroke: #8c959f; } .tail { stroke: #7fb2f0; stroke-width: 6; } circle { fill: #0a4fb0; }
.slots { display: grid; grid-template-columns: repeat(auto-fill, minmax(6.5rem, 1fr)); gap: 4px; margin-bottom: .6rem; font-size: 12px; }
.slots div { border: 1px dashed #8c959f; padding: .2rem .4rem; color: #57606a; } .slots b { display: block; color: #1c2128; }
.slots .full { border: 1px solid #0a4fb0; background: #dcebff; }
`;

const ORDER = ["fail", "skip", "pass"];
const NOUNS = { drive: "drive", slot: "slot", mailSlot: "mail slot", transport: "picker" };

function checkRow(check: CheckResult, rounds: number): Markup {
  const { id, outcome, rule, evidence = [] } = check;
  const block = (shown: typeof evidence) => markup`<pre>${shown.flatMap((each) => evidenceLines(each))}</pre>`;
  const before =
    evidence.length > 1 &&
    markup`<details><summary>The commands before it</summary>${block(evidence.slice(0, -1))}</details>`;
  return markup`<tr class="${outcome === "fail" ? "failed" : ""}"><td class="${outcome}">${outcome}</td><td><code>${id}</code></td>
<td><div>${detailOf(check, rounds)}</div><div class="rule">${rule}</div>${evidence.length > 0 && block(evidence.slice(-1))}${before}</td></tr>`;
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

function deviceSection(report: ValidationReport, device: DeviceReport): Markup {
  const { address, backend, kind, vendor, product, revision, serial = "not reported", latency, slots } = device;
  const checks = checksOn(report, device).sort((a, b) => ORDER.indexOf(a.outcome) - ORDER.indexOf(b.outcome));
  const facts = {
    Type: kind,
    Vendor: vendor,
    Product: product,
    Firmware: revision,
    Serial: serial,
    Backend: backend,
    Result: tally(checks),
  };
  return markup`<h2>${address} ${backend !== "hardware" && markup`<span class="unreal">${BACKEND_LABELS[backend]}</span>`}</h2>
<dl>${Object.entries(facts).map(([name, value]) => markup`<dt>${name}</dt><dd>${value}</dd>`)}</dl>
${slots && slotMap(slots)}
<h3>Checks</h3><table>${checks.map((check) => checkRow(check, report.rounds))}</table>
${latency.length > 0 && markup`<h3>Latency</h3><p class="note">The dot is the median, the bar runs to the 99th percentile, and the line from the least to the most. The figures are median / 99th percentile (count).</p>${latencyPlot(latency)}`}`;
}

function baselineSection({ started, changes, firmware }: Comparison): Markup {
  const row = (label: string, device: string, what: string, before = "-", after = "-") =>
    markup`<tr class="${after === "fail" ? "failed" : ""}"><td>${label}</td><td>${device}</td><td><code>${what}</code></td><td>${before} → ${after}</td></tr>`;
  const rows = [
    ...firmware.map(({ device, before, after }) => row("firmware", device, "", before, after)),
    ...changes.map((change) => row(changeLabel(change), change.device, change.id, change.before, change.after)),
  ];
  return markup`<h2>Since the baseline</h2><p class="note">${started}</p>${rows.length > 0 ? markup`<table>${rows}</table>` : markup`<p>Nothing has changed.</p>`}`;
}

export function toHtml(report: ValidationReport): string {
  const unreal = report.devices.filter(({ backend }) => backend !== "hardware");
  const labels = [...new Set(unreal.map(({ backend }) => BACKEND_LABELS[backend]))].join(" and ");
  return markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>${labels && `[${labels}] `}${verdictOf(report)}: ${report.devices.map(({ address }) => address).join(", ")}</title><style>${STYLE}</style></head><body>
${labels && markup`<p class="unreal">${labels}: the results for ${unreal.map(({ address }) => address).join(", ")} do not come from attached hardware.</p>`}
<h1>Device validation: <span class="${report.ok ? "pass" : "fail"}">${verdictOf(report)}</span></h1>
<p class="note">${tally(report.checks)} · ${report.level} level · ${report.rounds > 1 && `${report.rounds} rounds · `}${report.started} · scsi-bridge</p>
${report.baseline && baselineSection(report.baseline)}
${report.devices.map((device) => deviceSection(report, device))}
</body></html>
`.source;
}
