import type { ScsiError } from "../../base/errors.js";
import type { CommandInfo } from "../../scsi/command.js";
import { succeeded, type Outcome, type UnitEvent } from "../../scsi/outcomes.js";
import { means } from "../../scsi/refusals.js";
import type { DeviceKind } from "../../scsi/spc/inquiry.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import type { Reply } from "../../transport/transport.js";
import { KnownIdentity } from "./known-identity.js";
import { History, type Cause, type Change, type Mark } from "./mark.js";
import { Polls } from "./polls.js";

const CHANGES: Record<UnitEvent, Change[]> = {
  mediumChanged: ["medium", "settings"],
  reset: ["reset", "settings"],
  capacityChanged: ["capacity", "settings"],
  settingsChanged: ["settings"],
  reservationLost: ["writes"],
  writeLost: ["writes"],
  inMotion: [],
};

/** What this process knows about one logical unit. All its handles share it. A tape drive has a `TapeState`. */
export class UnitState {
  mediumLocked = false;
  /** A reset has dropped the lock on the medium. */
  lockLapsed = false;
  /** A prediction of failure, which a drive may attach once to the reply of any command. */
  failurePrediction?: Sense;
  readonly identity = new KnownIdentity();
  readonly polls = new Polls();
  protected readonly history = new History();
  /** By handle, so that each writer is told about its own data. */
  readonly #unflushed = new Set<object>();
  readonly #dataLoss = new Map<object, Cause>();

  constructor(readonly kind: DeviceKind) {}

  mark(): Mark {
    return this.history.now;
  }

  hasUnflushedData(handle?: object): boolean {
    return handle ? this.#unflushed.has(handle) : this.#unflushed.size > 0;
  }

  dataLoss(handle: object): Cause | undefined {
    return this.#dataLoss.get(handle);
  }

  /** Called just before a command is sent, since it may take effect whatever comes back. */
  commandSent({ name, changes }: CommandInfo): void {
    if (changes === "format") this.formatStarted();
    else if (changes) this.history.record({ text: `${name} was sent` }, "settings");
  }

  commandAnswered(handle: object, command: CommandInfo, _cdb: Uint8Array, outcome: Outcome, sense?: Sense): void {
    if (sense) this.senseReported(outcome, sense);
    if (command.buffer === "fills" && succeeded(outcome)) this.#unflushed.add(handle);
    else if (command.buffer && succeeded(outcome)) this.flushed();
  }

  /** A watch's poll changes nothing here, so that our calls go as they would without it. */
  pollAnswered(reply: Reply, sense: Sense | undefined): void {
    if (means(sense, "failurePredicted")) this.failurePrediction = sense;
    this.polls.keep(reply, sense);
  }

  commandUnanswered?(command: CommandInfo, error: ScsiError): void;

  /** For sense that came with any command, or as REQUEST SENSE's data. */
  senseReported({ unitEvent: event, cacheLost }: Outcome, sense: Sense): void {
    if (means(sense, "failurePredicted")) this.failurePrediction = sense;
    this.identity.senseReported(sense, event);
    if (!event) return;
    const cause = { text: `the drive reported ${sense.text}`, sense, event };
    this.history.record(cause, ...CHANGES[event]);
    if (cacheLost || event === "writeLost") this.bufferLost(cause);
    if (event === "reset") this.lockLapsed = this.mediumLocked;
    this.eventReported?.(cause);
  }

  protected eventReported?(cause: Cause): void;

  /** An eject or a changer of ours has taken the medium out, or put one in. */
  mediumChanged(text: string): void {
    this.history.record({ text }, "medium", "settings");
  }

  /** Calls that are waiting now were made for a medium that has gone. */
  waitingCallsOutdated(text: string): void {
    this.history.record({ text }, "load");
  }

  formatStarted(): void {
    this.history.record({ text: "the medium has been formatted" }, "capacity", "settings");
  }

  mediumLockChanged(locked: boolean): void {
    this.mediumLocked = locked;
    this.lockLapsed = false;
  }

  flushed(): void {
    // Every read of a tape comes here, and clearing a set allocates.
    if (this.#unflushed.size > 0) this.#unflushed.clear();
  }

  /** The handle's caller has been told that its buffered data may be lost. */
  dataLossReported(handle: object): void {
    this.#unflushed.delete(handle);
    this.#dataLoss.delete(handle);
  }

  protected bufferLost(cause: Cause): void {
    this.history.record(cause, "writes");
    for (const handle of this.#unflushed)
      if (cause.event === "writeLost" || !this.#dataLoss.has(handle)) this.#dataLoss.set(handle, cause);
  }
}
