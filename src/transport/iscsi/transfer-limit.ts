import { u32 } from "../../scsi/fields.js";
import { readCapacity10 } from "../../scsi/sbc/commands.js";
import { inquiry } from "../../scsi/spc/commands.js";
import { inquiryData, kindOf } from "../../scsi/spc/inquiry.js";
import { blockLimitsVpd, VpdCode, vpdHeader } from "../../scsi/spc/vpd.js";

const SPC_3 = 5;
const VPD_ALLOCATION = 252;
const LEAST_BLOCK_BYTES = 512;

/** Resolves with a command's data, which is empty if the command was refused. */
export type Fetch = (cdb: Uint8Array, length: number) => Promise<Uint8Array>;

async function readPage(fetch: Fetch, page: number, allocation: number): Promise<Uint8Array> {
  const reply = await fetch(inquiry.encode({ evpd: true, page }, allocation), allocation);
  const { code, length = 0 } = vpdHeader.decodePresent(reply);
  return reply.subarray(0, code === page ? vpdHeader.length + length : 0);
}

/**
 * The bytes that a disk takes in one command, up to `most`. Some devices hang on a page that they lack, so the Block Limits
 * page is asked only of a disk that claims SPC-3 and lists it.
 */
export async function readTransferLimit(fetch: Fetch, most: number): Promise<number> {
  const standard = await fetch(inquiry.encode({}, inquiryData.length), inquiryData.length);
  const { type, version = 0 } = inquiryData.decodePresent(standard);
  if (type === undefined || kindOf(type) !== "disk" || version < SPC_3) return most;
  const listed = await readPage(fetch, VpdCode.Supported, VPD_ALLOCATION);
  if (!listed.includes(VpdCode.BlockLimits, vpdHeader.length)) return most;
  const limits = await readPage(fetch, VpdCode.BlockLimits, blockLimitsVpd.length);
  const blocks = blockLimitsVpd.decodePresent(limits).maxTransferBlocks;
  if (!blocks || blocks * LEAST_BLOCK_BYTES >= most) return most;
  const capacity = await fetch(readCapacity10.encode({}, 8), 8);
  const blockSize = capacity.length === 8 ? u32(4).read(capacity) : 0;
  return Math.min(most, blocks * (blockSize || LEAST_BLOCK_BYTES));
}
