// SSC-4's tape data encryption security protocol.
import { concat, deviceText } from "../../base/bytes.js";
import { bits, items, layout, u16, u32, u64, u8 } from "../layout.js";

export const TAPE_ENCRYPTION = 0x20;
export const EncryptionPage = {
  supportedIn: 0x00,
  supportedOut: 0x01,
  capabilities: 0x10,
  set: 0x10,
  status: 0x20,
  nextBlock: 0x21,
} as const;
export const EncryptMode = { off: 0, encrypt: 2 } as const;
export const DecryptMode = { off: 0, raw: 1, decrypt: 2, mixed: 3 } as const;
/** Values 0 and 1 mean that the drive cannot tell. */
export const NextBlock = { notARecord: 2, plain: 3, otherAlgorithm: 4, readable: 5, locked: 6 } as const;
const KadType = { unauthenticated: 0, authenticated: 1 } as const;
export const PAGE_BYTES = 1024;
export const ALL_NEXUSES = 2;
export const AES_256_GCM = 0x00010014;

const header = { code: u16(0), length: u16(2) };
export const pageHeader = layout("security page", 4, header);

/** The key follows, and then the key-associated data. */
export const setEncryptionPage = layout("Set Data Encryption page", 20, {
  ...header,
  scope: bits(4, 7, 5),
  encrypt: u8(6),
  decrypt: u8(7),
  algorithm: u8(8),
  keyFormat: u8(9),
  keyLength: u16(18),
});
export const statusPage = layout("Data Encryption Status page", 24, {
  ...header,
  nexusScope: bits(4, 7, 5),
  keyScope: bits(4, 2, 0),
  encrypt: u8(5),
  decrypt: u8(6),
  algorithm: u8(7),
  keyInstance: u32(8),
});
export const nextBlockPage = layout("Next Block Encryption Status page", 16, {
  ...header,
  object: u64(4),
  status: bits(12, 3, 0),
  algorithm: u8(13),
});
export const ALGORITHMS_AT = 20;
export const algorithmDescriptor = layout("encryption algorithm", 24, {
  index: u8(0),
  length: u16(2),
  decrypts: bits(4, 3, 2),
  encrypts: bits(4, 1, 0),
  maxLabelBytes: u16(6),
  keyBytes: u16(10),
  code: u32(20),
});

/** `page`'s length field is set to cover the parts after it. */
export function withParts(page: Uint8Array, ...parts: Uint8Array[]): Uint8Array {
  // Not from Buffer's shared pool, since a part may be a key.
  const bytes = Uint8Array.from([page, ...parts].flatMap((part) => [...part]));
  return pageHeader.patch(bytes, { length: bytes.length - 4 });
}

const descriptorsFrom = (page: Uint8Array, offset: number) => [
  ...items(page.subarray(offset, 4 + pageHeader.decode(page).length), 4, (item) => 4 + u16(2).read(item)),
];

export const decodeAlgorithms = (page: Uint8Array): ReturnType<typeof algorithmDescriptor.decode>[] =>
  descriptorsFrom(page, ALGORITHMS_AT).map((item) => algorithmDescriptor.decode(item));

/** A label is unauthenticated key-associated data, whose type is 0. */
export const encodeLabel = (label = ""): Uint8Array[] =>
  label ? [concat([Uint8Array.of(0, 0, label.length >> 8, label.length), Buffer.from(label, "latin1")])] : [];

export function decodeLabel(
  page: Uint8Array,
  offset: number,
  kadType: number = KadType.unauthenticated,
): string | undefined {
  const found = descriptorsFrom(page, offset).find(([type]) => type === kadType);
  return found && deviceText(found.subarray(4));
}

export interface RecordEncryption {
  readonly encrypted: boolean;
  /** The label of the key that the record was written with. */
  readonly label?: string;
}

/** Undefined if no record is next, or the drive cannot tell. Some programs put the label in the authenticated data. */
export function decodeNextRecord(page: Uint8Array): RecordEncryption | undefined {
  const { code, status } = nextBlockPage.decode(page);
  if (code !== EncryptionPage.nextBlock || status < NextBlock.plain || status > NextBlock.locked) return undefined;
  if (status === NextBlock.plain) return { encrypted: false };
  const label = [KadType.unauthenticated, KadType.authenticated]
    .map((type) => decodeLabel(page, nextBlockPage.length, type))
    .find(Boolean);
  return { encrypted: true, ...(label && { label }) };
}
