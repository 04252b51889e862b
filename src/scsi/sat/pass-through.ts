// SAT-4 ATA PASS-THROUGH, and the ATA commands that we send through it.
import { minutes } from "../../base/time.js";
import { command } from "../command.js";
import { bit, bits, u16, u8, type Field } from "../layout.js";

export const Protocol = { nonData: 3, dataIn: 4 } as const;
export const Ata = { readLogExt: 0x2f, identify: 0xec, smart: 0xb0, sanitize: 0xb4 } as const;
/** In the status register. */
export const ERROR_STATUS = 0x01;
export const Smart = {
  readData: 0xd0,
  readThresholds: 0xd1,
  executeOffline: 0xd4,
  readLog: 0xd5,
  returnStatus: 0xda,
} as const;
export const AtaSanitize = {
  status: { features: 0x00 },
  "crypto-erase": { features: 0x11, lba: 0x43727970 },
  "block-erase": { features: 0x12, lba: 0x426b4572 },
  overwrite: { features: 0x14, lba: 0x4f57_00000000, count: 1 },
} as const;
export const SanitizeStatus = { succeeded: 0x8000, inProgress: 0x4000, frozen: 0x2000 } as const;
/** ACS-3: why a sanitize command was aborted, in the low byte of the address. */
export const SanitizeError = { unsuccessful: 1, unsupported: 2, frozen: 3 } as const;

/** In the address of every SMART command. RETURN STATUS gives it back, or the other one if the drive is failing. */
export const SMART_KEY = 0xc24f00;
export const SMART_FAILING = 0x2cf400;

/** An address whose bytes are scattered. The offsets are from its lowest byte up. */
export const scattered = (...offsets: number[]): Field<number> => ({
  end: Math.max(...offsets) + 1,
  read: (bytes) => offsets.reduceRight((sum, offset) => sum * 256 + (bytes[offset] ?? 0), 0),
  write: (bytes, value) => offsets.forEach((offset, index) => (bytes[offset] = Math.floor(value / 256 ** index) % 256)),
});

const transfer = {
  protocol: bits(1, 4, 1),
  checkCondition: bit(2, 5),
  fromDevice: bit(2, 3),
  inBlocks: bit(2, 2),
  lengthField: bits(2, 1, 0),
};
const any = { effect: "destructive", category: "ataPassThrough", timeout: minutes(2) } as const;

export const passThrough16 = command({
  name: "ATA PASS-THROUGH(16)",
  opcode: 0x85,
  length: 16,
  ...any,
  fields: {
    ...transfer,
    extend: bit(1, 0),
    features: u16(3),
    count: u16(5),
    lba: scattered(8, 10, 12, 7, 9, 11),
    command: u8(14),
  },
});

export const passThrough12 = command({
  name: "ATA PASS-THROUGH(12)",
  opcode: 0xa1,
  length: 12,
  ...any,
  fields: { ...transfer, features: u8(3), count: u8(4), lba: scattered(5, 6, 7), command: u8(9) },
});

/** IDENTIFY, CHECK POWER MODE, READ LOG, READ NATIVE MAX ADDRESS, READ VERIFY and the reads. */
const READING = [0xec, 0xa1, 0xe5, 0x2f, 0x47, 0x27, 0xf8, 0x40, 0x42, 0x20, 0x24, 0x25, 0x29, 0xc4, 0xc8, 0x60];
const SMART_READING: number[] = [Smart.readData, Smart.readThresholds, Smart.readLog, Smart.returnStatus];
/** PIO, DMA, UDMA and queued. */
const INWARD = [Protocol.dataIn, 6, 10, 12];

export function onlyReads(cdb: Uint8Array): boolean {
  const definition = cdb[0] === passThrough16.opcode ? passThrough16 : passThrough12;
  if (cdb.length < definition.length) return false;
  const { protocol, fromDevice, command, features } = definition.decode(cdb);
  if (protocol !== Protocol.nonData && !(INWARD.includes(protocol) && fromDevice)) return false;
  if (command === Ata.sanitize)
    return features === AtaSanitize.status.features && (cdb[6] ?? 0) === 0 && definition === passThrough16;
  return command === Ata.smart ? SMART_READING.includes(features & 0xff) : READING.includes(command);
}
