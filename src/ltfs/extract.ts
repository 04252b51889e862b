import { symlinkSync } from "node:fs";
import { ScsiError, type WorkOptions } from "../index.js";
import { IndexNode } from "./entries.js";
import { FileCopy, type CopyOwner } from "./file-copy.js";
import type { Source } from "./indexes.js";
import { placeName } from "./label.js";
import { readOrphans } from "./orphans.js";
import { asScsiError, EntryError, OutputFolder, reasonOf } from "./output-folder.js";
import { readInTapeOrder, type Wanted } from "./tape-order.js";

export interface ExtractOptions extends WorkOptions {
  /** Only these files and directories. */
  paths?: readonly string[];
  /** Replaces a file or a link that has an entry's name and is not that entry. A directory is never replaced. */
  overwrite?: boolean;
  /** Also saves each record that no index names, as a file in `_ltfs_lostandfound`. */
  orphans?: boolean;
}

export interface ExtractFailure {
  readonly path: string;
  readonly reason: string;
  /** Of a file with unreadable records: the bytes that it lacks. */
  readonly missing?: { readonly offset: number; readonly length: number }[];
  /** Where the rest of it is, with zeroes in their place. */
  readonly keptAs?: string;
}

export interface ExtractResult {
  /** True if there is no failure. */
  readonly complete: boolean;
  /** The files and links that this run has written, and their bytes. */
  readonly files: number;
  readonly bytes: number;
  /** Those that an earlier run had finished. */
  readonly skipped: number;
  /** With `orphans`: how many such records there are. */
  readonly orphans?: number;
  readonly failures: ExtractFailure[];
  /** What could not be kept. */
  readonly notes: string[];
}

/** Syncing takes milliseconds for each file, which the tape should not wait for. */
const SYNCS_IN_FLIGHT = 16;
const ORPHANS_FOLDER = "_ltfs_lostandfound";

class Extraction implements CopyOwner {
  readonly open = new Set<FileCopy>();
  readonly counts = { files: 0, bytes: 0, skipped: 0 };
  readonly failures: ExtractFailure[] = [];
  readonly #directories: IndexNode[] = [];
  readonly #refused = new Set<IndexNode | undefined>();
  readonly #ending: Promise<void>[] = [];
  readonly #progress = { done: 0, total: 0 };
  #paths?: Set<string>;

  constructor(
    private readonly source: Source,
    private readonly nodes: IndexNode[],
    private readonly output: OutputFolder,
    private readonly options: ExtractOptions,
  ) {}

  stage(): string {
    return this.output.stage();
  }

  onBytes(bytes: number): void {
    this.options.onProgress?.({ done: (this.#progress.done += bytes), total: this.#progress.total, unit: "bytes" });
  }

  #fail(node: IndexNode, error: unknown): void {
    this.failures.push({ path: node.path, reason: reasonOf(error) });
    this.#refused.add(node);
  }

  /** Makes a directory at once. True for a file or a link that is still to be written. */
  #prepare(node: IndexNode, contents?: Buffer): boolean {
    if (this.options.signal?.aborted) throw new ScsiError("ABORTED", "stopped on request");
    try {
      if (this.#refused.has(node.parent)) throw new EntryError("its directory was not made");
      if (node.rare?.problem) throw new EntryError(node.rare.problem);
      if (node.isDirectory) {
        this.output.makeDirectory(node);
        this.#directories.push(node);
      } else if (this.output.isFinished(node, contents)) this.counts.skipped++;
      else return true;
    } catch (error) {
      this.#fail(node, error);
    }
    return false;
  }

  async #keepDamaged(copy: FileCopy): Promise<void> {
    const { node, missing = [], why = "" } = copy;
    const failure: ExtractFailure = { path: node.path, reason: why, missing };
    this.failures.push(failure);
    const lost = missing.reduce((sum, { length }) => sum + length, 0);
    if (lost === node.extents?.reduce((sum, { bytes }) => sum + bytes, 0)) return;
    const paths = (this.#paths ??= new Set(
      this.nodes.flatMap((each) => (each.name.endsWith(".damaged") ? each.path : [])),
    ));
    try {
      await copy.seal();
      Object.assign(failure, { keptAs: await this.output.keepDamaged(node, copy.path, (path) => paths.has(path)) });
    } catch (error) {
      Object.assign(failure, { reason: `${why}; the rest was not kept, since ${reasonOf(error)}` });
    }
  }

  async #end(copy: FileCopy): Promise<void> {
    if (copy.missing) return this.#keepDamaged(copy);
    try {
      await copy.seal();
      this.output.finish(copy.node, copy.path);
      this.counts.files++;
      this.counts.bytes += copy.node.size;
    } catch (error) {
      this.#fail(copy.node, error);
      await copy.discard();
    }
  }

  async onEnd(copy: FileCopy): Promise<void> {
    const ending = this.#end(copy);
    // Its failure is reported when its turn comes.
    ending.catch(() => undefined);
    if (this.#ending.push(ending) > SYNCS_IN_FLIGHT) await this.#ending.shift();
  }

  #link(node: IndexNode): void {
    try {
      const staged = this.stage();
      symlinkSync(node.rare?.target ?? "", staged);
      this.output.finish(node, staged);
      this.counts.files++;
    } catch (error) {
      this.#fail(node, error);
    }
  }

  async #saveOrphans(): Promise<number> {
    const folder = Object.assign(new IndexNode(true, new IndexNode(true, undefined)), { name: ORPHANS_FOLDER });
    const now = Math.floor(Date.now() / 1000);
    // The reference's repair leaves a folder of this name on the volume.
    const isMade = this.#directories.some(({ path }) => path === ORPHANS_FOLDER);
    let count = 0;
    for await (const { place, found } of readOrphans(this.source)) {
      if (found.kind !== "record") {
        this.failures.push({
          path: ORPHANS_FOLDER,
          reason: `block ${placeName(this.source.label, place)} ${found.why}`,
        });
        continue;
      }
      if (count++ === 0 && !isMade) this.#prepare(Object.assign(folder, { modifiedSeconds: now }));
      const size = found.data.length;
      const node = Object.assign(new IndexNode(false, folder), {
        size,
        modifiedSeconds: now,
        name: `partition${place.partition}_block${place.block}_${size}bytes`,
      });
      if (!this.#prepare(node, found.data)) continue;
      const copy = new FileCopy(node, this);
      this.#progress.total += size;
      await copy.write(0, found.data);
      await this.onEnd(copy);
    }
    return count;
  }

  /** Resolves with the count of orphans, if they were asked for. */
  async run(): Promise<number | undefined> {
    const wanted: Wanted[] = [];
    const links = [];
    try {
      for (const node of this.nodes) {
        if (!this.#prepare(node)) continue;
        if (node.type === "symlink") links.push(node);
        else {
          const target = new FileCopy(node, this);
          for (const extent of node.extents ?? []) wanted.push({ extent, target });
          if (!node.extents) await this.onEnd(target);
        }
      }
      this.#progress.total = wanted.reduce((sum, { extent }) => sum + extent.bytes, 0);
      await readInTapeOrder(this.source, wanted);
      const orphans = this.options.orphans ? await this.#saveOrphans() : undefined;
      await Promise.all(this.#ending);
      for (const node of links) this.#link(node);
      for (const node of this.#directories.reverse()) this.output.finishDirectory(node);
      return orphans;
    } finally {
      await Promise.allSettled(this.#ending);
      await Promise.allSettled([...this.open].map((copy) => copy.close()));
    }
  }
}

function notesOn(nodes: IndexNode[], { notKept }: OutputFolder): string[] {
  const entries = (count: number) => `${count} ${count === 1 ? "entry" : "entries"}`;
  const attributed = nodes.filter(({ rare }) => rare?.attributes).length;
  const unfinished = nodes.filter(({ rare }) => rare?.openForWrite);
  return [
    attributed > 0 && `the extended attributes of ${entries(attributed)} were not kept; "list --json" has them`,
    notKept.times > 0 && `the times of ${entries(notKept.times)} were not kept`,
    notKept.readOnly > 0 && `the read-only flags of ${entries(notKept.readOnly)} were not kept`,
    ...unfinished.map(({ path }) => `${path} was still being written when the index was, and may lack its end`),
  ].filter((note) => note !== false);
}

/** `nodes` has each directory before what it holds. */
export async function extract(
  source: Source,
  nodes: IndexNode[],
  folder: string,
  options: ExtractOptions,
): Promise<ExtractResult> {
  let output: OutputFolder | undefined;
  try {
    output = new OutputFolder(folder, options.overwrite ?? false);
    const extraction = new Extraction(source, nodes, output, options);
    const orphans = await extraction.run();
    const { counts, failures } = extraction;
    return { complete: failures.length === 0, ...counts, orphans, failures, notes: notesOn(nodes, output) };
  } catch (error) {
    throw asScsiError(folder, error);
  } finally {
    output?.close();
  }
}
