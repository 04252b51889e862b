/** A run of consecutive blocks. */
export interface Extent {
  readonly lba: number;
  readonly blocks: number;
}

export const endOf = ({ lba, blocks }: Extent): number => lba + blocks;

export const contains = (extent: Extent, lba: number): boolean => lba >= extent.lba && lba < endOf(extent);

export const totalBlocks = (extents: readonly Extent[]): number => extents.reduce((sum, { blocks }) => sum + blocks, 0);

/** The parts of these extents that lie inside `range`. */
export const clipExtents = <T extends Extent>(extents: readonly T[], range: Extent): T[] =>
  extents.flatMap((extent) => {
    const lba = Math.max(extent.lba, range.lba);
    const blocks = Math.min(endOf(extent), endOf(range)) - lba;
    return blocks > 0 ? [{ ...extent, lba, blocks }] : [];
  });

/** The parts of `range` that none of `holes` covers. */
export function subtractExtents(range: Extent, holes: readonly Extent[]): Extent[] {
  const parts: Extent[] = [];
  let { lba } = range;
  for (const hole of [...mergeExtents(clipExtents(holes, range)), { lba: endOf(range), blocks: 0 }]) {
    if (hole.lba > lba) parts.push({ lba, blocks: hole.lba - lba });
    lba = endOf(hole);
  }
  return parts;
}

/** Sorted, with neighbours and overlaps merged. */
export function mergeExtents(extents: readonly Extent[]): Extent[] {
  const merged: { lba: number; blocks: number }[] = [];
  for (const { lba, blocks } of extents.toSorted((a, b) => a.lba - b.lba)) {
    const last = merged.at(-1);
    if (last && lba <= last.lba + last.blocks) last.blocks = Math.max(last.blocks, lba + blocks - last.lba);
    else merged.push({ lba, blocks });
  }
  return merged;
}

export function* splitExtent({ lba, blocks }: Extent, most: number): Generator<Extent> {
  for (let done = 0; done < blocks; done += most) yield { lba: lba + done, blocks: Math.min(most, blocks - done) };
}
