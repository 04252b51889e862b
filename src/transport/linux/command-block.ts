import type { Reply } from "../transport.js";
import { judgeFlaggedReply } from "./host-status.js";

/** `CommandBlock` in native/command_block.h: 32-bit words, then the CDB, then the sense. */
export const Word = {
  id: 0,
  timeoutMs: 1,
  cdbLength: 2,
  writes: 3,
  mappedBytes: 4,
  status: 5,
  hostStatus: 6,
  driverStatus: 7,
  residual: 8,
  senseLength: 9,
  collectErrno: 10,
  sendErrno: 11,
} as const;
const CDB_OFFSET = 48;
const SENSE_OFFSET = CDB_OFFSET + 32;

/** Ids stay positive, since the addon returns either one of them or a negative errno. */
export const idAfter = (id: number): number => (id % 0x3fffffff) + 1;

/** Memory shared with the addon, which holds the command to be submitted and the reply that was last collected. */
export class CommandBlock {
  readonly #words: Int32Array;
  readonly #bytes: Uint8Array;

  constructor(memory: ArrayBuffer) {
    this.#words = new Int32Array(memory);
    this.#bytes = new Uint8Array(memory);
  }

  get collectErrno(): number {
    return this.#words[Word.collectErrno] ?? 0;
  }

  /** The CDB of the collected command, if it used a mapped buffer and the kernel refused to send it. */
  get refusedCdb(): Uint8Array | undefined {
    if (this.#words[Word.sendErrno] === 0) return undefined;
    return this.#bytes.slice(CDB_OFFSET, CDB_OFFSET + (this.#words[Word.cdbLength] ?? 0));
  }

  /** With `mappedBytes`, the command's data is that much of the mapped buffer that `id` names. */
  setCommand(id: number, cdb: Uint8Array, writes: boolean, timeoutMs: number, mappedBytes = 0): void {
    const words = this.#words;
    const bytes = this.#bytes;
    words[Word.id] = id;
    words[Word.timeoutMs] = timeoutMs;
    words[Word.cdbLength] = cdb.length;
    words[Word.writes] = writes ? 1 : 0;
    words[Word.mappedBytes] = mappedBytes;
    // For so few bytes a loop beats set().
    for (let index = 0; index < cdb.length; index++) bytes[CDB_OFFSET + index] = cdb[index] ?? 0;
  }

  /** Throws if the adapter gave no status. */
  reply(length: number, timeoutMs: number): Reply {
    const words = this.#words;
    const residual = Math.min(Math.max(words[Word.residual] ?? 0, 0), length);
    const reply: Reply = { status: words[Word.status] ?? 0, transferred: length - residual };
    const senseLength = words[Word.senseLength] ?? 0;
    if (senseLength > 0) reply.sense = this.#bytes.slice(SENSE_OFFSET, SENSE_OFFSET + senseLength);
    const host = words[Word.hostStatus] ?? 0;
    const driver = words[Word.driverStatus] ?? 0;
    return host === 0 && driver === 0 ? reply : judgeFlaggedReply(reply, host, driver, timeoutMs);
  }
}
