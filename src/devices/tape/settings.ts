import { ifAnswered, optional } from "../../scsi/refusals.js";
import { blockDescriptor, type ModeData } from "../../scsi/spc/mode.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { decodeDensities, type Density } from "../../scsi/ssc/density.js";
import { compressionPage, configurationPage } from "../../scsi/ssc/pages.js";
import { blockLimits } from "../../scsi/ssc/position.js";
import type { Mark } from "../core/mark.js";
import type { Operation } from "../core/operation.js";
import { editModePage, readModeHeader, readModePage, selectModes } from "../modes.js";

export interface BlockLimits {
  readonly min: number;
  /** Absent when the drive names no limit. */
  readonly max?: number;
}

export interface Compression {
  readonly supported: boolean;
  readonly enabled: boolean;
  readonly decompressionEnabled: boolean;
}

/** The most that the length field of READ and WRITE holds. */
export const MAX_RECORD_LENGTH = 0xffffff;
const SPEED_BITS = 0x0f;
const BUFFERED_BITS = 0x70;

/** A drive can take a MODE SELECT and ignore it, so each setting is read back, where the drive tells it. */
export function requireTaken<T>(op: Operation, what: string, wanted: T, found: T | undefined): void {
  if (found !== undefined && found !== wanted)
    throw op.error(
      "UNSUPPORTED",
      `the drive accepted ${String(wanted)} for its ${what}, but still has ${String(found)}`,
      "MODE SELECT",
    );
}

export function readBlockLimits(op: Operation): Promise<BlockLimits> {
  const decode = (reply: Uint8Array) => {
    const { min, max } = blockLimits.decode(reply);
    return { min, ...(max > 0 && { max }) };
  };
  return op.fetch(ssc.readBlockLimits, {}, blockLimits.length, decode);
}

interface Remembered {
  readonly value: number;
  readonly mark: Mark;
}

const recall = (remembered: Remembered | undefined) =>
  remembered?.mark.changed("settings") ? undefined : remembered?.value;

/** The block size and the longest record, which every transfer needs. They are asked again only after they may have changed. */
export class TapeSettings {
  #blockSize?: Remembered;
  #longest?: Remembered;

  async header(op: Operation): Promise<ModeData> {
    const header = await readModeHeader(op);
    this.#blockSize = { value: header.descriptor?.blockSize ?? 0, mark: op.mark() };
    return header;
  }

  /** 0 in variable block mode. */
  async blockSize(op: Operation): Promise<number> {
    return recall(this.#blockSize) ?? (await this.header(op)).descriptor?.blockSize ?? 0;
  }

  /** The longest record that both the drive and the adapter take. */
  async longestRecord(op: Operation): Promise<number> {
    let value = recall(this.#longest);
    if (value === undefined) {
      value = (await ifAnswered(readBlockLimits(op)))?.max ?? MAX_RECORD_LENGTH;
      this.#longest = { value, mark: op.mark() };
    }
    return Math.min(value, op.runner.maxRecordBytes);
  }

  async changeDescriptor(op: Operation, change: { density?: number; blockSize?: number }): Promise<void> {
    const current = await this.header(op);
    const { density = 0, blockSize = 0 } = current.descriptor ?? {};
    const descriptor = op.naming("MODE SELECT", () => blockDescriptor.encode({ density, blockSize, ...change }));
    await selectModes(op, current, { descriptor, effect: "setting" });
    // A density shows only once the tape has been written with it.
    if (change.blockSize === undefined) return;
    const taken = await optional(this.header(op.unstoppable));
    requireTaken(op, "block size", change.blockSize, taken?.descriptor?.blockSize);
  }
}

export async function setBufferedMode(op: Operation, mode: number): Promise<void> {
  const current = await readModeHeader(op);
  const deviceSpecific = (current.deviceSpecific & SPEED_BITS) | (mode << 4);
  await selectModes(op, { ...current, deviceSpecific }, { descriptor: current.descriptor?.bytes, effect: "setting" });
  const taken = await optional(readModeHeader(op.unstoppable));
  // Some drives have one buffered mode, and take any other for it.
  requireTaken(op, "buffering", mode > 0, taken && (taken.deviceSpecific & BUFFERED_BITS) > 0);
}

export function readDensities(op: Operation, loadedMedium: boolean): Promise<Density[]> {
  return op.fetch(ssc.reportDensitySupport, { loadedMedium }, 4096, decodeDensities);
}

export async function readCompression(op: Operation): Promise<Compression> {
  const page = await readModePage(op, compressionPage);
  if (page)
    return {
      supported: page.capable === true,
      enabled: page.enabled === true,
      decompressionEnabled: page.decompressionEnabled === true,
    };
  // Drives from before the compression page have only the algorithm byte.
  const enabled = Boolean((await readModePage(op, configurationPage))?.compressionAlgorithm);
  const changeable = Boolean(
    (await readModePage(op, configurationPage, { values: "changeable" }))?.compressionAlgorithm,
  );
  return { supported: enabled || changeable, enabled, decompressionEnabled: enabled };
}

export async function setCompression(
  op: Operation,
  change: { enabled: boolean; decompressionEnabled?: boolean },
): Promise<void> {
  if (!(await readCompression(op)).supported) {
    if (!change.enabled) return;
    throw op.error("UNSUPPORTED", "the drive cannot compress");
  }
  const edit = { effect: "setting" } as const;
  if (await readModePage(op, compressionPage))
    await editModePage(op, compressionPage.code, (page) => compressionPage.patch(page, change), edit);
  else
    await editModePage(
      op,
      configurationPage.code,
      (page) => configurationPage.patch(page, { compressionAlgorithm: change.enabled ? 1 : 0 }),
      edit,
    );
  const taken = await readCompression(op.unstoppable);
  requireTaken(op, "compression", change.enabled, taken.supported ? taken.enabled : undefined);
}
