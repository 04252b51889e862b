// Finds a partition's indexes, from its end backwards, and reads them.
import type { CallOptions } from "../index.js";
import { IndexParser, type IndexHeader } from "./index-parser.js";
import { FIRST_CONTENT_BLOCK, type Label } from "./label.js";
import { isDamage, type Place, type TapeReader } from "./tape-reader.js";
import { FormatError, versionRefusal, XmlReader } from "./xml.js";

/** An open volume's tape, for the length of one call. */
export interface Source {
  readonly reader: TapeReader;
  readonly label: Label;
  readonly call: CallOptions;
  /** For each partition, the first block that may not hold what the indexes say. */
  readonly doubtfulFrom?: readonly number[];
  /** Hears of each record of an index. */
  readonly onIndexBytes?: (bytes: number) => void;
}

/** A tape file that says it is an index of this volume, at the place where it is. Only its header has been read. */
export interface IndexFile {
  readonly place: Place;
  readonly generation: number;
  readonly header: IndexHeader;
  /** The block of its closing filemark, if it has one. */
  readonly filemark?: number;
}

export const isSamePlace = (one: Place | undefined, other: Place): boolean =>
  one?.partition === other.partition && one.block === other.block;

/** Why this reader cannot use the index, however sound it is. */
export function refusalOf({ header: { kind, version } }: IndexFile): string | undefined {
  if (kind === "ltfsindex") return versionRefusal(version);
  return kind === "ltfsincrementalindex"
    ? "it is an incremental index"
    : `it is of the unknown kind "${kind?.slice(0, 60)}"`;
}

/** `failure` says why the document did not reach its end, unless `isEnough` ended it. `end` is the block after the last one read. */
async function parseAt(
  { reader, label, call, onIndexBytes }: Source,
  place: Place,
  isEnough?: (header: IndexHeader) => boolean,
) {
  const parser = new IndexParser(label);
  const xml = new XmlReader(parser);
  let end = place.block;
  try {
    while (!xml.isComplete && !isEnough?.(parser.header)) {
      const found = await reader.read({ ...place, block: end }, call);
      if (found.kind === "unreadable") return { parser, end, failure: `block ${end} ${found.why}`, isUnreadable: true };
      if (found.kind !== "record") return { parser, end, failure: "it breaks off" };
      end++;
      onIndexBytes?.(found.data.length);
      xml.write(found.data);
    }
  } catch (error) {
    if (!(error instanceof FormatError)) throw error;
    return { parser, end, failure: error.message };
  }
  return { parser, end };
}

export async function readIndex(source: Source, { place }: IndexFile) {
  const { parser, end, failure } = await parseAt(source, place);
  return { parser, end, failure: failure ?? (parser.nodes.length === 0 ? "it has no root directory" : undefined) };
}

/** One partition's indexes, the last first. */
export class IndexSearch {
  /** The first block that has not been written, if the drive can find it. */
  end?: number;
  /** What stood in the way. */
  readonly problems: string[] = [];
  /** The tape files after its last index that have the header of an index, but not this volume's UUID or not their own place. */
  readonly rejected: { place: Place; header: IndexHeader }[] = [];
  readonly #files: AsyncGenerator<IndexFile, void>;

  constructor(
    private readonly source: Source,
    readonly partition: number,
  ) {
    this.#files = this.#search();
  }

  async next(): Promise<IndexFile | undefined> {
    return (await this.#files.next()).value ?? undefined;
  }

  get #name(): string {
    return `partition ${this.source.label.letters[this.partition]}`;
  }

  /** Damage, or a missing end of data, can stop the tape on its way back. The filemarks before it are then found from the beginning. */
  async *#filemarks(): AsyncGenerator<number, void> {
    const { reader, call } = this.source;
    const { partition } = this;
    let before = Infinity;
    try {
      before = this.end = await reader.endOf(partition, call);
      for (let mark; before >= FIRST_CONTENT_BLOCK; before = mark) {
        if ((mark = await reader.filemarkFrom({ partition, block: before }, -1, call)) === undefined) return;
        yield mark;
      }
      return;
    } catch (error) {
      if (!isDamage(error)) throw error;
      const place = this.end === undefined ? "find the end of" : `go back from block ${before} of`;
      this.problems.push(
        `the drive cannot ${place} ${this.#name} (${error.sense?.text ?? error.code}), so a later index may have been missed`,
      );
    }
    const marks = [];
    try {
      for (let mark: number | undefined = FIRST_CONTENT_BLOCK - 1; mark !== undefined && mark < before;) {
        marks.push(mark);
        mark = await reader.filemarkFrom({ partition, block: mark + 1 }, 1, call);
      }
    } catch (error) {
      if (!isDamage(error)) throw error;
    }
    yield* marks.reverse();
  }

  async *#search(): AsyncGenerator<IndexFile, void> {
    const { source, partition } = this;
    if (partition >= source.reader.partitions) return;
    let filemark: number | undefined;
    let hasIndex = false;
    for await (const opening of this.#filemarks()) {
      const place = { partition, block: opening + 1 };
      if (place.block >= FIRST_CONTENT_BLOCK && place.block !== (filemark ?? this.end)) {
        const isEnough = ({ kind, uuid, generation, location, previous }: IndexHeader) =>
          kind?.startsWith("ltfs") === false || Boolean(uuid && generation !== undefined && location && previous);
        const { parser, failure, isUnreadable } = await parseAt(source, place, isEnough);
        const { header } = parser;
        const { uuid, location, generation = NaN } = header;
        // A user's file may hold a copy of an index, which only its place gives away.
        if (uuid === source.label.uuid && isSamePlace(location, place) && !Number.isNaN(generation)) {
          hasIndex = true;
          yield { place, generation, header, filemark };
        } else if (location && header.kind?.startsWith("ltfs")) {
          if (!hasIndex) this.rejected.push({ place, header });
        } else if (isUnreadable || (failure && header.kind?.startsWith("ltfs")))
          this.problems.push(`the tape file at block ${place.block} of ${this.#name} may be an index, but ${failure}`);
      }
      filemark = opening;
    }
  }
}
