// Faults of a medium that the drive reports as no error, or as a recovered one.
import { contains, type Extent } from "../../scsi/extents.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import type { BlockMedium } from "./block-medium.js";
import { fail } from "./conditions.js";
import type { Unit } from "./unit.js";

const REASSIGNMENT_RECOMMENDED = { key: SenseKey.RecoveredError, asc: 0x18, ascq: 0x05 };

const inside = (list: number[] | undefined, extent: Extent) => (list ?? []).filter((lba) => contains(extent, lba));

/** Calls back for each block, with the address that it really has. */
function eachBlock(
  medium: BlockMedium,
  { lba, blocks }: Extent,
  visit: (asked: number, real: number, offset: number) => void,
) {
  const realBlocks = medium.faults?.realBlocks ?? Infinity;
  for (let index = 0; index < blocks; index++)
    visit(lba + index, (lba + index) % realBlocks, index * medium.state.blockSize);
}

export function readWithFaults(medium: BlockMedium, range: Extent): Uint8Array {
  const { faults } = medium;
  const data = medium.read(range);
  if (!faults) return data;
  if (faults.realBlocks)
    eachBlock(medium, range, (_, lba, offset) => data.set(medium.read({ lba, blocks: 1 }), offset));
  const { blockSize } = medium.state;
  for (const lba of inside(faults.flipsBit, range)) {
    const at = (lba - range.lba) * blockSize + (blockSize >>> 1);
    data[at] = (data[at] ?? 0) ^ 0x10;
  }
  const weak = inside(faults.weak, range).at(-1);
  return weak === undefined ? data : fail(REASSIGNMENT_RECOMMENDED, weak, data);
}

export function writeWithFaults(medium: BlockMedium, range: Extent, data: Uint8Array, writeOnce: boolean): void {
  const { dropsWrites = [], misdirectsWrites = [], realBlocks } = medium.faults ?? {};
  if (!realBlocks && inside([...dropsWrites, ...misdirectsWrites.map(({ from }) => from)], range).length === 0)
    return medium.write(range, data, writeOnce);
  eachBlock(medium, range, (asked, real, offset) => {
    const lba = misdirectsWrites.find(({ from }) => from === asked)?.to ?? real;
    if (!dropsWrites.includes(asked)) medium.write({ lba, blocks: 1 }, data.subarray(offset), writeOnce);
  });
}

/** Makes the command wait as long as this transfer takes. */
export function waitForTransfer(unit: Unit, medium: BlockMedium, range: Extent, reads: boolean): void {
  unit.waitForMotion(reads && inside(medium.faults?.slow, range).length > 0 ? "slowRead" : "transfer");
}
