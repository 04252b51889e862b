// What each sense code means for the command that got it. The names are those of SPC-5; docs/outcomes.md has the reasons.
import type { Category } from "./command.js";
import type { DeviceKind } from "./spc/inquiry.js";
import { Status } from "./status.js";

export type Verdict =
  | "done"
  /** Done as far as `event`, which is a result. */
  | "event"
  /** Not run, and nothing that we knew has changed. It may be sent again. */
  | "retry"
  /** Not run, because the device is busy with something that ends by itself. */
  | "inProgress"
  /** Not run, and `unitEvent` says what has changed. */
  | "unitAttention"
  /** The medium is damaged where the command went. */
  | "badBlocks"
  /** Cut short by a passing fault. It may have run. */
  | "interrupted"
  /** Failed without doing anything. */
  | "refused"
  | "failed";

/** What a reply says about the logical unit, whichever command got it. */
export type UnitEvent =
  | "mediumChanged"
  | "reset"
  /** The drive is doing something that we did not ask for, such as a rewind. */
  | "inMotion"
  | "settingsChanged"
  | "reservationLost"
  | "capacityChanged"
  /** Data that the drive had accepted did not reach the medium. */
  | "writeLost";

/** `busy` is work under way, such as a format. `stopped` needs a start or a load. `notReady` is anything else. */
export type ReadyState = "ready" | "noMedium" | "becomingReady" | "busy" | "stopped" | "notReady";

export interface Outcome {
  readonly verdict: Verdict;
  readonly unitEvent?: UnitEvent;
  readonly event?:
    | "filemark"
    | "endOfData"
    | "earlyWarning"
    | "endOfMedium"
    | "beginningOfMedium"
    | "incorrectLength"
    | "overflow"
    | "blank"
    | "miscompare";
  /** Present where the reply says how the device stands. */
  readonly state?: ReadyState;
  /** Work of hours, which only a caller who asked to wait waits for. */
  readonly lengthy?: true;
  /** One bad block can cause this, and so can a broken drive. */
  readonly mayBeBadBlock?: true;
  readonly hardwareError?: true;
  /** The drive's write cache has not survived. */
  readonly cacheLost?: true;
  /** A unit attention that does not say whether it is for a reset or for a change of medium. */
  readonly mayBeNewMedium?: true;
  /** A cleaning cartridge, with which a drive never becomes ready. */
  readonly cleaning?: true;
  /** The medium can be used once it has been formatted. */
  readonly unformatted?: true;
  readonly remedy?: string;
}

export interface Where {
  readonly kinds?: readonly DeviceKind[];
  readonly commands?: readonly Category[];
  readonly flag?: "filemark" | "endOfMedium" | "incorrectLength";
  readonly status?: number;
}

/**
 * The sense is KEY/ASC/ASCQ in hex, where each part is `*` or a list of values and ranges. The name is that of the first
 * code or, where any ASC fits, of the first key.
 */
export type Row = readonly [sense: string, name: string, outcome: Outcome, where?: Where];

export const DONE: Outcome = { verdict: "done", state: "ready" };
export const FAILED: Outcome = { verdict: "failed" };
const RETRY: Outcome = { verdict: "retry" };
const STARTING: Outcome = { verdict: "inProgress", state: "becomingReady", unitEvent: "inMotion" };
const BUSY: Outcome = { verdict: "inProgress", state: "busy", unitEvent: "inMotion" };
const BUSY_FOR_HOURS: Outcome = { verdict: "inProgress", state: "busy", lengthy: true };
const OVERFLOW: Outcome = { verdict: "refused", event: "overflow" };
const NO_MEDIUM: Outcome = { verdict: "refused", state: "noMedium", unitEvent: "mediumChanged", cacheLost: true };
const BAD_BLOCKS: Outcome = { verdict: "badBlocks" };
const event = (name: Outcome["event"]): Outcome => ({ verdict: "event", event: name });
const attention = (unitEvent: UnitEvent, cacheLost?: true): Outcome => ({
  verdict: "unitAttention",
  unitEvent,
  cacheLost,
});
const notReady = (more?: Partial<Outcome>): Outcome => ({ verdict: "refused", state: "notReady", ...more });
const refused = (remedy: string): Outcome => ({ verdict: "refused", remedy });

const on = (...commands: Category[]): Where => ({ commands });
const TAPES: Where = { kinds: ["tape"] };
const READING = on("tapeRead", "space");
const SEEKING = on("tapeRead", "space", "locate");
const WRITING = on("tapeWrite");
const PASSING = on("tapeRead", "space", "tapeWrite");
const POSITIONING = on("rewind", "locate", "erase");
const MOVING = on("tapeRead", "space", "tapeWrite", "locate", "erase");
const RECORDS = on("tapeRead", "tapeWrite");
const BLOCKS = on("blockTransfer");

/** Some drives report these with key 0. Either way, the command has not run. */
// prettier-ignore
const IN_PROGRESS: readonly Row[] = [
  ["2/04/00", "Logical unit not ready, cause not reportable", STARTING],
  ["2/04/01", "Logical unit is in process of becoming ready", STARTING],
  ["2/04/0A", "Logical unit not accessible, asymmetric access state transition", STARTING],
  ["2/04/11", "Logical unit not ready, notify (enable spinup) required", STARTING],
  ["2/04/1A", "Logical unit not ready, START STOP UNIT command in progress", STARTING],
  ["2/3E/00", "Logical unit has not self-configured yet", STARTING],
  ["0,2/00/16", "Operation in progress", BUSY],
  ["2/00/17", "Cleaning requested", BUSY],
  ["0,2/00/18", "Erase operation in progress", BUSY],
  ["0,2/00/19", "Locate operation in progress", BUSY],
  ["0,2/00/1A", "Rewind operation in progress", BUSY],
  ["0,2/00/1B", "Set capacity operation in progress", BUSY],
  ["0,2/00/1C", "Verify operation in progress", BUSY],
  ["0,2/00/1E", "Conflicting SA creation request", BUSY],
  ["0,2/04/05", "Logical unit not ready, rebuild in progress", BUSY],
  ["0,2/04/06", "Logical unit not ready, recalculation in progress", BUSY],
  ["0,2/04/07", "Logical unit not ready, operation in progress", BUSY],
  ["0,2/04/08", "Logical unit not ready, long write in progress", BUSY],
  ["0,2/04/0E", "Logical unit not ready, security session in progress", BUSY],
  ["0,2/04/13", "Logical unit not ready, SA creation in progress", BUSY],
  ["0,2/04/14", "Logical unit not ready, space allocation in progress", BUSY],
  ["0,2/04/15", "Logical unit not ready, robotics disabled", BUSY],
  ["0,2/04/1D", "Logical unit not ready, configuration in progress", BUSY],
  ["0,2/04/04", "Logical unit not ready, format in progress", BUSY_FOR_HOURS],
  ["0,2/04/09", "Logical unit not ready, self-test in progress", BUSY_FOR_HOURS],
  ["0,2/04/1B", "Logical unit not ready, sanitize in progress", BUSY_FOR_HOURS],
  ["0,2/04/24", "Depopulation in progress", BUSY_FOR_HOURS],
  ["0,2/04/25", "Depopulation restoration in progress", BUSY_FOR_HOURS],
];

/** What a tape meets on its way. */
// prettier-ignore
const TAPE_EVENTS: readonly Row[] = [
  ["8/00/*", "No additional sense information", event("endOfData"), SEEKING],
  ["8/14/*", "Recorded entity not found", event("endOfData"), SEEKING],
  ["0-1,3/00/05", "End-of-data detected", event("endOfData"), SEEKING],
  ["3/00/02", "End-of-partition/medium detected", event("endOfMedium"), READING],
  ["3/00/02", "End-of-partition/medium detected", OVERFLOW, WRITING],
  ["D/*/*", "VOLUME OVERFLOW", OVERFLOW, WRITING],
  ["0-1/*/*", "NO SENSE", event("filemark"), { ...READING, flag: "filemark" }],
  ["0-1/00/01", "Filemark detected", event("filemark"), READING],
  ["0-1/00/03", "Setmark detected", event("filemark"), READING],
  ["0-1/00/04", "Beginning-of-partition/medium detected", event("beginningOfMedium"), READING],
  ["0-1/*/*", "NO SENSE", event("incorrectLength"), { ...on("tapeRead"), flag: "incorrectLength" }],
  ["0-1/*/*", "NO SENSE", event("earlyWarning"), { ...PASSING, flag: "endOfMedium" }],
  ["0-1/00/02", "End-of-partition/medium detected", event("earlyWarning"), PASSING],
  ["0-1/00/07", "Programmable early warning detected", event("earlyWarning"), PASSING],
  ["0/00/00,02,07", "No additional sense information", DONE, { ...POSITIONING, flag: "endOfMedium" }],
  ["0/00/04", "Beginning-of-partition/medium detected", DONE, POSITIONING],
  ["0/00/02,07", "End-of-partition/medium detected", DONE, on("locate", "erase")],
];

/** Remarks on a command that worked. On a disk's data, key 0 is no success: Linux's sd counts no byte as moved. */
// prettier-ignore
const REMARKS: readonly Row[] = [
  ["1/*/*", "RECOVERED ERROR", DONE],
  ["0/*/*", "NO SENSE", DONE, { status: Status.Good }],
  ["0/0B/*", "Warning", { verdict: "interrupted" }, BLOCKS],
  ["0/5D/*", "Failure prediction threshold exceeded", { verdict: "interrupted" }, BLOCKS],
  ["0/*/*", "NO SENSE", { verdict: "failed", mayBeBadBlock: true }, BLOCKS],
  ["0/00/17", "Cleaning requested", DONE, TAPES],
  ["0/82/82", "Drive requires cleaning (IBM and HP)", DONE, TAPES],
  ["0/0B/*", "Warning", DONE],
  ["0/5D/*", "Failure prediction threshold exceeded", DONE],
  ["0/5E/*", "Low power condition on", DONE],
  ["0/00/1D", "ATA pass through information available", DONE, on("ataPassThrough", "unknown")],
  ["0/00/00", "No additional sense information", DONE, on("senseData")],
  ["0/19/*", "Defect list error", DONE, on("defectList")],
  ["0/1C/*", "Defect list not found", DONE, on("defectList")],
  ["0/1F/*", "Partial defect list transfer", DONE, on("defectList")],
  // An HP drive answers so while it rewinds after another host's reset.
  ["0/00/00", "No additional sense information", { verdict: "interrupted", unitEvent: "inMotion" }, TAPES],
];

/** The command has not run. */
// prettier-ignore
const UNIT_ATTENTIONS: readonly Row[] = [
  ["6/00/00", "No additional sense information", { ...attention("reset", true), mayBeNewMedium: true }],
  ["6/29/00", "Power on, reset, or bus device reset occurred", attention("reset", true)],
  ["6/29/01", "Power on occurred", attention("reset", true)],
  ["6/29/04", "Device internal reset", attention("reset", true)],
  ["6/29/*", "Power on, reset, or bus device reset occurred", attention("reset")],
  ["6/3F/01", "Microcode has been changed", attention("reset")],
  ["6/28/02", "Format-layer may have changed", attention("capacityChanged")],
  ["6/2A/09", "Capacity data has changed", attention("capacityChanged")],
  ["6/28/*", "Not ready to ready change, medium may have changed", attention("mediumChanged", true)],
  ["6/30/*", "Incompatible medium installed", attention("mediumChanged", true)],
  ["6/3A/*", "Medium not present", attention("mediumChanged", true)],
  ["6/2A/03", "Reservations preempted", attention("reservationLost")],
  ["6/2A/04", "Reservations released", attention("reservationLost")],
  ["6/2A/05", "Registrations preempted", attention("reservationLost")],
  ["6/2F/*", "Commands cleared by another initiator", { verdict: "interrupted" }],
  ["6/00/17", "Cleaning requested", RETRY],
  ["6/0A/*", "Error log overflow", RETRY],
  ["6/0B/*", "Warning", RETRY],
  ["6/2A/02", "Log parameters changed", RETRY],
  ["6/2A/06", "Asymmetric access state changed", RETRY],
  ["6/2A/07", "Implicit asymmetric access state transition failed", RETRY],
  ["6/2A/08", "Priority changed", RETRY],
  ["6/2A/0A", "Error history I_T nexus cleared", RETRY],
  ["6/2A/0B", "Error history snapshot released", RETRY],
  ["6/2A/10", "Timestamp changed", RETRY],
  ["6/2A/14", "SA creation capabilities data has changed", RETRY],
  ["6/38/07", "Thin provisioning soft threshold reached", RETRY],
  ["6/3F/05", "Device identifier changed", RETRY],
  ["6/3F/0E", "Reported LUNs data has changed", RETRY],
  ["6/3F/12-14", "iSCSI IP address added", RETRY],
  ["6/3F/15", "Inspect referrals sense descriptors", RETRY],
  ["6/3F/16", "Microcode has been changed without reset", RETRY],
  ["6/5A/01", "Operator medium removal request", RETRY],
  ["6/5B/*", "Log exception", RETRY],
  ["6/5D/*", "Failure prediction threshold exceeded", RETRY],
  ["6/5E/*", "Low power condition on", RETRY],
  ["6/*/*", "UNIT ATTENTION", attention("settingsChanged")],
];

/** With key 3, these leave a disk unusable. A tape can meet one half way, and is then at an unknown position. */
// prettier-ignore
const UNUSABLE_MEDIUM = [
  ["3/04/*", "Logical unit not ready, cause not reportable"],
  ["3/06/*", "No reference position found"],
  ["3/31/*", "Medium format corrupted"],
  ["3/52/*", "Cartridge fault"],
  ["3/57/*", "Unable to recover table-of-contents"],
] as const;

/** Waiting will not help. */
// prettier-ignore
const NOT_READY: readonly Row[] = [
  ...UNUSABLE_MEDIUM.map(([sense, name]): Row => [sense, name, FAILED, MOVING]),
  // Sony's AIT drives say so of one damaged record.
  ["3/30/00-02", "Incompatible medium installed", FAILED, READING],
  ["2/3A/*", "Medium not present", NO_MEDIUM],
  ["3,5/3A/*", "Medium not present", NO_MEDIUM, { kinds: ["disk", "optical", "tape"] }],
  ["2/04/02", "Logical unit not ready, initializing command required", notReady({ state: "stopped", remedy: "start or load the device first" })],
  // Makers use qualifiers of their own for this.
  ["2/04/18,83-85", "Logical unit not ready, a door is open", notReady({ remedy: "close the changer's door" }), { kinds: ["changer"] }],
  ["0,2,3/30/03", "Cleaning cartridge installed", notReady({ cleaning: true })],
  ["2,3/30/10", "Medium not formatted", notReady({ unformatted: true, remedy: "the medium needs a format" })],
  ["2,3/31/00,01", "Medium format corrupted", notReady({ unformatted: true, remedy: "the medium needs a format" })],
  ["2,3/31/03", "Sanitize command failed", notReady({ remedy: "a sanitize failed or was cut short, and the disk is unusable until one succeeds" })],
  ["2,5/53/02", "Medium removal prevented", refused("unlock the device first")],
  ["5/53/03", "Medium removal prevented by data transfer element", refused("unlock the drive first")],
  // The medium may be anywhere afterwards.
  ["2,3/53/*", "Media load or eject failed", { verdict: "failed", state: "notReady" }],
  ["2/*/*", "NOT READY", notReady()],
  ["3/30/*", "Incompatible medium installed", notReady()],
  ...UNUSABLE_MEDIUM.map(([sense, name]): Row => [sense, name, notReady()]),
  ["3/*/*", "MEDIUM ERROR", notReady(), on("readiness")],
];

// prettier-ignore
const ERRORS: readonly Row[] = [
  ["3/*/*", "MEDIUM ERROR", BAD_BLOCKS, BLOCKS],
  ["5,B/10/01-03", "Logical block guard check failed", BAD_BLOCKS, BLOCKS],
  ["3/03/*", "Peripheral device write fault", BAD_BLOCKS, RECORDS],
  ["3/09/*", "Track following error", BAD_BLOCKS, RECORDS],
  ["3/0C/*", "Write error", BAD_BLOCKS, RECORDS],
  ["3/11/*", "Unrecovered read error", BAD_BLOCKS, RECORDS],
  ["8/*/*", "BLANK CHECK", { ...BAD_BLOCKS, event: "blank" }, { ...BLOCKS, kinds: ["optical"] }],
  ["E/*/*", "MISCOMPARE", { verdict: "failed", event: "miscompare" }],
  ["4/*/*", "HARDWARE ERROR", { verdict: "failed", mayBeBadBlock: true, hardwareError: true }],
  ["B/*/*", "ABORTED COMMAND", { verdict: "interrupted", mayBeBadBlock: true }],
  // A drive that cannot decrypt a record may have passed it.
  ["7/74/01", "Unable to decrypt data", { ...FAILED, remedy: "the data is encrypted, and the drive has no key" }],
  ["7/74/02", "Unencrypted data encountered while decrypting", { ...FAILED, remedy: "this data is not encrypted; turn encryption off, or on as mixed" }],
  ["7/74/03", "Incorrect data encryption key", { ...FAILED, remedy: "the drive has the wrong key for this data" }],
  ["7/74/*", "Security error", FAILED],
  ["7/27/*", "Write protected", refused("the medium's write protection is on")],
  ["5/*/*", "ILLEGAL REQUEST", { verdict: "refused" }],
  ["7/*/*", "DATA PROTECT", { verdict: "refused" }],
];

/** The first row that fits decides. A reply that no row fits has failed. */
export const CURRENT: readonly Row[] = [
  ...IN_PROGRESS,
  ...TAPE_EVENTS,
  ...REMARKS,
  ...UNIT_ATTENTIONS,
  ...NOT_READY,
  ...ERRORS,
];

/** A deferred error is an earlier command's, and the present one has not run. */
export const DEFERRED: readonly Row[] = [
  ["0-1/*/*", "NO SENSE", { verdict: "refused" }],
  ["D/*/*", "VOLUME OVERFLOW", { ...OVERFLOW, unitEvent: "writeLost" }, WRITING],
  ["3/00/02", "End-of-partition/medium detected", { ...OVERFLOW, unitEvent: "writeLost" }, WRITING],
  ["*/*/*", "any other", { verdict: "refused", unitEvent: "writeLost" }],
];
