import { counted } from "../../base/text.js";
import type { Surface } from "../report.js";

type Kind = Surface["faults"][number]["kind"];

const MOST_OF_A_KIND = 1000;
const NAMED = 3;

/** The faults of one surface, in bounded memory. */
export class Faults {
  readonly #runs = new Map<Kind, { lba: number; count: number }[]>();
  readonly #overflowed = new Set<Kind>();

  add(kind: Kind, lba: number, count = 1): void {
    const runs = this.#runs.get(kind) ?? [];
    this.#runs.set(kind, runs);
    const touching = runs.find((run) => lba <= run.lba + run.count && run.lba <= lba + count);
    if (touching) {
      const end = Math.max(touching.lba + touching.count, lba + count);
      touching.lba = Math.min(touching.lba, lba);
      touching.count = end - touching.lba;
    } else if (runs.length < MOST_OF_A_KIND) runs.push({ lba, count });
    else this.#overflowed.add(kind);
  }

  has(kind: Kind, lba: number): boolean {
    return this.#runs.get(kind)?.some((run) => lba >= run.lba && lba < run.lba + run.count) ?? false;
  }

  blocks(kind: Kind): number {
    return this.#runs.get(kind)?.reduce((sum, { count }) => sum + count, 0) ?? 0;
  }

  /** Such as "3 blocks weak (8, 100–101)". Undefined if there are none. */
  describe(kind: Kind, words: string): string | undefined {
    const runs = this.list().filter((each) => each.kind === kind);
    if (runs.length === 0) return undefined;
    const places = runs.slice(0, NAMED).map(({ lba, count }) => (count > 1 ? `${lba}–${lba + count - 1}` : lba));
    const amount = `${this.#overflowed.has(kind) ? "more than " : ""}${counted(this.blocks(kind), "block")}`;
    return `${amount} ${words} (${[...places, ...(runs.length > NAMED ? ["…"] : [])].join(", ")})`;
  }

  list(): Surface["faults"] {
    return [...this.#runs]
      .flatMap(([kind, runs]) => runs.map((run) => ({ ...run, kind })))
      .sort((a, b) => a.lba - b.lba);
  }
}
