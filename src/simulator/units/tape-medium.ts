import type { ImageReference } from "../images/image-file.js";
import { bytesBetween, type TapeIndex } from "../images/tape-index.js";
import type { Store } from "../state/store.js";
import { imagesOf, type Cartridge } from "./drive-unit.js";
import { Filemarks, type FilemarkState } from "./tape-filemarks.js";
import type { UnitEnvironment } from "./unit.js";

const STANDARD_CAPACITY = 12e12;

/** Records and filemarks are numbered together, from 0. */
interface Partition extends FilemarkState {
  capacity: number;
  usedBytes: number;
  objects: number;
  /** How many of the first objects are still the image's. */
  imageObjects?: number;
  /** The cartridge memory's attribute 080Ch, in hex, which each partition has for itself. */
  coherency?: string;
  /** Each is kept as a record of one byte. */
  setmarks?: number[];
  /** The encryption keys, in ascending order of `from`. Each applies up to the next one's `from`. */
  seals?: (RecordKey & { from: number })[];
}

/** The key that records were written under. Plain records have no fingerprint. */
interface RecordKey {
  fingerprint?: string;
  label?: string;
}

interface TapeMediumState {
  density: number;
  writeProtected: boolean;
  loads: number;
  /** How often it has been written, erased or formatted. */
  changes?: number;
  /** What SET CAPACITY has left of the cartridge's capacity. */
  shortenedTo?: number;
  partitions: Partition[];
  image?: ImageReference;
  /** Of partition 1. */
  secondImage?: ImageReference;
  /** What hosts have written to the cartridge's memory, in hex, by id. */
  attributes?: Record<number, string>;
}

const blank = (capacity: number): Partition => ({ capacity, usedBytes: 0, objects: 0, filemarks: [] });

/** One partition of a cartridge. */
export class TapeMedium {
  constructor(
    private readonly environment: UnitEnvironment,
    readonly cartridge: Cartridge,
    private readonly standardDensity: number,
    private readonly partitionNumber: number,
  ) {}

  private get store(): Store {
    return this.environment.store;
  }

  get fullCapacity(): number {
    return this.cartridge.capacityBytes ?? STANDARD_CAPACITY;
  }

  get capacity(): number {
    return this.state.shortenedTo ?? this.fullCapacity;
  }

  get state(): TapeMediumState {
    const { id, density = this.standardDensity, writeProtected = false } = this.cartridge;
    return this.store.document(`tape/${id}`, () => ({
      density,
      writeProtected,
      loads: 0,
      ...this.#firstContents(),
    }));
  }

  /** Each partition has its image's data, and an equal share of the room that is left. */
  #firstContents(): Pick<TapeMediumState, "partitions" | "image" | "secondImage"> {
    const capacity = this.fullCapacity;
    let room = capacity;
    const images = imagesOf(this.cartridge).map((path) => {
      const file = this.environment.images.at(path);
      const { fingerprint } = file;
      const index = file.tapeIndex(fingerprint);
      const objects = index.offsets.length;
      const usedBytes = bytesBetween(index, 0, objects);
      if ((room -= usedBytes) < 0)
        throw file.invalid(
          `the image holds ${capacity - room} bytes, and the cartridge's capacityBytes is ${capacity}`,
        );
      const contents = { usedBytes, objects, imageObjects: objects, imageFilemarks: index.filemarks.length };
      return { contents, reference: { path, fingerprint } };
    });
    if (images.length === 0) return { partitions: [blank(capacity)] };
    const partitions = images.map(({ contents }) => ({
      ...blank(contents.usedBytes + Math.floor(room / images.length)),
      ...contents,
    }));
    return { partitions, image: images[0]?.reference, secondImage: images[1]?.reference };
  }

  get #image(): ImageReference | undefined {
    return this.partitionNumber === 0 ? this.state.image : this.state.secondImage;
  }

  get #index(): TapeIndex {
    const image = this.#image;
    if (!image) return { offsets: [], lengths: [], filemarks: [] };
    return this.environment.images.at(image.path).tapeIndex(image.fingerprint);
  }

  get filemarks(): Filemarks {
    const prefix = `${this.#prefix}${this.partitionNumber}/filemarks/`;
    return new Filemarks(this.store, prefix, this.partition, () => this.#index.filemarks);
  }

  get partition(): Partition {
    return this.state.partitions[this.partitionNumber] ?? blank(0);
  }

  get bytesToEarlyWarning(): number {
    const { capacity, usedBytes } = this.partition;
    return capacity - usedBytes - (this.cartridge.earlyWarningBytes ?? capacity / 16);
  }

  get pastEarlyWarning(): boolean {
    return this.bytesToEarlyWarning < 0;
  }

  /** It is never 0 or all ones, which hosts take for unknown. */
  get changeReference(): number {
    return 1 + ((this.state.changes ?? 0) % 0xfffffffe);
  }

  countChange(): void {
    this.state.changes = (this.state.changes ?? 0) + 1;
  }

  get #prefix(): string {
    return `records/${encodeURIComponent(this.cartridge.id)}/`;
  }

  #key(object: number): string {
    return `${this.#prefix}${this.partitionNumber}/${object}`;
  }

  #isInImage(object: number): boolean {
    return object < (this.partition.imageObjects ?? 0);
  }

  isRecord(object: number): boolean {
    return this.#isInImage(object) ? this.#index.lengths[object] !== 0 : this.store.sizeOf(this.#key(object)) > 0;
  }

  /** The data of a record. Undefined for one that is unreadable. */
  record(object: number): Uint8Array | undefined {
    if (this.partitionNumber === 0 && this.cartridge.unreadableRecords?.includes(object)) return undefined;
    const image = this.#image;
    if (!image || !this.#isInImage(object)) return this.store.get(this.#key(object));
    return this.environment.images.at(image.path).record(image.fingerprint, object);
  }

  /** Writing anywhere ends the tape there. */
  truncate(objects: number): void {
    const { partition } = this;
    if (objects >= partition.objects) return;
    const { imageObjects = 0 } = partition;
    if (objects < imageObjects) {
      partition.usedBytes -= bytesBetween(this.#index, objects, imageObjects);
      partition.imageObjects = objects;
    }
    for (let object = Math.max(objects, imageObjects); object < partition.objects; object++) {
      partition.usedBytes -= this.store.sizeOf(this.#key(object));
      this.store.delete(this.#key(object));
    }
    this.filemarks.truncate(objects);
    partition.objects = objects;
    partition.setmarks &&= partition.setmarks.filter((object) => object < objects);
    partition.seals &&= partition.seals.filter(({ from }) => from < objects);
  }

  keyAt(object: number): RecordKey | undefined {
    return this.partition.seals?.findLast(({ from }) => from <= object);
  }

  /** Sets the key of the records that are appended from now on. */
  setKey(key: RecordKey): void {
    const { partition } = this;
    const { fingerprint, label } = this.keyAt(partition.objects) ?? {};
    if (fingerprint !== key.fingerprint || label !== key.label)
      (partition.seals ??= []).push({ ...key, from: partition.objects });
  }

  /** False if the record does not fit. */
  appendRecord(record: Uint8Array): boolean {
    const { partition } = this;
    if (partition.usedBytes + record.length > partition.capacity) return false;
    this.store.set(this.#key(partition.objects++), new Uint8Array(record));
    partition.usedBytes += record.length;
    return true;
  }

  appendSetmark(): void {
    const { partition } = this;
    const object = partition.objects;
    if (this.appendRecord(new Uint8Array(1))) (partition.setmarks ??= []).push(object);
  }

  appendFilemarks(count: number): void {
    const { partition, filemarks } = this;
    for (let done = 0; done < count; done++) filemarks.append(partition.objects++);
  }

  repartition(capacities: number[]): void {
    this.store.deleteAll(this.#prefix);
    this.state.partitions = capacities.map(blank);
    this.countChange();
  }
}
