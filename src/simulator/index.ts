export { rigAt } from "./address.js";
export { ManualClock, type Clock } from "./clock.js";
export { createRig, type RigOptions } from "./create.js";
export type {
  BlockDeviceDescription,
  ChangerDescription,
  DeviceDescription,
  DriveDescription,
  EnclosureDescription,
  MediumDescription,
  RigDescription,
  TapeDescription,
  Timing,
} from "./description.js";
export type { Fault } from "./faults.js";
export type { SimulatedChanger, SimulatedDevice, SimulatedDrive, SimulatedHealth } from "./operator.js";
export type { Quirk } from "./quirk-names.js";
export type { Rig } from "./rig.js";
export { serve, type IscsiServer, type ServeOptions } from "./iscsi/server.js";
