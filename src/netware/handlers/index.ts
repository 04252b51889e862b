import type { Handler } from "../attachment.js";
import type { FunctionName } from "../functions.js";
import * as changer from "./changer.js";
import { IdentifyDevice } from "./identify.js";
import * as info from "./info.js";
import * as magazine from "./magazine.js";
import { DeviceVerifyMode, FormatDevice, ReturnBadBlockInfo } from "./maintenance.js";
import * as media from "./media.js";
import { SetDeviceParameters } from "./parameters.js";
import { ReturnDeviceStatus } from "./status.js";

/** The driver's jump table. */
export const HANDLERS: Record<FunctionName, Handler> = {
  ...media,
  FormatDevice,
  DeviceVerifyMode,
  IdentifyDevice,
  ReturnBadBlockInfo,
  ReturnDeviceStatus,
  ...info,
  SetDeviceParameters,
  ...magazine,
  ...changer,
};
