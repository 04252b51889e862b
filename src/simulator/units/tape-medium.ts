import type { Store } from "../state/store.js";
import type { Cartridge } from "./drive-unit.js";

const STANDARD_CAPACITY = 12e12;

/** Records and filemarks are numbered together, from 0. */
interface Partition {
  capacity: number;
  usedBytes: number;
  objects: number;
  /** Ascending. */
  filemarks: number[];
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
  partitions: Partition[];
  /** What hosts have written to the cartridge's memory, in hex, by id. */
  attributes?: Record<number, string>;
}

const blank = (capacity: number): Partition => ({ capacity, usedBytes: 0, objects: 0, filemarks: [] });

/** One partition of a cartridge. */
export class TapeMedium {
  constructor(
    private readonly store: Store,
    readonly cartridge: Cartridge,
    private readonly standardDensity: number,
    private readonly partitionNumber: number,
  ) {}

  get capacity(): number {
    return this.cartridge.capacityBytes ?? STANDARD_CAPACITY;
  }

  get state(): TapeMediumState {
    const { id, density = this.standardDensity, writeProtected = false } = this.cartridge;
    return this.store.document(`tape/${id}`, () => ({
      density,
      writeProtected,
      loads: 0,
      partitions: [blank(this.capacity)],
    }));
  }

  get partition(): Partition {
    return this.state.partitions[this.partitionNumber] ?? blank(0);
  }

  get pastEarlyWarning(): boolean {
    const { capacity, usedBytes } = this.partition;
    return capacity - usedBytes < (this.cartridge.earlyWarningBytes ?? capacity / 16);
  }

  get #prefix(): string {
    return `records/${encodeURIComponent(this.cartridge.id)}/`;
  }

  #key(object: number): string {
    return `${this.#prefix}${this.partitionNumber}/${object}`;
  }

  /** Undefined for a filemark. */
  record(object: number): Uint8Array | undefined {
    return this.store.get(this.#key(object));
  }

  filemarksBefore(object: number): number {
    return this.partition.filemarks.findLastIndex((mark) => mark < object) + 1;
  }

  /** Writing anywhere ends the tape there. */
  truncate(objects: number): void {
    const { partition } = this;
    if (objects >= partition.objects) return;
    for (let object = objects; object < partition.objects; object++) {
      partition.usedBytes -= this.store.sizeOf(this.#key(object));
      this.store.delete(this.#key(object));
    }
    partition.filemarks.length = this.filemarksBefore(objects);
    partition.objects = objects;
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

  appendFilemark(): void {
    const { partition } = this;
    partition.filemarks.push(partition.objects++);
  }

  repartition(capacities: number[]): void {
    this.store.deleteAll(this.#prefix);
    this.state.partitions = capacities.map(blank);
  }
}
