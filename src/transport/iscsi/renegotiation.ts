import { concat } from "../../base/bytes.js";
import type { Agreement } from "./login.js";
import { decodePairs, encodePairs, lengthIn, NO_TAG, Opcode, textPdu, violation, type Pairs, type Pdu } from "./pdu.js";
import type { Wire } from "./wire.js";

const MOST_STEPS = 32;
const DECLARED = /^Target(Alias|Address)$/;

/** The text exchange that a target asks for. We have nothing to change, so it opens with an empty request. */
export class Renegotiation {
  readonly #parts: Uint8Array[] = [];
  #maxSegment?: number;
  #steps = 0;

  constructor(
    private readonly wire: Wire,
    readonly tag: number,
  ) {
    wire.send(Opcode.Text, tag, textPdu.encode({ final: true, transferTag: NO_TAG }));
  }

  /** Returns the new agreement once the exchange has ended. */
  receive({ header, parts }: Pdu, before: Agreement): Agreement | undefined {
    if (++this.#steps > MOST_STEPS) throw violation("a negotiation that does not end");
    const { final, continues, lun, transferTag } = textPdu.decode(header);
    this.#parts.push(Buffer.concat(parts));
    const answers: Pairs = [];
    for (const [key, value] of continues ? [] : decodePairs(concat(this.#parts.splice(0)))) {
      if (key === "MaxRecvDataSegmentLength") this.#maxSegment = lengthIn(value);
      else if (!DECLARED.test(key)) answers.push([key, "NotUnderstood"]);
    }
    const maxSegment = this.#maxSegment ?? before.maxSegment;
    if (final) return { maxSegment, immediateBytes: Math.min(before.immediateBytes, maxSegment) };
    this.wire.send(Opcode.Text, this.tag, textPdu.encode({ final: true, lun, transferTag }), encodePairs(answers));
    return undefined;
  }
}
