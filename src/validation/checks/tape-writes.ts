import { concat, sameBytes } from "../../base/bytes.js";
import type { Tape } from "../../devices/tape/tape.js";
import { isIllegalRequest } from "../../scsi/refusals.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { SpaceCode } from "../../scsi/ssc/position.js";
import type { CheckContext } from "../check.js";
import { ask, checksOf, good, goodIfPresent, needMedium, requireSense, said, testData, type Probed } from "./probe.js";

type Context = CheckContext<Tape>;

const check = checksOf("destructive", ["tape"]);
const { NoSense, BlankCheck } = SenseKey;

const SIZE = 2048;
const MARK = undefined;
const [A, B, C] = [1, 2, 3].map((seed) => testData(SIZE, seed)) as [Uint8Array, Uint8Array, Uint8Array];

const read = (context: Context, length = SIZE) => ask(context, ssc.read6, { length }, length);
const space = (context: Context, code: number, count: number) => ask(context, ssc.space, { code, count });

async function append(context: Context, objects: (Uint8Array | undefined)[]): Promise<void> {
  for (const record of objects) {
    const answer = record
      ? await ask(context, ssc.write6, { length: record.length }, record)
      : await ask(context, ssc.writeFilemarks, { count: 1 });
    if (answer.sense?.key === SenseKey.DataProtect) context.untested(`the tape cannot be written: ${said(answer)}`);
    good(context, record ? "WRITE" : "WRITE FILEMARKS", answer);
  }
}

/** Makes the tape hold just these records and filemarks, and rewinds it. */
async function record(context: Context, ...objects: (Uint8Array | undefined)[]): Promise<void> {
  const { device } = context;
  await needMedium(context);
  await device.unit.runner.guard(ssc.write6.name);
  const { blockSize = 0, writeProtected } = await device.status();
  if (writeProtected) context.untested("the tape is write protected");
  context.undo(async () => {
    await device.rewind();
    if ((await device.status()).blockSize !== blockSize) await device.setBlockSize(blockSize);
  });
  if (blockSize !== 0) await device.setBlockSize(0);
  await device.rewind();
  await append(context, objects);
  good(context, "REWIND", await ask(context, ssc.rewind));
}

async function requireNext(context: Context, expected: Uint8Array, after: string): Promise<void> {
  const data = good(context, `the READ after ${after}`, await read(context, expected.length));
  context.require(sameBytes(data, expected), `after ${after}, another record was read than the one expected`);
}

function requireResidue(context: Context, { sense }: Probed, expected: number): void {
  const found = sense?.information === undefined ? "not valid" : sense.information | 0;
  context.require(found === expected, `INFORMATION should be ${expected}, and is ${found}`);
}

export const tapeWriteChecks = [
  check("ssc.records", "SSC: records of different lengths are read back as they were written.", async (context) => {
    const records = [512, 10240, 32768, SIZE].map(testData);
    await record(context, ...records, MARK);
    for (const [index, expected] of records.entries())
      await requireNext(context, expected, index === 0 ? "REWIND" : `record ${index - 1}`);
  }),

  check(
    "ssc.filemark",
    "SSC: a READ that meets a filemark gives 0/00/01 with FILEMARK and the whole length as residue, and passes it.",
    async (context) => {
      await record(context, MARK, A, MARK);
      const answer = await read(context);
      requireSense(context, "reading a filemark", answer, NoSense, 0x00, 0x01);
      context.require(answer.sense?.filemark, "the FILEMARK bit is clear");
      requireResidue(context, answer, SIZE);
      await requireNext(context, A, "the filemark");
    },
  ),

  check(
    "ssc.short-record",
    "SSC: a record shorter than the buffer gives ILI, with the difference in INFORMATION.",
    async (context) => {
      await record(context, A, MARK);
      const answer = await read(context, 4 * SIZE);
      context.require(
        answer.sense?.key === NoSense && answer.sense.incorrectLength,
        `ILI should be set, and the drive gave ${said(answer)}`,
      );
      requireResidue(context, answer, 3 * SIZE);
    },
  ),

  check(
    "ssc.short-record.residual",
    "SAM: the transfer count of a short record is that record's length.",
    async (context) => {
      await record(context, A, MARK);
      const { transferred, data } = await read(context, 4 * SIZE);
      context.require(
        transferred === SIZE,
        `a record of ${SIZE} bytes, read into ${4 * SIZE}, was counted as ${transferred} transferred`,
      );
      context.require(sameBytes(data, A), "the data differs from the record");
    },
  ),

  check(
    "ssc.long-record",
    "SSC: a record longer than the buffer gives ILI with a negative INFORMATION, and is passed.",
    async (context) => {
      await record(context, A, B, MARK);
      const answer = await read(context, 512);
      context.require(
        answer.sense?.key === NoSense && answer.sense.incorrectLength,
        `ILI should be set, and the drive gave ${said(answer)}`,
      );
      requireResidue(context, answer, 512 - SIZE);
      await requireNext(context, B, "the long record");
    },
  ),

  check("ssc.end-of-data", "SSC: a READ at the end of data gives 8/00/05.", async (context) => {
    await record(context, A, MARK);
    good(context, "spacing to the end of data", await space(context, SpaceCode.endOfData, 0));
    requireSense(context, "a READ at the end of data", await read(context), BlankCheck, 0x00, 0x05);
  }),

  check("ssc.overwrite", "SSC: a write ends the data, so nothing that was after it can be read.", async (context) => {
    await record(context, A, B, C, C, MARK);
    await requireNext(context, A, "REWIND");
    await append(context, [C, MARK]);
    const answer = await read(context);
    context.require(answer.sense?.key === BlankCheck, `a READ after the new filemark gave ${said(answer)}`);
  }),

  check(
    "ssc.space.blocks",
    "SSC: SPACE moves over records both ways, and a filemark stops it with the count left.",
    async (context) => {
      await record(context, A, B, C, MARK, A, MARK);
      good(context, "spacing 2 records", await space(context, SpaceCode.blocks, 2));
      await requireNext(context, C, "spacing 2 records");
      good(context, "spacing back 2 records", await space(context, SpaceCode.blocks, -2));
      await requireNext(context, B, "spacing back 2 records");
      const answer = await space(context, SpaceCode.blocks, 3);
      requireSense(context, "spacing into a filemark", answer, NoSense, 0x00, 0x01);
      requireResidue(context, answer, 2);
    },
  ),

  check(
    "ssc.space.filemarks",
    "SSC: SPACE moves over filemarks both ways, ending on the far side of the last.",
    async (context) => {
      await record(context, A, MARK, B, MARK, C, MARK);
      good(context, "spacing 2 filemarks", await space(context, SpaceCode.filemarks, 2));
      await requireNext(context, C, "spacing 2 filemarks");
      good(context, "spacing back 2 filemarks", await space(context, SpaceCode.filemarks, -2));
      good(context, "spacing 1 filemark", await space(context, SpaceCode.filemarks, 1));
      await requireNext(context, B, "spacing back 2 filemarks and forward 1");
    },
  ),

  check(
    "ssc.locate",
    "SSC: LOCATE goes to a block, filemarks counted, and READ POSITION then names it.",
    async (context) => {
      await record(context, A, MARK, B, C, MARK);
      goodIfPresent(context, "LOCATE", await ask(context, ssc.locate10, { target: 3 }));
      const { block = 3 } = await context.device.position();
      context.require(block === 3, `after LOCATE to block 3, READ POSITION says ${block}`);
      await requireNext(context, C, "LOCATE to block 3");
    },
  ),

  check(
    "ssc.fixed-blocks",
    "SSC: in fixed block mode one command carries several blocks, and a filemark leaves the rest as residue.",
    async (context) => {
      await record(context, A, B, C, MARK);
      await context.device.setBlockSize(SIZE).catch((error: unknown) => {
        if (!isIllegalRequest(error)) throw error;
        context.skip(`the drive does not take a block size of ${SIZE}`);
      });
      const data = good(
        context,
        "a READ of 2 blocks",
        await ask(context, ssc.read6, { fixed: true, length: 2 }, 2 * SIZE),
      );
      context.require(sameBytes(data, concat([A, B])), "the two blocks differ from those written");
      const answer = await ask(context, ssc.read6, { fixed: true, length: 4 }, 4 * SIZE);
      requireSense(context, "a READ of 4 blocks with 1 left", answer, NoSense, 0x00, 0x01);
      requireResidue(context, answer, 3);
    },
  ),
];
