import { MAX_INCOMING_SEGMENT, PduReader, type Pdu } from "./pdu.js";

/** Data of this length or more is read into one place of its own. */
const LONG_DATA_BYTES = 64 * 1024;
/** Far more than a short PDU, so that a slab is not filled again while the reader still holds a part of it. */
const SLAB_BYTES = 4 * LONG_DATA_BYTES;
/** Room for a response and the next header. */
const AFTER_DATA_BYTES = 512;

/** Chooses the memory for each of a socket's reads, and cuts what arrives into PDUs. */
export class Receiver {
  readonly #reader = new PduReader(MAX_INCOMING_SEGMENT);
  #slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
  #spare = Buffer.allocUnsafeSlow(SLAB_BYTES);
  #used = 0;
  #longData?: Buffer;
  /** The PDU whose data the socket is reading, and where to. */
  #filling?: { pdu: Pdu; place: Uint8Array };

  /** `placeOf` gives the memory that a PDU's data belongs in, if the socket may read straight into it. */
  constructor(private readonly placeOf: (pdu: Pdu) => Uint8Array | undefined) {}

  nextBuffer(): Uint8Array {
    const { awaited: pdu } = this.#reader;
    if (pdu && pdu.dataLength >= LONG_DATA_BYTES) {
      if (this.#filling?.pdu !== pdu) this.#filling = { pdu, place: this.placeOf(pdu) ?? this.#ownPlace(pdu) };
      return this.#reader.gatherIn(this.#filling.place);
    }
    if (SLAB_BYTES - this.#used < LONG_DATA_BYTES) {
      [this.#slab, this.#spare] = [this.#spare, this.#slab];
      this.#used = 0;
    }
    // Another long PDU is likely to follow, and whatever is read with its header has to be copied.
    const end = this.#filling ? this.#used + AFTER_DATA_BYTES : SLAB_BYTES;
    this.#filling = undefined;
    return this.#slab.subarray(this.#used, end);
  }

  #ownPlace({ dataLength }: Pdu): Uint8Array {
    return (this.#longData ??= Buffer.allocUnsafeSlow(MAX_INCOMING_SEGMENT)).subarray(0, dataLength);
  }

  /** `filled` is the start of the last `nextBuffer`. */
  add(filled: Uint8Array): Iterable<Pdu> {
    if (!this.#filling) this.#used += filled.length;
    return this.#reader.add(filled);
  }
}
