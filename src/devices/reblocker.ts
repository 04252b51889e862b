/** Turns chunks of any size into pieces of one size, copying only where a piece spans chunks. */
export class Reblocker {
  #partial?: Uint8Array;
  #filled = 0;

  constructor(private readonly size: number) {}

  *add(chunk: Uint8Array): Generator<Uint8Array> {
    let rest = chunk;
    while (rest.length > 0) {
      if (this.#filled === 0 && rest.length >= this.size) {
        yield rest.subarray(0, this.size);
        rest = rest.subarray(this.size);
        continue;
      }
      const piece = (this.#partial ??= Buffer.allocUnsafeSlow(this.size));
      const taken = Math.min(rest.length, this.size - this.#filled);
      piece.set(rest.subarray(0, taken), this.#filled);
      this.#filled += taken;
      rest = rest.subarray(taken);
      if (this.#filled < this.size) return;
      this.#partial = undefined;
      this.#filled = 0;
      yield piece;
    }
  }

  /** What is left over, padded with zeroes to a multiple of `unit`. */
  finish(unit: number): { data: Uint8Array; padding: number } {
    const padding = (unit - (this.#filled % unit)) % unit;
    const data = (this.#partial ?? new Uint8Array(0)).subarray(0, this.#filled + padding).fill(0, this.#filled);
    return { data, padding };
  }
}
