// Single block commands.
import { sameBytes } from "../../base/bytes.js";
import { hasCode, ScsiError } from "../../base/errors.js";
import { splitExtent, type Extent } from "../../scsi/extents.js";
import {
  ifAnswered,
  isInvalidField,
  isUnexplainedRefusal,
  isUnknownOpcode,
  mayLackCommand,
  optional,
} from "../../scsi/refusals.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { cachingPage } from "../../scsi/sbc/pages.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { blockLimitsVpd, VpdCode } from "../../scsi/spc/vpd.js";
import type { Operation, SendOptions } from "../core/operation.js";
import type { Result } from "../core/runner.js";
import { mayBeTooLong } from "../core/transfer-limit.js";
import { readModePage } from "../modes.js";
import { readVpd } from "../pages.js";

// READ(6) and WRITE(6), for SCSI-1 disks that have no others.

const MAX_BLOCKS_6 = 256;
export const ADDRESSES_6 = 2 ** 21;

const isBeyond6 = ({ lba, blocks }: Extent): boolean => lba + blocks > ADDRESSES_6;

const BEYOND_6 = `six-byte commands reach no further than block ${ADDRESSES_6 - 1}`;

/** The extent has 1 to 256 blocks, and a count of 0 in the command means 256. */
function send6(op: Operation, { lba, blocks }: Extent, options: SendOptions): Promise<Result> {
  const values = { high: Math.floor(lba / 0x10000), low: lba % 0x10000, blocks: blocks % MAX_BLOCKS_6 };
  return op.send(options.dataIn ? sbc.readShort : sbc.writeShort, values, options);
}

/** `device` has the drive check each write; `compare` reads it back from the medium and compares here. */
export type WriteVerification = "device" | "compare";

/** Some adapters report no residual. If these bytes are still at a buffer's end, the read has not reached it. */
const MARK = new Uint8Array(Float64Array.of(Math.random()).buffer);

function mark(data: Uint8Array): void {
  if (data.length >= MARK.length) data.set(MARK, data.length - MARK.length);
}

function endsInMark(data: Uint8Array): boolean {
  for (let back = 1; back <= MARK.length; back++)
    if (data[data.length - back] !== MARK[MARK.length - back]) return false;
  return true;
}

const needs16 = ({ lba, blocks }: Extent) => lba + blocks > 2 ** 32;

function requireWhole(
  op: Operation,
  command: string,
  { transferred }: Result,
  data: Uint8Array,
  { lba }: Extent,
): void {
  if (transferred < data.length)
    throw op.error("MALFORMED_REPLY", `only ${transferred} of ${data.length} bytes moved at block ${lba}`, command);
}

/** Whether the disk has refused these blocks for being more than its Block Limits page allows. It is asked only then. */
async function exceedsBlockLimit(op: Operation, error: unknown, blocks: number): Promise<boolean> {
  const { learned } = op.runner;
  if (blocks === 1 || !isInvalidField(error) || !op.runner.decide("mendsDriveFaults", true)) return false;
  if (learned.blockLimit === undefined) {
    const listed = (await ifAnswered(readVpd(op, VpdCode.Supported)))?.supportedPages;
    const page = listed?.includes(VpdCode.BlockLimits) ? await ifAnswered(readVpd(op, VpdCode.BlockLimits)) : undefined;
    learned.blockLimit = (page && blockLimitsVpd.decodePresent(page.bytes).maxTransferBlocks) || Infinity;
  }
  return blocks > learned.blockLimit;
}

/** Sends `data` in one command, or in several where the system takes less or the disk has only six-byte commands. */
async function transfer<Data extends Uint8Array>(
  op: Operation,
  direction: "read" | "readOver" | "readMedium" | "write" | "writeAndVerify",
  { lba, blocks }: Extent,
  data: Data,
  onSense?: (sense: Sense) => void,
): Promise<Data> {
  const { learned } = op.runner;
  const blockSize = data.length / blocks;
  const reads = direction !== "write" && direction !== "writeAndVerify";
  const marks = direction === "readOver" || direction === "readMedium";
  /** The refusal of the ten-byte command, while the six-byte one is tried in its place. */
  let refusal: ScsiError | undefined;
  let cutAt: number | undefined;
  for (let done = 0; done < blocks && cutAt === undefined;) {
    const isShort = direction !== "writeAndVerify" && (learned.transferSize === 6 || refusal !== undefined);
    if (isShort && isBeyond6({ lba, blocks }))
      throw (
        refusal?.with({}, BEYOND_6) ?? op.error("UNSUPPORTED", `the disk lacks READ(10) and WRITE(10), and ${BEYOND_6}`)
      );
    const mostBytes = Math.min(learned.affordableBytes ?? Infinity, learned.transferLimit ?? Infinity);
    const affordable = Math.max(1, Math.floor(mostBytes / blockSize));
    const count = Math.min(
      blocks - done,
      affordable,
      learned.blockLimit ?? Infinity,
      isShort ? MAX_BLOCKS_6 : Infinity,
    );
    const extent = { lba: lba + done, blocks: count, forceUnitAccess: direction === "readMedium" || undefined };
    const part = count === blocks ? data : data.subarray(done * blockSize, (done + count) * blockSize);
    const markPart = marks ? () => mark(part) : undefined;
    markPart?.();
    try {
      if (direction === "writeAndVerify") await writeAndVerify(op, extent, part);
      else {
        const options = reads ? { dataIn: part, onRepeat: markPart } : { dataOut: part };
        const command = needs16(extent) ? (reads ? sbc.read16 : sbc.write16) : reads ? sbc.read10 : sbc.write10;
        const result = await (isShort ? send6(op, extent, options) : op.send(command, extent, options));
        if (result.sense) onSense?.(result.sense);
        learned.transferSize ??= isShort ? 6 : 10;
        requireWhole(op, (isShort ? (reads ? sbc.readShort : sbc.writeShort) : command).name, result, part, extent);
      }
      if (marks && endsInMark(part)) cutAt = extent.lba;
      done += count;
    } catch (error) {
      if (hasCode(error, "OS_ERROR") && error.errno === "ENOMEM" && count > 1) {
        learned.affordableBytes = Math.min(learned.affordableBytes ?? Infinity, Math.ceil(count / 2) * blockSize);
        continue;
      }
      if (mayBeTooLong(error, part.length) && count > 1 && part.length > (learned.transferLimit ?? Infinity)) continue;
      if (await exceedsBlockLimit(op, error, count)) continue;
      if (!(error instanceof ScsiError) || !mayLackCommand(error)) throw error;
      if (isShort) throw done === 0 ? (refusal ?? error) : error;
      // A refusal of forced unit access or of WRITE AND VERIFY says nothing of the plain commands.
      const isPlain = direction !== "readMedium" && direction !== "writeAndVerify" && !needs16(extent);
      if (!isPlain || learned.transferSize === 10) throw error;
      refusal = error;
    }
  }
  // Another command in flight may have been the one to get the unit attention of a swap.
  if (reads) op.precondition?.();
  if (cutAt !== undefined)
    throw op.error("MALFORMED_REPLY", `the read at block ${cutAt} ended well, but not all its data arrived`);
  return data;
}

/** Into a buffer that holds an earlier command's data. */
export const readOver = <Data extends Uint8Array>(
  op: Operation,
  extent: Extent,
  data: Data,
  onSense?: (sense: Sense) => void,
): Promise<Data> => transfer(op, "readOver", extent, data, onSense);

/** `onSense` gets the sense of a command that succeeded, such as a recovered error. */
export const readBlocks = (
  op: Operation,
  extent: Extent,
  data: Uint8Array,
  onSense?: (sense: Sense) => void,
): Promise<Uint8Array> => transfer(op, "read", extent, data, onSense);

export function writeBlocks(
  op: Operation,
  extent: Extent,
  data: Uint8Array,
  verify?: WriteVerification,
): Promise<unknown> {
  const written = transfer(op, verify === "device" ? "writeAndVerify" : "write", extent, data);
  return verify === "compare" ? written.then(() => compareBlocks(op.unstoppable, extent, data)) : written;
}

async function writeAndVerify(op: Operation, extent: Extent, dataOut: Uint8Array): Promise<void> {
  const command = needs16(extent) ? sbc.writeVerify16 : sbc.writeVerify10;
  try {
    requireWhole(op, command.name, await op.send(command, { ...extent, byteCheck: 1 }, { dataOut }), dataOut, extent);
  } catch (error) {
    if (!(error instanceof ScsiError) || op.outcomeOf(error).event !== "miscompare") throw error;
    const { device, cdb, status, sense } = error;
    const reason = `the drive found a difference in blocks ${extent.lba} to ${extent.lba + extent.blocks - 1}`;
    throw new ScsiError("MISCOMPARE", reason, { device, command: command.name, cdb, status, sense });
  }
}

/** Forced unit access makes the drive read the medium and not its cache. A drive that lacks it is read plainly. */
export async function readMedium<Data extends Uint8Array>(
  op: Operation,
  extent: Extent,
  data: Data,
  onSense?: (sense: Sense) => void,
): Promise<Data> {
  return (await optional(transfer(op, "readMedium", extent, data, onSense))) ?? readOver(op, extent, data, onSense);
}

export async function compareBlocks(
  op: Operation,
  extent: Extent,
  expected: Uint8Array,
  found: Uint8Array = new Uint8Array(expected.length),
): Promise<void> {
  await readMedium(op, extent, found);
  if (sameBytes(found, expected)) return;
  const offset = found.findIndex((byte, index) => byte !== expected[index]);
  const blockSize = expected.length / extent.blocks;
  throw op.error(
    "MISCOMPARE",
    `block ${extent.lba + Math.floor(offset / blockSize)} differs at its byte ${offset % blockSize}`,
  );
}

/** Has the drive check that the blocks are readable. One without VERIFY, such as a CD-ROM, is read instead. */
export async function verifyBlocks(op: Operation, extent: Extent, bytes: number): Promise<void> {
  const most = Math.min(extent.blocks, op.runner.learned.blockLimit ?? Infinity);
  try {
    for (const part of splitExtent(extent, most)) await op.send(needs16(part) ? sbc.verify16 : sbc.verify10, part);
  } catch (error) {
    if (await exceedsBlockLimit(op, error, most)) return verifyBlocks(op, extent, bytes);
    if (!mayLackCommand(error)) throw error;
    await readBlocks(op, extent, new Uint8Array(bytes));
  }
}

/** A drive without the command has no write cache. One that objects to a field, or does not say to what, has to say that it has none. */
export async function flushCache(op: Operation): Promise<void> {
  try {
    await op.send(sbc.synchronizeCache, {});
  } catch (error) {
    const mayHaveCommand = isInvalidField(error) || isUnexplainedRefusal(error);
    const hasNoCache = isUnknownOpcode(error) || (mayHaveCommand && !(await readModePage(op, cachingPage))?.writeCache);
    if (!hasNoCache) throw error;
    op.state.flushed();
  }
  op.reportDataLoss(sbc.synchronizeCache.name);
}
