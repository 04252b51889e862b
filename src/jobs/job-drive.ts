import { Changer } from "../devices/changer/changer.js";
import { isCleaningCartridge } from "../devices/changer/cleaning.js";
import type { MovePlan } from "../devices/changer/move-plan.js";
import type { Operation } from "../devices/core/operation.js";
import { abortError, callOptions, stepOptions, throwIfAborted } from "../devices/options.js";
import { readSerials } from "../devices/pages.js";
import { NOTICE_MS } from "../devices/core/wait.js";
import { readReadiness, settle } from "../devices/readiness.js";
import { release, reserve } from "../devices/reservations.js";
import { readEncryption, setEncryption, type EncryptionStatus } from "../devices/tape/encryption.js";
import { readCartridgeMemory } from "../devices/tape/reports.js";
import type { Tape } from "../devices/tape/tape.js";
import { invalidArgument, messageOf, ScsiError } from "../scsi/errors.js";
import { optional, senseOf } from "../scsi/refusals.js";
import { AttributeId } from "../scsi/spc/attributes.js";
import { senseIs, SenseKey } from "../scsi/spc/sense.js";
import { loadUnload } from "../scsi/ssc/commands.js";
import type { JobLock } from "./job-lock.js";
import type { CartridgeRequest, JobOptions } from "./options.js";
import { reserveForJob, type JobReservation } from "./reservation.js";

export interface Cartridge {
  readonly barcode?: string;
  readonly serial?: string;
  /** For messages. */
  readonly name: string;
}

/** A drive for the length of a job: reserved, given its key, and supplied with cartridges. */
export class JobDrive {
  /** The drive's status with the key that the job is to use: the job's own, or one that the drive had at the start. */
  key?: EncryptionStatus;
  /** Where the caller had put the tape, if the job is to write there. */
  startBlock?: number;
  #lastMoveBefore: unknown;
  #number = 0;
  #reservation?: JobReservation;
  #hasSetKey = false;
  /** The slot that the loaded cartridge came from, if the job loaded it. */
  #sourceSlot?: number;
  #barcode?: string;

  constructor(
    readonly tape: Tape,
    readonly op: Operation,
    private readonly lock: JobLock,
    private readonly options: JobOptions,
  ) {}

  refusal(why: string, code: ScsiError["code"] = "MOVE_IMPOSSIBLE"): ScsiError {
    return this.op.error(code, why);
  }

  /** Checks that these cartridges are there, before anything moves. */
  async open(barcodes: readonly string[]): Promise<void> {
    const { op } = this;
    const { changer, drive, encryption } = this.options;
    this.#lastMoveBefore = op.state.lastMove;
    if (changer) {
      this.#number = await changer.attachBySerials(this.tape, await readSerials(op), drive, callOptions(op));
      const { loaded } = await this.#find(changer, barcodes);
      if (loaded?.full) await settle(op, { noticeMs: NOTICE_MS.unsure }).catch(() => undefined);
    }
    this.#reservation = await reserveForJob(op, changer !== undefined);
    // Asked now, since a drive may drop its key when a cartridge leaves.
    const status = await readEncryption(op).catch((error: unknown) => {
      if (senseOf(error)?.key !== SenseKey.NotReady) throw error;
    });
    if (!status?.encrypting) return;
    if (encryption) op.warn("the job's key replaces the one in the drive, which will have none afterwards");
    else this.key = status;
  }

  async #find(changer: Changer, barcodes: readonly string[]) {
    const { drives, slots, mailSlots } = await changer.inventoryForJob(callOptions(this.op));
    const all = [...slots, ...mailSlots, ...drives];
    const missing = barcodes.filter((barcode) => !all.some((each) => each.barcode === barcode));
    if (missing.length > 0) throw this.refusal(`the changer has no cartridge ${[...new Set(missing)].join(" or ")}`);
    const found = barcodes.flatMap((barcode) => {
      const [element, twin] = all.filter((each) => each.barcode === barcode);
      if (twin) throw this.refusal(`two cartridges have the bar code ${barcode}`);
      if (element && isCleaningCartridge(element)) throw this.refusal(`${barcode} is a cleaning cartridge`);
      if (element?.type === "drive" && element.number !== this.#number)
        throw this.refusal(`${barcode} is in drive ${element.number}`);
      return element ?? [];
    });
    return { found, loaded: drives[this.#number] };
  }

  async #move(op: Operation, work: (plan: MovePlan) => Promise<void>): Promise<void> {
    await this.options.changer?.moveForJob(stepOptions(op), work, op);
  }

  async #unload(op: Operation): Promise<void> {
    const [drive, slot] = [this.#number, this.#sourceSlot];
    await this.#move(op, (plan) => (slot === undefined ? plan.unloadToSource(drive) : plan.move({ drive }, { slot })));
    this.#sourceSlot = undefined;
  }

  async load(barcode: string): Promise<void> {
    const { changer } = this.options;
    if (!changer) throw invalidArgument("a bar code can be loaded only with a changer");
    const { found, loaded } = await this.#find(changer, [barcode]);
    if (found[0]?.type !== "drive") {
      if (loaded?.full)
        await this.#unload(this.op).catch(async (error: unknown) => {
          // A library that was cleaning the drive has put the cleaning cartridge back by itself.
          if (!isCleaningCartridge(loaded) || (await this.#find(changer, [])).loaded?.full) throw error;
        });
      this.#sourceSlot = undefined;
      // Otherwise whatever the tape drive holds would be taken for this cartridge.
      if ((await readReadiness(this.op)).ready)
        throw this.refusal(
          `the changer's drive ${this.#number} is empty and this drive is not, so it is another one`,
          "INVALID_ARGUMENT",
        );
      // The cartridge has to be put back even if the drive does not become ready with it.
      await this.#move(this.op, (plan) =>
        plan.loadBarcode(barcode, this.#number).finally(() => (this.#sourceSlot = plan.moves[0]?.from.number)),
      );
    }
    this.#barcode = barcode;
  }

  /** False if there is no other cartridge to be had. */
  async ask(request: CartridgeRequest): Promise<boolean> {
    const { op } = this;
    const { changer, nextCartridge } = this.options;
    if (!nextCartridge) return false;
    if (!changer && (await readReadiness(op)).ready) {
      await this.tape.drive.unload(op);
      op.reportDataLoss(loadUnload.name);
    }
    throwIfAborted(op.signal, this.tape.address);
    const answer = await this.lock.whileOperatorWorks(op, () => this.#unlessAborted(nextCartridge(request)));
    if (changer && answer) await this.load(String(answer));
    else if (answer) await settle(op, { patient: true, noticeMs: NOTICE_MS.sure });
    return Boolean(answer);
  }

  /** For a wait that is not the drive's, and may never end. */
  #unlessAborted<T>(wait: T | Promise<T>): Promise<T> {
    const { signal } = this.op;
    return new Promise((resolve, reject) => {
      const onAbort = () => reject(abortError(signal, this.tape.address));
      signal?.addEventListener("abort", onAbort);
      if (signal?.aborted) onAbort();
      void Promise.resolve(wait)
        .then(resolve, reject)
        .finally(() => signal?.removeEventListener("abort", onAbort));
    });
  }

  /** What the memory of the cartridge in the drive says it is. */
  async identify(): Promise<Omit<Cartridge, "name">> {
    const memory = await optional(readCartridgeMemory(this.op, 0));
    const text = (id: number) =>
      memory?.map((each) => (each.id === id && typeof each.value === "string" ? each.value : "")).find(Boolean);
    return { barcode: text(AttributeId.Barcode), serial: text(AttributeId.Serial) };
  }

  /** Waits for the cartridge in the drive, and says which it is. */
  async mount(number: number): Promise<Cartridge> {
    const { op } = this;
    const { drive } = this.tape;
    const { encryption } = this.options;
    if (senseIs((await readReadiness(op)).sense, 0x30, 0x03))
      throw this.refusal(`${this.#barcode ?? `cartridge ${number}`} is a cleaning cartridge`);
    await drive.waitUntilReady(op);
    // Reserve again: a reset or a reconnect during the cartridge change releases a RESERVE(6).
    if (this.#reservation && this.#reservation.key === undefined) await reserve(op);
    const { serial, barcode: inMemory } = await this.identify();
    const barcode = this.#barcode ?? inMemory;
    // Fixed blocks pad the stream's end, so they are used only on a drive that has no others.
    if ((await drive.settings.blockSize(op)) > 0) await optional(drive.settings.changeDescriptor(op, { blockSize: 0 }));
    // The key is set for each cartridge, since a drive may drop it when one leaves.
    if (encryption) this.key = await this.#setKey();
    return { barcode, serial, name: barcode ?? serial ?? `cartridge ${number}` };
  }

  /** A failure after the command was sent may leave the key in the drive. */
  #setKey(): Promise<EncryptionStatus> {
    const { runner } = this.op;
    const sentBefore = runner.changesSent;
    return setEncryption(this.op, this.options.encryption, false).finally(
      () => (this.#hasSetKey ||= runner.changesSent > sentBefore),
    );
  }

  /** For a job that ends early. It has left the tape at a place that the caller did not choose, where a write would destroy data. */
  distrustPosition(): void {
    const { state } = this.op;
    const { expected, lostBy } = state.position;
    if (lostBy || state.lastMove === this.#lastMoveBefore || expected.atEndOfData) return;
    if (expected.block === undefined || expected.block !== this.startBlock)
      state.positionLost({ text: "a job that had moved the tape ended early" });
  }

  /** Puts the cartridge back, clears the key and releases the drive. The job's own outcome matters more, so failures here are returned as notes. */
  async close(): Promise<string[]> {
    const op = this.op.unstoppable;
    const notes: string[] = [];
    const note = (what: string) => (error: unknown) => notes.push(`${what} after the job: ${messageOf(error)}`);
    if (this.#sourceSlot !== undefined) await this.#unload(op).catch(note("the cartridge could not be put back"));
    if (this.#hasSetKey) await setEncryption(op, undefined, false).catch(note("the key could not be cleared"));
    if (this.#reservation) await release(op, this.#reservation.key).catch(note("the drive could not be released"));
    for (const each of notes) op.warn(each);
    return notes;
  }
}

export function checkChanger({ changer }: JobOptions): void {
  if (changer && !(changer instanceof Changer)) throw invalidArgument("changer is an open changer");
}
