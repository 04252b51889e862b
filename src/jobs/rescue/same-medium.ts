// A disc has no serial number and ddrescue's map has no identity, so rescued areas are compared with the image.
import type { Plan } from "../../devices/block/ranges.js";
import { clipExtents, endOf, splitExtent, totalBlocks, type Extent } from "../../scsi/extents.js";
import { State } from "./block-map.js";
import type { Image } from "./image.js";
import type { SourceReader } from "./source-reader.js";

/** Covers a partition table, a superblock and a CD's volume descriptor. */
const SAMPLE_BYTES = 2 ** 16;
const SAMPLES = 64;
/** How many areas of the image are looked at to find one that is not blank, for each sample. */
const LOOKS = 128;
/** A failed read takes seconds, and wears the disk. */
const MAX_FAILURES = 4;

const isBlank = (data: Buffer) => data.subarray(1).equals(data.subarray(0, -1));

/** Divides the rescued blocks into equal shares. */
function* sharesOf(rescued: Extent[], least: number): Generator<Extent[]> {
  const size = Math.max(least, Math.ceil(totalBlocks(rescued) / SAMPLES));
  let share: Extent[] = [];
  let room = size;
  for (const extent of rescued)
    for (let { lba } = extent; lba < endOf(extent);) {
      const blocks = Math.min(room, endOf(extent) - lba);
      share.push({ lba, blocks });
      lba += blocks;
      if ((room -= blocks) > 0) continue;
      yield share;
      [share, room] = [[], size];
    }
  if (share.length > 0) yield share;
}

/** Blank areas are the same on any two media, so each share gives its first area that is not blank, if it can. */
async function* samplesOf(image: Image, rescued: Extent[], blocks: number): AsyncGenerator<Extent> {
  for (const share of sharesOf(rescued, blocks)) {
    let sample: Extent | undefined;
    let looks = 0;
    search: for (const extent of share)
      for (const area of splitExtent(extent, blocks)) {
        const hasData = !isBlank(await image.read(area));
        if (hasData || !sample) sample = area;
        if (hasData || ++looks === LOOKS) break search;
      }
    if (sample) yield sample;
  }
}

/** The two areas that older traces compare. */
function recordedSamples(rescued: Extent[], blocks: number): Extent[] {
  const [first] = rescued;
  if (!first) return [];
  const largest = rescued.reduce((a, b) => (b.blocks > a.blocks ? b : a));
  const middle = largest.lba + Math.floor(largest.blocks / 2);
  return [...clipExtents([first], { lba: first.lba, blocks }), ...clipExtents([largest], { lba: middle, blocks })];
}

export async function requireSameMedium(
  { op, capacity, step }: Plan,
  image: Image,
  reader: SourceReader,
): Promise<void> {
  const { map, fatal, beyond, namesDrive } = image.contents;
  const rescued = map.extents(State.rescued);
  const blocks = Math.min(step, Math.ceil(SAMPLE_BYTES / capacity.blockSize));
  const isThorough = op.runner.decide("readsPastAnyDamage", true);
  // Blank areas count only if the image has no others.
  const seen = { blank: false, data: beyond.length > 0 };
  const matched = { blank: false, data: false };
  let failures = 0;
  for await (const extent of isThorough ? samplesOf(image, rescued, blocks) : recordedSamples(rescued, blocks)) {
    const held = await image.read(extent);
    const kind = isBlank(held) ? "blank" : "data";
    seen[kind] = true;
    if (clipExtents(fatal.all, extent).length > 0) continue;
    const data = Buffer.alloc(held.length);
    if (await reader.tryRead(extent, data)) {
      if (++failures >= MAX_FAILURES && (matched.data || namesDrive)) break;
    } else if (data.equals(held)) matched[kind] = true;
    else {
      const place = `blocks ${extent.lba} to ${endOf(extent) - 1}`;
      throw op.error(
        "INVALID_FILE",
        `${image.paths.image} is of another disk, or the disk has changed: ${place} differ`,
      );
    }
  }
  if (namesDrive || !isThorough || (seen.data ? matched.data : matched.blank || !seen.blank)) return;
  const remedy = "try another drive, or begin a new image";
  throw op.error(
    "INVALID_FILE",
    `none of the data in ${image.paths.image} could be read again, so it is not known to be of this medium; ${remedy}`,
  );
}
