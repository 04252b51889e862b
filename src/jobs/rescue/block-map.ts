import { endOf, type Extent } from "../../scsi/extents.js";

/** GNU ddrescue's states, by the characters that its map has for them. */
export const State = { untried: "?", untrimmed: "*", unscraped: "/", bad: "-", rescued: "+" } as const;
export type State = (typeof State)[keyof typeof State];

export const UNFINISHED = [State.untried, State.untrimmed, State.unscraped];
export const MISSING = [...UNFINISHED, State.bad];

export interface Area extends Extent {
  readonly state: State;
}

/** The state of every block of a disk, as sorted areas without a gap. */
export class BlockMap {
  readonly areas: Area[];
  readonly totals: Record<State, number> = { "?": 0, "*": 0, "/": 0, "-": 0, "+": 0 };

  constructor(readonly blocks: number) {
    this.areas = [{ lba: 0, blocks, state: State.untried }];
    this.totals[State.untried] = blocks;
  }

  extents(...states: State[]): Extent[] {
    return this.areas.filter(({ state }) => states.includes(state)).map(({ lba, blocks }) => ({ lba, blocks }));
  }

  stateAt(lba: number): State | undefined {
    return this.areas[this.#indexOf(lba)]?.state;
  }

  /** A copy in which these blocks count as rescued, and so need no work. */
  without(extents: readonly Extent[]): BlockMap {
    const copy = new BlockMap(this.blocks);
    for (const area of this.areas) copy.set(area, area.state);
    for (const extent of extents) copy.set(extent, State.rescued);
    return copy;
  }

  /** The first blocks in this state, from `from` on. */
  next(state: State, from: number): Extent | undefined {
    for (let index = this.#indexOf(from), area; (area = this.areas[index]); index++) {
      const lba = Math.max(from, area.lba);
      if (area.state === state && lba < endOf(area)) return { lba, blocks: endOf(area) - lba };
    }
    return undefined;
  }

  set(extent: Extent, state: State): void {
    if (extent.blocks <= 0) return;
    const start = extent.lba;
    const end = endOf(extent);
    // The neighbours are included, so that they merge with the new area.
    const first = this.#indexOf(start - 1);
    const old = this.areas.slice(first, this.#indexOf(end) + 1);
    const parts = [
      ...old.map((area) => ({ ...area, blocks: Math.min(endOf(area), start) - area.lba })),
      { lba: start, blocks: extent.blocks, state },
      ...old.map((area) => ({ ...area, lba: Math.max(area.lba, end), blocks: endOf(area) - Math.max(area.lba, end) })),
    ];
    const merged: typeof parts = [];
    for (const part of parts.filter(({ blocks }) => blocks > 0)) {
      const last = merged.at(-1);
      if (last?.state === part.state) last.blocks += part.blocks;
      else merged.push(part);
    }
    for (const area of old) this.totals[area.state] -= area.blocks;
    for (const area of merged) this.totals[area.state] += area.blocks;
    this.areas.splice(first, old.length, ...merged);
  }

  /** The area that holds this block, or the nearest one. */
  #indexOf(lba: number): number {
    let low = 0;
    let high = this.areas.length - 1;
    while (low < high) {
      const middle = Math.ceil((low + high) / 2);
      if ((this.areas[middle]?.lba ?? Infinity) <= lba) low = middle;
      else high = middle - 1;
    }
    return low;
  }
}
