// Reads a tape's records by their places. Nothing here writes, and every read is checked against the drive's position.
import { ScsiError, type CallOptions, type Tape } from "../index.js";

export interface Place {
  readonly partition: number;
  readonly block: number;
}

/** `why` completes "block 7 …". */
export type Found =
  | { readonly kind: "record"; readonly data: Buffer }
  | { readonly kind: "filemark" | "end" | "unreadable"; readonly why: string; readonly error?: ScsiError };

const MEDIUM_ERROR = 3;
const BLANK_CHECK = 8;
/** The cartridge's serial number, and the number that changes when the tape is written. */
const IDENTIFYING_ATTRIBUTES = [0x0401, 0x0009];
const END: Found = { kind: "end", why: "is past the end of the data" };

const hasCode = (error: unknown, code: ScsiError["code"]): error is ScsiError =>
  error instanceof ScsiError && error.code === code;

/** The tape is damaged there, or its data ends without the mark that should end it. */
export const isDamage = (error: unknown): error is ScsiError =>
  hasCode(error, "END_OF_DATA") ||
  (error instanceof ScsiError && [MEDIUM_ERROR, BLANK_CHECK].includes(error.sense?.key ?? 0));

export class TapeReader {
  /** No record is longer. Until the label has been read, it is that of the longest label. */
  blockSize = 4096;
  #at?: Place;
  #identity?: Map<number, unknown>;
  #turn: Promise<unknown> = Promise.resolve();

  constructor(
    readonly tape: Tape,
    readonly partitions: number,
  ) {}

  error(code: ScsiError["code"], reason: string): ScsiError {
    return new ScsiError(code, reason, { device: this.tape.address });
  }

  /** Streams of one volume may be read side by side, and each step takes several calls. */
  #inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.#turn.then(work);
    this.#turn = result.catch(() => undefined);
    return result;
  }

  /** Positioning accepts whatever cartridge is there, so the cartridge's memory is asked after each move. */
  async #requireSameCartridge(call: CallOptions): Promise<void> {
    const memory = await this.tape.cartridgeMemory(call).catch((error: unknown) => {
      if (hasCode(error, "CHECK_CONDITION") || hasCode(error, "UNSUPPORTED")) return [];
      throw error;
    });
    const known = (this.#identity ??= new Map());
    for (const { id, value } of memory.filter((each) => IDENTIFYING_ATTRIBUTES.includes(each.id))) {
      if ((known.get(id) ?? value) !== value)
        throw this.error("POSITION_LOST", "the cartridge has been changed or written since its volume was opened");
      known.set(id, value);
    }
  }

  async #locate(place: Place, call: CallOptions): Promise<void> {
    this.#at = undefined;
    await this.tape.locate(place, call).finally(() => this.#requireSameCartridge(call));
  }

  async #position(call: CallOptions): Promise<Place> {
    const { partition = 0, block } = await this.tape.position(call);
    if (block === undefined) throw this.error("UNSUPPORTED", "the drive does not give its position, which LTFS needs");
    return (this.#at = { partition, block });
  }

  /** Undefined if the tape turns out to have been somewhere else. */
  async #readOnce(place: Place, call: CallOptions): Promise<Found | undefined> {
    if (this.#at?.partition !== place.partition || this.#at.block !== place.block) await this.#locate(place, call);
    this.#at = undefined;
    const { data, event } = await this.tape.read({ ...call, blockSize: this.blockSize });
    const found: Found =
      data.length > 0
        ? { kind: "record", data }
        : event === "filemark"
          ? { kind: "filemark", why: "is a filemark" }
          : END;
    const { partition, block } = await this.#position(call);
    return partition === place.partition && block === place.block + (found === END ? 0 : 1) ? found : undefined;
  }

  read(place: Place, call: CallOptions): Promise<Found> {
    if (place.partition >= this.partitions)
      return Promise.resolve({ kind: "end", why: "is in a partition that is missing" });
    return this.#inTurn(async () => {
      // A reset or another program may have moved the tape, and reading again does no harm.
      for (let tries = 0; tries < 2; tries++) {
        try {
          const found = await this.#readOnce(place, call);
          if (found) return found;
        } catch (error) {
          if (hasCode(error, "END_OF_DATA")) return END;
          if (hasCode(error, "RECORD_TOO_LONG") && this.blockSize <= this.tape.maxTransferBytes)
            return { kind: "unreadable", why: "is longer than the volume's block size", error };
          if (isDamage(error)) return { kind: "unreadable", why: `cannot be read: ${error.sense?.text}`, error };
          if (tries > 0 || !hasCode(error, "POSITION_LOST")) throw error;
        }
        this.#at = undefined;
      }
      throw this.error("POSITION_LOST", `something else keeps moving the tape away from block ${place.block}`);
    });
  }

  /** The number of the first block that has not been written. */
  endOf(partition: number, call: CallOptions): Promise<number> {
    return this.#inTurn(async () => {
      await this.#locate({ partition, block: 0 }, call);
      await this.tape.spaceToEndOfData(call);
      return (await this.#position(call)).block;
    });
  }

  /** The block of the nearest filemark before `place`, or at or after it. Undefined if there is none. */
  filemarkFrom(place: Place, direction: -1 | 1, call: CallOptions): Promise<number | undefined> {
    return this.#inTurn(async () => {
      await this.#locate(place, call);
      if ((await this.tape.space(direction, "filemarks", call)).event) return undefined;
      const { block } = await this.#position(call);
      const filemark = direction < 0 ? block : block - 1;
      if (direction < 0 ? filemark < place.block : filemark >= place.block) return filemark;
      throw this.error("POSITION_LOST", `spacing from block ${place.block} went the wrong way, to block ${block}`);
    });
  }
}
