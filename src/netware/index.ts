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
  VerifyMode,
} from "./buffers.js";
export { NetWareDevice, type IOCTLResult } from "./client.js";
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
export type { AlertReason, CardHandle, DeviceHandle, Dialect, IOCTLRequest, IORequest } from "./structures.js";
