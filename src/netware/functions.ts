import { requireInteger } from "../base/errors.js";
import type { Fields, Layout, Values } from "../scsi/layout.js";
import * as buffers from "./buffers.js";
import { CompletionCode as Code } from "./codes.js";
import { Buffers, NO_ENTRY, type BufferCodec } from "./formats.js";
import type { Dialect, Layouts } from "./structures.js";

/** How a caller builds a function's buffer from readable values, and reads it afterwards. */
export interface BufferFormat<In, Out> {
  /** The least that a caller must pass. */
  readonly length: number;
  encode(input: In): Uint8Array;
  decode(buffer: Uint8Array): Out;
}

export interface IOCTLFunction<In = never, Out = unknown> {
  readonly function: number;
  readonly subFunction: number;
  /** The codes it may complete with. */
  readonly codes: readonly number[];
  readonly buffer?: BufferFormat<In, Out>;
}

/** Bounds the buffer that we allocate for a caller; the driver itself takes any size. */
const MAX_ENTRIES = 1_000_000;

const fixed = <F extends Fields>(layout: Layout<F>): BufferFormat<Partial<Values<F>>, Values<F>> => layout;

function withRoom(header: Uint8Array, count: number, entrySize: number): Uint8Array {
  return Buffer.concat([header], header.length + requireInteger("count", count, 0, MAX_ENTRIES) * entrySize);
}

const badBlocks = {
  ...Buffers.badBlockInfo,
  encode: ({ count = 64, beginningSequenceNumber = 0 }: { count?: number; beginningSequenceNumber?: number }) =>
    withRoom(Buffers.badBlockInfo.encode({ badBlockCount: count, beginningSequenceNumber }), count, 8),
};

const mapping = <Out>(codec: BufferCodec<Out>, entrySize: number): BufferFormat<{ count?: number }, Out> => ({
  ...codec,
  encode: ({ count = 0 }) => withRoom(buffers.mappingHeader.encode({ count }), count, entrySize),
});
const mediaMapping = mapping(Buffers.mediaMapping, 1);
const deviceMapping = mapping(Buffers.deviceMapping, 4);

const parameters = [Code.NoError, Code.DeviceParameterError, Code.SystemParameterError];
const unsupported = [Code.NotSupportedByDevice, Code.NotSupportedByDriver];
const notification = [...parameters, ...unsupported];
const action = [...notification, Code.NonMediaError];
const onMedia = [...action, Code.NoMediaPresent];
const hardware = [Code.AdapterCardError, Code.DeviceFault];
const info = [Code.NoError, Code.NonMediaError, ...unsupported];
const mediaInfo = [...info, Code.NoMediaPresent];
const magazineState = [Code.MagazineNotPresent, Code.MagazineError, Code.MagazineJammed];
const magazine = [
  ...action,
  Code.AdapterCardError,
  ...magazineState,
  Code.MagazineSourceEmpty,
  Code.MagazineDestinationFull,
];
const changer = [
  ...action,
  Code.AdapterCardError,
  Code.ChangerError,
  Code.ChangerSourceEmpty,
  Code.ChangerDestinationFull,
  Code.ChangerJammed,
];

function ioctl<In = object, Out = undefined>(
  number: number,
  subFunction: number,
  codes: number[],
  buffer?: BufferFormat<In, Out>,
): IOCTLFunction<In, Out> {
  return { function: number, subFunction, codes, buffer };
}

/** Figure 5-4, with each function's list of codes. */
export const FUNCTIONS = {
  ActivateDevice: ioctl(0, 0, [...parameters, Code.NonMediaError, ...hardware, Code.NoMediaPresent]),
  DeactivateDevice: ioctl(0, 1, parameters),
  FormatDevice: ioctl(0, 2, [...onMedia, ...hardware, Code.MediaWriteProtected], fixed(buffers.interleaveBuffer)),
  DeviceVerifyMode: ioctl(0, 3, notification, fixed(buffers.modeBuffer)),
  IdentifyDevice: ioctl(0, 4, action, fixed(buffers.modeBuffer)),
  ReturnBadBlockInfo: ioctl(0, 5, onMedia, badBlocks),
  ReturnDeviceStatus: ioctl(0, 6, onMedia, fixed(buffers.deviceStatusBuffer)),
  LogicalDeviceMount: ioctl(0, 7, onMedia),
  LogicalDeviceDismount: ioctl(0, 8, notification),
  LockDeviceMedia: ioctl(0, 9, onMedia),
  UnlockDeviceMedia: ioctl(0, 10, action),
  EjectMedia: ioctl(0, 11, onMedia),
  ReturnDeviceInfo: ioctl(1, 0, info, fixed(buffers.deviceInfoBuffer)),
  ReturnMediaInfo: ioctl(1, 1, mediaInfo, fixed(buffers.mediaInfoBuffer)),
  SetDeviceParameters: ioctl(1, 2, mediaInfo, fixed(buffers.parametersBuffer)),
  ReturnTapeDeviceInfo: ioctl(1, 3, mediaInfo, fixed(buffers.tapeInfoBuffer)),
  ReturnMagazineInfo: ioctl(2, 0, [...notification, ...magazineState], fixed(buffers.magazineInfoBuffer)),
  ReturnMagazineMediaMapping: ioctl(2, 2, magazine, mediaMapping),
  MagazineSelect: ioctl(2, 3, magazine, fixed(buffers.slotBuffer)),
  MagazineDeselect: ioctl(2, 4, magazine, fixed(buffers.slotBuffer)),
  MagazineLoad: ioctl(2, 5, magazine),
  MagazineUnload: ioctl(2, 6, magazine),
  MagazineEject: ioctl(2, 7, magazine),
  ReturnChangerInfo: ioctl(3, 0, changer, fixed(buffers.changerInfoBuffer)),
  ReturnChangerDeviceMapping: ioctl(3, 1, changer, deviceMapping),
  ReturnChangerMediaMapping: ioctl(3, 2, changer, mediaMapping),
  ChangerCommand: ioctl(3, 3, changer, fixed(buffers.changerCommandBuffer)),
};

export type FunctionName = keyof typeof FUNCTIONS;

const NOVELL_BUFFERS: Partial<Record<FunctionName, BufferFormat<never, unknown>>> = {
  ReturnChangerMediaMapping: {
    ...Buffers.novellMediaMapping,
    encode: ({ count = 0 }: { count?: number }) =>
      new Uint8Array(requireInteger("count", count, 0, MAX_ENTRIES)).fill(NO_ENTRY),
  },
  ChangerCommand: Buffers.novellChangerCommand,
};

/** In 3.11, functions 1.0 to 1.2 follow the other sub-functions of 0. */
const OLD_INFO_CALLS = { first: 17, count: 3 };

/** A function as a host of this dialect numbers it, and with its buffer in these layouts. */
export function functionOn(
  name: FunctionName,
  { dialect, layouts }: { dialect: Dialect; layouts: Layouts },
): IOCTLFunction<object, unknown> {
  const standard: IOCTLFunction = FUNCTIONS[name];
  const isMoved = dialect === "3.11" && standard.function === 1 && standard.subFunction < OLD_INFO_CALLS.count;
  return {
    ...standard,
    ...(isMoved && { function: 0, subFunction: OLD_INFO_CALLS.first + standard.subFunction }),
    buffer: (layouts === "novell" && NOVELL_BUFFERS[name]) || standard.buffer,
  };
}

export const FUNCTION_NAMES = Object.keys(FUNCTIONS) as FunctionName[];

export const FIRST_THIRD_PARTY_FUNCTION = 64;

const key = (number: number, subFunction: number) => number * 256 + subFunction;
const byNumber = new Map(
  FUNCTION_NAMES.map((name) => [key(FUNCTIONS[name].function, FUNCTIONS[name].subFunction), name]),
);

/** Undefined for a function that is unassigned, reserved or a third party's. */
export function functionName(number: number, subFunction: number, dialect: Dialect): FunctionName | undefined {
  if (dialect !== "3.11") return byNumber.get(key(number, subFunction));
  const moved = subFunction - OLD_INFO_CALLS.first;
  return number !== 0
    ? undefined
    : byNumber.get(moved >= 0 && moved < OLD_INFO_CALLS.count ? key(1, moved) : key(0, subFunction));
}
