import { partitionPage, REST_OF_MEDIUM, SizeUnit } from "../../scsi/ssc/pages.js";
import { Condition, fail } from "./conditions.js";
import type { TapeMedium } from "./tape-medium.js";

/** The capacities that a selected Medium Partition page asks for. */
export function chosenPartitions(page: Uint8Array | undefined, medium: TapeMedium): number[] {
  if (!page) return medium.state.partitions.map(({ capacity }) => capacity);
  // A page with one size has that of the second partition.
  const isShort = page.length < partitionPage.length;
  const whole = isShort
    ? Buffer.concat([page.subarray(0, 8), Buffer.of(0xff, 0xff), page.subarray(8)], partitionPage.length)
    : page;
  const { additional, initiatorDefined, sizeUnit, unitExponent, size0, size1 } = partitionPage.decode(whole);
  if (additional === 0) return [medium.capacity];
  const unit = sizeUnit === SizeUnit.byExponent ? 10 ** unitExponent : 1000 ** sizeUnit;
  const first = !initiatorDefined
    ? Math.floor(medium.capacity / 2)
    : size0 === REST_OF_MEDIUM
      ? medium.capacity - size1 * unit
      : size0 * unit;
  return first > 0 && first < medium.capacity ? [first, medium.capacity - first] : fail(Condition.invalidParameter);
}
