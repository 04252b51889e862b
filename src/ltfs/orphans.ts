// The records that belong to no index, and to no file of any index.
import { searchesOf } from "./choose-index.js";
import { isDoubtful } from "./doubtful-blocks.js";
import { lastBlockOf } from "./entries.js";
import { readIndex, type Source } from "./indexes.js";
import { FIRST_CONTENT_BLOCK } from "./label.js";
import { MOST_ERRORS_IN_A_ROW } from "./tape-order.js";
import type { Found, Place } from "./tape-reader.js";

/** From a first block up to, but without, an end. */
type Range = [first: number, end: number];

function merged(ranges: Range[]): Range[] {
  const result: Range[] = [];
  for (const range of ranges.sort(([a], [b]) => a - b)) {
    const last = result.at(-1);
    if (last && range[0] <= last[1]) last[1] = Math.max(last[1], range[1]);
    else result.push(range);
  }
  return result;
}

/** By partition. An index that is damaged names nothing, so its own records and its files' are orphans too. */
async function namedBlocks(source: Source): Promise<Range[][]> {
  let named: Range[][] = [[[0, FIRST_CONTENT_BLOCK]], [[0, FIRST_CONTENT_BLOCK]]];
  for (const search of searchesOf(source))
    for (let file; (file = await search.next());) {
      const { parser, end, failure } = await readIndex(source, file);
      if (failure || parser.header.kind !== "ltfsindex") continue;
      named[file.place.partition]?.push([file.place.block, end]);
      for (const { extents = [], rare } of parser.nodes)
        for (const extent of rare?.problem || extents.some((each) => isDoubtful(source, each)) ? [] : extents)
          named[extent.partition]?.push([extent.block, lastBlockOf(extent, source.label.blockSize) + 1]);
      named = named.map(merged);
    }
  return named;
}

/** In the order of the tape. It reads every index first. */
export async function* readOrphans(source: Source): AsyncGenerator<{ place: Place; found: Found }, void> {
  for (const [partition, ranges] of (await namedBlocks(source)).entries())
    for (const [index, [, start]] of ranges.entries()) {
      const end = ranges[index + 1]?.[0] ?? Infinity;
      for (let block = start, errors = 0; block < end && errors < MOST_ERRORS_IN_A_ROW; block++) {
        const place = { partition, block };
        const found = await source.reader.read(place, source.call);
        if (found.kind === "end") break;
        errors = found.kind === "unreadable" ? errors + 1 : 0;
        if (found.kind !== "filemark") yield { place, found };
      }
    }
}
