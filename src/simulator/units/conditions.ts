import { encodeNonExtendedSense } from "../../scsi/spc/non-extended-sense.js";
import type { SenseFields } from "../../scsi/spc/sense-fields.js";
import { encodeSense, SenseKey } from "../../scsi/spc/sense.js";
import type { Quirk } from "../quirk-names.js";

const {
  NoSense,
  RecoveredError,
  NotReady,
  MediumError,
  HardwareError,
  IllegalRequest,
  UnitAttention,
  DataProtect,
  BlankCheck,
} = SenseKey;

const sense = (key: number, asc: number, ascq = 0): SenseFields => ({ key, asc, ascq });

/** The sense that simulated devices send. */
export const Condition = {
  none: sense(NoSense, 0x00),
  filemark: { ...sense(NoSense, 0x00, 0x01), filemark: true },
  setmark: { ...sense(NoSense, 0x00, 0x03), filemark: true },
  earlyWarning: { ...sense(NoSense, 0x00, 0x02), endOfMedium: true },
  programmedWarning: sense(NoSense, 0x00, 0x07),
  beginningOfMedium: { ...sense(NoSense, 0x00, 0x04), endOfMedium: true },
  incorrectLength: { ...sense(NoSense, 0x00), incorrectLength: true },
  otherDefectFormat: sense(RecoveredError, 0x1c),
  rounded: sense(RecoveredError, 0x37),
  becomingReady: sense(NotReady, 0x04, 0x01),
  needsStart: sense(NotReady, 0x04, 0x02),
  formatting: sense(NotReady, 0x04, 0x04),
  selfTesting: sense(NotReady, 0x04, 0x09),
  sanitizing: sense(NotReady, 0x04, 0x1b),
  failurePredicted: sense(NoSense, 0x5d, 0x10),
  erasing: sense(NotReady, 0x00, 0x18),
  doorOpen: sense(NotReady, 0x04, 0x18),
  cleaningCartridge: sense(NotReady, 0x30, 0x03),
  noMedium: sense(NotReady, 0x3a),
  mailSlotOpen: sense(NotReady, 0x3a, 0x02),
  noMagazine: sense(NotReady, 0x3b, 0x12),
  unreadable: sense(MediumError, 0x11),
  incompatibleMedium: sense(MediumError, 0x30),
  unformatted: sense(MediumError, 0x31),
  jammed: sense(HardwareError, 0x15, 0x01),
  failed: sense(HardwareError, 0x44),
  listLength: sense(IllegalRequest, 0x1a),
  unknownOpcode: sense(IllegalRequest, 0x20),
  outOfRange: sense(IllegalRequest, 0x21),
  invalidElement: sense(IllegalRequest, 0x21, 0x01),
  invalidField: sense(IllegalRequest, 0x24),
  noSuchUnit: sense(IllegalRequest, 0x25),
  invalidParameter: sense(IllegalRequest, 0x26),
  cannotFormat: sense(IllegalRequest, 0x30, 0x06),
  notEjected: sense(IllegalRequest, 0x3a),
  notAtBeginning: sense(IllegalRequest, 0x3b, 0x0c),
  destinationFull: sense(IllegalRequest, 0x3b, 0x0d),
  sourceEmpty: sense(IllegalRequest, 0x3b, 0x0e),
  removalPrevented: sense(IllegalRequest, 0x53, 0x02),
  removalPreventedByDrive: sense(IllegalRequest, 0x53, 0x03),
  illegalTrackMode: sense(IllegalRequest, 0x64),
  mediumChanged: sense(UnitAttention, 0x28),
  mailSlotAccessed: sense(UnitAttention, 0x28, 0x01),
  microcodeChanged: sense(UnitAttention, 0x3f, 0x01),
  reset: sense(UnitAttention, 0x29),
  modeChanged: sense(UnitAttention, 0x2a, 0x01),
  reservationPreempted: sense(UnitAttention, 0x2a, 0x03),
  reservationReleased: sense(UnitAttention, 0x2a, 0x04),
  registrationPreempted: sense(UnitAttention, 0x2a, 0x05),
  invalidRelease: sense(IllegalRequest, 0x26, 0x04),
  memoryFull: sense(IllegalRequest, 0x55, 0x06),
  noKey: sense(DataProtect, 0x74, 0x01),
  notEncrypted: sense(DataProtect, 0x74, 0x02),
  wrongKey: sense(DataProtect, 0x74, 0x03),
  magazineInserted: sense(UnitAttention, 0x3b, 0x13),
  writeProtected: sense(DataProtect, 0x27),
  unwritableFormat: sense(DataProtect, 0x30, 0x05),
  wormOverwrite: sense(DataProtect, 0x30, 0x0c),
  blankCheck: sense(BlankCheck, 0x00),
  endOfData: sense(BlankCheck, 0x00, 0x05),
  volumeOverflow: { ...sense(SenseKey.VolumeOverflow, 0x00, 0x02), endOfMedium: true },
  miscompare: sense(SenseKey.Miscompare, 0x1d),
} satisfies Record<string, SenseFields>;

/** Ends a command with CHECK CONDITION. Tapes and defect lists send data with it. */
export class CheckCondition extends Error {
  constructor(
    readonly sense: SenseFields,
    readonly data?: Uint8Array,
  ) {
    super("CHECK CONDITION");
  }
}

/** Ends a search that found what it looked for. */
export class ConditionMet extends Error {}

export class ReservationConflict extends Error {}

export function fail(condition: SenseFields, information?: number, data?: Uint8Array): never {
  throw new CheckCondition(information === undefined ? condition : { ...condition, information }, data);
}

export function failField(byte: number, condition: SenseFields = Condition.invalidField): never {
  fail({ ...condition, fieldPointer: { inCdb: true, byte } });
}

/** The sense in one of SCSI-1's forms, for a unit that has such a quirk. */
export function encodeOldSense(unit: { has(quirk: Quirk): boolean }, sense: SenseFields): Uint8Array | undefined {
  if (unit.has("nonExtendedSense")) return encodeNonExtendedSense(sense);
  return unit.has("senseWithoutAsc") ? encodeSense(sense).slice(0, 8).fill(0, 7) : undefined;
}
