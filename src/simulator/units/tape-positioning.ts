import type { SenseFields } from "../../scsi/spc/sense-fields.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { longPosition, PositionForm, shortPosition, SpaceCode } from "../../scsi/ssc/position.js";
import { Condition, fail, failField } from "./conditions.js";
import type { TapeMedium } from "./tape-medium.js";
import type { TapeUnit } from "./tape-unit.js";

/** REWIND, SPACE, LOCATE and READ POSITION. */
export function addPositioningCommands(unit: TapeUnit): void {
  function stopAt(object: number, condition?: SenseFields, residue?: number): void {
    unit.drive.object = object;
    if (condition) fail(condition, residue);
  }

  function spaceBlocks(medium: TapeMedium, count: number): void {
    const { object: from } = unit.drive;
    const {
      filemarks,
      partition: { objects },
    } = medium;
    const passed = filemarks.before(from);
    const to = from + count;
    if (count > 0) {
      const mark = filemarks.at(passed);
      if (mark !== undefined && mark < to) return stopAt(mark + 1, Condition.filemark, to - mark);
      return to > objects ? stopAt(objects, Condition.endOfData, to - objects) : stopAt(to);
    }
    const mark = filemarks.at(passed - 1);
    if (mark !== undefined && mark >= to) return stopAt(mark, Condition.filemark, mark + 1 - to);
    return to < 0 ? stopAt(0, Condition.beginningOfMedium, -to) : stopAt(to);
  }

  function spaceFilemarks(medium: TapeMedium, count: number): void {
    const {
      filemarks,
      partition: { objects },
    } = medium;
    const passed = filemarks.before(unit.drive.object);
    const mark = filemarks.at(count > 0 ? passed + count - 1 : passed + count);
    if (mark !== undefined) return stopAt(count > 0 ? mark + 1 : mark);
    if (count > 0) return stopAt(objects, Condition.endOfData, passed + count - filemarks.count);
    return stopAt(0, Condition.beginningOfMedium, -count - passed);
  }

  function locate(request: {
    changePartition: boolean;
    partition: number;
    target: number;
    destinationType?: number;
  }): void {
    const { changePartition, partition, target, destinationType = 0 } = request;
    const { partitions } = unit.readyMedium().state;
    if (destinationType > 1) failField(1);
    if (changePartition && partition >= partitions.length) fail(Condition.invalidField);
    unit.waitForMotion("position");
    if (changePartition) unit.drive.partition = partition;
    const {
      filemarks,
      partition: { objects },
    } = unit.readyMedium();
    const object = destinationType === 0 || target === 0 ? target : (filemarks.at(target - 1) ?? objects) + 1;
    stopAt(Math.min(object, objects), object > objects ? Condition.endOfData : undefined);
  }

  unit.on(ssc.rewind, () => {
    unit.requireReady();
    unit.waitForMotion("position");
    stopAt(0);
  });

  function space({ code, count }: { code: number; count: number }): void {
    const medium = unit.readyMedium();
    if (code !== SpaceCode.blocks && code !== SpaceCode.filemarks && code !== SpaceCode.endOfData) failField(1);
    if (count === 0 && code !== SpaceCode.endOfData) return;
    unit.waitForMotion("position");
    if (code === SpaceCode.endOfData) stopAt(medium.partition.objects);
    else (code === SpaceCode.blocks ? spaceBlocks : spaceFilemarks)(medium, count);
  }

  unit.on(ssc.space, space);
  unit.on(ssc.space16, space);
  unit.on(ssc.locate10, locate);
  unit.on(ssc.locate16, locate);

  unit.on(ssc.readPosition, ({ form }) => {
    const medium = unit.readyMedium();
    const { partition, object: block } = unit.drive;
    const position = {
      partition,
      block,
      atBeginning: block === 0,
      pastEarlyWarning: block === medium.partition.objects && medium.pastEarlyWarning,
      pastProgrammedWarning: block === medium.partition.objects && unit.isPastProgrammedWarning(medium),
    };
    if (form === PositionForm.long) return longPosition.encode({ ...position, file: medium.filemarks.before(block) });
    return form > PositionForm.shortVendor ? failField(1) : shortPosition.encode({ ...position, nextToMedium: block });
  });
}
