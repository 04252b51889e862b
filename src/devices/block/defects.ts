import { sameBytes } from "../../base/bytes.js";
import { hasCode, invalidArgument, requireInteger, ScsiError, shown, tolerate, withCode } from "../../base/errors.js";
import { isIllegalRequest, isUnknownOpcode, means, senseOf } from "../../scsi/refusals.js";
import { readDefectData10, readDefectData12, reassignBlocks } from "../../scsi/sbc/commands.js";
import {
  decodeDefects,
  DefectFormat,
  defectHeaders,
  defectSize,
  SHORT_LIST_LIMIT,
  type DefectList,
} from "../../scsi/sbc/defects.js";
import { encodeReassignList } from "../../scsi/sbc/reassign.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { Operation } from "../core/operation.js";
import type { Result } from "../core/runner.js";
import type { CallOptions } from "../options.js";
import type { BoundMedium } from "./medium.js";

export interface DefectOptions extends CallOptions {
  /** The list made in the factory; true unless given. */
  primary?: boolean;
  /** The defects found since; true unless given. */
  grown?: boolean;
  /** See `DefectFormat`. By default block addresses are asked for. The drive may answer in another format. */
  format?: number;
}

/** Far more than any drive holds, and a bound on what a lying header can make us fetch. */
const MAX_DEFECTS = 4_000_000;
/** A drive may send less than was asked for, but one that trickles out a long list would take hours. */
const MAX_SHORT_PAGES = 500;
const FORMATS_TO_TRY = [
  DefectFormat.LongBlock,
  DefectFormat.ShortBlock,
  DefectFormat.PhysicalSector,
  DefectFormat.BytesFromIndex,
];

const saysNoList = (sense: Sense | undefined) => means(sense, "defectListNotFound", "defectListError");

async function readInSize(
  op: Operation,
  size: 10 | 12,
  request: { primary: boolean; grown: boolean; format: number },
  headerOnly: boolean,
) {
  const header = defectHeaders[size];

  // 1C/00 with a recovered error also comes with a good list in another format. The header tells the two apart.
  function decode(reply: Uint8Array, { sense }: Result) {
    if (reply.length < header.length && sense) return undefined;
    const list = decodeDefects(reply, size);
    const hasAList = list.primary || list.grown;
    return hasAList && !(saysNoList(sense) && sense?.key !== SenseKey.RecoveredError) ? { list, reply } : undefined;
  }

  const ask = (length: number, firstIndex = 0) =>
    size === 12
      ? op.fetch(readDefectData12, { ...request, firstIndex }, length, decode)
      : op.fetch(readDefectData10, request, length, decode);

  const head = (await ask(header.length))?.list;
  const step = head && defectSize(head.format);
  if (headerOnly || !head?.count || step === undefined) return head;
  const room = Math.min(op.maxTransferBytes, size === 10 ? SHORT_LIST_LIMIT + header.length : Infinity) - header.length;
  const wanted = Math.min(head.count, MAX_DEFECTS);
  const pages: DefectList["defects"][] = [];
  let count = 0;
  let shortPages = 0;
  let previous: Uint8Array | undefined;
  do {
    const asked = Math.min(wanted - count, Math.floor(room / step)) * step;
    const page = await tolerate(ask(header.length + asked, count), (error) => count > 0 && isIllegalRequest(error));
    const body = page?.reply.subarray(header.length);
    // Before SBC-3 the index field was reserved, and a drive that ignores it sends the first entries again.
    const repeats = body && previous && sameBytes(body, previous.subarray(0, body.length));
    if (!page || repeats || page.list.format !== head.format || page.list.defects.length === 0) break;
    pages.push(page.list.defects);
    count += page.list.defects.length;
    previous ??= body;
    if (page.list.defects.length * step < asked) shortPages++;
  } while (size === 12 && count < wanted && shortPages < MAX_SHORT_PAGES);
  return {
    ...head,
    defects: pages.flat(),
    truncated: count < head.count || (size === 10 && head.count * step >= SHORT_LIST_LIMIT),
  };
}

/** Undefined when the drive has no such list, which is not the same as an empty one. */
export async function readDefects(
  op: Operation,
  options: DefectOptions = {},
  headerOnly = false,
): Promise<DefectList | undefined> {
  const { primary = true, grown = true } = options;
  if (!primary && !grown) throw op.error("INVALID_ARGUMENT", "ask for the primary list, the grown list or both");
  const formats = options.format === undefined ? FORMATS_TO_TRY : [options.format];
  for (const size of [12, 10] as const) {
    for (const format of formats) {
      try {
        return await readInSize(op, size, { primary, grown, format }, headerOnly);
      } catch (error) {
        if (isUnknownOpcode(error) || (size === 12 && hasCode(error, "PERMISSION_DENIED"))) break;
        const sense = senseOf(error);
        // A drive may refuse a format outright, in place of sending another.
        if (isIllegalRequest(error)) continue;
        if (means(sense, "defectListNotFound", "defectListNotAvailable")) return undefined;
        throw error;
      }
    }
  }
  return undefined;
}

export async function countGrownDefects(op: Operation): Promise<number | undefined> {
  const list = await tolerate(readDefects(op, { primary: false }, true), withCode("PERMISSION_DENIED"));
  return list?.grown && !list.primary ? list.count : undefined;
}

/** In ascending order, as SBC wants them. A block that was named twice would use up two spares. */
export function blocksToReassign(lbas: readonly number[]): number[] {
  const given: unknown = lbas;
  if (!Array.isArray(given)) throw invalidArgument(`the blocks are given as an array, not as ${shown(given)}`);
  if (lbas.length === 0) throw invalidArgument("name at least one block to reassign");
  return [...new Set(Array.from(lbas, (lba) => requireInteger("lba", lba, 0)))].sort((a, b) => a - b);
}

export async function reassign({ op, capacity }: BoundMedium, lbas: readonly number[]): Promise<void> {
  const { name } = reassignBlocks;
  const beyond = lbas.find((lba) => lba >= capacity.blocks);
  if (beyond !== undefined)
    throw op.error("INVALID_ARGUMENT", `block ${beyond} is beyond the last block, ${capacity.blocks - 1}`, name);
  const { form, list } = encodeReassignList(lbas);
  const { transferred } = await op.send(reassignBlocks, form, { dataOut: list }).catch((error: unknown) => {
    if (!(error instanceof ScsiError)) throw error;
    const { key, deferred, commandSpecific: first } = error.sense ?? {};
    const hasBegun = !deferred && (key === SenseKey.MediumError || key === SenseKey.HardwareError);
    // The field holds the first block that was not reassigned, or FFFFFFFFh if the drive does not know.
    if (!hasBegun || typeof first !== "number" || first === 0xffffffff || !lbas.includes(first)) throw error;
    throw error.with({}, `block ${first} and those after it in the list were not reassigned`);
  });
  if (transferred < list.length)
    throw op.error("MALFORMED_REPLY", `the drive took only ${transferred} of the list's ${list.length} bytes`, name);
}
