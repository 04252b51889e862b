import { contains, mergeExtents, subtractExtents, type Extent } from "../../scsi/extents.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import type { ImageReference } from "../images/image-file.js";
import type { Store } from "../state/store.js";
import { layoutOf, type DiscLayout } from "./disc-layout.js";
import { imagesOf, type Cartridge } from "./drive-unit.js";
import type { UnitEnvironment } from "./unit.js";

const BLOCKS_PER_CHUNK = 16;

interface BlockMediumState {
  blocks: number;
  blockSize: number;
  interleave: number;
  formatted: boolean;
  /** Absent until a format sets it; the description's holds until then. */
  protectionType?: number;
  writeProtected: boolean;
  unreadable: number[];
  /** Kept only for write-once media. */
  written: Extent[];
  /** The first `blocks` blocks read as the file's, unless they have been written or `unmapped`. */
  image?: ImageReference & { blocks: number; unmapped: Extent[] };
}

/** Sparse blocks: only chunks that were written take room. */
export class BlockMedium {
  constructor(
    private readonly environment: UnitEnvironment,
    private readonly cartridge: Cartridge,
    private readonly standard: { type: number; blocks: number; blockSize: number },
  ) {}

  private get store(): Store {
    return this.environment.store;
  }

  get state(): BlockMediumState {
    return this.store.document(`blocks/${this.cartridge.id}`, () => {
      const {
        blocks = this.#described?.blocks ?? this.standard.blocks,
        blockSize = this.standard.blockSize,
        formatted = true,
        writeProtected = false,
        unreadable = [],
      } = this.cartridge;
      return {
        blocks,
        blockSize,
        formatted,
        writeProtected,
        unreadable: [...unreadable],
        interleave: 1,
        written: [],
        ...this.#fromImage(blockSize),
      };
    });
  }

  #fromImage(blockSize: number): Partial<BlockMediumState> {
    const { unreadable = [], defects: { primary = [], grown = [] } = {} } = this.cartridge;
    const [path, other] = imagesOf(this.cartridge);
    if (path === undefined) return {};
    if (other !== undefined)
      throw this.environment.images.at(other).invalid("only a tape has an image for each partition");
    const file = this.environment.images.at(path);
    const { size, fingerprint } = file;
    if (size === 0) throw file.invalid("the image is empty");
    if (size < blockSize) throw file.invalid(`the image has ${size} bytes, which is less than a block of ${blockSize}`);
    const held = Math.floor(size / blockSize);
    const { blocks = this.#described?.blocks ?? held } = this.cartridge;
    if (blocks < held) throw file.invalid(`the image has ${held} blocks, and the medium has only ${blocks}`);
    const outside = [...unreadable, ...primary, ...grown].find((lba) => lba >= blocks);
    if (outside !== undefined)
      throw file.invalid(`block ${outside} is described as defective, but the medium's last block is ${blocks - 1}`);
    const written = this.standard.type === DeviceType.Worm ? [{ lba: 0, blocks: held }] : [];
    return { blocks, written, image: { path, fingerprint, blocks: held, unmapped: [] } };
  }

  /** The blocks as they are where no chunk has been written. */
  #unwritten({ lba, blocks }: Extent): Uint8Array {
    const { image, blockSize } = this.state;
    const data = new Uint8Array(blocks * blockSize);
    if (!image || lba >= image.blocks) return data;
    const offsetOf = (block: number) => Math.max(0, block - lba) * blockSize;
    const file = this.environment.images.at(image.path);
    file.read(image.fingerprint, lba * blockSize, data.subarray(0, offsetOf(image.blocks)));
    for (const run of image.unmapped) data.fill(0, offsetOf(run.lba), offsetOf(run.lba + run.blocks));
    return data;
  }

  get #described(): DiscLayout | undefined {
    return this.cartridge.tracks && layoutOf(this.cartridge.tracks);
  }

  get layout(): DiscLayout {
    return this.#described ?? layoutOf([{ type: "data", blocks: this.state.blocks }]);
  }

  firstWithoutData(extent: Extent): number | undefined {
    const data = this.#described?.data;
    return data && subtractExtents(extent, data)[0]?.lba;
  }

  get faults(): Cartridge["faults"] {
    return this.cartridge.faults;
  }

  /** Apart from `state`, because the lists can be long and are seldom needed. */
  get defects(): { primary: number[]; grown: number[] } {
    const { primary = [], grown = [] } = this.cartridge.defects ?? {};
    return this.store.document(`defects/${this.cartridge.id}`, () => ({ primary: [...primary], grown: [...grown] }));
  }

  get #prefix(): string {
    return `data/${encodeURIComponent(this.cartridge.id)}/`;
  }

  /** Calls back for each chunk in the range, with byte offsets into the chunk and into the transfer. */
  #eachChunk(
    { lba, blocks }: Extent,
    visit: (key: string, inChunk: number, inData: number, length: number) => void,
  ): void {
    const { blockSize } = this.state;
    for (let done = 0; done < blocks;) {
      const within = (lba + done) % BLOCKS_PER_CHUNK;
      const count = Math.min(BLOCKS_PER_CHUNK - within, blocks - done);
      visit(
        this.#prefix + Math.floor((lba + done) / BLOCKS_PER_CHUNK),
        within * blockSize,
        done * blockSize,
        count * blockSize,
      );
      done += count;
    }
  }

  read(extent: Extent): Uint8Array {
    const data = this.#unwritten(extent);
    this.#eachChunk(extent, (key, inChunk, inData, length) => {
      const chunk = this.store.get(key);
      if (chunk) data.set(chunk.subarray(inChunk, inChunk + length), inData);
    });
    return data;
  }

  write(extent: Extent, data: Uint8Array, writeOnce: boolean): void {
    const { state } = this;
    this.#eachChunk(extent, (key, inChunk, inData, length) => {
      const chunk = new Uint8Array(BLOCKS_PER_CHUNK * state.blockSize);
      const lba = extent.lba + (inData - inChunk) / state.blockSize;
      if (length < chunk.length) chunk.set(this.store.get(key) ?? this.#unwritten({ lba, blocks: BLOCKS_PER_CHUNK }));
      chunk.set(data.subarray(inData, inData + length), inChunk);
      this.store.set(key, chunk);
    });
    if (writeOnce) state.written = mergeExtents([...state.written, extent]);
    this.#replace((lba) => contains(extent, lba));
  }

  unmap(extent: Extent): void {
    const { image } = this.state;
    if (image && extent.blocks > 0 && extent.lba < image.blocks)
      image.unmapped = mergeExtents([...image.unmapped, { lba: extent.lba, blocks: extent.blocks }]);
    this.#eachChunk(extent, (key, inChunk, _, length) => {
      const size = this.store.sizeOf(key);
      if (size === length) this.store.delete(key);
      else if (size > 0)
        this.store.set(key, new Uint8Array(this.store.get(key) ?? []).fill(0, inChunk, inChunk + length));
    });
  }

  /** A drive replaces a bad block when it is written, and lists it as a grown defect. */
  #replace(isRewritten: (lba: number) => boolean): void {
    const { state } = this;
    if (!state.unreadable.some(isRewritten)) return;
    this.defects.grown = [...new Set([...this.defects.grown, ...state.unreadable.filter(isRewritten)])];
    state.unreadable = state.unreadable.filter((lba) => !isRewritten(lba));
  }

  /** A block that can be read keeps its data, and any other reads as zeroes from now on. */
  reassign(lbas: readonly number[]): void {
    const { state, defects } = this;
    const moved = new Set(lbas);
    for (const lba of state.unreadable) if (moved.has(lba)) this.unmap({ lba, blocks: 1 });
    state.unreadable = state.unreadable.filter((lba) => !moved.has(lba));
    defects.grown = [...new Set([...defects.grown, ...moved])];
  }

  firstUnreadable(extent: Extent): number | undefined {
    return this.state.unreadable.filter((lba) => contains(extent, lba)).sort((a, b) => a - b)[0];
  }

  firstWritten({ lba, blocks }: Extent): number | undefined {
    const run = this.state.written.find((written) => written.lba < lba + blocks && lba < written.lba + written.blocks);
    return run && Math.max(lba, run.lba);
  }

  firstBlank(extent: Extent): number | undefined {
    const run = this.state.written.find((written) => contains(written, extent.lba));
    const blank = run ? run.lba + run.blocks : extent.lba;
    return contains(extent, blank) ? blank : undefined;
  }

  hasWritten(extent: Extent): boolean {
    return this.state.written.some((written) => contains(written, extent.lba) || contains(extent, written.lba));
  }

  format(blockSize: number, interleave: number): void {
    const { state, defects } = this;
    this.store.deleteAll(this.#prefix);
    if (state.image) Object.assign(state.image, { blocks: 0, unmapped: [] });
    this.#replace(() => true);
    const rescale = (lba: number) => Math.floor((lba * state.blockSize) / blockSize);
    for (const list of ["primary", "grown"] as const) defects[list] = [...new Set(defects[list].map(rescale))];
    Object.assign(state, { blocks: Math.max(1, rescale(state.blocks)), blockSize, interleave, formatted: true });
  }
}
