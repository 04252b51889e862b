/** A run of consecutive blocks. */
export interface Extent {
  readonly lba: number;
  readonly blocks: number;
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
