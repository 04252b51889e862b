import { Readable } from "node:stream";
import { ScsiError, type CallOptions, type Tape, type WorkOptions } from "../index.js";
import { chooseIndex, nameOf, searchesOf, type Choice } from "./choose-index.js";
import { normalPath, type IndexNode, type LtfsEntry } from "./entries.js";
import { extract, type ExtractOptions, type ExtractResult } from "./extract.js";
import { chunksOf } from "./file-chunks.js";
import { refusalOf, type IndexFile, type Source } from "./indexes.js";
import { placeName, readLabel } from "./label.js";
import { TapeReader, type Place } from "./tape-reader.js";

export interface LtfsOptions extends WorkOptions {
  /** The index of this generation, in place of the newest. */
  generation?: number;
}

export interface LtfsGeneration {
  /** Absent for an index that another one points at, and that was not found. */
  readonly generation?: number;
  /** As the index gives it. */
  readonly updated?: string;
  /** The partition's letter and the index's first block, such as "b33". */
  readonly location: string;
  /** Why this reader cannot use it, if its header shows that. */
  readonly refusal?: string;
}

const NEWEST_KNOWN_MINOR_VERSION = 4;
const CALL = { signal: "object", timeoutMs: "number", onProgress: "function" };

const invalid = (reason: string) => new ScsiError("INVALID_ARGUMENT", reason);

/** Returns the options that every call on the tape gets. */
function callOf(options: WorkOptions, own: Record<string, string> = {}): CallOptions {
  const types: Record<string, string | undefined> = { ...own, ...CALL };
  if (typeof options !== "object" || (options as unknown) === null) throw invalid("the options are an object");
  for (const [name, value] of Object.entries(options)) {
    if (!Object.hasOwn(types, name))
      throw invalid(`there is no option "${name}"; there are ${Object.keys(types).join(", ")}`);
    if (value !== undefined && typeof value !== types[name])
      throw invalid(`${name} takes a value of type ${types[name]}`);
  }
  return { signal: options.signal, timeoutMs: options.timeoutMs };
}

function notesOn(source: Source, { file, parser, problems }: Choice): string[] {
  const { version = "" } = file.header;
  const [major, minor = 0] = version.split(".").map(Number);
  return [
    ...problems,
    ...(problems.length > 0 ? [`the volume is not consistent; the index of ${nameOf(source, file)} is used`] : []),
    ...(major === 2 && minor > NEWEST_KNOWN_MINOR_VERSION
      ? [`the index has version ${version}, and is read as 2.4`]
      : []),
    ...(parser.unknown.size > 0
      ? [`the index has unknown elements, which may change its meaning: ${[...parser.unknown].join(", ")}`]
      : []),
  ];
}

/** One generation of an LTFS volume. Get one from `openLtfs`. */
export class LtfsVolume {
  readonly name: string;
  readonly uuid: string;
  readonly blockSize: number;
  readonly generation: number;
  readonly updated?: string;
  /** The partition's letter and the first block of the index in use, such as "a5". */
  readonly location: string;
  /** Both partitions end with an index, the two agree, and no damage was met. */
  readonly consistent: boolean;
  /** A later index is of a kind or a version that this reader does not know, so the newest changes are missing. */
  readonly outdated: boolean;
  /** What is wrong with the volume, and what is not understood. */
  readonly notes: string[];
  readonly #source: Source;
  /** Without the root. */
  readonly #nodes: IndexNode[];

  /** @internal */
  constructor(source: Source, choice: Choice) {
    const { file, parser, problems, isOutdated } = choice;
    this.#source = { ...source, doubtfulFrom: choice.doubtfulFrom };
    this.name = parser.nodes.shift()?.name ?? "";
    this.#nodes = parser.nodes;
    this.uuid = source.label.uuid;
    this.blockSize = source.label.blockSize;
    this.generation = file.generation;
    this.updated = parser.header.updated;
    this.location = placeName(source.label, file.place);
    this.consistent = problems.length === 0;
    this.outdated = isOutdated;
    this.notes = notesOn(source, choice);
  }

  #sourceFor(call: CallOptions): Source {
    return { ...this.#source, call, onIndexBytes: undefined };
  }

  /** The entries that the paths name, with what is below them, and with `withParents` the directories that lead to them. */
  #select(paths: readonly string[] | undefined, withParents: boolean): IndexNode[] {
    if (paths === undefined) return this.#nodes;
    if (!Array.isArray(paths) || paths.some((path) => typeof path !== "string"))
      throw invalid("paths is an array of strings");
    const wanted = new Set(paths.map(normalPath));
    if (wanted.has("")) return this.#nodes;
    const unmatched = new Set(wanted);
    const chosen = new Set<IndexNode | undefined>();
    const parents = new Set<IndexNode>();
    for (const node of this.#nodes) {
      const path = node.path.normalize("NFC");
      unmatched.delete(path);
      if (!wanted.has(path) && !chosen.has(node.parent)) continue;
      chosen.add(node);
      for (let up = node.parent; withParents && up && !parents.has(up); up = up.parent) parents.add(up);
    }
    if (unmatched.size > 0)
      throw invalid(
        `generation ${this.generation} of the volume has no ${[...unmatched].map((path) => `"${path}"`).join(", ")}`,
      );
    return this.#nodes.filter((node) => chosen.has(node) || parents.has(node));
  }

  /** Each directory comes before what it holds. It does not move the tape. With `paths`, only those and what is below them. */
  *entries(paths?: readonly string[]): Generator<LtfsEntry, void> {
    for (const node of this.#select(paths, false)) yield node.toEntry();
  }

  /** One file's bytes, with zeroes for its holes. It fails at a record that cannot be read, after the bytes before it. */
  createReadStream(path: string, options: WorkOptions = {}): Readable {
    const source = this.#sourceFor(callOf(options));
    const [node, other] = this.#select([path], false);
    if (node?.type !== "file" || normalPath(path) === "")
      throw invalid(`"${path}" is a ${node?.type === "symlink" ? "link" : "directory"}, and no file`);
    const problem = node.rare?.problem ?? (other && "two entries have this name");
    if (problem) throw source.reader.error("MALFORMED_REPLY", `${node.path}: ${problem}`);
    async function* reported(file: IndexNode) {
      let done = 0;
      for await (const chunk of chunksOf(source, file)) {
        if (options.signal?.aborted) throw new ScsiError("ABORTED", "stopped on request");
        options.onProgress?.({ done: (done += chunk.length), total: file.size, unit: "bytes" });
        yield chunk;
      }
    }
    return Readable.from(reported(node), { objectMode: false, highWaterMark: 0 });
  }

  /** Copies files into a folder, in the order of the tape. A file that fails is listed in the result, and does not stop the others. */
  async extract(folder: string, options: ExtractOptions = {}): Promise<ExtractResult> {
    const call = callOf(options, { paths: "object", overwrite: "boolean", orphans: "boolean" });
    if (typeof folder !== "string" || folder === "") throw invalid("name the folder to extract to");
    return extract(this.#sourceFor(call), this.#select(options.paths, true), folder, options);
  }

  /** Every index on the tape, the newest first. It reads the first record of each. */
  async generations(options: WorkOptions = {}): Promise<LtfsGeneration[]> {
    const source = this.#sourceFor(callOf(options));
    const files: IndexFile[] = [];
    for (const search of searchesOf(source)) for (let file; (file = await search.next());) files.push(file);
    const name = (place: Place) => placeName(source.label, place);
    const found = new Set(files.map(({ place }) => name(place)));
    return files
      .sort((a, b) => b.generation - a.generation)
      .flatMap((file): LtfsGeneration[] => {
        const { generation, header, place } = file;
        const own = { generation, updated: header.updated, location: name(place), refusal: refusalOf(file) };
        const location = header.previous && name(header.previous);
        if (location === undefined || found.has(location)) return [own];
        found.add(location);
        return [own, { location, refusal: `generation ${generation} points at it, but no index can be read there` }];
      });
  }
}

/** Finds the volume's newest index and reads it. It only reads, and the tape stays the caller's to close. */
export async function openLtfs(tape: Tape, options: LtfsOptions = {}): Promise<LtfsVolume> {
  const call = callOf(options, { generation: "number" });
  if ((tape as Partial<Tape> | undefined)?.kind !== "tape")
    throw invalid("openLtfs takes an open tape drive, as `await open(address)` gives");
  await tape.waitUntilReady(call);
  // LTFS has records of any length.
  if ((await tape.status(call)).blockSize) await tape.setBlockSize(0, call);
  const reader = new TapeReader(tape, (await tape.partitions(call)).count);
  const problems: string[] = [];
  const label = await readLabel(reader, call, problems);
  reader.blockSize = label.blockSize;
  let done = 0;
  const onIndexBytes = (bytes: number) => options.onProgress?.({ done: (done += bytes), unit: "bytes" });
  const source = { reader, label, call, onIndexBytes };
  const choice = await chooseIndex(source, options.generation);
  return new LtfsVolume(source, { ...choice, problems: [...problems, ...choice.problems] });
}
