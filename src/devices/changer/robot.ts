import { outcomeIsUnknown, ScsiError } from "../../base/errors.js";
import { minutes } from "../../base/time.js";
import { means, optional, senseOf } from "../../scsi/refusals.js";
import * as smc from "../../scsi/smc/commands.js";
import { changerCondition, passingRefusal, type ChangerCondition } from "../../scsi/smc/conditions.js";
import type { Operation } from "../core/operation.js";
import type { Result } from "../core/runner.js";
import { Wait } from "../core/wait.js";
import { learnTimeouts, settle } from "../readiness.js";
import { AttachedDrives } from "./attached-drives.js";
import { nameAt, typeAt, type ChangerLayout, type InventoryReader } from "./inventory.js";

/** A library takes some minutes to clean a drive. */
export const LONGEST_REFUSAL_MS = minutes(20);

const refusals = new WeakMap<object, ChangerCondition>();

/** What a failed changer command came down to, taking into account what the move found. */
export function conditionOf(error: unknown): ChangerCondition | undefined {
  const sense = senseOf(error);
  return sense && (refusals.get(sense) ?? changerCondition(sense));
}

/** Some changers refuse 0 as "the default transport", and some report none. */
export const transportAddress = ({ transport }: ChangerLayout): number => (transport.count > 0 ? transport.first : 0);

/** Motion by element address. */
export class Robot {
  readonly drives = new AttachedDrives();

  constructor(
    private readonly reader: InventoryReader,
    private readonly attached: boolean,
  ) {}

  /** A move that may have run is never repeated, so whatever would make it fail for nothing is cleared first. */
  async prepare(op: Operation): Promise<ChangerLayout> {
    await settle(op);
    await learnTimeouts(op);
    return this.reader.layout(op);
  }

  async #diagnose(
    op: Operation,
    error: unknown,
    layout: ChangerLayout,
    source: number,
  ): Promise<ChangerCondition | undefined> {
    const sense = senseOf(error);
    if (!sense) return undefined;
    const ambiguous = means(sense, "noMediumWithoutDetail", "noAdditionalSense") && typeAt(layout, source) === "drive";
    const condition = changerCondition(
      sense,
      ambiguous && (await this.reader.element(op.unstoppable, layout, source)).full,
    );
    if (condition) refusals.set(sense, condition);
    return condition;
  }

  /** `op` has the precondition under which the move was planned. `unloadSource` is there if the source is an attached drive. */
  async move(
    op: Operation,
    layout: ChangerLayout,
    source: number,
    destination: number,
    unloadSource?: () => Promise<void>,
  ): Promise<void> {
    const values = { transport: transportAddress(layout), source, destination };
    const from = nameAt(layout, source);
    const to = nameAt(layout, destination);
    try {
      await this.#whenFree(op, layout, source, (planned) =>
        this.drives.afterMotion(
          layout,
          [source, destination],
          planned.send(this.attached ? smc.moveMediumAttached : smc.moveMedium, values),
        ),
      );
    } catch (error) {
      if (!(error instanceof ScsiError)) throw error;
      const condition = await this.#diagnose(op.unconditional, error, layout, source);
      if (unloadSource && (condition === "notEjected" || condition === "locked")) {
        // The changer said that it moved nothing, so this is a first move with the drive unloaded, not a repeat.
        await unloadSource();
        await settle(op);
        return this.move(asPlannedNow(op), layout, source, destination);
      }
      const remarks: Partial<Record<ChangerCondition, string>> = {
        sourceEmpty: `${from} is empty`,
        destinationFull: `${to} is full`,
        notEjected: `${from} has to eject its medium first`,
        doorOpen: op.outcomeOf(error).remedy ? undefined : "a door or a mail slot may be open",
      };
      const unknown = outcomeIsUnknown(error) ? `; take an inventory before moving anything else` : "";
      throw error.with({}, (condition && remarks[condition]) ?? `moving from ${from} to ${to}${unknown}`);
    }
  }

  /** False if the changer cannot do it in one command, in which case nothing has moved. */
  async exchange(op: Operation, layout: ChangerLayout, source: number, destination: number): Promise<boolean> {
    if (this.attached) return false;
    const values = { transport: transportAddress(layout), source, destination, secondDestination: source };
    const exchange = () => this.drives.afterMotion(layout, [source, destination], op.send(smc.exchangeMedium, values));
    return (await optional(this.#whenFree(op, layout, undefined, exchange))) !== undefined;
  }

  async position(op: Operation, layout: ChangerLayout, destination: number): Promise<void> {
    const values = { transport: transportAddress(layout), destination };
    await this.#whenFree(op, layout, undefined, () => op.send(smc.positionToElement, values));
  }

  async initialize(op: Operation, layout: ChangerLayout): Promise<void> {
    await this.#whenFree(op, layout, undefined, () => op.send(smc.initializeElementStatus));
  }

  /**
   * Asks again for a motion that the library has refused for the time being. Its own work may end with a unit attention,
   * and then the plan still holds if `source` has the same bar code as at the first refusal.
   */
  async #whenFree(
    op: Operation,
    layout: ChangerLayout,
    source: number | undefined,
    motion: (planned: Operation) => Promise<Result>,
  ): Promise<Result> {
    const barcodeAtSource = async () =>
      source === undefined
        ? undefined
        : (await this.reader.element(op.unconditional, layout, source).catch(() => undefined))?.barcode;
    const wait = Wait.atMost(op, LONGEST_REFUSAL_MS);
    for (let planned = op, barcode: string | undefined; ;) {
      try {
        return await motion(planned);
      } catch (error) {
        const sense = senseOf(error);
        const waitingFor = sense && passingRefusal(sense);
        const wasInterrupted = barcode !== undefined && op.outcomeOf(error).verdict === "unitAttention";
        if (waitingFor && wait.rounds === 0) barcode = await barcodeAtSource();
        if (!(waitingFor ?? wasInterrupted) || !(await wait.again(waitingFor ?? "the library"))) throw error;
        await settle(op);
        if (barcode !== undefined && barcode === (await barcodeAtSource())) planned = asPlannedNow(op);
      }
    }
  }
}

/** For a move that is planned on what the changer holds now. */
export const asPlannedNow = (op: Operation): Operation =>
  op.unconditional.within(
    op.mark(),
    ["settings"],
    "the cartridges may not be where they were, and the move was not made",
  );
