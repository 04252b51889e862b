export {
  AccessFlag,
  ChangerOperation,
  CompressionFlag,
  ControlMask,
  DeviceParameter,
  DriveType,
  FunctionMask,
  IdentifyMode,
  MediaCartridge,
  NovellChangerOperation,
  VerifyMode,
} from "./buffers.js";
export type { DeviceMemory } from "./attachment.js";
export { NetWareDevice } from "./client.js";
export { Buffers, type BufferCodec } from "./formats.js";
export type { IOCTLOutcome, IOCTLResult } from "./results.js";
export type { ChangerPlace } from "./places.js";
export { CompletionCode, completionName } from "./codes.js";
export { ScsiDriver, type AttachOptions, type ThirdPartyHandler } from "./driver.js";
export type {
  BadBlockInfo,
  ChangerCommand,
  DeviceInfo,
  DeviceStatus,
  MediaInfo,
  MediaMapping,
  TapeDeviceInfo,
} from "./fields.js";
export {
  NetWareHost,
  type CardRoutines,
  type DeviceRoutines,
  type HostOptions,
  type IOCall,
  type IOCTLCall,
} from "./host.js";
export type {
  AlertReason,
  CallSignal,
  Layouts,
  CardHandle,
  DeviceHandle,
  Dialect,
  IOCTLRequest,
  IORequest,
} from "./structures.js";
export type { SentCommand } from "../devices/core/command-log.js";
