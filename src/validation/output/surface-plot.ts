import { counted, humanBytes } from "../../base/text.js";
import type { Surface } from "../report.js";
import { markup, type Markup } from "./markup.js";

const LEFT = 150;
const PLOT_WIDTH = 740;
const RIGHT = 60;
const TOP = 10;
const PLOT_HEIGHT = 120;
const ROW = 18;
const KINDS = ["unreadable", "unwritable", "miscompare", "weak", "slow"] as const;
/** One block of a large disk would otherwise be too narrow to see. */
const LEAST_WIDTH = 3;

/** The next of 1, 2, 3 … times a power of ten. */
function roundUp(value: number): number {
  const step = 10 ** Math.floor(Math.log10(value));
  return Math.ceil(value / step) * step;
}

/** The read rate of each zone, and under it one row for each kind of fault. What was not read stays blank. */
export function surfacePlot({ blocks, blockSize, zones, faults }: Surface): Markup {
  // A zone that took no measurable time has no rate, and JSON stores that as null.
  const measured = zones.filter(({ bytesPerSecond }) => Number.isFinite(bytesPerSecond));
  const most = roundUp(measured.reduce((high, { bytesPerSecond }) => Math.max(high, bytesPerSecond), 1));
  const x = (lba: number) => Number((LEFT + (lba / Math.max(1, blocks)) * PLOT_WIDTH).toFixed(1));
  const y = (rate: number) => Number((TOP + PLOT_HEIGHT * (1 - rate / most)).toFixed(1));
  const span = (lba: number, count: number, least: number) =>
    markup`x="${x(lba)}" width="${Math.max(least, x(lba + count) - x(lba)).toFixed(1)}"`;
  const where = (lba: number, count: number) => (count === 1 ? `block ${lba}` : `blocks ${lba} to ${lba + count - 1}`);
  const base = TOP + PLOT_HEIGHT;

  const rates = [0, most / 2, most].map(
    (rate) =>
      markup`<line class="grid" x1="${LEFT}" x2="${LEFT + PLOT_WIDTH}" y1="${y(rate)}" y2="${y(rate)}"/><text x="${LEFT - 8}" y="${y(rate) + 4}" text-anchor="end">${humanBytes(rate)}/s</text>`,
  );
  const places = [0, 0.25, 0.5, 0.75, 1].map(
    (part) =>
      markup`<text x="${x(part * blocks)}" y="${base + 16}" text-anchor="middle">${humanBytes(part * blocks * blockSize)}</text>`,
  );
  const bars = measured.map(
    ({ lba, count, bytesPerSecond }) =>
      markup`<rect class="zone" ${span(lba, count, 0.5)} y="${y(bytesPerSecond)}" height="${(base - y(bytesPerSecond)).toFixed(1)}"><title>${where(lba, count)}: ${humanBytes(bytesPerSecond)}/s</title></rect>`,
  );
  const rows = KINDS.filter((kind) => faults.some((fault) => fault.kind === kind)).map((kind, index) => {
    const top = base + 26 + ROW * index;
    const found = faults.filter((fault) => fault.kind === kind);
    const marks = found.map(
      ({ lba, count }) =>
        markup`<rect class="${kind}" ${span(lba, count, LEAST_WIDTH)} y="${top}" height="12"><title>${kind}: ${where(lba, count)}</title></rect>`,
    );
    return markup`<text x="${LEFT - 8}" y="${top + 10}" text-anchor="end">${kind}, ${counted(found.length, "area")}</text><line class="grid" x1="${LEFT}" x2="${LEFT + PLOT_WIDTH}" y1="${top + 6}" y2="${top + 6}"/>${marks}`;
  });
  return markup`<svg viewBox="0 0 ${LEFT + PLOT_WIDTH + RIGHT} ${base + 26 + ROW * rows.length}" role="img" aria-label="Read rate and faults across the disk">${rates}${bars}${places}${rows}</svg>`;
}
