import { outcomeIsUnknown, type ScsiError } from "../../base/errors.js";
import type { CommandInfo } from "../../scsi/command.js";
import { leavesDoubt, succeeded, type Outcome } from "../../scsi/outcomes.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { loadUnload } from "../../scsi/ssc/commands.js";
import { positionAfter, type ExpectedPosition } from "../../scsi/ssc/expected-position.js";
import type { Reply } from "../../transport/transport.js";
import type { Cause } from "../core/mark.js";
import { UnitState } from "../core/unit-state.js";

interface TrackedPosition {
  readonly expected: ExpectedPosition;
  /** Set until a caller positions the tape again. */
  readonly lostBy?: Cause;
  /** When the last record was written, if no other command has followed it. */
  readonly lastWriteAt?: number;
  /** The cartridge has not been used since it arrived, so the drive's own motion is its load. */
  readonly isLoading?: boolean;
}

/** What this process knows about a tape drive, and where its tape should be. */
export class TapeState extends UnitState {
  position: TrackedPosition = { expected: {} };
  /** A new object for each command that moves the tape. */
  lastMove?: { readonly handle: object };
  /** A reset that neither a move nor a load has followed. */
  lastReset?: Cause;
  /** The partition that was last in use. A reset leaves it, and only a load or a format is meant to. */
  lastPartition?: number;
  /** The one cartridge that may be written. At block 0, the position would not show that it has been swapped. */
  onlyCartridge?: { readonly barcode?: string; readonly serial?: string };
  /** A change of settings or of reservation, until one call has been refused for it. */
  unreportedChange?: Cause;

  /** A poll counts as a pause between records, so the position is checked after it. */
  override pollAnswered(reply: Reply, sense: Sense | undefined): void {
    super.pollAnswered(reply, sense);
    if (this.position.lastWriteAt !== undefined) this.position = { ...this.position, lastWriteAt: -Infinity };
  }

  override commandAnswered(
    handle: object,
    command: CommandInfo,
    cdb: Uint8Array,
    outcome: Outcome,
    sense?: Sense,
  ): void {
    super.commandAnswered(handle, command, cdb, outcome, sense);
    const motion = command.tapeMotion?.(cdb);
    if (!motion) {
      if (this.position.lastWriteAt !== undefined) this.position = { ...this.position, lastWriteAt: undefined };
      return;
    }
    const expected = positionAfter(this.position.expected, command, motion, outcome, sense);
    const lastWriteAt = command.buffer === "fills" && succeeded(outcome) ? performance.now() : undefined;
    this.position = { expected, lostBy: this.position.lostBy, lastWriteAt };
    this.lastMove = { handle };
    const leavesPartition = command.opcode === loadUnload.opcode || command.changes === "format";
    if (succeeded(outcome))
      this.lastPartition = leavesPartition ? undefined : (expected.partition ?? this.lastPartition);
    if (succeeded(outcome)) this.lastReset = undefined;
    if (leavesDoubt(outcome))
      this.positionLost({ text: `${command.name} ended with ${sense?.text ?? "no word of how far it came"}`, sense });
  }

  /** Even a query counts, since the kernel's recovery from a timeout may reset the drive. */
  override commandUnanswered({ name, effect }: CommandInfo, error: ScsiError): void {
    if (!outcomeIsUnknown(error)) return;
    const cause = { text: `${name} ended with ${error.code}` };
    this.history.record(cause, "settings");
    this.positionLost(cause);
    // The query's caller is not the writer, who still has to be told.
    if (effect === "none") this.bufferLost(cause);
  }

  protected override eventReported(cause: Cause): void {
    const { lostBy, isLoading } = this.position;
    switch (cause.event) {
      case "mediumChanged":
        this.position = { expected: {}, lostBy: lostBy?.event === "inMotion" ? undefined : lostBy, isLoading: true };
        this.lastReset = this.lastPartition = undefined;
        return;
      case "reset":
        this.lastReset = cause;
        return this.recordsLost(cause);
      case "inMotion":
        return isLoading ? undefined : this.positionLost(cause);
      case "settingsChanged":
      case "reservationLost":
        this.unreportedChange = cause;
    }
  }

  override mediumChanged(text: string): void {
    super.mediumChanged(text);
    this.position = { expected: {}, isLoading: true };
    this.lastReset = this.lastPartition = undefined;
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
    this.bufferLost(cause);
    this.positionLost(cause);
  }

  /** A handle's first use takes the tape as it stands. That does not give the other handles their position back. */
  positionTakenAsFound(): void {
    if (this.position.lostBy) this.history.record(this.position.lostBy, "position");
    this.positionAccepted();
  }

  /** Undoes `positionAccepted`, when no move was sent after all. */
  positionRestored(earlier: TrackedPosition): void {
    if (!this.position.lostBy) this.position = earlier;
  }

  /** A caller is about to position the tape, or has loaded it. */
  positionAccepted(): void {
    this.position = { expected: {} };
    this.changeReported();
  }

  /** Adds what the drive has said, or what our moves should have led to. */
  positionLearned(found: ExpectedPosition): void {
    this.position = { ...this.position, expected: { ...this.position.expected, ...found } };
    this.lastPartition = found.partition ?? this.lastPartition;
  }
}

/** For an operation or a unit of a tape drive. */
export const tapeState = ({ state }: { state: UnitState }): TapeState => state as TapeState;
