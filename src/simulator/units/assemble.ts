// A unit holds its state and its mechanism. Here each gets the families of commands that work on them.
import { readElementStatus } from "../../scsi/smc/commands.js";
import { LogCode } from "../../scsi/spc/log.js";
import type { BlockDeviceDescription, ChangerDescription, DriveDescription, TapeDescription } from "../description.js";
import { addDefectCommands } from "./block-defects.js";
import { addBlockHealth } from "./block-health.js";
import { blockModeModel, blockVpdPages } from "./block-pages.js";
import { addTransferCommands } from "./block-transfers.js";
import { BlockUnit } from "./block-unit.js";
import { changerModeModel, reportElements } from "./changer-reports.js";
import { ChangerUnit } from "./changer-unit.js";
import { addDiscReports } from "./disc-reports.js";
import type { DriveUnit } from "./drive-unit.js";
import { EnclosureUnit } from "./enclosure-unit.js";
import { addIdentification } from "./identification.js";
import { addLogPages, tapeAlertPage } from "./log-pages.js";
import { ModePages } from "./mode-pages.js";
import { addReservations } from "./reservations.js";
import { addEncryption } from "./tape-encryption.js";
import { tapeModeModel } from "./tape-pages.js";
import { addPositioningCommands } from "./tape-positioning.js";
import { addTapeReports } from "./tape-reports.js";
import { addRecordCommands } from "./tape-transfers.js";
import { TapeUnit } from "./tape-unit.js";
import type { UnitEnvironment } from "./unit.js";

function tapeUnit(name: string, description: TapeDescription, environment: UnitEnvironment): TapeUnit {
  const unit = new TapeUnit(name, description, environment);
  unit.modes.serve(tapeModeModel(unit));
  addIdentification(unit);
  addRecordCommands(unit);
  addPositioningCommands(unit);
  addTapeReports(unit);
  addReservations(unit);
  if (description.encryption !== false) addEncryption(unit);
  return unit;
}

function blockUnit(name: string, description: BlockDeviceDescription, environment: UnitEnvironment): BlockUnit {
  const unit = new BlockUnit(name, description, environment);
  unit.sasAddress = description.sasAddress?.toLowerCase();
  unit.modes.serve(blockModeModel(unit));
  addIdentification(unit, blockVpdPages(unit));
  addBlockHealth(unit);
  addReservations(unit);
  addTransferCommands(unit);
  if (description.type === "cdrom") addDiscReports(unit);
  else addDefectCommands(unit);
  return unit;
}

export function driveUnit(name: string, description: DriveDescription, environment: UnitEnvironment): DriveUnit {
  const unit =
    description.type === "tape" ? tapeUnit(name, description, environment) : blockUnit(name, description, environment);
  const cartridge = unit.firstCartridge();
  if (cartridge) unit.checkImage(cartridge);
  return unit;
}

export function changerUnit(
  name: string,
  description: ChangerDescription,
  environment: UnitEnvironment,
  drives: DriveUnit[],
): ChangerUnit {
  const unit = new ChangerUnit(name, description, environment, drives);
  new ModePages(unit).serve(changerModeModel(unit));
  addIdentification(unit);
  addLogPages(unit, { [LogCode.TapeAlert]: () => tapeAlertPage(unit) });
  addReservations(unit);
  unit.on(readElementStatus, (fields) => {
    unit.requireInventory();
    return reportElements(unit, fields);
  });
  return unit;
}

export function enclosureUnit(...parts: ConstructorParameters<typeof EnclosureUnit>): EnclosureUnit {
  const unit = new EnclosureUnit(...parts);
  addIdentification(unit);
  return unit;
}
