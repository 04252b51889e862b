import { concat, hex } from "../../base/bytes.js";
import { malformed } from "../../base/errors.js";
import { bit, bits, i32, i64, layout, u16, u32, u8 } from "../layout.js";
import type { NamedFields, Reader } from "../named.js";
import { scattered } from "../sat/pass-through.js";
import { standardName } from "../status.js";
import { decodeNonExtendedSense } from "./non-extended-sense.js";
import { describeDescriptor, exact } from "./sense-descriptors.js";
import type { Sense, SenseFields } from "./sense-fields.js";
import { additionalSenseText } from "./sense-text.js";

export const SenseKey = {
  NoSense: 0x0,
  RecoveredError: 0x1,
  NotReady: 0x2,
  MediumError: 0x3,
  HardwareError: 0x4,
  IllegalRequest: 0x5,
  UnitAttention: 0x6,
  DataProtect: 0x7,
  BlankCheck: 0x8,
  VendorSpecific: 0x9,
  CopyAborted: 0xa,
  AbortedCommand: 0xb,
  VolumeOverflow: 0xd,
  Miscompare: 0xe,
  Completed: 0xf,
} as const;

const streamFlags = (at: number) => ({ filemark: bit(at, 7), endOfMedium: bit(at, 6), incorrectLength: bit(at, 5) });

/** SPC-4 fixed format sense data. Bytes 15-17 are `keySpecific`. */
const fixedSense = layout("fixed sense", 18, {
  valid: bit(0, 7),
  responseCode: bits(0, 6, 0),
  ...streamFlags(2),
  key: bits(2, 3, 0),
  information: u32(3),
  residue: i32(3),
  additionalLength: u8(7),
  asc: u8(12),
  ascq: u8(13),
});

/** SPC-4 descriptor format sense data, and the descriptors we read. */
const descriptorSense = layout("descriptor sense", 8, {
  responseCode: bits(0, 6, 0),
  key: bits(1, 3, 0),
  asc: u8(2),
  ascq: u8(3),
  additionalLength: u8(7),
});
const descriptorHead = { type: u8(0), length: u8(1) };
const informationDescriptor = layout("information", 12, { ...descriptorHead, valid: bit(2, 7), information: i64(4) });
const streamDescriptor = layout("stream commands", 4, { ...descriptorHead, ...streamFlags(3) });
const ataDescriptor = layout("ATA status return", 14, {
  ...descriptorHead,
  extended: bit(2, 0),
  error: u8(3),
  count: u16(4),
  lba: scattered(7, 9, 11, 6, 8, 10),
  status: u8(13),
});
/** SAT-4: the same in fixed format, which has no room for the upper halves. */
const ataFixed = layout("ATA status in fixed sense", 12, {
  error: u8(3),
  status: u8(4),
  count: u8(6),
  lba: scattered(9, 10, 11),
});
const Descriptor = {
  Information: 0x00,
  CommandSpecific: 0x01,
  KeySpecific: 0x02,
  Unit: 0x03,
  Stream: 0x04,
  Block: 0x05,
  Ata: 0x09,
  DirectAccess: 0x0d,
} as const;

type Decoded = SenseFields & Partial<Sense>;

const nonZero = (name: keyof Sense, field: Reader<number | string>, bytes: Uint8Array): Partial<Sense> =>
  field.end <= bytes.length && field.read(bytes) !== 0 ? { [name]: field.read(bytes) } : {};

function informationAt(offset: number, bytes: Uint8Array): Partial<Sense> {
  if (!bit(2, 7).read(bytes) || bytes.length < offset + 8) return {};
  const information = i64(offset).read(bytes);
  return {
    information,
    ...(!Number.isSafeInteger(information) && { exactInformation: String(exact(offset, 8).read(bytes)) }),
  };
}

const keySpecific = layout("sense key specific", 3, {
  valid: bit(0, 7),
  inCdb: bit(0, 6),
  bitValid: bit(0, 3),
  bit: bits(0, 2, 0),
  value: u16(1),
});

function decodeKeySpecific(key: number, bytes: Uint8Array): Partial<Sense> {
  const { valid, inCdb = false, bitValid, bit, value } = keySpecific.decodePresent(bytes);
  if (!valid || value === undefined) return {};
  if (key === SenseKey.IllegalRequest) return { fieldPointer: { inCdb, byte: value, ...(bitValid && { bit }) } };
  if ([SenseKey.RecoveredError, SenseKey.MediumError, SenseKey.HardwareError].some((each) => each === key) && value > 0)
    return { retries: value };
  return key === SenseKey.NoSense || key === SenseKey.NotReady ? { progress: value / 65536 } : {};
}

function decodeFixed(bytes: Uint8Array): Decoded {
  const {
    key,
    asc = 0,
    ascq = 0,
    valid,
    filemark,
    endOfMedium,
    incorrectLength,
    ...rest
  } = fixedSense.decodePresent(bytes);
  if (key === undefined) throw malformed(`sense data of ${bytes.length} bytes ends before its sense key`);
  const information = filemark || endOfMedium || incorrectLength ? rest.residue : rest.information;
  return {
    key,
    asc,
    ascq,
    filemark,
    endOfMedium,
    incorrectLength,
    ...(valid && information !== undefined && { information }),
    ...decodeKeySpecific(key, bytes.subarray(15)),
    ...nonZero("fieldReplaceableUnit", u8(14), bytes),
    ...(asc === 0 && ascq === 0x1d
      ? { ata: { ...ataFixed.decode(bytes), extended: false } }
      : nonZero("commandSpecific", u32(8), bytes)),
  };
}

function decodeDescriptor(key: number, bytes: Uint8Array): Partial<Sense> {
  const { filemark, endOfMedium, incorrectLength } = streamDescriptor.decodePresent(bytes);
  switch (bytes[0]) {
    case Descriptor.Information:
      return informationAt(4, bytes);
    case Descriptor.CommandSpecific:
      return nonZero("commandSpecific", exact(4, 8), bytes);
    case Descriptor.Unit:
      return nonZero("fieldReplaceableUnit", u8(3), bytes);
    case Descriptor.DirectAccess:
      return { ...informationAt(8, bytes), ...decodeKeySpecific(key, bytes.subarray(4, 7)) };
    case Descriptor.Ata: {
      const { status, error = 0, count = 0, lba = 0, extended = false } = ataDescriptor.decodePresent(bytes);
      return status === undefined ? {} : { ata: { status, error, count, lba, extended } };
    }
    case Descriptor.KeySpecific:
      return decodeKeySpecific(key, bytes.subarray(4));
    case Descriptor.Stream:
      return { filemark, endOfMedium, incorrectLength };
    case Descriptor.Block:
      return { incorrectLength };
    default:
      return {};
  }
}

function decodeDescriptors(bytes: Uint8Array): Decoded {
  const { key, asc = 0, ascq = 0 } = descriptorSense.decodePresent(bytes);
  if (key === undefined) throw malformed(`sense data of ${bytes.length} bytes ends before its sense key`);
  const fields = { key, asc, ascq };
  const descriptors: NamedFields[] = [];
  for (let offset = 8; offset + 2 <= bytes.length;) {
    const end = offset + 2 + (bytes[offset + 1] ?? 0);
    Object.assign(fields, decodeDescriptor(key, bytes.subarray(offset, end)));
    if ((bytes[offset] ?? 0) > Descriptor.Block) descriptors.push(describeDescriptor(bytes.subarray(offset, end)));
    offset = end;
  }
  return descriptors.length > 0 ? { ...fields, descriptors } : fields;
}

function describe({ key, asc, ascq, deferred, fieldPointer, ...flags }: SenseFields): string {
  const parts = [standardName(SenseKey, key) ?? `sense key ${hex(key, 1)}h`];
  if (asc !== 0 || ascq !== 0) parts.push(additionalSenseText(asc, ascq));
  if (flags.incorrectLength) parts.push("incorrect length");
  if (fieldPointer) {
    const place = `${fieldPointer.inCdb ? "CDB" : "parameter"} byte ${fieldPointer.byte}`;
    parts.push(fieldPointer.bit === undefined ? `at ${place}` : `at ${place} bit ${fieldPointer.bit}`);
  }
  return `${deferred ? "deferred error: " : ""}${parts.join(", ")} (${hex(key, 1)}/${hex(asc)}/${hex(ascq)})`;
}

/** Reads all four formats. Fields that were cut off, or not marked valid, are absent. */
export function decodeSense(reply: Uint8Array): Sense {
  const responseCode = (reply[0] ?? 0) & 0x7f;
  if (responseCode < 0x70 || responseCode > 0x73) {
    throw malformed(`sense data starts with 70h to 73h, not ${reply.length > 0 ? `${hex(responseCode)}h` : "nothing"}`);
  }
  const bytes = reply.subarray(0, 8 + (reply[7] ?? 0));
  const format = responseCode < 0x72 ? "fixed" : "descriptor";
  const fields = format === "fixed" ? decodeFixed(bytes) : decodeDescriptors(bytes);
  const deferred = responseCode % 2 === 1;
  const { filemark = false, endOfMedium = false, incorrectLength = false } = fields;
  return {
    format,
    ...fields,
    deferred,
    filemark,
    endOfMedium,
    incorrectLength,
    text: describe({ ...fields, deferred }),
  };
}

/** For bytes that may be junk: adapters leave zeroes or leftovers in the sense buffer. */
export function decodeSenseIfAny(reply: Uint8Array | undefined): Sense | undefined {
  if (!reply) return undefined;
  const responseCode = (reply[0] ?? 0) & 0x7f;
  if (responseCode >= 0x70) return reply.length >= 3 && responseCode <= 0x73 ? decodeSense(reply) : undefined;
  const fields = decodeNonExtendedSense(reply);
  if (!fields) return undefined;
  const sense = decodeSense(encodeSense(fields));
  return { ...sense, text: `${sense.text}, from non-extended sense ${hex(responseCode)}h` };
}

/** REQUEST SENSE's data. A drive with non-extended sense that has nothing to report sends four bytes with code 0. */
export function decodeRequestedSense(reply: Uint8Array): Sense {
  const isEmpty = reply.length === 4 && reply[0] === 0;
  return decodeSenseIfAny(reply) ?? decodeSense(isEmpty ? encodeSense({ key: 0, asc: 0, ascq: 0 }) : reply);
}

function encodeKeySpecific({ progress, fieldPointer }: SenseFields): Uint8Array | undefined {
  if (progress !== undefined)
    return keySpecific.encode({ valid: true, value: Math.min(0xffff, Math.floor(progress * 65536)) });
  if (!fieldPointer) return undefined;
  const { inCdb, byte, bit } = fieldPointer;
  return keySpecific.encode({ valid: true, inCdb, bitValid: bit !== undefined, bit, value: byte });
}

export function encodeSense(sense: SenseFields, format: Sense["format"] = "fixed"): Uint8Array {
  const { key, asc, ascq, information, filemark, endOfMedium, incorrectLength } = sense;
  const flags = { filemark, endOfMedium, incorrectLength };
  const responseCode = (format === "fixed" ? 0x70 : 0x72) + (sense.deferred ? 1 : 0);
  const specific = encodeKeySpecific(sense);
  if (format === "fixed") {
    const valid = information !== undefined && information < 2 ** 32;
    const bytes = fixedSense.encode({ responseCode, key, asc, ascq, ...flags, additionalLength: 10, valid });
    if (valid) fixedSense.patch(bytes, { information: information >>> 0 });
    if (specific) bytes.set(specific, 15);
    return bytes;
  }
  const parts = [];
  if (information !== undefined) parts.push(informationDescriptor.encode({ length: 10, valid: true, information }));
  if (specific) parts.push(Uint8Array.of(Descriptor.KeySpecific, 6, 0, 0, ...specific, 0));
  if (filemark || endOfMedium || incorrectLength)
    parts.push(streamDescriptor.encode({ type: Descriptor.Stream, length: 2, ...flags }));
  if (sense.ata) parts.push(ataDescriptor.encode({ type: Descriptor.Ata, length: 12, ...sense.ata }));
  const body = concat(parts);
  return concat([descriptorSense.encode({ responseCode, key, asc, ascq, additionalLength: body.length }), body]);
}

export function senseIs(sense: SenseFields | undefined, asc: number, ascq?: number): boolean {
  return sense?.asc === asc && (ascq === undefined || sense.ascq === ascq);
}
