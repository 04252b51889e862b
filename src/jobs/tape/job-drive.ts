import {
  messageOf,
  outcomeIsUnknown,
  ScsiError,
  tolerate,
  type CartridgeAlert,
  type JobReason,
} from "../../base/errors.js";
import type { Operation } from "../../devices/core/operation.js";
import { NOTICE_MS } from "../../devices/core/wait.js";
import { callOptions } from "../../devices/options.js";
import { readLog, readSerials } from "../../devices/pages.js";
import { readReadiness, settle } from "../../devices/readiness.js";
import { release, reserve } from "../../devices/reservations.js";
import { readEncryption, setEncryption, type EncryptionStatus } from "../../devices/tape/encryption.js";
import { readPosition } from "../../devices/tape/positioning.js";
import { identifyCartridge } from "../../devices/tape/reports.js";
import type { Tape } from "../../devices/tape/tape.js";
import { means, optional, senseOf } from "../../scsi/refusals.js";
import { LogCode } from "../../scsi/spc/log.js";
import { SenseKey } from "../../scsi/spc/sense.js";
import { positionMismatch } from "../../scsi/ssc/expected-position.js";
import type { TapePosition } from "../../scsi/ssc/position.js";
import { decodeTapeAlerts } from "../../scsi/ssc/tape-alert.js";
import { JobChanger } from "./job-changer.js";
import type { JobOptions } from "./options.js";
import { nameOf, type Cartridge, type CartridgeId } from "./parts/cartridge.js";
import { reserveForJob, type JobReservation } from "./reservation.js";

/** A drive for the length of a job: reserved, given its key, and supplied with cartridges. */
export class JobDrive {
  /** The drive's status with the key that the job is to use: the job's own, or one that the drive had at the start. */
  key?: EncryptionStatus;
  /** Where the caller had put the tape, if the job is to write there or has put it back there. */
  startBlock?: number;
  #lastMoveBefore: unknown;
  /** For a resumed job: the cartridge that was in the drive when it began. */
  found?: CartridgeId & { readonly position: TapePosition };
  /** The cartridge that the job has last found in the drive. */
  mounted?: Cartridge;
  changer?: JobChanger;
  readonly notes: string[];
  readonly alerts: CartridgeAlert[];
  #reservation?: JobReservation;
  #hasSetKey = false;
  #hasEndedEarly = false;
  /** The cartridge whose TapeAlert flags have yet to be read. */
  #alertsDueFor?: string;

  constructor(
    readonly tape: Tape,
    readonly op: Operation,
    readonly options: JobOptions,
    result: { notes: string[]; alerts: CartridgeAlert[] },
  ) {
    this.notes = result.notes;
    this.alerts = result.alerts;
  }

  refusal(why: string, reason: JobReason, code: ScsiError["code"] = "MOVE_IMPOSSIBLE"): ScsiError {
    return this.op.error(code, why).with({ reason });
  }

  note(message: string): void {
    this.notes.push(message);
    this.op.warn(message);
  }

  /** Checks that these cartridges are there, before anything moves. */
  async open(barcodes: readonly string[]): Promise<void> {
    const { op } = this;
    const { changer, drive, encryption } = this.options;
    this.#lastMoveBefore = this.tape.drive.lastMove;
    if (changer) {
      const number = await changer.attachBySerials(this.tape, await readSerials(op), drive, callOptions(op));
      this.changer = new JobChanger(changer, op, number, {
        note: (message) => this.note(message),
        beforeUnload: (unloading, barcode) => {
          if (!this.mounted) this.#alertsDueFor ??= barcode ?? "the cartridge that was in the drive";
          return this.readAlerts(unloading);
        },
      });
      if (await this.changer.open(barcodes)) await settle(op, { noticeMs: NOTICE_MS.unsure }).catch(() => undefined);
    }
    this.#reservation = await reserveForJob(op, changer !== undefined);
    // Asked now, since a drive may drop its key when a cartridge leaves.
    const status = await tolerate(readEncryption(op), (error) => senseOf(error)?.key === SenseKey.NotReady);
    if (!status?.encrypting) return;
    if (encryption) op.warn("the job's key replaces the one in the drive, which will have none afterwards");
    else this.key = status;
  }

  /** Reads the flags once for each cartridge, since reading clears them. A drive that has stopped answering is not asked. */
  async readAlerts(op: Operation, failure?: unknown): Promise<void> {
    const cartridge = this.#alertsDueFor;
    this.#alertsDueFor = undefined;
    if (cartridge === undefined || outcomeIsUnknown(failure)) return;
    const page = await optional(readLog(op.unstoppable, LogCode.TapeAlert)).catch((error: unknown) =>
      this.note(`the TapeAlert flags for ${cartridge} could not be read: ${messageOf(error)}`),
    );
    for (const alert of page ? decodeTapeAlerts(page) : []) {
      this.alerts.push({ cartridge, ...alert });
      const { name, severity = "unknown", advice = "" } = alert;
      this.note(`TapeAlert with ${cartridge}: ${name} (${severity}). ${advice}`.trimEnd());
    }
  }

  identify(): Promise<CartridgeId> {
    return identifyCartridge(this.op, (error) => {
      const note = `the cartridge's memory cannot be read, so its serial number is not known: ${messageOf(error)}`;
      if (!this.notes.includes(note)) this.note(note);
    });
  }

  /** Sets `found`. Call it before the tape moves. */
  async lookAtDrive(): Promise<void> {
    const { op } = this;
    const { ready } = await settle(op, { noticeMs: NOTICE_MS.unsure });
    if (ready) this.found = { ...(await this.identify()), position: await readPosition(op) };
  }

  /** Call it before the tape moves. The returned function puts the tape back, unless the cartridge has left the drive. */
  async rememberPlace(): Promise<() => Promise<void>> {
    const { op } = this;
    const { drive } = this.tape;
    const { ready } = await settle(op, { noticeMs: op.noticeMs });
    const found = ready ? await readPosition(op) : undefined;
    const isKnown = found && !drive.isPositionInDoubt && positionMismatch(drive.expected, found) === undefined;
    const { block, partition } = isKnown ? found : {};
    const [mark, { lastMove }] = [op.mark(), drive];
    return async () => {
      if (!ready || mark.changed("medium") || drive.lastMove === lastMove) return;
      // Where the place is not known, the end of data is the one at which a write destroys nothing.
      if (block === undefined || mark.swapped()) return drive.spaceToEndOfData(op.unstoppable);
      const isElsewhere = partition !== (await readPosition(op.unstoppable)).partition;
      await drive.locate(op.unstoppable, { block, partition: isElsewhere ? partition : undefined });
      this.startBlock = block;
    };
  }

  /** Waits for the cartridge in the drive, and says which it is. */
  async mount(number: number): Promise<Cartridge> {
    const { op } = this;
    const { drive } = this.tape;
    const { encryption } = this.options;
    if (means((await readReadiness(op)).sense, "cleaningCartridgeInstalled"))
      throw this.refusal(`${this.changer?.barcode ?? `cartridge ${number}`} is a cleaning cartridge`, "wrongCartridge");
    await drive.waitUntilReady(op);
    // Reserve again: a reset or a reconnect during the cartridge change releases a RESERVE(6).
    if (this.#reservation && this.#reservation.key === undefined) await reserve(op);
    const { serial, barcode: inMemory } = await this.identify();
    const barcode = this.changer?.barcode ?? inMemory;
    const cartridge = (this.mounted = { barcode, serial, name: nameOf({ barcode, serial }, `cartridge ${number}`) });
    this.#alertsDueFor = cartridge.name;
    // Fixed blocks pad the stream's end, so they are used only on a drive that has no others.
    if ((await drive.settings.blockSize(op)) > 0) await optional(drive.settings.changeDescriptor(op, { blockSize: 0 }));
    // The key is set for each cartridge, since a drive may drop it when one leaves.
    if (encryption) this.key = await this.#setKey();
    return cartridge;
  }

  /** A failure after the command was sent may leave the key in the drive. */
  #setKey(): Promise<EncryptionStatus> {
    const { runner } = this.op;
    const sentBefore = runner.changesSent;
    return setEncryption(this.op, this.options.encryption, false).finally(
      () => (this.#hasSetKey ||= runner.changesSent > sentBefore),
    );
  }

  /** The job has left the tape at a place that the caller did not choose, where a write would destroy data. */
  endEarly(): void {
    this.#hasEndedEarly = true;
    const { drive } = this.tape;
    const { expected } = drive;
    if (drive.lastMove === this.#lastMoveBefore || expected.atEndOfData) return;
    if (expected.block === undefined || expected.block !== this.startBlock)
      drive.forgetPosition("a job that had moved the tape ended early");
  }

  /** Puts the cartridge back, clears the key and releases the drive. The job's own outcome matters more, so failures here become notes. */
  async close(): Promise<void> {
    const op = this.op.unstoppable;
    const note = (what: string) => (error: unknown) => this.note(`${what} after the job: ${messageOf(error)}`);
    await this.readAlerts(op);
    // The job may have ended because another program has changed the cartridge.
    const putBack = this.#hasEndedEarly ? this.changer?.putBackIfStillLoaded(op) : this.changer?.putBack(op);
    await putBack?.catch(note("the cartridge could not be put back"));
    if (this.#hasSetKey) await setEncryption(op, undefined, false).catch(note("the key could not be cleared"));
    if (this.#reservation) await release(op, this.#reservation.key).catch(note("the drive could not be released"));
  }
}
