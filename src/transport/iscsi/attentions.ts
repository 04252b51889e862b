import { sameBytes } from "../../base/bytes.js";
import { inquiry, reportLuns, requestSense } from "../../scsi/spc/commands.js";
import { decodeSenseIfAny, encodeSense, SenseKey } from "../../scsi/spc/sense.js";
import { Status } from "../../scsi/status.js";
import type { Reply } from "../transport.js";
import { violation } from "./pdu.js";

const PASSES_ATTENTION = [inquiry.opcode, reportLuns.opcode, requestSense.opcode];
const MOST_EVENTS = 64;
/** The bit by which the response codes 71h and 73h differ from 70h and 72h. */
const DEFERRED = 0x01;

/** Sense data that belongs to no command. Each is given once, in place of running a command. */
export class Attentions {
  readonly #queue: Uint8Array[] = [];

  add(sense: Uint8Array): void {
    if (!this.#queue.some((queued) => sameBytes(queued, sense))) this.#queue.push(sense);
  }

  /**
   * The command that gets an event has not run, so the sense must not read as that command's own result. A notice becomes
   * a unit attention, and an error a deferred one.
   */
  addEvent(bytes: Uint8Array | undefined): void {
    const sense = decodeSenseIfAny(bytes);
    if (!bytes || !sense) throw violation("a SCSI event without sense data");
    if (this.#queue.length >= MOST_EVENTS) throw violation("SCSI events without end");
    const { key, asc, ascq } = sense;
    if (key === SenseKey.UnitAttention) this.add(bytes);
    else if (key === SenseKey.NoSense || key === SenseKey.RecoveredError)
      this.add(encodeSense({ key: SenseKey.UnitAttention, asc, ascq }));
    else this.add(bytes.map((byte, index) => (index === 0 ? byte | DEFERRED : byte)));
  }

  /** Puts what an earlier session had not reported ahead of this one's. */
  inherit(earlier: Attentions): void {
    for (const sense of [...earlier.#queue.splice(0), ...this.#queue.splice(0)]) this.add(sense);
  }

  takeFor(cdb: Uint8Array): Reply | undefined {
    const sense = PASSES_ATTENTION.includes(cdb[0] ?? 0) ? undefined : this.#queue.shift();
    return sense && { status: Status.CheckCondition, transferred: 0, sense };
  }
}
