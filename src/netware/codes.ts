import { hex } from "../base/bytes.js";

/** Figure 5-2 of the specification. */
export const CompletionCode = {
  NoError: 0x0000,
  NonMediaError: 0x0003,
  DeviceNotActive: 0x0004,
  AdapterCardError: 0x0005,
  DeviceParameterError: 0x0006,
  SystemParameterError: 0x0007,
  NotSupportedByDevice: 0x0008,
  DeviceFault: 0x0103,
  NoMediaPresent: 0x0703,
  MediaWriteProtected: 0x0803,
  MagazineNotPresent: 0x0f09,
  ChangerError: 0x1009,
  ChangerSourceEmpty: 0x1109,
  ChangerDestinationFull: 0x1209,
  ChangerJammed: 0x1303,
  MagazineError: 0x1409,
  MagazineSourceEmpty: 0x1509,
  MagazineDestinationFull: 0x1609,
  MagazineJammed: 0x1703,
  NotSupportedByDriver: 0xfff9,
} as const;

const names = new Map<number, string>(
  Object.entries(CompletionCode).map(([key, code]) => [
    code,
    key.replace(/(?<=.)[A-Z]/g, " $&").replace("Non ", "Non-"),
  ]),
);

const isCustom = (code: number) => Number.isInteger(code) && code >= 0xe000 && code <= 0xfeff;

export const isCompletionCode = (code: number): boolean => names.has(code) || isCustom(code);

/** The specification's name, such as `No Media Present`. */
export const completionName = (code: number): string =>
  names.get(code) ?? (isCustom(code) ? "Driver Custom Status" : `code ${hex(code, 4)}h`);

/** Such as `0703h No Media Present`. */
export const describeCode = (code: number): string => `${hex(code, 4)}h ${completionName(code)}`;
