import { expect, test } from "vitest";
import { Receiver } from "../../src/transport/iscsi/receiver.js";

/** A Data-In PDU, whose data is padded to a multiple of four bytes. */
function dataIn(data) {
  const header = Buffer.alloc(48);
  header[0] = 0x25;
  header.writeUIntBE(data.length, 5, 3);
  return Buffer.concat([header, data, Buffer.alloc(-data.length & 3)]);
}

const LENGTHS = [5, 65_536, 70_001, 0, 2 ** 20, 2 ** 20, 65_535, 131_074, 3];
const sent = LENGTHS.map((length, index) => Buffer.alloc(length, `the data of PDU ${index}.`));

test.for([47, 1500, 65_537, Infinity].flatMap((most) => [true, false].map((isPlaced) => ({ most, isPlaced }))))(
  "PDUs arrive whole in reads of up to $most bytes, straight into the caller's memory: $isPlaced",
  ({ most, isPlaced }) => {
    const receiver = new Receiver(({ dataLength }) => (isPlaced ? new Uint8Array(dataLength) : undefined));
    const received = [];
    for (let rest = Buffer.concat(sent.map(dataIn)); rest.length > 0;) {
      const buffer = receiver.nextBuffer();
      const length = rest.copy(buffer, 0, 0, Math.min(most, rest.length));
      expect(length).toBeGreaterThan(0);
      rest = rest.subarray(length);
      for (const { parts } of receiver.add(buffer.subarray(0, length))) received.push(Buffer.concat(parts));
    }
    expect(received.map((data, index) => data.equals(sent[index]))).toEqual(sent.map(() => true));
  },
);
