import type { Handler } from "../attachment.js";
import type { FunctionName } from "../functions.js";
import * as changer from "./changer.js";
import * as info from "./info.js";
import * as magazine from "./magazine.js";
import * as maintenance from "./maintenance.js";
import * as media from "./media.js";
import { SetDeviceParameters } from "./parameters.js";
import { ReturnDeviceStatus } from "./status.js";

/** The driver's jump table. */
export const HANDLERS: Record<FunctionName, Handler> = {
  ...media,
  ...maintenance,
  ReturnDeviceStatus,
  ...info,
  SetDeviceParameters,
  ...magazine,
  ...changer,
};
