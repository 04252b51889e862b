import { AttributeId, attributeListHeader, decodeAttributes, type Attribute } from "../../scsi/spc/attributes.js";
import { readAttribute } from "../../scsi/spc/commands.js";
import { findParameter, LogCode } from "../../scsi/spc/log.js";
import { commonDensityName } from "../../scsi/ssc/density.js";
import { mediumConfigurationPage } from "../../scsi/ssc/pages.js";
import type { TapePosition } from "../../scsi/ssc/position.js";
import { roundUpToEven, type Modes } from "../modes.js";
import type { CallOptions } from "../options.js";
import { readLog } from "../pages.js";
import type { Readiness } from "../readiness.js";
import { optional, type Session } from "../session.js";
import { readPosition } from "./positioning.js";
import type { Drive } from "./drive.js";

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

export async function readStatus(
  { session, settings }: Drive,
  modes: Modes,
  options: CallOptions,
): Promise<TapeStatus> {
  const readiness = await session.readiness(options);
  // Anything but TEST UNIT READY can block while a tape is moving or calibrating.
  if (!readiness.ready) return readiness;
  const { descriptor, writeProtected } = await settings.header(options);
  const density = descriptor?.density || undefined;
  const reported = density === undefined ? undefined : await optional(settings.densities(false, options));
  return {
    ...readiness,
    blockSize: descriptor?.blockSize,
    density,
    densityName:
      density === undefined
        ? undefined
        : reported?.find(({ code }) => code === density)?.name || commonDensityName(density),
    writeProtected,
    worm: (await modes.read(mediumConfigurationPage, options))?.worm,
    compression: (await settings.compression(options)).enabled,
    position: await readPosition(session, options),
  };
}

export async function readCartridgeMemory(
  session: Session,
  partition: number,
  options: CallOptions,
): Promise<Attribute[]> {
  const ask = (length: number) =>
    session.fetch(
      readAttribute,
      { partition },
      length,
      (reply) => ({ length: attributeListHeader.decode(reply).length + 4, attributes: decodeAttributes(reply) }),
      options,
    );
  const first = Math.min(4096, session.link.maxTransferBytes);
  const { length, attributes } = await ask(first);
  return length <= first
    ? attributes
    : (await ask(Math.min(roundUpToEven(length), session.link.maxTransferBytes, MEBIBYTE))).attributes;
}

export async function readCapacity(session: Session, options: CallOptions): Promise<TapeCapacity | undefined> {
  const { partition = 0 } = await readPosition(session, options);
  const of = (remaining: unknown, total: unknown) =>
    typeof remaining === "bigint" &&
    typeof total === "bigint" &&
    remaining < UNKNOWN_CAPACITY &&
    total < UNKNOWN_CAPACITY
      ? { remainingBytes: Number(remaining) * MEBIBYTE, totalBytes: Number(total) * MEBIBYTE }
      : undefined;
  const page = partition < 2 ? await optional(readLog(session, LogCode.TapeCapacity, options)) : undefined;
  const logged = of(findParameter(page, 1 + partition)?.value, findParameter(page, 3 + partition)?.value);
  if (logged) return logged;
  const memory = await optional(readCartridgeMemory(session, partition, options));
  const valueOf = (id: number) => memory?.find((attribute) => attribute.id === id)?.value;
  return of(valueOf(AttributeId.RemainingMebibytes), valueOf(AttributeId.MaximumMebibytes));
}
