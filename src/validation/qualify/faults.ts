// What has been found across one surface, in bounded memory, and how it is put into words.
import { counted } from "../../base/text.js";
import type { ReadFailure } from "../../devices/block/read-failure.js";
import { contains, type Extent } from "../../scsi/extents.js";
import type { Surface } from "../report.js";
import type { QualifyOptions } from "./options.js";
import type { SurfaceProgress } from "./progress.js";

export type Faults = SurfaceProgress["faults"];
type Kind = keyof Faults;

/** The verdict is certain long before this, and each failed read costs seconds. */
export const MOST_BAD_BLOCKS = 10_000;
const MOST_REPORTED = 1000;
const NAMED = 3;
export const ZONES = 100;

/** The index of the first run that ends at `lba` or later. */
function firstReaching(runs: [number, number][], lba: number): number {
  let low = 0;
  for (let high = runs.length; low < high;) {
    const middle = (low + high) >>> 1;
    const [first = 0, count = 0] = runs[middle] ?? [];
    if (first + count < lba) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function addFault(faults: Faults, kind: Kind, lba: number, count = 1): void {
  const list = (faults[kind] ??= { runs: [], blocks: 0, overflowed: false });
  const at = firstReaching(list.runs, lba);
  let [first, end, touched] = [lba, lba + count, 0];
  for (let run; (run = list.runs[at + touched]) && run[0] <= end; touched++) {
    [first, end] = [Math.min(first, run[0]), Math.max(end, run[0] + run[1])];
    list.blocks -= run[1];
  }
  if (touched === 0 && list.runs.length > MOST_BAD_BLOCKS) return void (list.overflowed = true);
  list.runs.splice(at, touched, [first, end - first]);
  list.blocks += end - first;
}

export function hasFault(faults: Faults, kind: Kind, lba: number): boolean {
  const runs = faults[kind]?.runs ?? [];
  return (runs[firstReaching(runs, lba + 1)]?.[0] ?? Infinity) <= lba;
}

export const blocksOf = (faults: Faults, kind: Kind): number => faults[kind]?.blocks ?? 0;

export const hasGivenUp = ({ faults }: SurfaceProgress): boolean =>
  (["unreadable", "miscompare", "unwritable"] as const).some((kind) => blocksOf(faults, kind) > MOST_BAD_BLOCKS);

/** Such as "3 blocks weak (8, 100–101)". Undefined if there are none. */
export function describeFaults(faults: Faults, kind: Kind, words: string): string | undefined {
  if (!faults[kind]) return undefined;
  const { runs, blocks, overflowed } = faults[kind];
  const places = runs.slice(0, NAMED).map(([lba, count]) => (count > 1 ? `${lba}–${lba + count - 1}` : lba));
  const amount = `${overflowed ? "more than " : ""}${counted(blocks, "block")}`;
  return `${amount} ${words} (${[...places, ...(runs.length > NAMED ? ["…"] : [])].join(", ")})`;
}

/** The search for its bad blocks may take minutes, and the failure has to stand if the run ends meanwhile. */
export function noteFailedRead(
  { failedReads }: SurfaceProgress,
  read: Extent,
  { error, blamed, mayBeDrive }: ReadFailure,
): void {
  if (failedReads.some(({ lba }) => lba === read.lba)) return;
  const text = `a read from block ${read.lba} failed with ${error.sense?.text ?? error.code}`;
  const isNamed = !mayBeDrive && blamed !== undefined && contains(read, blamed);
  failedReads.push({ lba: read.lba, text, ...(isNamed && { blamed }) });
}

/** Where the search of a failed read was cut short, the block that the drive named stands for it. */
function withBlamed({ faults, failedReads }: SurfaceProgress): Faults {
  const all = failedReads.length > 0 ? structuredClone(faults) : faults;
  for (const { blamed } of failedReads) if (blamed !== undefined) addFault(all, "unreadable", blamed);
  return all;
}

/** What fails the disk. */
export function problemsOf(state: SurfaceProgress, options: QualifyOptions): string[] {
  const { maxReadMs = Infinity, maxWeakBlocks = Infinity } = options;
  const { firstMiscompare, passingFailure, failedReads, read } = state;
  const faults = withBlamed(state);
  return [
    describeFaults(faults, "unreadable", "unreadable"),
    failedReads.find(({ blamed }) => blamed === undefined)?.text,
    describeFaults(faults, "unwritable", "in writes that failed"),
    describeFaults(faults, "miscompare", "not as written")?.concat(`: ${firstMiscompare}`),
    passingFailure,
    blocksOf(faults, "weak") > maxWeakBlocks &&
      `${describeFaults(faults, "weak", "weak")}, above the limit of ${maxWeakBlocks}`,
    read.slowestMs > maxReadMs && `a read took ${Math.round(read.slowestMs)} ms, above the limit of ${maxReadMs} ms`,
    hasGivenUp(state) && "the rest was not examined",
  ].filter((each) => typeof each === "string");
}

export const piecesOf = ({ blocks, stride }: SurfaceProgress): number => Math.ceil(blocks / stride);

export const piecesPerZone = (state: SurfaceProgress): number => Math.ceil(piecesOf(state) / ZONES);

export function surfaceOf(state: SurfaceProgress): Surface {
  const { blocks, blockSize } = state;
  const span = piecesPerZone(state) * state.stride;
  const zones = state.zones.flatMap(({ bytes, ms }, zone) =>
    bytes === 0
      ? []
      : {
          lba: zone * span,
          count: Math.min(span, blocks - zone * span),
          bytesPerSecond: Math.round((1000 * bytes) / Math.max(ms, 0.001)),
        },
  );
  const faults = Object.entries(withBlamed(state)).flatMap(([kind, { runs }]) =>
    runs.slice(0, MOST_REPORTED).map(([lba, count]) => ({ lba, count, kind: kind as Kind })),
  );
  return { blocks, blockSize, zones, faults: faults.sort((a, b) => a.lba - b.lba) };
}
