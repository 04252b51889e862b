import { connect, type Socket } from "node:net";
import { ScsiError } from "../../base/errors.js";
import {
  HEADER_LENGTH,
  initiatorHeader,
  MAX_SEGMENT,
  Opcode,
  padded,
  responseHeader,
  transferPdu,
  violation,
  withPadding,
  type Pdu,
} from "./pdu.js";
import { Receiver } from "./receiver.js";

const BUFFER_BYTES = 2 * MAX_SEGMENT;
const MOST_SPARE_BUFFERS = 32;
/** Shared by all connections, so that a shelf of disks does not keep a set for each. */
const spareBuffers: Buffer[] = [];

/**
 * Gathers PDUs into few writes, since a target may take only 8 KiB in each. Data is copied, so that the socket never holds
 * a caller's memory.
 */
class SendBuffer {
  #buffer?: Buffer;
  #used = 0;

  constructor(private readonly socket: Socket) {}

  add(header: Uint8Array, data: Uint8Array): void {
    const length = HEADER_LENGTH + padded(data.length);
    if (this.#used + length > BUFFER_BYTES) this.flush();
    if (length > BUFFER_BYTES) return void this.socket.write(withPadding(header, data));
    const buffer = (this.#buffer ??= spareBuffers.pop() ?? Buffer.allocUnsafeSlow(BUFFER_BYTES));
    buffer.set(header, this.#used);
    buffer.set(data, this.#used + HEADER_LENGTH);
    for (let at = HEADER_LENGTH + data.length; at < length; at++) buffer[this.#used + at] = 0;
    this.#used += length;
  }

  flush(): void {
    const buffer = this.#buffer;
    if (!buffer) return;
    const filled = buffer.subarray(0, this.#used);
    this.#buffer = undefined;
    this.#used = 0;
    this.socket.write(filled, () => {
      if (spareBuffers.length < MOST_SPARE_BUFFERS) spareBuffers.push(buffer);
    });
  }
}

const MOST_EARLY_MESSAGES = 64;

/** Sequence numbers wrap around. */
export const isAfter = (a: number, b: number): boolean => ((a - b) | 0) > 0;

/** An initiator's TCP connection, with its sequence numbers. */
export class Wire {
  onEnd: (cause: Error) => void = () => undefined;
  /** The memory that this PDU's data belongs in, if the socket may read straight into it. */
  placeOf: (pdu: Pdu) => Uint8Array | undefined = () => undefined;
  ended?: Error;
  /** Whether the target has ever accepted the connection. */
  connected = false;
  readonly #socket: Socket;
  readonly #outgoing: SendBuffer;
  #onPdu: (pdu: Pdu) => void = () => undefined;
  /** Asynchronous messages that came before `listen`, as one can right behind the last login response. */
  readonly #early: Pdu[] = [];
  #commandNumber = 1;
  #maxCommand = 0;
  #expectedStatus = 0;

  constructor(host: string, port: number) {
    const receiver = new Receiver((pdu) => this.placeOf(pdu));
    const buffer = () => receiver.nextBuffer();
    const callback = (length: number, filled: Uint8Array) => {
      try {
        for (const pdu of receiver.add(filled.subarray(0, length))) if (!this.ended) this.#receive(pdu);
      } catch (error) {
        this.end(error as Error);
      }
      return true;
    };
    this.#socket = connect({ host, port, noDelay: true, keepAlive: true, onread: { buffer, callback } })
      .on("connect", () => (this.connected = true))
      .on("error", (error) => this.end(error))
      .on("close", () => this.end(new Error("the target closed the connection")));
    this.#outgoing = new SendBuffer(this.#socket);
  }

  /** Whether the target has room for another command. */
  get isOpen(): boolean {
    return !isAfter(this.#commandNumber, this.#maxCommand);
  }

  #receive(pdu: Pdu): void {
    const { statusNumber, expectedCommand, maxCommand } = responseHeader.fields;
    const expected = expectedCommand.read(pdu.header);
    const most = maxCommand.read(pdu.header);
    if (pdu.opcode === Opcode.LoginResponse || (isAfter(most, this.#maxCommand) && !isAfter(expected - 1, most)))
      this.#maxCommand = most;
    const hasStatus =
      pdu.opcode === Opcode.DataIn
        ? (pdu.header[1] ?? 0) & 1
        : pdu.opcode !== Opcode.ReadyToTransfer && !(pdu.opcode === Opcode.NopIn && pdu.tag === 0xffffffff);
    if (hasStatus) this.#expectedStatus = (statusNumber.read(pdu.header) + 1) >>> 0;
    this.#onPdu(pdu);
  }

  /** A PDU's data is valid only during the call. What `onPdu` throws ends the connection. */
  listen(onPdu: (pdu: Pdu) => void): void {
    this.#onPdu = onPdu;
    try {
      for (const pdu of this.#early.splice(0)) onPdu(pdu);
    } catch (error) {
      this.end(error as Error);
    }
  }

  /** Returns its command number. Only SCSI commands wait their turn; everything else is immediate. */
  send(opcode: number, tag: number, header: Uint8Array, data?: Uint8Array): number {
    const isData = opcode === Opcode.DataOut;
    const commandNumber = isData ? 0 : this.#commandNumber;
    if (opcode === Opcode.ScsiCommand) this.#commandNumber = (commandNumber + 1) >>> 0;
    const immediate = opcode !== Opcode.ScsiCommand && !isData;
    initiatorHeader.patch(header, {
      immediate,
      opcode,
      tag,
      dataLength: data?.length ?? 0,
      commandNumber,
      expectedStatus: this.#expectedStatus,
    });
    if (this.ended) return commandNumber;
    if (!data?.length) this.#socket.write(header);
    else {
      this.#outgoing.add(header, data);
      // A burst of Data-Out PDUs is sent in one go, and its last one is final.
      if (!isData || transferPdu.fields.final.read(header)) this.#outgoing.flush();
    }
    return commandNumber;
  }

  /** For the exchanges of a login or a discovery, which go one at a time. */
  ask(opcode: number, header: Uint8Array, data: Uint8Array | undefined, timeoutMs: number): Promise<Pdu> {
    return new Promise((resolve, reject) => {
      if (this.ended) return reject(this.ended);
      const timer = setTimeout(
        () => this.end(new ScsiError("TIMEOUT", `the portal did not answer within ${timeoutMs} ms`)),
        timeoutMs,
      );
      this.onEnd = (cause) => {
        clearTimeout(timer);
        reject(cause);
      };
      this.#onPdu = (pdu) => {
        if (pdu.opcode === Opcode.NopIn) return;
        const copy = { ...pdu, header: Uint8Array.from(pdu.header), parts: [Buffer.concat(pdu.parts)] };
        if (pdu.opcode !== Opcode.AsyncMessage) {
          clearTimeout(timer);
          resolve(copy);
        } else if (this.#early.push(copy) > MOST_EARLY_MESSAGES) throw violation("asynchronous messages without end");
      };
      this.send(opcode, 0, header, data);
    });
  }

  keepProcessAlive(on: boolean): void {
    if (on) this.#socket.ref();
    else this.#socket.unref();
  }

  end(cause: Error): void {
    if (this.ended) return;
    this.ended = cause;
    this.#socket.destroy();
    this.onEnd(cause);
  }
}
