import { createCipheriv, randomBytes } from "node:crypto";
import { toHex } from "../../base/bytes.js";
import type { CommandRunner } from "../../devices/core/runner.js";

/** A block begins with the run (8 bytes), the pass (4) and its address (8), little-endian. Its last 4 repeat the address. */
const PASS_AT = 8;
const ADDRESS_AT = 12;
const RUN_BYTES = 8;
/** The cipher returns new memory each time, and small pieces of it are collected sooner. */
const CIPHER_BYTES = 2 ** 16;

/** Random, so that nothing left by another run or meant for another device can pass. */
export const runIdFor = (runner: CommandRunner): string =>
  toHex(runner.decide("patternRun", randomBytes(RUN_BYTES)).subarray(0, RUN_BYTES));

/** The pass that wrote the block. Undefined if it is not of this run. */
export const passOf = (run: string, block: Buffer): number | undefined =>
  block.length >= ADDRESS_AT && block.toString("hex", 0, RUN_BYTES) === run ? block.readUInt32LE(PASS_AT) : undefined;

export interface PatternShape {
  readonly run: string;
  readonly pass: number;
  readonly blockSize: number;
  /** How many blocks one command carries. */
  readonly blocks: number;
  /** Half of each block is zeroes. */
  readonly compressible?: boolean;
}

/** The data for one command. It is made once, and after that only its addresses change. */
export class Pattern {
  readonly #bytes: Buffer;
  readonly #view: DataView;

  /** `memory` has the size of one command's data, and is overwritten. */
  constructor(
    private readonly shape: PatternShape,
    memory = Buffer.alloc(shape.blockSize * shape.blocks),
  ) {
    const { pass, blockSize, compressible } = shape;
    const run = Buffer.from(shape.run, "hex");
    const key = Buffer.concat([run], 16);
    key.writeUInt32LE(pass >>> 1, RUN_BYTES);
    // An odd pass is the inverse of the one before it, so that two passes try each bit both ways.
    this.#bytes = memory.fill(pass % 2 === 0 ? 0 : 0xff);
    const cipher = createCipheriv("aes-128-ctr", key, Buffer.alloc(16));
    for (let at = 0; at < memory.length; at += CIPHER_BYTES)
      memory.set(cipher.update(memory.subarray(at, at + CIPHER_BYTES)), at);
    this.#view = new DataView(this.#bytes.buffer, this.#bytes.byteOffset, this.#bytes.length);
    for (let at = 0; at < this.#bytes.length; at += blockSize) {
      if (compressible) this.#bytes.fill(0, at + (blockSize >>> 1), at + blockSize);
      this.#bytes.set(run, at);
      this.#view.setUint32(at + PASS_AT, pass, true);
    }
  }

  /** The blocks from `lba` on. They are valid until the next call. */
  at(lba: number, blocks = this.shape.blocks): Buffer {
    const { blockSize } = this.shape;
    const view = this.#view;
    let low = lba >>> 0;
    let high = Math.floor(lba / 2 ** 32);
    for (let at = 0, end = blocks * blockSize; at < end; at += blockSize) {
      view.setUint32(at + ADDRESS_AT, low, true);
      view.setUint32(at + ADDRESS_AT + 4, high, true);
      view.setUint32(at + blockSize - 4, low, true);
      low = (low + 1) >>> 0;
      if (low === 0) high++;
    }
    return this.#bytes.subarray(0, blocks * blockSize);
  }

  /** The addresses of the blocks of `found` that are not as they were written. */
  differences(lba: number, found: Buffer): number[] {
    const { blockSize } = this.shape;
    const expected = this.at(lba, found.length / blockSize);
    if (expected.equals(found)) return [];
    const differs = (index: number) =>
      expected.compare(
        found,
        index * blockSize,
        (index + 1) * blockSize,
        index * blockSize,
        (index + 1) * blockSize,
      ) !== 0;
    return Array.from({ length: found.length / blockSize }, (_, index) => index)
      .filter(differs)
      .map((index) => lba + index);
  }

  /** What a wrong block's contents say of the fault. */
  explain(lba: number, block: Buffer): string {
    const address = Number(block.readBigUInt64LE(ADDRESS_AT));
    const pass = passOf(this.shape.run, block);
    if (pass === undefined) return "holds no data of this run, as after a dropped write";
    if (address !== lba)
      return `holds the data of block ${address}, as after a misdirected write or on a disk that is smaller than it claims`;
    return pass === this.shape.pass
      ? "has changed bits"
      : `holds the data of pass ${pass + 1}, as after a dropped write`;
  }
}
