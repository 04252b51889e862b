import { concat } from "../../base/bytes.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { configurationPage } from "../../scsi/ssc/pages.js";
import { blockLimits } from "../../scsi/ssc/position.js";
import { MAX_FILEMARKS, MAX_RECORD_BYTES } from "../images/tape-index.js";
import { Condition, fail, failField } from "./conditions.js";
import { healthOf } from "./log-pages.js";
import { requireKey, setKeyOfNextRecord } from "./tape-encryption.js";
import type { TapeMedium } from "./tape-medium.js";
import type { TapeUnit } from "./tape-unit.js";

/** More than any adapter carries, and a bound on what one command can allocate. */
const MAX_TRANSFER_BYTES = 256 * 2 ** 20;

const MAX_SETMARKS = 1000;

/** READ BLOCK LIMITS, READ, WRITE and WRITE FILEMARKS. */
export function addRecordCommands(unit: TapeUnit): void {
  const fixedOnly = unit.has("fixedBlocksOnly");
  const limits = fixedOnly
    ? { min: unit.initialBlockSize, max: unit.initialBlockSize }
    : (unit.description.blockLimits ?? { min: 1, max: MAX_RECORD_BYTES });

  /** `residue` and `data` are what to report if there is no record here. */
  function nextRecord(medium: TapeMedium, residue: number, data: () => Uint8Array | undefined): Uint8Array {
    const { drive } = unit;
    while (medium.partition.setmarks?.includes(drive.object)) {
      drive.object++;
      const page = unit.modes.selected(configurationPage.code);
      if (page && configurationPage.decode(page).reportsSetmarks) fail(Condition.setmark, residue, data());
    }
    if (drive.object >= medium.partition.objects) fail(Condition.endOfData, residue, data());
    if (!medium.isRecord(drive.object)) {
      drive.object++;
      fail(Condition.filemark, residue, data());
    }
    requireKey(unit, medium);
    const record = medium.record(drive.object);
    // SSC leaves the tape after a record that it could not read.
    drive.object++;
    if (!record) {
      healthOf(unit).readErrors++;
      fail(Condition.unreadable, residue, data());
    }
    healthOf(unit).bytesRead += record.length;
    return record;
  }

  function readVariable(medium: TapeMedium, length: number, suppressIncorrectLength: boolean): Uint8Array {
    const record = nextRecord(medium, length, () => undefined);
    const data = record.subarray(0, length);
    // With a block size set, SILI hides short records only.
    const hidden = suppressIncorrectLength && (record.length < length || unit.drive.blockSize === 0);
    return record.length === length || hidden ? data : fail(Condition.incorrectLength, length - record.length, data);
  }

  function readFixed(medium: TapeMedium, count: number): Uint8Array {
    const records: Uint8Array[] = [];
    while (records.length < count) {
      const record = nextRecord(medium, count - records.length, () => concat(records));
      if (record.length !== unit.drive.blockSize)
        fail(Condition.incorrectLength, count - records.length, concat(records));
      records.push(record);
    }
    return concat(records);
  }

  function recordSize(fixed: boolean, length: number): number {
    const { blockSize } = unit.drive;
    if (fixed ? blockSize === 0 : fixedOnly) failField(1);
    if (fixed && length * blockSize > MAX_TRANSFER_BYTES) failField(2);
    return fixed ? blockSize : length;
  }

  unit.on(ssc.readBlockLimits, () => blockLimits.encode(limits));

  unit.on(ssc.read6, ({ fixed, length, suppressIncorrectLength }) => {
    const medium = unit.readyMedium();
    recordSize(fixed, length);
    if (fixed && suppressIncorrectLength) failField(1);
    if (length === 0) return undefined;
    return fixed ? readFixed(medium, length) : readVariable(medium, length, suppressIncorrectLength);
  });

  unit.on(ssc.write6, ({ fixed, length }, { dataOut }) => {
    const medium = unit.writableMedium();
    const size = recordSize(fixed, length);
    const count = fixed ? length : 1;
    if (size > (limits.max || Infinity) || (length > 0 && size < limits.min) || dataOut.length < size * count)
      failField(2);
    if (length === 0) return;
    unit.cutHere(medium);
    const wasWarned = unit.isPastProgrammedWarning(medium);
    setKeyOfNextRecord(unit, medium);
    for (let done = 0; done < count; done++) {
      if (!medium.appendRecord(dataOut.subarray(done * size, (done + 1) * size)))
        fail(Condition.volumeOverflow, length - done);
      unit.drive.object++;
      healthOf(unit).bytesWritten += size;
      if (fixedOnly && medium.pastEarlyWarning) fail(Condition.earlyWarning, count - done - 1);
    }
    if (medium.pastEarlyWarning) fail(Condition.earlyWarning, 0);
    if (!wasWarned && unit.isPastProgrammedWarning(medium)) fail(Condition.programmedWarning, 0);
  });

  unit.on(ssc.writeFilemarks, ({ count, setmarks }) => {
    if (setmarks && (!unit.has("hidesSetmarks") || count > MAX_SETMARKS)) failField(1);
    if (count === 0) return unit.requireReady();
    const medium = unit.writableMedium();
    if (medium.filemarks.before(unit.drive.object) + count > MAX_FILEMARKS) fail(Condition.volumeOverflow, count);
    unit.cutHere(medium);
    if (!setmarks) medium.appendFilemarks(count);
    for (let done = 0; setmarks && done < count; done++) medium.appendSetmark();
    unit.drive.object = medium.partition.objects;
    if (medium.pastEarlyWarning) fail(Condition.earlyWarning, 0);
  });
}
