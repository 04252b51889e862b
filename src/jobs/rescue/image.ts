import { constants, existsSync } from "node:fs";
import { invalidArgument, ScsiError } from "../../base/errors.js";
import { isSameFile, nodeAt } from "../../files/in-use.js";
import { openOutput, type OutputFile } from "../../files/output.js";
import { cannotWrite, regularFileAt, replaceFile, requireReplaceable } from "../../files/replace-file.js";
import { refuseStorageDevice } from "../../files/storage-nodes.js";
import { endOf, type Extent } from "../../scsi/extents.js";
import { isStoredOn } from "../../transport/linux/storage-stack.js";
import { State, type BlockMap } from "./block-map.js";
import { formatMap, newMap, readMap, type MapContents, type MapPosition, type Source } from "./map-file.js";

export interface Paths {
  readonly image: string;
  readonly map: string;
}

const SAVE_EVERY_MS = 2000;
const START: MapPosition = { lba: 0, phase: State.untried, pass: 1 };

/** Opens and changes nothing. `address` is the source's. */
export function checkPaths({ image, map }: Paths, address: string): void {
  const files = [image, map].map((path) => {
    refuseStorageDevice(path);
    if (isSameFile(path, address.replace(/^(sim|replay):/, "")) || isStoredOn(path, address))
      throw new ScsiError(
        "DESTRUCTIVE_REFUSED",
        `refused, because writing ${path} would change the source, ${address}`,
      );
    try {
      const file = regularFileAt(path);
      if (file === undefined) throw invalidArgument(`${path} is not a regular file, as an image and a map must be`);
      return file;
    } catch (error) {
      throw cannotWrite(path, error);
    }
  });
  if (files[0] === files[1] || isSameFile(image, map)) throw invalidArgument("the image and the map are the same file");
  if (existsSync(image) && !existsSync(map))
    throw new ScsiError("INVALID_FILE", `${image} exists and its map ${map} does not; name its map, or a new image`);
  requireReplaceable(map);
}

/** An image and its map. The map on disk never calls a block rescued before its data has been synced. */
export class Image {
  position = START;
  #savedAt = performance.now();
  #saving?: Promise<void>;
  /** A failed sync is reported once and may have dropped data, so no later map can be trusted. */
  #syncFailure?: { error: unknown };

  private constructor(
    readonly paths: Paths,
    readonly contents: MapContents,
    private readonly source: Source,
    private readonly output: OutputFile,
  ) {}

  get map(): BlockMap {
    return this.contents.map;
  }

  /** An existing image and map are not changed yet. */
  static async open(paths: Paths, source: Source): Promise<Image> {
    const isNew = !existsSync(paths.map);
    const contents = isNew ? newMap(source) : readMap(paths.map, source);
    const last = contents.map.extents(State.rescued).at(-1);
    const needed = last ? endOf(last) * source.blockSize : 0;
    const size = nodeAt(paths.image)?.size;
    if ((size ?? 0) < needed) {
      const found = size === undefined ? "is missing" : `has only ${size} bytes`;
      throw new ScsiError("INVALID_FILE", `${paths.image} ${found}, and ${paths.map} has data up to byte ${needed}`);
    }
    // The map comes first, since a kill between the two must not leave an image without one.
    if (isNew) replaceFile(paths.map, formatMap(contents, source, START), { mustBeNew: true });
    const flags = constants.O_RDWR | constants.O_CREAT | (isNew ? constants.O_EXCL : 0);
    return new Image(paths, contents, source, await openOutput(paths.image, flags));
  }

  /** Gives the image the disk's size. Blocks that are never written read as zeroes. */
  async fit(): Promise<void> {
    const bytes = this.source.blocks * this.source.blockSize;
    const { size } = await this.output.handle.stat();
    const { isOurs, coveredBytes, beyond } = this.contents;
    const endsInOurPadding = isOurs && size === coveredBytes && beyond.length === 0;
    if (size < bytes || (size > bytes && endsInOurPadding)) await this.#named(this.output.handle.truncate(bytes));
  }

  async read({ lba, blocks }: Extent): Promise<Buffer> {
    const { blockSize } = this.source;
    const data = Buffer.alloc(blocks * blockSize);
    return (await this.output.handle.read(data, 0, data.length, lba * blockSize)).buffer;
  }

  async write(extent: Extent, data: Uint8Array): Promise<void> {
    const at = extent.lba * this.source.blockSize;
    for (let done = 0; done < data.length;)
      done += (await this.#named(this.output.handle.write(data, done, data.length - done, at + done))).bytesWritten;
    this.map.set(extent, State.rescued);
    this.contents.fatal.remove(extent);
  }

  /** Saves beside the reading. It throws the failure of an earlier save. */
  saveIfDue(): void {
    if (this.#syncFailure) throw this.#syncFailure.error;
    if (this.#saving || performance.now() - this.#savedAt < SAVE_EVERY_MS) return;
    this.#saving = this.#save().then(
      () => {
        this.#saving = undefined;
        this.#savedAt = performance.now();
      },
      (error: unknown) => {
        this.#syncFailure = { error };
      },
    );
  }

  async save(): Promise<void> {
    await this.#saving;
    if (this.#syncFailure) throw this.#syncFailure.error;
    await this.#save();
  }

  async close(): Promise<void> {
    await this.#saving;
    await this.#named(this.output.close());
  }

  async #save(): Promise<void> {
    // Taken before the sync, which does not cover the writes that end while it runs.
    const text = formatMap(this.contents, this.source, this.position);
    await this.#named(this.output.handle.datasync());
    replaceFile(this.paths.map, text);
  }

  #named<T>(work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => {
      throw cannotWrite(this.paths.image, error);
    });
  }
}
