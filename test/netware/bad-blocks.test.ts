import { expect, test } from "vitest";
import { bytes } from "../support/bytes.js";
import { answer, onCard } from "../support/devices.js";

const defects = { primary: [300, 100, 101], grown: [102, 5000, 300] };
const RUNS = [
  [100, 3],
  [300, 1],
  [5000, 1],
];

async function everyRun(netware, pageSize = 2) {
  const runs = [];
  for (let next = 0; ;) {
    const { completionCode, fields } = await netware.returnBadBlockInfo(next, pageSize);
    if (completionCode !== 0) return completionCode;
    runs.push(...fields.badBlocks.map((run) => [run.physicalSectorNumber, run.numberOfSectors]));
    if (fields.badBlocks.length < pageSize) return runs;
    next = fields.endingSequenceNumber;
  }
}

test("both lists come sorted and merged, a page at a time, and the rest of the buffer is left alone", async () => {
  const { netware } = await onCard({ type: "disk", defects });
  const page = async (start) =>
    (await netware.ioctl(0, 5, bytes(`02000000 ${start} eeeeeeee ${"ee".repeat(17)}`))).buffer;
  expect(await page("00000000")).toEqual(bytes("02000000 00000000 02000000 64000000 03000000 2c010000 01000000 ee"));
  expect(await page("02000000")).toEqual(bytes("02000000 02000000 03000000 88130000 01000000 eeeeeeee eeeeeeee ee"));
  expect((await page("09000000")).subarray(8, 16)).toEqual(bytes("09000000 eeeeeeee"));
});

test("a count that the buffer cannot hold is 0007h", async () => {
  const { netware } = await onCard({ type: "disk", defects });
  expect((await netware.ioctl(0, 5, bytes("02000000 00000000 00000000 0000000000000000"))).completionCode).toBe(0x0007);
});

test.each([0, 1, 2, 3, 4, 5])(
  "defect format %i gives the same sectors, the drive translating where arithmetic cannot",
  async (format) => {
    const { netware } = await onCard({ type: "disk", blocks: 10_000, defects, defectFormats: [format] });
    expect(await everyRun(netware)).toEqual(RUNS);
  },
);

test.each([
  ["physical sectors on a geometry that accounts for every block", { defectFormats: [5], blocks: 8192 }, RUNS],
  ["physical sectors on one that does not", { defectFormats: [5], blocks: 10_000 }, 0x0008],
  ["bytes from index", { defectFormats: [4], blocks: 8192 }, 0x0008],
  ["a vendor's format", { defectFormats: [6] }, 0x0008],
])("without the drive's help: %s", async (_, description, expected) => {
  const { netware } = await onCard({ type: "disk", defects, quirks: ["noAddressTranslation"], ...description });
  expect(await everyRun(netware)).toEqual(expected);
});

test("a whole track and a range count in full", async () => {
  const list = bytes("00 1a 0000 00000018 000000 01 0fffffff 000001 00 80000004 000001 00 00000007");
  const alter = (command, next) => (command.cdb[0] === 0xb7 ? answer(command, list) : next());
  expect(await everyRun((await onCard({ type: "disk", blocks: 8192 }, { alter })).netware)).toEqual([
    [128, 128],
    [2052, 4],
  ]);
});

test("sectors are the transfer unit's, and saturate past 2 TiB", async () => {
  const { netware } = await onCard({
    type: "disk",
    blocks: 2 ** 31,
    blockSize: 4096,
    defects: { grown: [10, 2 ** 30] },
  });
  expect(await everyRun(netware)).toEqual([
    [80, 8],
    [0xfffffffd, 8],
  ]);
});

test("a list beyond 8,191 entries comes whole, even through a small adapter, or not at all", async () => {
  const grown = Array.from({ length: 20_000 }, (_, index) => 3 * index);
  const description = { type: "disk", defects: { grown }, maxTransferBytes: 32768 };
  expect(await everyRun((await onCard(description)).netware, 7000)).toEqual(grown.map((lba) => [lba, 1]));
  expect(await everyRun((await onCard({ ...description, quirks: ["defectData10Only"] })).netware)).toBe(0x0008);
});

test.each([
  [{ type: "disk" }, []],
  [{ type: "disk", quirks: ["noDefectList"] }, 0x0008],
  [{ type: "cdrom" }, 0x0008],
  [{ type: "tape" }, 0x0008],
  [{ type: "mo", empty: true }, 0x0703],
])("no defects is not the same as no list (%o)", async (description, expected) => {
  expect(await everyRun((await onCard(description)).netware)).toEqual(expected);
});

test("a later page is not served from a medium that has been ejected", async () => {
  const { netware } = await onCard({ type: "mo", defects });
  await netware.returnBadBlockInfo(0, 1);
  await netware.ejectMedia();
  expect((await netware.returnBadBlockInfo(1, 1)).completionCode).toBe(0x0703);
});
