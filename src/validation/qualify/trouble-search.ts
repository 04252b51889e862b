// Narrows a read that failed, or needed error recovery, down to its blocks.
import type { Plan } from "../../devices/block/ranges.js";
import { DamageReader, readFailure, type ReadFailure } from "../../devices/block/read-failure.js";
import { scan, type ScanResult } from "../../devices/block/scan.js";
import { readOver } from "../../devices/block/transfers.js";
import { contains, endOf, subtractExtents, type Extent } from "../../scsi/extents.js";
import { optional } from "../../scsi/refusals.js";
import { mediumScan } from "../../scsi/sbc/commands.js";
import { scanParameters } from "../../scsi/sbc/pages.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { Status } from "../../scsi/status.js";
import { addFault, blocksOf, MOST_BAD_BLOCKS, noteFailedRead } from "./faults.js";
import type { SurfaceProgress } from "./progress.js";

export class TroubleSearch {
  /** Only in the replay of a release that read nothing after a blank block. */
  hasEndedAtBlank = false;
  readonly #reader: DamageReader;
  readonly #readsPastBlanks: boolean;
  #hasMediumScan = true;

  constructor(
    private readonly plan: Plan,
    private readonly state: SurfaceProgress,
    private readonly onFault: () => void,
  ) {
    this.#reader = new DamageReader(plan);
    this.#readsPastBlanks = plan.op.runner.decide("readsPastBlanks", true);
  }

  /** An earlier run's failure of this piece stands, although it can be read now. */
  noteRead(piece: Extent): void {
    this.#reader.noteRead(piece);
    this.#settle(piece, []);
  }

  #settle(piece: Extent, unreadable: Extent[]): void {
    const { state } = this;
    const failed = state.failedReads.find(({ lba }) => lba === piece.lba);
    if (!failed) return;
    state.failedReads.splice(state.failedReads.indexOf(failed), 1);
    if (unreadable.length === 0)
      state.passingFailure ??= `${failed.text}, and worked when repeated${failed.blamed === undefined ? "" : `; the drive had named block ${failed.blamed}`}`;
  }

  async #scan(piece: Extent): Promise<ScanResult> {
    const { plan, state } = this;
    const range = { ...plan, op: plan.op.with({ onProgress: undefined }), range: piece };
    const found = await scan(range, { pastBlank: this.#readsPastBlanks }, [], this.#reader);
    for (const { lba, blocks } of found.weak ?? []) addFault(state.faults, "weak", lba, blocks);
    for (const { lba, blocks } of found.unreadable) addFault(state.faults, "unreadable", lba, blocks);
    return found;
  }

  /** The sense names one block at most, and the drive may have repaired that one by now. */
  async findWeak(piece: Extent, { information }: Sense): Promise<void> {
    const { faults } = this.state;
    const isNamed = information !== undefined && contains(piece, information);
    if (isNamed) addFault(faults, "weak", information);
    const { weak } = blocksOf(faults, "weak") > MOST_BAD_BLOCKS ? {} : await this.#scan(piece);
    if (!isNamed && !weak) addFault(faults, "weak", piece.lba, piece.blocks);
    this.onFault();
  }

  /** A drive that can search for written blocks spares a failed read of each blank one. */
  async #isAllBlank(piece: Extent, { isBlank, blamed = piece.lba }: ReadFailure): Promise<boolean> {
    if (!isBlank || blamed !== piece.lba || !this.#hasMediumScan || !this.#readsPastBlanks || endOf(piece) > 2 ** 32)
      return false;
    const dataOut = scanParameters.encode({ wanted: 1, blocks: piece.blocks });
    const values = { findsWritten: true, lba: piece.lba, listLength: dataOut.length };
    const searched = await optional(this.plan.op.send(mediumScan, values, { dataOut }));
    this.#hasMediumScan = searched !== undefined;
    return searched?.status === Status.Good;
  }

  /** Finds the bad blocks of a piece that has failed, and reads the others into their places. Resolves with the blank ones. */
  async readAround(piece: Extent, data: Buffer, thrown: unknown): Promise<Extent[]> {
    const { op, capacity } = this.plan;
    const failure = readFailure(op, thrown);
    if (!failure.isBlank) noteFailedRead(this.state, piece, failure);
    this.onFault();
    const found = (await this.#isAllBlank(piece, failure))
      ? { unreadable: [], blank: [piece] }
      : await this.#scan(piece);
    const { unreadable, blankAt }: Omit<ScanResult, "blocks"> = found;
    const blank = blankAt === undefined ? (found.blank ?? []) : [{ lba: blankAt, blocks: endOf(piece) - blankAt }];
    this.hasEndedAtBlank ||= blankAt !== undefined;
    this.#settle(piece, unreadable);
    this.onFault();
    data.fill(0);
    for (const part of subtractExtents(piece, [...unreadable, ...blank])) {
      const offset = (part.lba - piece.lba) * capacity.blockSize;
      await readOver(op, part, data.subarray(offset, offset + part.blocks * capacity.blockSize));
    }
    return blank;
  }
}
