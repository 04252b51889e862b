import { sameBytes } from "../../base/bytes.js";
import type { Disk } from "../../devices/block/disk.js";
import type { Optical } from "../../devices/block/optical.js";
import { isIllegalRequest, mayLackCommand, means } from "../../scsi/refusals.js";
import { decodeCapacity, NEEDS_LONG_CAPACITY, type Capacity } from "../../scsi/sbc/capacity.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { DefectFormat, defectHeaders, defectSize, SHORT_LIST_LIMIT } from "../../scsi/sbc/defects.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { CheckContext } from "../check.js";
import { restoreOrSave } from "../restore.js";
import { ask, checksOf, good, goodIfPresent, isRefused, needMedium, requireSense, said, testData } from "./probe.js";

type Context = CheckContext<Disk | Optical>;

const check = checksOf("read", ["disk", "optical"]);
const writing = checksOf("destructive", ["disk", "optical"]);
const { IllegalRequest, BlankCheck } = SenseKey;

async function capacityOf(context: Context): Promise<Capacity> {
  await needMedium(context);
  return context.device.capacity();
}

const read = (context: Context, lba: number, blocks: number, blockSize: number) =>
  lba + blocks > 2 ** 32
    ? ask(context, sbc.read16, { lba, blocks }, blocks * blockSize)
    : ask(context, sbc.read10, { lba, blocks }, blocks * blockSize);

const write = (context: Context, lba: number, data: Uint8Array, blockSize: number) =>
  lba >= 2 ** 32 - 8
    ? ask(context, sbc.write16, { lba, blocks: data.length / blockSize }, data)
    : ask(context, sbc.write10, { lba, blocks: data.length / blockSize }, data);

/** A few blocks in the middle of a rewritable medium, whose contents are put back afterwards. */
async function scratchArea(context: Context, blocks: number) {
  const { device } = context;
  const { blocks: total, blockSize } = await capacityOf(context);
  if (device.identity.type === DeviceType.CdRom || device.identity.type === DeviceType.Worm)
    context.skip("the medium cannot be rewritten");
  if (await device.isWriteProtected()) context.untested("the medium is write protected");
  await device.unit.runner.guard("WRITE");
  const { removable } = await device.inquiry();
  const lba = Math.floor((total - blocks) / 2);
  const original = await device.read(lba, blocks);
  // Made from the old contents, so that a write which is dropped cannot pass. The first and last blocks stay.
  const changed = Uint8Array.from(original);
  for (let at = blockSize; at < changed.length - blockSize; at++)
    changed[at] = (original[at] ?? 0) ^ (1 + ((at - blockSize) % 251));
  const mark = device.unit.mark();
  async function restore(): Promise<void> {
    if (removable && mark.swapped()) {
      const found = await device.read(lba, blocks);
      if (!sameBytes(found, changed) && !sameBytes(found, original))
        throw new Error("the medium may have been changed");
    }
    await device.write(lba, original);
    await device.flush();
    if (!sameBytes(await device.read(lba, blocks), original)) throw new Error("the old blocks read back differently");
  }
  context.undo(() => restoreOrSave([{ first: lba, data: original }], blockSize, restore));
  return { lba, total, blockSize, original, changed };
}

export const blockChecks = [
  check("sbc.capacity", "SBC: READ CAPACITY(10) is mandatory, and without a medium gives 2/3A/xx.", async (context) => {
    const { state } = await context.device.testUnitReady();
    const answer = await ask(context, sbc.readCapacity10, {}, 8);
    if (state === "noMedium") {
      context.require(
        answer.sense?.key === SenseKey.NotReady && means(answer.sense, "noMedium"),
        `with no medium it gave ${said(answer)}`,
      );
      return "no medium";
    }
    if (state !== "ready") await needMedium(context);
    const { blocks, blockSize } = decodeCapacity(good(context, "READ CAPACITY(10)", answer), 10);
    // A baseline compares this text. The fault of a long form that fails is the next check's to report.
    const whole = blocks > NEEDS_LONG_CAPACITY ? await context.device.capacity().catch(() => undefined) : { blocks };
    return whole ? `${whole.blocks} blocks of ${blockSize} bytes` : "more blocks than it can count";
  }),

  check(
    "sbc.capacity.forms",
    "SBC: READ CAPACITY(10) agrees with (16), or says FFFFFFFFh where it cannot.",
    async (context) => {
      await needMedium(context);
      const short = decodeCapacity(
        good(context, "READ CAPACITY(10)", await ask(context, sbc.readCapacity10, {}, 8)),
        10,
      );
      const long = decodeCapacity(
        (short.blocks > NEEDS_LONG_CAPACITY ? good : goodIfPresent)(
          context,
          "READ CAPACITY(16)",
          await ask(context, sbc.readCapacity16, {}, 32),
        ),
        16,
      );
      const agree = short.blocks === Math.min(long.blocks, 2 ** 32) && short.blockSize === long.blockSize;
      context.require(
        agree,
        `one says ${short.blocks} × ${short.blockSize}, and the other ${long.blocks} × ${long.blockSize}`,
      );
    },
  ),

  check("sbc.block-descriptor", "SBC: the mode block descriptor has READ CAPACITY's block size.", async (context) => {
    const { blockSize } = await capacityOf(context);
    const { descriptor } = await context.device.modeSense().catch((error: unknown) => {
      if (!mayLackCommand(error) && !isIllegalRequest(error)) throw error;
      return context.skip("the device gives no mode data");
    });
    if (!descriptor) return context.skip("the device sends no block descriptor, which is optional");
    context.require(
      descriptor.blockSize === blockSize,
      `it has ${descriptor.blockSize}, and READ CAPACITY ${blockSize}`,
    );
  }),

  check("sbc.read", "SBC: READ is mandatory, and gives the first and the last block whole.", async (context) => {
    const { blocks, blockSize } = await capacityOf(context);
    for (const lba of [0, blocks - 1]) {
      const answer = await read(context, lba, 1, blockSize);
      if (answer.sense?.key === BlankCheck && context.device.kind === "optical") continue;
      const { length } = good(context, `reading block ${lba}`, answer);
      context.require(length === blockSize, `block ${lba} came as ${length} bytes, not ${blockSize}`);
    }
  }),

  check("sbc.read.forms", "SBC: READ(10) and READ(16) give the same data.", async (context) => {
    const { blockSize } = await capacityOf(context);
    const short = await ask(context, sbc.read10, { blocks: 1 }, blockSize);
    if (short.sense?.key === BlankCheck) context.skip("block 0 is blank");
    const long = goodIfPresent(context, "READ(16)", await ask(context, sbc.read16, { blocks: 1 }, blockSize));
    context.require(sameBytes(good(context, "READ(10)", short), long), "they differ in block 0");
  }),

  check("sbc.read.zero-length", "SBC: a READ of no blocks is no error.", async (context) => {
    await needMedium(context);
    good(context, "a READ of no blocks", await ask(context, sbc.read10));
  }),

  check("sbc.read.out-of-range", "SBC: a READ that runs past the last block gives 5/21/00.", async (context) => {
    const { blocks, blockSize } = await capacityOf(context);
    requireSense(context, "the block after the last", await read(context, blocks, 1, blockSize), IllegalRequest, 0x21);
    requireSense(
      context,
      "the last block and the next",
      await read(context, blocks - 1, 2, blockSize),
      IllegalRequest,
      0x21,
    );
  }),

  check(
    "sbc.defects",
    "SBC: a defect list holds whole entries, and both forms of READ DEFECT DATA agree on its length.",
    async (context) => {
      await needMedium(context);
      const lengths: number[] = [];
      for (const size of [10, 12] as const) {
        const request = { grown: true, format: DefectFormat.PhysicalSector };
        const answer =
          size === 10
            ? await ask(context, sbc.readDefectData10, request, 4)
            : await ask(context, sbc.readDefectData12, request, 8);
        if (isRefused(answer) || (means(answer.sense, "defectListNotFound") && answer.transferred === 0)) continue;
        const { length, format } = defectHeaders[size].decode(good(context, `READ DEFECT DATA(${size})`, answer));
        context.require(
          length % (defectSize(format) ?? 1) === 0 || length > SHORT_LIST_LIMIT,
          `${length} bytes is no whole number of format ${format} entries`,
        );
        lengths.push(Math.min(length, SHORT_LIST_LIMIT));
      }
      if (lengths.length === 0) context.skip("the device gives no defect list, which is optional");
      context.require(new Set(lengths).size === 1, `one announces ${lengths[0]} bytes, and the other ${lengths[1]}`);
    },
  ),

  writing(
    "sbc.write",
    "SBC: what is written is read back, and the blocks beside it are untouched.",
    async (context) => {
      const { lba, blockSize, original, changed } = await scratchArea(context, 6);
      const data = changed.subarray(blockSize, 5 * blockSize);
      good(context, "WRITE", await write(context, lba + 1, data, blockSize));
      const found = good(context, "READ", await read(context, lba, 6, blockSize));
      context.require(
        sameBytes(found.subarray(blockSize, 5 * blockSize), data),
        `blocks ${lba + 1} to ${lba + 4} read back differently`,
      );
      const intact = [0, 5 * blockSize].every((at) =>
        sameBytes(found.subarray(at, at + blockSize), original.subarray(at, at + blockSize)),
      );
      context.require(intact, "a block beside them has changed");
    },
  ),

  writing("sbc.write.out-of-range", "SBC: a WRITE past the last block gives 5/21/00.", async (context) => {
    const { total, blockSize } = await scratchArea(context, 1);
    requireSense(
      context,
      "the block after the last",
      await write(context, total, testData(blockSize, 1), blockSize),
      IllegalRequest,
      0x21,
    );
  }),

  writing(
    "sbc.verify",
    "SBC: VERIFY with a byte check passes the same data, and gives E/1D/00 for other data.",
    async (context) => {
      const { blockSize } = await capacityOf(context);
      const answer = await read(context, 0, 1, blockSize);
      if (answer.sense?.key === BlankCheck) context.skip("block 0 is blank");
      const data = good(context, "READ", answer);
      const verify = (expected: Uint8Array) => ask(context, sbc.verify10, { blocks: 1, byteCheck: 1 }, expected);
      goodIfPresent(context, "VERIFY with a byte check", await verify(data));
      requireSense(context, "other data", await verify(data.map((byte) => byte ^ 0xff)), SenseKey.Miscompare, 0x1d);
    },
  ),

  writing(
    "sbc.write-once",
    "SBC: a write-once block is blank, takes one WRITE, and refuses the next.",
    async (context) => {
      if (context.device.identity.type !== DeviceType.Worm) context.skip("the medium is not write-once");
      const { blocks, blockSize } = await capacityOf(context);
      if (await context.device.isWriteProtected()) context.untested("the medium is write protected");
      // Not the last block, by which a medium may be judged full.
      const lba = blocks - 2;
      if ((await read(context, lba, 1, blockSize)).sense?.key === BlankCheck)
        good(context, "the first WRITE", await write(context, lba, testData(blockSize, 1), blockSize));
      const written = good(context, "READ", await read(context, lba, 1, blockSize));
      // The same bytes again, so that a drive which does overwrite destroys nothing.
      const again = await write(context, lba, written, blockSize);
      context.require(
        again.sense?.key === BlankCheck || again.sense?.key === SenseKey.DataProtect,
        `a second WRITE gave ${said(again)}`,
      );
    },
  ),
];
