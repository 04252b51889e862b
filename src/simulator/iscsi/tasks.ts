import { concat, NO_BYTES } from "../../base/bytes.js";
import { hasCode } from "../../base/errors.js";
import { Queue } from "../../base/queue.js";
import { encodeSense, SenseKey } from "../../scsi/spc/sense.js";
import { Status } from "../../scsi/status.js";
import {
  CDB_OFFSET,
  commandPdu,
  NO_TAG,
  Opcode,
  responsePdu,
  transferPdu,
  violation,
  type Pdu,
} from "../../transport/iscsi/pdu.js";
import type { TargetResponse } from "../target.js";
import type { Login } from "./login.js";
import type { Luns } from "./luns.js";

/** The most data out for one command. */
export const MAX_WRITE_BYTES = 64 * 2 ** 20;

const TARGET_FAILURE = 0x01;

/** RFC 7143 takes a gap in DataSN for a PDU that was lost to a digest error. */
const LOST_DATA: TargetResponse = {
  status: Status.CheckCondition,
  sense: encodeSense({ key: SenseKey.AbortedCommand, asc: 0x47, ascq: 0x05 }),
  data: NO_BYTES,
};

export interface Wire {
  send(opcode: number, tag: number, header: Uint8Array, data?: Uint8Array): void;
  /** Resolves when the initiator has taken what was sent. */
  drained(): Promise<void>;
  fail(error: unknown): void;
}

interface Task {
  readonly pdu: Pdu;
  readonly reads: boolean;
  readonly writes: boolean;
  readonly expectedLength: number;
  readonly parts: Uint8Array[];
  received: number;
  outOfSequence?: boolean;
  /** How much data out the command itself called for, where the unit says. */
  wanted?: number;
  /** While an R2T is open: where its data ends, and who waits for it. */
  burst?: { end: number; sequence: number; wake: () => void };
}

/** One session's SCSI commands. Those for one unit run in the order they came, as a tape needs. */
export class Tasks {
  readonly #tasks = new Map<number, Task>();
  readonly #lines = new Map<number, Queue>();

  constructor(
    private readonly wire: Wire,
    private readonly luns: Luns,
    private readonly login: Login,
  ) {}

  get count(): number {
    return this.#tasks.size;
  }

  start(pdu: Pdu): void {
    const fields = commandPdu.decode(pdu.header);
    const lengthOut = fields.writes ? fields.expectedLength : 0;
    if (this.#tasks.has(pdu.tag)) throw violation("a task tag that is in use");
    if (lengthOut > MAX_WRITE_BYTES || pdu.dataLength > lengthOut)
      throw violation(`a write of ${Math.max(lengthOut, pdu.dataLength)} bytes`);
    const task = { pdu, ...fields, parts: [...pdu.parts], received: pdu.dataLength };
    const line = this.#lines.get(pdu.lun) ?? new Queue();
    this.#tasks.set(pdu.tag, task);
    this.#lines.set(pdu.lun, line);
    line.run(() => this.#run(task)).catch((error: unknown) => this.wire.fail(error));
  }

  receive({ tag, header, parts, dataLength }: Pdu): void {
    const task = this.#tasks.get(tag);
    // Data for a task that was aborted may still be on its way.
    if (!task) return;
    const { burst } = task;
    if (!burst || transferPdu.decode(header).offset !== task.received || task.received + dataLength > burst.end)
      throw violation("data that was not asked for");
    task.outOfSequence ||= transferPdu.decode(header).sequence !== burst.sequence++;
    for (const part of parts) task.parts.push(part);
    task.received += dataLength;
    if (task.received === burst.end) burst.wake();
  }

  /** Drops the chosen tasks without a response. False if there was none. */
  abort(isChosen: (pdu: Pdu) => boolean): boolean {
    const chosen = [...this.#tasks.values()].filter(({ pdu }) => isChosen(pdu));
    for (const { pdu, burst } of chosen) {
      this.#tasks.delete(pdu.tag);
      burst?.wake();
    }
    return chosen.length > 0;
  }

  #isLive(task: Task): boolean {
    return this.#tasks.get(task.pdu.tag) === task;
  }

  async #run(task: Task): Promise<void> {
    const { tag, lun, header } = task.pdu;
    await this.wire.drained();
    for (let sequence = 0; task.writes && task.received < task.expectedLength && this.#isLive(task); sequence++) {
      const length = Math.min(this.login.maxBurst, task.expectedLength - task.received);
      this.wire.send(
        Opcode.ReadyToTransfer,
        tag,
        transferPdu.encode({ final: true, lun, transferTag: sequence, sequence, offset: task.received, length }),
      );
      await new Promise<void>((wake) => (task.burst = { end: task.received + length, sequence: 0, wake }));
      task.burst = undefined;
    }
    if (!this.#isLive(task)) return;
    const request = {
      cdb: header.subarray(CDB_OFFSET),
      dataOut: concat(task.parts),
      initiator: this.login.port,
      onLength: (bytes: number) => void (task.wanted = bytes),
    };
    const answer = task.outOfSequence
      ? LOST_DATA
      : await this.luns
          .run(lun, request)
          .catch((error: unknown) => (hasCode(error, "TIMEOUT") ? "silence" : "failure"));
    // A command that times out stays open until the initiator gives up on it.
    if (!this.#isLive(task) || answer === "silence") return;
    this.#tasks.delete(tag);
    if (answer === "failure")
      this.wire.send(Opcode.ScsiResponse, tag, responsePdu.encode({ final: true, response: TARGET_FAILURE }));
    else this.#respond(task, answer);
  }

  #respond(
    { pdu: { tag }, reads, writes, expectedLength, wanted }: Task,
    { status, sense, data }: TargetResponse,
  ): void {
    const { maxSegment, maxBurst } = this.login;
    const sent = reads ? data.subarray(0, expectedLength) : NO_BYTES;
    let dataPdus = 0;
    for (let offset = 0; offset < sent.length;) {
      const burstEnd = Math.min(sent.length, offset - (offset % maxBurst) + maxBurst);
      const end = Math.min(offset + maxSegment, burstEnd);
      this.wire.send(
        Opcode.DataIn,
        tag,
        transferPdu.encode({ final: end === burstEnd, transferTag: NO_TAG, sequence: dataPdus++, offset }),
        sent.subarray(offset, end),
      );
      offset = end;
    }
    const excess = (wanted ?? (writes ? expectedLength : data.length)) - expectedLength;
    const header = responsePdu.encode({
      final: true,
      status,
      dataPdus,
      overflow: excess > 0,
      underflow: excess < 0,
      residual: Math.abs(excess),
    });
    this.wire.send(
      Opcode.ScsiResponse,
      tag,
      header,
      sense && concat([Uint8Array.of(sense.length >> 8, sense.length), sense]),
    );
  }
}
