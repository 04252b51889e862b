import { ifAnswered, optional } from "../../scsi/refusals.js";
import { AttributeId, attributeListHeader, decodeAttributes, type Attribute } from "../../scsi/spc/attributes.js";
import { readAttribute } from "../../scsi/spc/commands.js";
import { findParameter, LogCode } from "../../scsi/spc/log.js";
import { commonDensityName } from "../../scsi/ssc/density.js";
import { mediumConfigurationPage } from "../../scsi/ssc/pages.js";
import type { TapePosition } from "../../scsi/ssc/position.js";
import type { Operation } from "../core/operation.js";
import { readModePage, roundUpToEven } from "../modes.js";
import { readLog } from "../pages.js";
import { readReadiness, type Readiness } from "../readiness.js";
import { readPosition } from "./positioning.js";
import { readCompression, readDensities, type TapeSettings } from "./settings.js";

/** While the drive is not ready, only the readiness is filled in. */
export interface TapeStatus extends Readiness {
  /** 0 in variable block mode. */
  readonly blockSize?: number;
  /** Absent when the drive reports 0, which means that it does not say. */
  readonly density?: number;
  readonly densityName?: string;
  readonly writeProtected?: boolean;
  readonly worm?: boolean;
  readonly compression?: boolean;
  readonly position?: TapePosition;
}

export interface TapeCapacity {
  readonly remainingBytes: number;
  readonly totalBytes: number;
}

const MEBIBYTE = 2 ** 20;
/** In a wider field too, this and anything more (4 PiB) is no real figure. */
const UNKNOWN_CAPACITY = 0xffffffffn;

export async function readStatus(op: Operation, settings: TapeSettings): Promise<TapeStatus> {
  const readiness = await readReadiness(op);
  // Anything but TEST UNIT READY can block while a tape is moving or calibrating.
  if (!readiness.ready) return readiness;
  const { descriptor, writeProtected } = await settings.header(op);
  const density = descriptor?.density || undefined;
  const reported = density === undefined ? undefined : await ifAnswered(readDensities(op, false));
  return {
    ...readiness,
    blockSize: descriptor?.blockSize,
    density,
    densityName:
      density === undefined
        ? undefined
        : reported?.find(({ code }) => code === density)?.name || commonDensityName(density),
    writeProtected,
    worm: (await ifAnswered(readModePage(op, mediumConfigurationPage)))?.worm,
    compression: (await ifAnswered(readCompression(op)))?.enabled,
    position: await readPosition(op),
  };
}

export async function readCartridgeMemory(op: Operation, partition: number): Promise<Attribute[]> {
  const ask = (length: number) =>
    op.fetch(readAttribute, { partition }, length, (reply) => ({
      length: attributeListHeader.decode(reply).length + 4,
      attributes: decodeAttributes(reply),
    }));
  const first = Math.min(4096, op.maxTransferBytes);
  const { length, attributes } = await ask(first);
  return length <= first
    ? attributes
    : (await ask(Math.min(roundUpToEven(length), op.maxTransferBytes, MEBIBYTE))).attributes;
}

/** DDS, AIT and Travan drives count in kilobytes in their capacity page, where all others count in megabytes. */
const KILOBYTE_DRIVES =
  /\b(C15\d\dA|C5[67]\d\dA|C7438A|DAT ?\d*|DDS\d?|AIT\d?|Python|Travan|STT\d+\w*|SD[TX]-\w+|TSL-\w+)\b/i;
const KILOBYTE_DENSITIES = [0x13, 0x24, 0x25, 0x26, 0x30, 0x31, 0x32, 0x33, 0x34, 0x47];

async function loggedUnit(op: Operation, settings: TapeSettings, product: string): Promise<number> {
  if (KILOBYTE_DRIVES.test(product)) return 1024;
  return KILOBYTE_DENSITIES.includes((await optional(settings.header(op)))?.descriptor?.density ?? 0) ? 1024 : MEBIBYTE;
}

export async function readCapacity(
  op: Operation,
  settings: TapeSettings,
  product: string,
): Promise<TapeCapacity | undefined> {
  const { partition = 0 } = await readPosition(op);
  const of = (remaining: unknown, total: unknown, unit = MEBIBYTE) =>
    typeof remaining === "bigint" &&
    typeof total === "bigint" &&
    remaining < UNKNOWN_CAPACITY &&
    total < UNKNOWN_CAPACITY
      ? { remainingBytes: Number(remaining) * unit, totalBytes: Number(total) * unit }
      : undefined;
  const page = partition < 2 ? await ifAnswered(readLog(op, LogCode.TapeCapacity)) : undefined;
  const logged =
    page &&
    of(
      findParameter(page, 1 + partition)?.value,
      findParameter(page, 3 + partition)?.value,
      await loggedUnit(op, settings, product),
    );
  if (logged) return logged;
  const memory = await ifAnswered(readCartridgeMemory(op, partition));
  const valueOf = (id: number) => memory?.find((attribute) => attribute.id === id)?.value;
  return of(valueOf(AttributeId.RemainingMebibytes), valueOf(AttributeId.MaximumMebibytes));
}

export interface CartridgeId {
  readonly barcode?: string;
  /** From the cartridge's memory. */
  readonly serial?: string;
}

/** What the memory of the cartridge in the drive says it is. A tape whose memory has failed can still be read. */
export async function identifyCartridge(op: Operation, onFailure?: (error: unknown) => void): Promise<CartridgeId> {
  const memory = await ifAnswered(optional(readCartridgeMemory(op, 0)), onFailure);
  const text = (id: number) =>
    memory?.map((each) => (each.id === id && typeof each.value === "string" ? each.value : "")).find(Boolean);
  return { barcode: text(AttributeId.Barcode), serial: text(AttributeId.Serial) };
}
