// LTFS has no checksums, so a file is only as right as its block numbers. The indexes on the tape show when those are wrong.
import { lastBlockOf, type LtfsExtent } from "./entries.js";
import type { IndexHeader } from "./index-parser.js";
import { isSamePlace, type IndexFile, type IndexSearch, type Source } from "./indexes.js";
import { placeName } from "./label.js";
import type { Place } from "./tape-reader.js";

export const isDoubtful = ({ label, doubtfulFrom }: Source, extent: LtfsExtent): boolean =>
  lastBlockOf(extent, label.blockSize) >= (doubtfulFrom?.[extent.partition] ?? Infinity);

/** `lasts` has each search's last index. A partition is doubtful after that, if it is another volume's or its blocks have moved. */
export function findDoubts({ label }: Source, searches: IndexSearch[], lasts: (IndexFile | undefined)[]) {
  const doubtfulFrom = [Infinity, Infinity];
  const problems: string[] = [];
  for (const [side, { partition, rejected }] of searches.entries()) {
    const last = lasts[side];
    // A user's copy of an index is rejected too, but the index itself is then where it belongs.
    const shouldHaveIndex = (place: Place) =>
      !last || (place.block > last.place.block && lasts.some((each) => isSamePlace(each?.header.previous, place)));
    const showsWrongBlocks = (place: Place, { uuid, location = place }: IndexHeader) =>
      uuid === label.uuid
        ? location.partition === partition && !isSamePlace(location, place) && shouldHaveIndex(location)
        : !last && isSamePlace(location, place);
    for (const { place, header } of rejected.slice(0, 10)) {
      const claim =
        header.uuid === label.uuid
          ? `says that it is generation ${header.generation} at ${placeName(label, header.location ?? place)}`
          : "has another volume's UUID";
      problems.push(
        `the tape file at ${placeName(label, place)} looks like an index, and is not used since it ${claim}`,
      );
    }
    if (!rejected.some(({ place, header }) => showsWrongBlocks(place, header))) continue;
    const block = (doubtfulFrom[partition] = last?.place.block ?? 0);
    problems.push(
      `from ${placeName(label, { partition, block })} on, the blocks are another volume's or have moved, as in a copy that lost or repeated a record`,
    );
  }
  return { doubtfulFrom, problems };
}
