import { decodeSense, encodeSense } from "scsi-bridge/scsi";
import { expect, test } from "vitest";
import { bytes, hexOf } from "../support/bytes.js";

test("fixed sense reads as text", () => {
  expect(decodeSense(bytes("70 00 02 00000000 0a 00000000 3a 00 00 000000"))).toEqual({
    format: "fixed",
    key: 2,
    asc: 0x3a,
    ascq: 0,
    deferred: false,
    filemark: false,
    endOfMedium: false,
    incorrectLength: false,
    text: "NOT READY, medium not present (2/3A/00)",
  });
});

test.each([
  [
    "F0h is 70h with VALID",
    "f0 00 03 80001234 0a 00000000 11 00 00 000000",
    { information: 0x80001234, deferred: false },
  ],
  [
    "an ILI residue is signed",
    "f0 00 20 fffffc10 0a 00000000 00 00 00 000000",
    { information: -1008, incorrectLength: true },
  ],
  [
    "71h is deferred",
    "71 00 03 00000000 0a 00000000 0c 00 00 000000",
    { deferred: true, text: "deferred error: MEDIUM ERROR, write error (3/0C/00)" },
  ],
  ["progress is over 65536", "70 00 02 00000000 0a 00000000 04 04 00 804000", { progress: 0.25 }],
  ["progress also comes with key 0", "70 00 00 00000000 0a 00000000 04 04 00 808000", { progress: 0.5 }],
  [
    "a field pointer into the parameters",
    "70 00 05 00000000 0a 00000000 26 00 00 800009",
    { fieldPointer: { inCdb: false, byte: 9 } },
  ],
  ["byte 7 bounds the fields", "70 00 05 00000000 04 00000000 24 00", { key: 5, asc: 0 }],
  [
    "descriptors",
    "72 03 11 00 000000 0c 00 0a 80 00 0000000123456789",
    { format: "descriptor", key: 3, asc: 0x11, information: 0x123456789 },
  ],
  [
    "a stream descriptor",
    "73 00 00 01 000000 10 04 02 00 a0 00 0a 80 00 ffffffffffffff00",
    { deferred: true, filemark: true, incorrectLength: true, information: -256 },
  ],
  [
    "a progress descriptor before a cut one",
    "72 02 04 04 000000 14 02 06 0000 80c000 00 00 0a 80 00 0000",
    { progress: 0.75 },
  ],
  [
    "a vendor's code keeps its numbers",
    "70 00 02 00000000 0a 00000000 04 8e 00 000000",
    { text: "NOT READY, vendor specific qualifier (2/04/8E)" },
  ],
])("%s", (_, hex, expected) => expect(decodeSense(bytes(hex))).toMatchObject(expected));

test.each([
  ["information without VALID", "70 00 03 00001234 0a 00000000 11 00 00 000000", "information"],
  ["progress without SKSV", "70 00 02 00000000 0a 00000000 04 04 00 004000", "progress"],
  ["a retry count", "70 00 03 00000000 0a 00000000 11 00 00 800005", "progress"],
  ["a cut information descriptor", "72 03 11 00 000000 0c 00 0a 80 00 00000001", "information"],
])("%s is not reported", (_, hex, field) => expect(decodeSense(bytes(hex))).not.toHaveProperty(field));

test.each(["", "00 00 05", "70 00"])("'%s' is not sense", (hex) => {
  expect(() => decodeSense(bytes(hex))).toThrow(expect.objectContaining({ code: "MALFORMED_REPLY" }));
});

test("sense encodes in both formats", () => {
  const sense = { key: 0, asc: 0, ascq: 0, incorrectLength: true, information: -2 };
  expect(hexOf(encodeSense(sense))).toBe(hexOf(bytes("f0 00 20 fffffffe 0a 00000000 00 00 00 000000")));
  expect(hexOf(encodeSense(sense, "descriptor"))).toBe(
    hexOf(bytes("72 00 00 00 000000 10 00 0a 80 00 fffffffffffffffe 04 02 00 20")),
  );
});
