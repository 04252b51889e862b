import { ScsiError, tolerate, withCode } from "../../base/errors.js";
import { isIllegalRequest, optional } from "../../scsi/refusals.js";
import { decodeCapacity, NEEDS_LONG_CAPACITY, type Capacity } from "../../scsi/sbc/capacity.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { testUnitReady } from "../../scsi/spc/commands.js";
import type { Inquiry } from "../../scsi/spc/inquiry.js";
import type { Change, Mark } from "../core/mark.js";
import type { Binding, MediumRequest, MediumTracker } from "../core/medium-rule.js";
import type { Operation } from "../core/operation.js";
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
const CHANGED = "the medium may no longer be as it was when the work began, and the command did not run";

const readLong = (op: Operation) => op.fetch(sbc.readCapacity16, {}, 32, (reply) => decodeCapacity(reply, 16));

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
export class Medium implements MediumTracker {
  #known?: { capacity: Capacity; mark: Mark };
  #forcedSize?: 10 | 16;
  #inquiry?: Inquiry;

  constructor(private readonly unit: Unit) {
    unit.tracker = this;
  }

  /** As it was last read. */
  get blockSize(): number | undefined {
    return this.#known?.mark.changed("settings") ? undefined : this.#known?.capacity.blockSize;
  }

  async readCapacity(op: Operation, size = this.#forcedSize): Promise<Capacity> {
    const capacity = await findCapacity(op, size);
    this.#forcedSize = size;
    this.#known = { capacity, mark: op.mark() };
    return capacity;
  }

  /** Also asks the long form for what only it tells, where Linux would: of a disk that claims SPC-3, and not over USB. */
  async describeCapacity(op: Operation, size?: 10 | 16): Promise<Capacity> {
    const capacity = await this.readCapacity(op, size);
    const mayAsk = op.state.kind === "disk" && op.runner.transport.bus !== "USB" && this.#forcedSize === undefined;
    if (!mayAsk || op.runner.settings.capacity || capacity.protectionType !== undefined) return capacity;
    const { version, protect } = (this.#inquiry ??= await readInquiry(op));
    if (version < SPC_3 && !protect) return capacity;
    const long = await tolerate(readLong(op), withCode("CHECK_CONDITION", "MALFORMED_REPLY"));
    return long?.blockSize === capacity.blockSize ? { ...long, ...capacity } : capacity;
  }

  async capacity(op: Operation): Promise<Capacity> {
    return this.#known && !this.#known.mark.changed("settings") ? this.#known.capacity : this.readCapacity(op);
  }

  /** For work that `Unit.run` has bound to the medium. */
  async sized(op: Operation): Promise<BoundMedium> {
    return { op, capacity: await this.capacity(op) };
  }

  /** Work is bound to the medium that was known when it was asked for or, if none was, to the one found when it starts. */
  bind({ destructive, isOwnCommand }: MediumRequest, mark: Mark): Binding {
    const { learned } = this.unit.runner;
    const wasKnown = this.#known && !this.#known.mark.swapped(learned.removable);
    return async (op) => {
      const start = op.mark();
      if (!isOwnCommand && learned.removable === undefined) await optional(readInquiry(op));
      if (!isOwnCommand) await this.capacity(op);
      const changes: Change[] = learned.removable === false ? ["medium"] : ["medium", "reset"];
      if (destructive) changes.push("writes");
      // A format that was asked for earlier is no surprise, so the size counts only from the start.
      return op
        .within(wasKnown ? mark : op.mark(), changes, CHANGED)
        .within(wasKnown ? start : op.mark(), ["capacity"], CHANGED);
    };
  }
}
