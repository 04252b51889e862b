import { outcomeIsUnknown, type ScsiError } from "../../base/errors.js";
import type { CommandInfo } from "../../scsi/command.js";
import { leavesDoubt, succeeded, type Outcome, type UnitEvent } from "../../scsi/outcomes.js";
import type { DeviceKind } from "../../scsi/spc/inquiry.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { positionAfter, type ExpectedPosition } from "../../scsi/ssc/expected-position.js";
import { KnownIdentity } from "./known-identity.js";

/** Why something that we knew no longer holds. The text begins a sentence. */
export interface Cause {
  readonly text: string;
  readonly sense?: Sense;
  readonly event?: UnitEvent;
}

/** A period in which something stays the same. Work keeps the one that it began in, and stops once that has ended. */
export interface Generation {
  endedBy?: Cause;
}

export interface Position {
  readonly expected: ExpectedPosition;
  /** Set until a caller positions the tape again. */
  readonly lostBy?: Cause;
  /** When the last record was written, if no other command has followed it. */
  readonly lastWriteAt?: number;
  /** The cartridge has not been used since it arrived, so the drive's own motion is its load. */
  readonly isLoading?: boolean;
}

type GenerationName = `${"medium" | "load" | "reset" | "capacity" | "settings" | "write" | "position"}Generation`;

const ENDED_BY: Record<UnitEvent, GenerationName[]> = {
  mediumChanged: ["mediumGeneration", "settingsGeneration"],
  reset: ["resetGeneration", "settingsGeneration"],
  capacityChanged: ["capacityGeneration", "settingsGeneration"],
  settingsChanged: ["settingsGeneration"],
  reservationLost: ["writeGeneration"],
  writeLost: ["writeGeneration"],
  inMotion: [],
};

/** What this process knows about one logical unit. All its handles share it, and only its own methods change it. */
export class UnitState {
  /** Ends when the medium is removed or changed, by anyone. */
  mediumGeneration: Generation = {};
  /** Ends when a changer of this process has moved the medium, or a disk has ejected it. */
  loadGeneration: Generation = {};
  resetGeneration: Generation = {};
  /** Ends with a format or a change of size. */
  capacityGeneration: Generation = {};
  /** Ends when a setting, a capacity or a changer's contents may differ from what was read. */
  settingsGeneration: Generation = {};
  /** Ends when earlier writes may have been lost, or overwritten by another host. */
  writeGeneration: Generation = {};
  /** Ends when a handle begins to use a tape as it stands, whose position the others had lost. */
  positionGeneration: Generation = {};
  position: Position = { expected: {} };
  /** A new object for each command that moves the tape. */
  lastMove?: { readonly handle: object };
  /** A tape drive's change of settings or of reservation, until one call has been refused for it. */
  unreportedChange?: Cause;
  mediumLocked = false;
  /** A reset has dropped the lock on the medium. */
  lockLapsed = false;
  /** A prediction of failure, which a drive may attach once to the reply of any command. */
  failurePrediction?: Sense;
  readonly identity = new KnownIdentity();
  /** By handle, so that each writer is told about its own data. */
  readonly #unflushed = new Set<object>();
  readonly #dataLoss = new Map<object, Cause>();

  constructor(readonly kind: DeviceKind) {}

  hasUnflushedData(handle?: object): boolean {
    return handle ? this.#unflushed.has(handle) : this.#unflushed.size > 0;
  }

  dataLoss(handle: object): Cause | undefined {
    return this.#dataLoss.get(handle);
  }

  /** Called just before a command is sent, since it may take effect whatever comes back. */
  commandSent({ name, changes }: CommandInfo): void {
    if (changes === "format") this.formatStarted();
    else if (changes) this.#end({ text: `${name} was sent` }, "settingsGeneration");
  }

  /** Applies a command's outcome. */
  commandAnswered(handle: object, command: CommandInfo, cdb: Uint8Array, outcome: Outcome, sense?: Sense): void {
    if (sense) this.senseReported(outcome, sense);
    const motion = this.kind === "tape" ? command.tapeMotion?.(cdb) : undefined;
    if (!motion && this.position.lastWriteAt !== undefined)
      this.position = { ...this.position, lastWriteAt: undefined };
    if (motion) {
      const expected = positionAfter(this.position.expected, command, motion, outcome, sense);
      const lastWriteAt = command.buffer === "fills" && succeeded(outcome) ? performance.now() : undefined;
      this.position = { expected, lostBy: this.position.lostBy, lastWriteAt };
      this.lastMove = { handle };
      if (leavesDoubt(outcome))
        this.positionLost({ text: `${command.name} ended with ${sense?.text ?? "no word of how far it came"}`, sense });
    }
    if (command.buffer === "fills" && succeeded(outcome)) this.#unflushed.add(handle);
    else if (command.buffer && succeeded(outcome)) this.flushed();
  }

  /** Even a query counts, since the kernel's recovery from a timeout may reset the drive. */
  commandUnanswered({ name, effect }: CommandInfo, error: ScsiError): void {
    if (this.kind !== "tape" || !outcomeIsUnknown(error)) return;
    const cause = { text: `${name} ended with ${error.code}` };
    this.#end(cause, "settingsGeneration");
    this.positionLost(cause);
    // The query's caller is not the writer, who still has to be told.
    if (effect === "none") this.#bufferLost(cause);
  }

  /** For sense that came with any command, or as REQUEST SENSE's data. */
  senseReported({ unitEvent: event, cacheLost }: Outcome, sense: Sense): void {
    if (sense.asc === 0x5d) this.failurePrediction = sense;
    this.identity.senseReported(sense, event);
    if (!event) return;
    const cause = { text: `the drive reported ${sense.text}`, sense, event };
    this.#end(cause, ...ENDED_BY[event]);
    if (cacheLost || event === "writeLost" || (event === "reset" && this.kind === "tape")) this.#bufferLost(cause);
    if (event === "reset") this.lockLapsed = this.mediumLocked;
    if (event === "mediumChanged") this.#cartridgeChanged();
    else if (event === "reset" || (event === "inMotion" && !this.position.isLoading)) this.positionLost(cause);
    else if (event === "settingsChanged" || event === "reservationLost") this.unreportedChange = cause;
  }

  /** An eject or a changer of ours has taken the medium out, or put one in. */
  mediumChanged(text: string): void {
    this.#end({ text }, "mediumGeneration", "settingsGeneration");
    this.position = { expected: {}, isLoading: true };
  }

  /** Calls that are waiting now were made for a medium that has gone. */
  waitingCallsOutdated(text: string): void {
    this.#end({ text }, "loadGeneration");
  }

  formatStarted(): void {
    this.#end({ text: "the medium has been formatted" }, "capacityGeneration", "settingsGeneration");
  }

  mediumLockChanged(locked: boolean): void {
    this.mediumLocked = locked;
    this.lockLapsed = false;
  }

  flushed(): void {
    this.#unflushed.clear();
  }

  /** The handle's caller has been told that its buffered data may be lost. */
  dataLossReported(handle: object): void {
    this.#unflushed.delete(handle);
    this.#dataLoss.delete(handle);
  }

  changeReported(): void {
    this.unreportedChange = undefined;
  }

  /** A graver cause is not replaced by the drive's own motion, which a load or a long erase can explain. */
  positionLost(cause: Cause): void {
    const { lostBy } = this.position;
    this.position = { expected: {}, lostBy: cause.event === "inMotion" ? (lostBy ?? cause) : cause };
  }

  /** The tape is not where the buffered records should have left it. */
  recordsLost(cause: Cause): void {
    this.#bufferLost(cause);
    this.positionLost(cause);
  }

  /** A handle's first use takes the tape as it stands. That does not give the other handles their position back. */
  positionTakenAsFound(): void {
    if (this.position.lostBy) this.#end(this.position.lostBy, "positionGeneration");
    this.positionAccepted();
  }

  /** Undoes `positionAccepted`, when no move was sent after all. */
  positionRestored(earlier: Position): void {
    if (!this.position.lostBy) this.position = earlier;
  }

  /** A caller is about to position the tape, or has loaded it. */
  positionAccepted(): void {
    this.position = { expected: {} };
    this.changeReported();
  }

  /** Adds what the drive has said, or a read has shown, about the position. */
  positionLearned(found: ExpectedPosition): void {
    this.position = { ...this.position, expected: { ...this.position.expected, ...found } };
  }

  #cartridgeChanged(): void {
    const { lostBy } = this.position;
    this.position = { expected: {}, lostBy: lostBy?.event === "inMotion" ? undefined : lostBy, isLoading: true };
  }

  #bufferLost(cause: Cause): void {
    this.#end(cause, "writeGeneration");
    for (const handle of this.#unflushed)
      if (cause.event === "writeLost" || !this.#dataLoss.has(handle)) this.#dataLoss.set(handle, cause);
  }

  #end(cause: Cause, ...names: GenerationName[]): void {
    for (const name of names) {
      this[name].endedBy = cause;
      this[name] = {};
    }
  }
}
