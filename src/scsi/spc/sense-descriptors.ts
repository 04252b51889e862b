// The sense descriptors that decide nothing, and are only shown.
import { hex } from "../../base/bytes.js";
import { bit, bits, toBigInt, u16, u8 } from "../layout.js";
import { bytesAt, hexAt, listOf, mapped, readTable, type NamedFields, type Reader, type Table } from "../named.js";
import { additionalSenseText } from "./sense-text.js";

/** Errors carry their sense into JSON, which has no `bigint`. So what a number cannot hold is decimal text. */
export const exact = (offset: number, length: number): Reader<number | string> =>
  mapped(mapped(bytesAt(offset, length), toBigInt), (value) =>
    value <= Number.MAX_SAFE_INTEGER ? Number(value) : String(value),
  );

const DESCRIPTORS: Record<number, readonly [name: string, fields: Table]> = {
  0x06: ["OSD object identification", { bytes: hexAt(2) }],
  0x07: ["OSD response integrity check value", { bytes: hexAt(2) }],
  0x08: ["OSD attribute identification", { bytes: hexAt(2) }],
  0x09: [
    "ATA status return",
    { extended: bit(2, 0), error: u8(3), count: u16(4), lbaRegisters: hexAt(6, 6), device: u8(12), status: u8(13) },
  ],
  0x0a: [
    "another progress indication",
    {
      key: bits(2, 3, 0),
      asc: u8(3),
      ascq: u8(4),
      text: mapped(u16(3), (code) => additionalSenseText(code >> 8, code & 0xff)),
      progress: mapped(u16(6), (part) => part / 65536),
    },
  ],
  0x0b: [
    "user data segment referral",
    {
      incomplete: bit(2, 0),
      segments: listOf(
        4,
        mapped(u8(3), (groups) => 20 + 4 * groups),
        {
          firstLba: exact(4, 8),
          lastLba: exact(12, 8),
          portGroups: listOf(20, 4, { state: bits(0, 3, 0), group: u16(2) }),
        },
      ),
    },
  ],
  0x0c: ["forwarded sense data", { source: bits(2, 3, 0), status: u8(3), sense: hexAt(4) }],
  0x0d: [
    "direct-access block device",
    {
      incorrectLength: bit(2, 5),
      fieldReplaceableUnit: u8(7),
      information: { end: 16, read: (bytes) => (bit(2, 7).read(bytes) ? exact(8, 8).read(bytes) : undefined) },
      commandSpecific: exact(16, 8),
    },
  ],
  0x0e: ["device designation", { usage: u8(3), designator: hexAt(8) }],
  0x0f: ["microcode activation", { activationSeconds: u16(6) }],
};

export function describeDescriptor(bytes: Uint8Array): NamedFields {
  const [type = 0] = bytes;
  const [name, fields] = DESCRIPTORS[type] ?? [
    `${type >= 0x80 ? "vendor specific" : "reserved"} descriptor ${hex(type)}h`,
    { bytes: hexAt(2) },
  ];
  return { type, name, ...readTable(fields, bytes) };
}
