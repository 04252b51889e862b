// RFC 7143 protocol data units, without digests.
import { concat, NO_BYTES } from "../../base/bytes.js";
import { ScsiError } from "../../base/errors.js";
import { bit, bits, layout, u16, u24, u32, u8 } from "../../scsi/layout.js";

export const HEADER_LENGTH = 48;

/** The longest data segment we declare that we take. */
export const MAX_SEGMENT = 256 * 1024;
/** What our initiator takes: all of a bulk read in one PDU. */
export const MAX_INCOMING_SEGMENT = 2 ** 20;

/** Stands for "no task" and "no transfer". */
export const NO_TAG = 0xffffffff;

export const Opcode = {
  NopOut: 0x00,
  ScsiCommand: 0x01,
  TaskManagement: 0x02,
  Login: 0x03,
  Text: 0x04,
  DataOut: 0x05,
  Logout: 0x06,
  NopIn: 0x20,
  ScsiResponse: 0x21,
  TaskManagementResponse: 0x22,
  LoginResponse: 0x23,
  TextResponse: 0x24,
  DataIn: 0x25,
  LogoutResponse: 0x26,
  ReadyToTransfer: 0x31,
  AsyncMessage: 0x32,
  Reject: 0x3f,
} as const;

export const Stage = { Security: 0, Operational: 1, FullFeature: 3 };

const final = bit(1, 7);
const lun = u16(8);

/** What every request has. */
export const requestHeader = layout("iSCSI header", HEADER_LENGTH, {
  immediate: bit(0, 6),
  opcode: bits(0, 5, 0),
  final,
  extraHeaderWords: u8(4),
  dataLength: u24(5),
  lun,
  tag: u32(16),
  commandNumber: u32(24),
});

const { immediate, opcode, dataLength, tag, commandNumber } = requestHeader.fields;
export const initiatorHeader = layout("iSCSI header", HEADER_LENGTH, {
  immediate,
  opcode,
  dataLength,
  tag,
  commandNumber,
  expectedStatus: u32(28),
});

export const textPdu = layout("Text", HEADER_LENGTH, { final, continues: bit(1, 6), lun, transferTag: u32(20) });

export const AsyncEvent = {
  Scsi: 0,
  LogoutRequest: 1,
  DropsConnection: 2,
  DropsSession: 3,
  Renegotiate: 4,
  TasksTerminated: 5,
} as const;

/** Its three parameters are named for what they mean in the events that we obey. Times are in seconds. */
export const asyncPdu = layout("Asynchronous Message", HEADER_LENGTH, {
  lun,
  event: u8(36),
  connection: u16(38),
  time2Wait: u16(40),
  timeLimit: u16(42),
});

/** What every response has. */
export const responseHeader = layout("iSCSI header", HEADER_LENGTH, {
  opcode: u8(0),
  dataLength: u24(5),
  tag: u32(16),
  statusNumber: u32(24),
  expectedCommand: u32(28),
  maxCommand: u32(32),
});

export const loginPdu = layout("Login", HEADER_LENGTH, {
  transit: final,
  continues: bit(1, 6),
  stage: bits(1, 3, 2),
  nextStage: bits(1, 1, 0),
  minVersion: u8(3),
  isidHigh: u16(8),
  isidLow: u32(10),
  session: u16(14),
  status: u16(36),
});

export const commandPdu = layout("SCSI Command", HEADER_LENGTH, {
  final,
  lun,
  attribute: bits(1, 2, 0),
  reads: bit(1, 6),
  writes: bit(1, 5),
  expectedLength: u32(20),
});
export const CDB_OFFSET = 32;

export const responsePdu = layout("SCSI Response", HEADER_LENGTH, {
  final,
  overflow: bit(1, 2),
  underflow: bit(1, 1),
  /** Of a Data-In. */
  hasStatus: bit(1, 0),
  response: u8(2),
  status: u8(3),
  dataPdus: u32(36),
  residual: u32(44),
});

/** Data-In, Data-Out and R2T. NOP and Text use its first fields. */
export const transferPdu = layout("data transfer", HEADER_LENGTH, {
  final,
  lun,
  transferTag: u32(20),
  sequence: u32(36),
  offset: u32(40),
  length: u32(44),
});

/** Task management and Logout, both ways. */
export const functionPdu = layout("function", HEADER_LENGTH, {
  final,
  function: bits(1, 6, 0),
  response: u8(2),
  lun,
  referencedTag: u32(20),
  referencedCommand: u32(32),
});

export interface Pdu extends Readonly<ReturnType<typeof requestHeader.decode>> {
  readonly header: Uint8Array;
  /** Its data, in the pieces in which it arrived. */
  readonly parts: Uint8Array[];
}

/** The other side broke the protocol, and the connection ends. */
export const violation = (what: string): ScsiError =>
  new ScsiError("TRANSPORT_FAILED", `the iSCSI protocol was broken by ${what}`);

export function lengthIn(text: string): number {
  const length = Number(text);
  if (Number.isInteger(length) && length >= 512 && length < 2 ** 24) return length;
  throw violation("a length that is out of range");
}

export const padded = (length: number): number => (length + 3) & ~3;

/** Cuts a byte stream into PDUs. It never holds more than one, whose length it has checked. */
export class PduReader {
  #chunks: Uint8Array[] = [];
  #held = 0;
  /** Whose header has arrived. */
  #next?: Pdu;

  #extraBytes = 0;

  constructor(private readonly maxSegment = MAX_SEGMENT) {}

  /** The PDU whose headers have arrived, and whose data has not all come. */
  get awaited(): Pdu | undefined {
    return this.#next && this.#extraBytes === 0 && this.#held < this.#next.dataLength ? this.#next : undefined;
  }

  /** Moves the awaited PDU's data so far to the start of `place`, and returns the rest of `place`, for the caller to fill and `add`. */
  gatherIn(place: Uint8Array): Uint8Array {
    let filled = 0;
    for (const chunk of this.#chunks) {
      if (chunk.buffer !== place.buffer) place.set(chunk, filled);
      filled += chunk.length;
    }
    this.#chunks = [place.subarray(0, filled)];
    return place.subarray(filled);
  }

  *add(chunk: Uint8Array): Generator<Pdu> {
    this.#chunks.push(chunk);
    this.#held += chunk.length;
    while (this.#next ?? this.#held >= HEADER_LENGTH) {
      const pdu = (this.#next ??= this.#readHeader());
      const { dataLength } = pdu;
      if (this.#held < this.#extraBytes) return;
      if (this.#extraBytes > 0) this.#take(this.#extraBytes);
      this.#extraBytes = 0;
      if (this.#held < padded(dataLength)) return;
      this.#next = undefined;
      this.#take(dataLength, pdu.parts);
      this.#take(padded(dataLength) - dataLength);
      yield pdu;
    }
  }

  #readHeader(): Pdu {
    const header = concat(this.#take(HEADER_LENGTH));
    const pdu = Object.assign(requestHeader.decode(header), { header, parts: [] });
    if (pdu.dataLength > this.maxSegment) throw violation(`a data segment of ${pdu.dataLength} bytes`);
    this.#extraBytes = 4 * pdu.extraHeaderWords;
    return pdu;
  }

  #take(length: number, parts: Uint8Array[] = []): Uint8Array[] {
    let used = 0;
    this.#held -= length;
    for (let left = length; left > 0;) {
      const chunk = this.#chunks[used] ?? NO_BYTES;
      parts.push(chunk.subarray(0, left));
      if (chunk.length > left) this.#chunks[used] = chunk.subarray(left);
      else used++;
      left -= chunk.length;
    }
    this.#chunks.splice(0, used);
    return parts;
  }
}

export const withPadding = (header: Uint8Array, data = NO_BYTES): Uint8Array =>
  Buffer.concat([header, data], HEADER_LENGTH + padded(data.length));

export type Pairs = [key: string, value: string][];

export function decodePairs(data: Uint8Array): Pairs {
  return Buffer.from(data)
    .toString()
    .split("\0")
    .filter(Boolean)
    .map((pair) => {
      const at = pair.indexOf("=");
      if (at < 1 || at > 63) throw violation("text that is not key=value");
      return [pair.slice(0, at), pair.slice(at + 1)];
    });
}

export const encodePairs = (pairs: Pairs): Uint8Array =>
  Buffer.from(pairs.map(([key, value]) => `${key}=${value}\0`).join(""));
