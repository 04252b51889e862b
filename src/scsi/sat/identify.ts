// ACS IDENTIFY DEVICE data: 256 little-endian words.
import { asBuffer, deviceText } from "../../base/bytes.js";

export const SECTOR_BYTES = 512;

/** Each pair of characters is swapped. */
export const ataText = (bytes: Uint8Array): string => deviceText(Buffer.from(bytes).swap16());

export interface AtaIdentity {
  readonly model: string;
  readonly serial: string;
  readonly firmware: string;
}

export interface Identified extends AtaIdentity {
  readonly smart: "enabled" | "disabled" | "absent";
  /** It has the General Purpose Logging feature set, and with it READ LOG EXT. */
  readonly hasGeneralLogs: boolean;
  /** Word 59, whose top bits are the sanitize methods. */
  readonly sanitizeBits: number;
  /** As in the Block Device Characteristics page. */
  readonly rotation: number;
}

export const SANITIZE_BITS = { overwrite: 0x5000, "block-erase": 0x9000, "crypto-erase": 0x3000 } as const;

/** A sector whose bytes add up to zero. */
export const checksumOf = (sector: Uint8Array): number => -sector.reduce((sum, byte) => sum + byte, 0) & 0xff;

/** Undefined for what a bridge gives that does not pass commands through after all. */
export function decodeIdentify(reply: Uint8Array): Identified | undefined {
  if (reply.length < SECTOR_BYTES || (reply[510] === 0xa5 && checksumOf(reply) !== 0)) return undefined;
  const word = (index: number) => asBuffer(reply).readUInt16LE(2 * index);
  const text = (index: number, words: number) => ataText(reply.subarray(2 * index, 2 * (index + words)));
  if (text(27, 20) === "") return undefined;
  const smart = !(word(82) & 1) ? "absent" : word(85) & 1 ? "enabled" : "disabled";
  return {
    model: text(27, 20),
    serial: text(10, 10),
    firmware: text(23, 4),
    smart,
    hasGeneralLogs: (word(84) & 0xc020) === 0x4020,
    sanitizeBits: word(59),
    rotation: word(217),
  };
}
