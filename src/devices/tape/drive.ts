import { hasCode, messageOf } from "../../base/errors.js";
import { seconds } from "../../base/time.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { positionMismatch, type ExpectedPosition } from "../../scsi/ssc/expected-position.js";
import { waitForCompletion } from "../completion.js";
import type { Cause, Mark } from "../core/mark.js";
import { NOT_RUN, onPresentMedium, type Binding, type MediumRequest, type MediumTracker } from "../core/medium-rule.js";
import type { Operation } from "../core/operation.js";
import { Unit } from "../core/unit.js";
import { NOTICE_MS } from "../core/wait.js";
import {
  awaitMedium,
  learnTimeouts,
  requireReady,
  settle,
  settleWithMedium,
  unlockIfLockable,
  waitUntilReady,
  type Arrival,
  type MediumHandling,
} from "../readiness.js";
import { holdsRecords } from "./erase-check.js";
import { checkBufferedRecords, confirmPosition, dataFollows, spaceAndConfirm } from "./position-check.js";
import {
  locate,
  positionLostError,
  readPosition,
  spaceToEndOfData,
  type SpaceResult,
  type TapePlace,
} from "./positioning.js";
import { identifyCartridge } from "./reports.js";
import { TapeSettings } from "./settings.js";
import { ReadLength } from "./sizes.js";
import { TapeState, tapeState } from "./state.js";
import { writeFilemarks } from "./writer.js";

/** An empty drive may be late, or may have finished the cleaning, so this wait is short. */
const CLEANING_NOTICE_MS = seconds(2);

/**
 * One handle's steps on a tape drive, for calls, streams and jobs that have the lock. Once the tape may have moved or
 * been changed, it is neither read nor written until the caller has positioned it again.
 */
export class TapeDrive implements MediumHandling, MediumTracker {
  readonly settings = new TapeSettings();
  readonly readLength = new ReadLength();
  readonly #state: TapeState;
  /** When the caller loaded or positioned the cartridge or first used it, and the last move at that time. */
  #using?: { mark: Mark; lastMove: TapeState["lastMove"] };
  /** This handle has unloaded the drive or waited for a load, so a move out of it need not wait for a late medium. */
  #hasHandledCartridge = false;

  constructor(unit: Unit) {
    this.#state = tapeState(unit);
    unit.tracker = this;
  }

  get isInUse(): boolean {
    return this.#using !== undefined;
  }

  get isPositionLost(): boolean {
    return this.#using !== undefined && this.#displacement(this.#using.mark) !== undefined;
  }

  /** Also true for a handle that has not used the tape yet. */
  get isPositionInDoubt(): boolean {
    return this.#displacement(this.#using?.mark) !== undefined;
  }

  /** Until `takeAnyCartridge`, a write from the beginning needs the cartridge that is there now. */
  async keepToCartridge(op: Operation): Promise<void> {
    this.takeAnyCartridge();
    if (op.runner.decide("makesSureOfMedium", true)) this.#state.onlyCartridge = await identifyCartridge(op);
  }

  takeAnyCartridge(): void {
    this.#state.onlyCartridge = undefined;
  }

  /** A reset goes to partition 0, where a move that names no partition would then end. */
  async #returnToPartition(op: Operation): Promise<void> {
    const partition = this.#state.lastPartition;
    if (!partition || !op.runner.decide("makesSureOfMedium", true)) return;
    if (((await readPosition(op)).partition ?? partition) !== partition) await locate(op, { partition });
  }

  /** Where our commands should have left the tape. */
  get expected(): ExpectedPosition {
    return this.#state.position.expected;
  }

  /** It is another object once the tape has moved. */
  get lastMove(): unknown {
    return this.#state.lastMove;
  }

  /** Until the tape is positioned again, nothing is read or written where it stands. */
  forgetPosition(text: string): void {
    if (!this.#state.position.lostBy) this.#state.positionLost({ text });
  }

  /** Has the next write make sure that no data follows. */
  expectEndOfData(): void {
    this.#state.positionLearned({ atEndOfData: true });
  }

  bind({ medium, destructive, isOwnCommand }: MediumRequest, mark: Mark): Binding {
    if (medium === "position") return (op) => this.fromPosition(op, destructive ? "write" : "read");
    const knewCartridge = this.#using && !this.#using.mark.swapped();
    return async (op) => {
      const swap = knewCartridge && mark.swapped();
      if (swap) throw op.errorFor(swap, NOT_RUN, "POSITION_LOST");
      if (!isOwnCommand) await settle(op);
      return onPresentMedium(op);
    };
  }

  /** For work that puts the tape at a known position, wherever it was. `work` also gets the position that was expected. */
  async setPosition(op: Operation, work: (op: Operation, before: ExpectedPosition) => Promise<unknown>): Promise<void> {
    const { runner } = op;
    await prepare(op);
    await checkBufferedRecords(op);
    const before = { using: this.#using, position: this.#state.position, changesSent: runner.changesSent };
    this.#accept();
    try {
      await work(this.#checked(op), before.position.expected);
    } catch (error) {
      // Running into the end of data is a failure that leaves the tape at a known position.
      if (hasCode(error, "END_OF_DATA")) throw error;
      if (runner.changesSent === before.changesSent) {
        this.#using = before.using;
        this.#state.positionRestored(before.position);
      } else this.#state.positionLost({ text: `positioning did not finish (${messageOf(error)})` });
      throw error;
    }
  }

  /**
   * The operation that this returns refuses to go on once the tape is not where it was. A call gets it from `Unit.run`.
   * A job chooses its own cartridges, and so asks here for each.
   */
  async fromPosition(op: Operation, use: "read" | "write"): Promise<Operation> {
    if (this.#using) await learnTimeouts(op);
    else await this.#beginUse(op.with({ medium: "any" }), use);
    if (use === "read") await checkBufferedRecords(op);
    const checked = this.#checked(op.ticket.purpose === "job" ? op.with({ medium: "position" }) : op);
    checked.precondition?.();
    const { lastMove } = this.#state;
    const wasMovedByOther = lastMove !== this.#using?.lastMove && lastMove?.handle !== op.runner;
    if (use === "write" && wasMovedByOther && !this.expected.atEndOfData)
      throw positionLostError(op, { text: "another handle has moved the tape" });
    return checked;
  }

  /** A flush does not use the position, so it does not accept one either. */
  async forFlush(op: Operation): Promise<Operation> {
    await (this.#using ? learnTimeouts(op) : prepare(op));
    return this.#using ? this.#checked(op) : op;
  }

  rewind(op: Operation): Promise<void> {
    return this.setPosition(op, async (checked) => {
      await this.#returnToPartition(checked);
      await checked.send(ssc.rewind);
    });
  }

  /** It may take several moves, and an unreported reset between them would lead elsewhere. So their end is compared with the place. */
  locate(op: Operation, place: TapePlace): Promise<void> {
    return this.setPosition(op, async (checked, before) => {
      if (place.partition === undefined) await this.#returnToPartition(checked);
      await locate(checked, place).catch(async (error: unknown) => {
        // That error tells the caller where the tape is.
        if (hasCode(error, "END_OF_DATA")) await confirmPosition(checked.unstoppable);
        throw error;
      });
      const { block = 0, file, partition = before.partition } = place;
      this.#state.positionLearned({ partition, ...(file === undefined ? { block } : { file }) });
      await confirmPosition(checked);
    });
  }

  spaceToEndOfData(op: Operation): Promise<void> {
    return this.setPosition(op, async (checked, { partition }) => {
      await this.#returnToPartition(checked);
      await spaceToEndOfData(checked);
      this.#state.positionLearned({ partition });
      await confirmPosition(checked);
    });
  }

  async space(op: Operation, code: number, count: number): Promise<SpaceResult> {
    return spaceAndConfirm(await this.fromPosition(op, "read"), code, count);
  }

  async erase(op: Operation, long: boolean): Promise<void> {
    const { block } = this.expected;
    await op.send(ssc.erase, { long, immediate: long });
    if (long) await waitForCompletion(op, "erase", ssc.erase);
    // The motion that the drive reported meanwhile was this erase.
    if (long && this.#state.position.lostBy?.event === "inMotion") this.#accept();
    // Some drives rewind after an erase, as any does after a reset. The files before the erase are still there.
    const { atBeginning } = await confirmPosition(op.unstoppable);
    if (atBeginning && block !== 0) return this.expectEndOfData();
    if (!op.runner.decide("mendsDriveFaults", true)) return;
    const { position } = this.#state;
    const remains = await holdsRecords(op.unstoppable, position.expected.block);
    if (remains) {
      const remedy = long ? "" : "; use a long erase from the beginning, or write a filemark to end the data here";
      throw op.error(
        "UNSUPPORTED",
        `the drive accepted the erase, but the records can still be read${remedy}`,
        ssc.erase.name,
      );
    }
    // Looking has left the tape where the erase did.
    if (this.#state.position.lostBy?.event === undefined) this.#accept();
    this.#state.positionLearned(position.expected);
    await confirmPosition(op.unconditional.unstoppable);
  }

  /** The caller waits for a cartridge, so another one is no surprise. A reset still is. */
  async waitUntilReady(op: Operation, readyTimeoutMs?: number): Promise<void> {
    await waitUntilReady(op, readyTimeoutMs);
    const { expected, lostBy } = this.#state.position;
    if (lostBy) return;
    if (!this.#using || this.#using.mark.changed("medium")) this.#use();
    if (expected.block === undefined && !expected.atEndOfData) return;
    // Another program may have taken the unit attention, and then a change of cartridge looks just like a reset.
    const found = await readPosition(op);
    const isUnproven = found.block === undefined && expected.atEndOfData;
    if (positionMismatch(expected, found) === undefined && !isUnproven) return;
    this.#state.positionLost({ text: "the drive may have been reset, or its cartridge changed" });
    this.#using = undefined;
  }

  async load(op: Operation, retension?: boolean): Promise<void> {
    await awaitCalibration(op);
    await checkBufferedRecords(op);
    await op.send(ssc.loadUnload, { load: true, retension });
    requireReady(op, await settle(op, { patient: true }));
    this.#accept();
  }

  async unload(op: Operation, force = true): Promise<void> {
    await awaitCalibration(op);
    await checkBufferedRecords(op);
    if (force) await unlockIfLockable(op);
    await op.send(ssc.loadUnload);
    this.#hasHandledCartridge = true;
    this.#state.mediumChanged("the tape was unloaded");
    this.#using = undefined;
  }

  async waitForLoad(op: Operation, askChanger: () => Promise<Arrival>): Promise<void> {
    this.#using = undefined;
    this.#hasHandledCartridge = true;
    const arrival = (await settle(op, { patient: true })).ready ? "medium" : await askChanger();
    const load = () => op.send(ssc.loadUnload, { load: true });
    // The drive may have ejected a cleaning cartridge already, and each load uses up one of its cleanings.
    if (arrival === "cleaningCartridge") await settle(op, { noticeMs: CLEANING_NOTICE_MS });
    else await awaitMedium(op, load, arrival === "medium" ? NOTICE_MS.sure : NOTICE_MS.unsure);
    this.#accept();
  }

  async prepareForMove(op: Operation, isSource: boolean): Promise<void> {
    await this.flush(op);
    // Another program may have put the cartridge in only a moment ago.
    const noticeMs = isSource && !this.#hasHandledCartridge ? NOTICE_MS.unsure : 0;
    // This takes the unit attentions that concern the old cartridge. Whatever the answer, the drive can still be emptied.
    await settle(op, { noticeMs, readyTimeoutMs: noticeMs }).catch(() => undefined);
  }

  /** Writes out what this process has left in the drive's buffer, and rejects if any of it may be lost. */
  async flush(op: Operation): Promise<void> {
    op.reportDataLoss(ssc.writeFilemarks.name);
    if (!op.state.hasUnflushedData()) return;
    await writeFilemarks(op, 0).catch((error: unknown) => {
      // Whatever went wrong, the caller is about to be told of it.
      if (!hasCode(error, "ABORTED")) op.dataLossReported();
      throw error;
    });
  }

  /** What happened before the first use is normal, unless a reset may have rewound a tape that is about to be written. */
  async #beginUse(op: Operation, use: "read" | "write"): Promise<void> {
    await prepare(op);
    const wouldOverwrite = use === "write" && this.#state.position.lostBy && (await dataFollows(op));
    if (!wouldOverwrite) this.#state.positionTakenAsFound();
    this.#use();
  }

  #use(): void {
    this.#using = { mark: this.#state.mark(), lastMove: this.#state.lastMove };
  }

  #displacement(since: Mark | undefined): Cause | undefined {
    return this.#state.position.lostBy ?? since?.changed("medium", "position");
  }

  #accept(): void {
    this.#state.positionAccepted();
    this.#use();
  }

  #checked(op: Operation): Operation {
    const state = this.#state;
    const since = this.#using?.mark;
    const precondition = () => {
      const displacement = this.#displacement(since);
      if (displacement) throw positionLostError(op, displacement);
      const loss = state.dataLoss(op.runner);
      const change = state.unreportedChange;
      if (loss?.event === "writeLost") {
        op.dataLossReported();
        throw op.errorFor(loss, "data written earlier did not reach the tape, and this command did not run");
      }
      if (!change) return;
      state.changeReported();
      const meaning = change.event === "settingsChanged" ? "its settings may differ" : "another host may have used it";
      throw op.errorFor(change, `${meaning}, and this command did not run`);
    };
    return op.with({ precondition });
  }
}

async function prepare(op: Operation): Promise<void> {
  requireReady(op, await settleWithMedium(op));
  await learnTimeouts(op);
}

/** A command sent while a new cartridge calibrates times out, and the reset that follows starts it all over. */
async function awaitCalibration(op: Operation): Promise<void> {
  const readiness = await settleWithMedium(op);
  if (readiness.state === "becomingReady" || readiness.state === "busy") requireReady(op, readiness);
  await learnTimeouts(op);
}
