import { hasCode, messageOf } from "../../base/errors.js";
import { seconds } from "../../base/time.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { positionMismatch } from "../../scsi/ssc/expected-position.js";
import type { Operation } from "../core/operation.js";
import type { Cause, Generation, UnitState } from "../core/unit-state.js";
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
import { checkBufferedRecords, confirmPosition, dataFollows, positionLostError } from "./position-check.js";
import { locate, readPosition, space, spaceToEndOfData, type SpaceResult, type TapePlace } from "./positioning.js";
import { ReadLength } from "./read-length.js";
import { TapeSettings } from "./settings.js";
import { writeFilemarks } from "./writer.js";

/** An empty drive may be late, or may have finished the cleaning, so this wait is short. */
const CLEANING_NOTICE_MS = seconds(2);

/**
 * One handle's steps on a tape drive, for calls, streams and jobs that have the lock. Once the tape may have moved or
 * been changed, it is neither read nor written until the caller has positioned it again.
 */
export class TapeDrive implements MediumHandling {
  readonly settings = new TapeSettings();
  readonly readLength = new ReadLength();
  /** The cartridge that the caller has loaded, read, written or moved, and the last move at that time. */
  #using?: { medium: Generation; position: Generation; lastMove: UnitState["lastMove"] };
  /** This handle has unloaded the drive or waited for a load, so a move out of it need not wait for a late medium. */
  #hasHandledCartridge = false;

  constructor(private readonly state: UnitState) {}

  get isPositionLost(): boolean {
    return this.#using !== undefined && this.#displacement(this.#using) !== undefined;
  }

  /** For work that puts the tape at a known position, wherever it was. */
  async setPosition(op: Operation, work: (op: Operation) => Promise<unknown>): Promise<void> {
    const { state, runner } = op;
    await prepare(op);
    await checkBufferedRecords(op);
    const before = { using: this.#using, position: state.position, changesSent: runner.changesSent };
    this.#accept();
    try {
      await work(this.#checked(op));
    } catch (error) {
      // Running into the end of data is a failure that leaves the tape at a known position.
      if (hasCode(error, "END_OF_DATA")) throw error;
      if (runner.changesSent === before.changesSent) {
        this.#using = before.using;
        state.positionRestored(before.position);
      } else state.positionLost({ text: `positioning did not finish (${messageOf(error)})` });
      throw error;
    }
  }

  /** For work that starts from where the tape is. The operation that it returns refuses to go on from anywhere else. */
  async fromPosition(op: Operation, use: "read" | "write"): Promise<Operation> {
    if (this.#using) await learnTimeouts(op);
    else await this.#beginUse(op, use);
    if (use === "read") await checkBufferedRecords(op);
    const checked = this.#checked(op);
    checked.precondition?.();
    const { lastMove, position } = this.state;
    const wasMovedByOther = lastMove !== this.#using?.lastMove && lastMove?.handle !== op.runner;
    if (use === "write" && wasMovedByOther && !position.expected.atEndOfData)
      throw positionLostError(op, { text: "another handle has moved the tape" });
    return checked;
  }

  /** A flush does not use the position, so it does not accept one either. */
  async forFlush(op: Operation): Promise<Operation> {
    await (this.#using ? learnTimeouts(op) : prepare(op));
    return this.#using ? this.#checked(op) : op;
  }

  rewind(op: Operation): Promise<void> {
    return this.setPosition(op, (checked) => checked.send(ssc.rewind));
  }

  locate(op: Operation, place: TapePlace): Promise<void> {
    return this.setPosition(op, async (checked) => {
      await locate(checked, place).catch(async (error: unknown) => {
        // That error tells the caller where the tape is.
        if (hasCode(error, "END_OF_DATA")) await confirmPosition(checked.unstoppable);
        throw error;
      });
      await confirmPosition(checked);
    });
  }

  spaceToEndOfData(op: Operation): Promise<void> {
    return this.setPosition(op, (checked) => spaceToEndOfData(checked).then(() => confirmPosition(checked)));
  }

  async space(op: Operation, code: number, count: number): Promise<SpaceResult> {
    const checked = await this.fromPosition(op, "read");
    const result = await space(checked, code, count);
    // Only the drive knows how many records it has passed.
    if (this.state.position.expected.block === undefined) await confirmPosition(checked.unstoppable);
    return result;
  }

  /** The caller waits for a cartridge, so another one is no surprise. A reset still is. */
  async waitUntilReady(op: Operation, readyTimeoutMs?: number): Promise<void> {
    await waitUntilReady(op, readyTimeoutMs);
    const { expected, lostBy } = this.state.position;
    if (lostBy) return;
    if (!this.#using || this.#using.medium.endedBy) this.#use();
    if (expected.block === undefined && !expected.atEndOfData) return;
    // Another program may have taken the unit attention, and then a change of cartridge looks just like a reset.
    const found = await readPosition(op);
    const isUnproven = found.block === undefined && expected.atEndOfData;
    if (positionMismatch(expected, found) === undefined && !isUnproven) return;
    this.state.positionLost({ text: "the drive may have been reset, or its cartridge changed" });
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
    this.state.mediumChanged("the tape was unloaded");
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
    const { state, runner } = op;
    op.reportDataLoss(ssc.writeFilemarks.name);
    if (!state.hasUnflushedData()) return;
    await writeFilemarks(op, 0).catch((error: unknown) => {
      // Whatever went wrong, the caller is about to be told of it.
      if (!hasCode(error, "ABORTED")) state.dataLossReported(runner);
      throw error;
    });
  }

  /** The drive's own motion was a long erase of ours, which has ended. */
  eraseEnded(): void {
    if (this.state.position.lostBy?.event === "inMotion") this.#accept();
  }

  /** What happened before the first use is normal, unless a reset may have rewound a tape that is about to be written. */
  async #beginUse(op: Operation, use: "read" | "write"): Promise<void> {
    await prepare(op);
    const wouldOverwrite = use === "write" && this.state.position.lostBy && (await dataFollows(op));
    if (!wouldOverwrite) this.state.positionTakenAsFound();
    this.#use();
  }

  #use(): void {
    const { mediumGeneration: medium, positionGeneration: position, lastMove } = this.state;
    this.#using = { medium, position, lastMove };
  }

  #displacement(using: { medium: Generation; position: Generation } | undefined): Cause | undefined {
    return this.state.position.lostBy ?? using?.medium.endedBy ?? using?.position.endedBy;
  }

  #accept(): void {
    this.state.positionAccepted();
    this.#use();
  }

  #checked(op: Operation): Operation {
    const { state, runner } = op;
    const using = this.#using;
    const precondition = () => {
      const displacement = this.#displacement(using);
      if (displacement) throw positionLostError(op, displacement);
      const loss = state.dataLoss(runner);
      const change = state.unreportedChange;
      if (loss?.event === "writeLost") {
        state.dataLossReported(runner);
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
