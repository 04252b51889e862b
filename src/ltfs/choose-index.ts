// Decides which index to use, and whether the volume is consistent.
import { findDoubts, isDoubtful } from "./doubtful-blocks.js";
import type { IndexParser } from "./index-parser.js";
import { IndexSearch, isSamePlace, readIndex, refusalOf, type IndexFile, type Source } from "./indexes.js";
import { placeName } from "./label.js";

export interface Choice {
  readonly file: IndexFile;
  readonly parser: IndexParser;
  /** Why the volume is not consistent. */
  readonly problems: string[];
  /** A later index was passed over because this reader does not know its kind or its version. */
  readonly isOutdated: boolean;
  readonly doubtfulFrom: number[];
}

export const nameOf = ({ label }: Source, { generation, place }: IndexFile): string =>
  `generation ${generation} at ${placeName(label, place)}`;

/** The index partition's comes first, since it wins a tie. */
export const searchesOf = (source: Source): IndexSearch[] =>
  [source.label.indexPartition, source.label.dataPartition].map((partition) => new IndexSearch(source, partition));

function endingProblem(
  { label, reader }: Source,
  { partition, end }: IndexSearch,
  last: IndexFile | undefined,
): string[] {
  const name = `partition ${label.letters[partition]}`;
  if (!last) return [`${name} ${partition < reader.partitions ? "has no index" : "is missing"}`];
  if (end === undefined) return [];
  if (last.filemark === undefined) return [`the last index of ${name} has no closing filemark`];
  const after = end - last.filemark - 1;
  return after > 0 ? [`${name} has ${after} ${after === 1 ? "block" : "blocks"} after its last index`] : [];
}

function inconsistencies(source: Source, searches: IndexSearch[], lasts: (IndexFile | undefined)[]): string[] {
  const [inIndex, inData] = lasts;
  const agree =
    !inIndex ||
    !inData ||
    (isSamePlace(inIndex.header.previous, inData.place) && inIndex.generation >= inData.generation);
  return [
    ...searches.flatMap((search, index) => endingProblem(source, search, lasts[index])),
    ...(agree
      ? []
      : [
          `the index partition has ${nameOf(source, inIndex)}, which does not point at the data partition's last index, ${nameOf(source, inData)}`,
        ]),
  ];
}

function refuseDoubtful(source: Source, { nodes }: IndexParser): void {
  for (const node of nodes)
    if (node.extents?.some((extent) => isDoubtful(source, extent)))
      node.rare = { ...node.rare, problem: "its blocks may hold other data than the index says" };
}

/** The newest index that can be read whole, or that of the `wanted` generation. */
export async function chooseIndex(source: Source, wanted?: number): Promise<Choice> {
  const searches = searchesOf(source);
  const candidates: (IndexFile | undefined)[] = [];
  for (const search of searches) candidates.push(await search.next());
  const { doubtfulFrom, problems: doubts } = findDoubts(source, searches, candidates);
  const problems = [...inconsistencies(source, searches, candidates), ...doubts];
  const allProblems = () => [...problems, ...searches.flatMap((each) => each.problems)];
  const seen = new Set<number>();
  let isOutdated = false;
  for (;;) {
    const side = (candidates[1]?.generation ?? -1) > (candidates[0]?.generation ?? -1) ? 1 : 0;
    const file = candidates[side];
    if (!file) break;
    seen.add(file.generation);
    if (file.generation === (wanted ?? file.generation)) {
      const refusal = refusalOf(file);
      const read = refusal === undefined ? await readIndex(source, file) : undefined;
      if (read && !read.failure) {
        refuseDoubtful({ ...source, doubtfulFrom }, read.parser);
        return { file, parser: read.parser, problems: allProblems(), isOutdated, doubtfulFrom };
      }
      isOutdated ||= refusal !== undefined;
      problems.push(
        `the index of ${nameOf(source, file)} ${refusal ? "is not understood" : "is damaged"}: ${refusal ?? read?.failure}`,
      );
    }
    candidates[side] = await searches[side]?.next();
  }
  if (wanted !== undefined && !seen.has(wanted) && seen.size > 0)
    throw source.reader.error(
      "INVALID_ARGUMENT",
      [
        `no index of generation ${wanted} was found, only ${[...seen].reverse().slice(-50).join(", ")}`,
        ...allProblems().slice(0, 10),
      ].join("; "),
    );
  throw source.reader.error(
    isOutdated ? "UNSUPPORTED" : "MALFORMED_REPLY",
    `no index can be used; ${allProblems().slice(0, 10).join("; ")}`,
  );
}
