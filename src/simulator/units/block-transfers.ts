import type { Extent } from "../../scsi/extents.js";
import { items } from "../../scsi/layout.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { scanParameters, unmapDescriptor } from "../../scsi/sbc/pages.js";
import { readWithFaults, waitForTransfer, writeWithFaults } from "./block-faults.js";
import type { BlockMedium } from "./block-medium.js";
import type { BlockUnit } from "./block-unit.js";
import { Condition, ConditionMet, fail, failField } from "./conditions.js";
import { healthOf } from "./log-pages.js";
import type { Request } from "./unit.js";

export const MAX_TRANSFER_BLOCKS = 0xffff;
export const MAX_UNMAP_BLOCKS = 2 ** 20;
export const MAX_UNMAP_RANGES = 16;

/** Keeps one command from allocating gigabytes on a medium with large blocks. */
const MAX_TRANSFER_BYTES = 256 * 2 ** 20;

type Range = Extent & { protection: number };

const shortRange = ({ high, low, blocks }: ReturnType<typeof sbc.readShort.decode>): Range => ({
  lba: high * 65536 + low,
  blocks: blocks || 256,
  protection: 0,
});

/** READ, WRITE, VERIFY, WRITE AND VERIFY, SYNCHRONIZE CACHE, UNMAP and MEDIUM SCAN. */
export function addTransferCommands(unit: BlockUnit): void {
  const writeOnce = unit.description.type === "worm";
  const { maxTransferBlocks = MAX_TRANSFER_BLOCKS } = unit.description;

  function reach({ lba, blocks, protection }: Range, mostBlocks = maxTransferBlocks): BlockMedium {
    const medium = unit.readyMedium();
    const { state } = medium;
    if (protection !== 0) failField(1);
    if (lba + blocks > state.blocks || lba >= state.blocks) fail(Condition.outOfRange);
    if (blocks > mostBlocks || blocks * state.blockSize > MAX_TRANSFER_BYTES) fail(Condition.invalidField);
    return medium;
  }

  function requireReadable(medium: BlockMedium, range: Extent): void {
    const bad = medium.firstUnreadable(range);
    if ((medium.firstWithoutData(range) ?? Infinity) < (bad ?? Infinity)) fail(Condition.illegalTrackMode);
    if (bad !== undefined) {
      healthOf(unit).readErrors++;
      if (unit.has("leavesBusAtBadBlock")) unit.unplug();
      if (unit.has("badBlockNotFound")) fail(Condition.outOfRange);
      fail(Condition.unreadable, bad);
    }
    const blank = writeOnce ? medium.firstBlank(range) : undefined;
    if (blank !== undefined) fail(Condition.blankCheck, blank);
  }

  function supplied(medium: BlockMedium, { blocks }: Extent, dataOut: Uint8Array): Uint8Array {
    const length = blocks * medium.state.blockSize;
    return dataOut.length < length ? fail(Condition.invalidField) : dataOut.subarray(0, length);
  }

  function read(range: Range): Uint8Array {
    const medium = reach(range);
    waitForTransfer(unit, medium, range, true);
    requireReadable(medium, range);
    healthOf(unit).bytesRead += range.blocks * medium.state.blockSize;
    return readWithFaults(medium, range);
  }

  /** Returns the range that was written. */
  function write(
    asked: Range,
    { dataOut, onLength }: Pick<Request, "dataOut" | "onLength">,
    mostBlocks?: number,
  ): Range {
    const medium = reach(asked, mostBlocks);
    if (unit.writeProtected) fail(Condition.writeProtected);
    waitForTransfer(unit, medium, asked, false);
    const { blockSize } = medium.state;
    onLength?.(asked.blocks * blockSize);
    const range = onLength
      ? { ...asked, blocks: Math.min(asked.blocks, Math.floor(dataOut.length / blockSize)) }
      : asked;
    if (range.blocks === 0) return range;
    const taken = writeOnce ? medium.firstWritten(range) : undefined;
    if (taken !== undefined) fail(Condition.blankCheck, taken);
    const data = supplied(medium, range, dataOut);
    writeWithFaults(medium, { lba: range.lba, blocks: range.blocks }, data, writeOnce);
    healthOf(unit).bytesWritten += data.length;
    return range;
  }

  function verify(range: Range & { byteCheck: number }, { dataOut }: { dataOut: Uint8Array }): void {
    const medium = reach(range);
    if (range.byteCheck > 1) failField(1);
    requireReadable(medium, range);
    if (range.byteCheck === 0) return;
    const expected = supplied(medium, range, dataOut);
    const difference = medium.read(range).findIndex((byte, index) => byte !== expected[index]);
    if (difference >= 0) fail(Condition.miscompare, difference);
  }

  const writeAndVerify: typeof verify = (range, request) => verify({ ...range, ...write(range, request) }, request);

  function writeSame(fields: ReturnType<typeof sbc.writeSame16.decode>, { dataOut }: Request): void {
    const { blocks: total, blockSize } = unit.readyMedium().state;
    const range = { ...fields, blocks: fields.blocks || Math.max(0, total - fields.lba) };
    if (unit.writeProtected) fail(Condition.writeProtected);
    // WRITE SAME has a limit of its own in the Block Limits page.
    const medium = reach(range, MAX_TRANSFER_BLOCKS);
    if (fields.anchor || dataOut.length !== (fields.withoutData ? 0 : blockSize)) failField(1);
    if (fields.unmaps || fields.withoutData) medium.unmap(range);
    else write(range, { dataOut: Buffer.alloc(range.blocks * blockSize, dataOut) }, MAX_TRANSFER_BLOCKS);
  }

  function unmap({ listLength }: { listLength: number }, { dataOut }: { dataOut: Uint8Array }): void {
    const medium = unit.readyMedium();
    if (unit.writeProtected) fail(Condition.writeProtected);
    const ranges = Array.from(
      items(dataOut.subarray(8, listLength), 16, () => 16),
      (item) => unmapDescriptor.decode(item),
    );
    if (ranges.some(({ lba, blocks }) => lba + blocks > medium.state.blocks)) fail(Condition.outOfRange);
    if (ranges.length > MAX_UNMAP_RANGES || ranges.some(({ blocks }) => blocks > MAX_UNMAP_BLOCKS))
      fail(Condition.invalidParameter);
    for (const range of ranges) medium.unmap(range);
  }

  if (unit.description.type === "disk") {
    unit.on(sbc.unmap, unmap);
    for (const each of [sbc.writeSame10, sbc.writeSame16]) unit.on(each, writeSame);
  }
  unit.on(sbc.readShort, (fields) => read(shortRange(fields)));
  unit.on(sbc.read12, read);
  unit.on(sbc.read10, read);
  unit.on(sbc.read16, read);
  if (unit.description.type === "cdrom") return;
  unit.on(sbc.writeShort, (fields, request) => void write(shortRange(fields), request));
  for (const each of [sbc.write10, sbc.write12, sbc.write16])
    unit.on(each, (range, request) => void write(range, request));
  unit.on(sbc.verify12, verify);
  unit.on(sbc.verify10, verify);
  unit.on(sbc.verify16, verify);
  // libata does not translate WRITE AND VERIFY.
  if (unit.description.bus !== "sata")
    for (const each of [sbc.writeVerify10, sbc.writeVerify12, sbc.writeVerify16]) unit.on(each, writeAndVerify);
  unit.on(sbc.synchronizeCache, () => unit.requireReady());
  if (!writeOnce) return;
  unit.on(sbc.mediumScan, ({ findsWritten, lba, listLength }, { dataOut }) => {
    const medium = reach({ lba, blocks: 0, protection: 0 });
    const blocks = Math.min(
      scanParameters.decodePresent(dataOut.subarray(0, listLength)).blocks || Infinity,
      medium.state.blocks - lba,
    );
    const isFound = findsWritten
      ? medium.hasWritten({ lba, blocks })
      : medium.firstBlank({ lba, blocks }) !== undefined;
    if (isFound) throw new ConditionMet();
  });
}
