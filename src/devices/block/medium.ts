import { hasCode, ScsiError } from "../../base/errors.js";
import { isIllegalRequest, optional } from "../../scsi/refusals.js";
import { decodeCapacity, NEEDS_LONG_CAPACITY, type Capacity } from "../../scsi/sbc/capacity.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { testUnitReady } from "../../scsi/spc/commands.js";
import type { Inquiry } from "../../scsi/spc/inquiry.js";
import type { Operation } from "../core/operation.js";
import type { Generation } from "../core/unit-state.js";
import type { Unit } from "../core/unit.js";
import type { CallOptions } from "../options.js";
import { readInquiry } from "../pages.js";

export interface CapacityOptions extends CallOptions {
  /** Force one form of READ CAPACITY, for enclosures that get the other wrong. It then holds for this handle. */
  size?: 10 | 16;
}

/** A medium's size, and an operation whose commands are refused once it may be another medium. */
export interface BoundMedium {
  readonly op: Operation;
  readonly capacity: Capacity;
}

const SPC_3 = 5;

const readLong = (op: Operation) => op.fetch(sbc.readCapacity16, {}, 32, (reply) => decodeCapacity(reply, 16));
const hasEnded = ({ endedBy }: Generation) => endedBy !== undefined;

async function findCapacity(op: Operation, size: 10 | 16 | undefined): Promise<Capacity> {
  const given = op.runner.settings.capacity;
  if (given) {
    // Like READ CAPACITY, this takes the pending unit attentions and fails without a medium.
    await op.send(testUnitReady);
    return { ...given, bytes: given.blocks * given.blockSize };
  }
  try {
    if (size === 16) return await readLong(op);
    const capacity = await op.fetch(sbc.readCapacity10, {}, 8, (reply) => decodeCapacity(reply, 10));
    return size === undefined && capacity.blocks > NEEDS_LONG_CAPACITY ? await readLong(op) : capacity;
  } catch (error) {
    if (!(error instanceof ScsiError) || !(isIllegalRequest(error) || error.code === "MALFORMED_REPLY")) throw error;
    throw error.with(
      {},
      "if you know the size, open with { capacity: { blocks, blockSize } }, or pass --capacity and --sector-size",
    );
  }
}

/** The medium in a disk or an optical drive: how large it is, and whether it is still the one that some work was meant for. */
export class Medium {
  #known?: { capacity: Capacity; medium: Generation[]; settings: Generation };
  #forcedSize?: 10 | 16;
  #inquiry?: Inquiry;

  constructor(private readonly unit: Unit) {}

  /** As it was last read. */
  get blockSize(): number | undefined {
    return this.#known?.settings.endedBy ? undefined : this.#known?.capacity.blockSize;
  }

  async readCapacity(op: Operation, size = this.#forcedSize): Promise<Capacity> {
    const capacity = await findCapacity(op, size);
    this.#forcedSize = size;
    const { mediumGeneration, resetGeneration, settingsGeneration } = op.state;
    this.#known = { capacity, medium: [mediumGeneration, resetGeneration], settings: settingsGeneration };
    return capacity;
  }

  /** Also asks the long form for what only it tells, where Linux would: of a disk that claims SPC-3, and not over USB. */
  async describeCapacity(op: Operation, size?: 10 | 16): Promise<Capacity> {
    const capacity = await this.readCapacity(op, size);
    const mayAsk = op.state.kind === "disk" && op.runner.transport.bus !== "USB" && this.#forcedSize === undefined;
    if (!mayAsk || op.runner.settings.capacity || capacity.protectionType !== undefined) return capacity;
    const { version, protect } = (this.#inquiry ??= await readInquiry(op));
    if (version < SPC_3 && !protect) return capacity;
    const long = await readLong(op).catch((error: unknown) => {
      if (!hasCode(error, "CHECK_CONDITION", "MALFORMED_REPLY")) throw error;
    });
    return long?.blockSize === capacity.blockSize ? { ...long, ...capacity } : capacity;
  }

  async capacity(op: Operation): Promise<Capacity> {
    return this.#known && !this.#known.settings.endedBy ? this.#known.capacity : this.readCapacity(op);
  }

  /**
   * Call this when the work is asked for, and what it returns when the work starts. The work is bound to the medium that
   * was known at the first moment or, if none was, to the one found at the second.
   */
  bind(use: "read" | "write"): (op: Operation) => Promise<BoundMedium> {
    const { state, runner } = this.unit;
    // A reset replaces the report of a swap, so it counts as one unless the medium is fixed.
    const ofMedium = (generations: Generation[]) =>
      runner.learned.removable === false ? generations.slice(0, 1) : generations;
    const current = () => ({ medium: [state.mediumGeneration, state.resetGeneration], write: state.writeGeneration });
    const { loadGeneration } = state;
    const asked = this.#known && !ofMedium(this.#known.medium).some(hasEnded) ? current() : undefined;
    return async (op) => {
      const sizeAtStart = state.capacityGeneration;
      if (runner.learned.removable === undefined) await optional(readInquiry(op));
      const capacity = await this.capacity(op);
      const { medium, write } = asked ?? current();
      const generations = [loadGeneration, ...ofMedium(medium), asked ? sizeAtStart : state.capacityGeneration];
      if (use === "write") generations.push(write);
      return { capacity, op: op.within(generations, "the medium may no longer be as it was when the work began") };
    };
  }
}
