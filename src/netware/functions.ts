import { requireInteger } from "../scsi/errors.js";
import type { Fields, Layout, Values } from "../scsi/layout.js";
import * as buffers from "./buffers.js";
import { CompletionCode as Code } from "./codes.js";
import type { Dialect } from "./structures.js";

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

function entriesOf<T>(
  buffer: Uint8Array,
  offset: number,
  count: number,
  size: number,
  read: (entry: Uint8Array) => T,
): T[] {
  const length = Math.max(0, Math.min(count, Math.floor((buffer.length - offset) / size)));
  return Array.from({ length }, (_, index) => read(buffer.subarray(offset + index * size)));
}

const badBlocks = {
  length: buffers.badBlockHeader.length,
  encode: ({ count = 64, beginningSequenceNumber = 0 }: { count?: number; beginningSequenceNumber?: number }) =>
    withRoom(buffers.badBlockHeader.encode({ badBlockCount: count, beginningSequenceNumber }), count, 8),
  decode(buffer: Uint8Array) {
    const header = buffers.badBlockHeader.decode(buffer);
    const count = header.endingSequenceNumber - header.beginningSequenceNumber;
    return { ...header, badBlocks: entriesOf(buffer, 12, count, 8, (entry) => buffers.badBlockEntry.decode(entry)) };
  },
};

function mapping<Out>(entrySize: number, name: (entries: number[]) => Out) {
  const read = (entry: Uint8Array) => (entrySize === 1 ? (entry[0] ?? 0) : buffers.long(0).read(entry));
  return {
    length: buffers.mappingHeader.length,
    encode: ({ count = 0 }: { count?: number }) => withRoom(buffers.mappingHeader.encode({ count }), count, entrySize),
    decode(buffer: Uint8Array) {
      const { count } = buffers.mappingHeader.decode(buffer);
      // A count beyond the buffer is the driver asking for more room, and no entries came with it.
      return {
        count,
        ...name(4 + count * entrySize > buffer.length ? [] : entriesOf(buffer, 4, count, entrySize, read)),
      };
    },
  };
}

const mediaMapping = mapping(1, (entries) => ({ present: entries.map(Boolean) }));
const deviceMapping = mapping(4, (deviceHandles) => ({ deviceHandles }));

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

export const FUNCTION_NAMES = Object.keys(FUNCTIONS) as FunctionName[];

export const FIRST_THIRD_PARTY_FUNCTION = 64;

const key = (number: number, subFunction: number) => number * 256 + subFunction;
const byNumber = new Map(
  FUNCTION_NAMES.map((name) => [key(FUNCTIONS[name].function, FUNCTIONS[name].subFunction), name]),
);

/** Undefined for a function that is unassigned, reserved or a third party's. */
export function functionName(number: number, subFunction: number, dialect: Dialect): FunctionName | undefined {
  const isOldNumber = dialect === "3.11" && number === 0 && subFunction >= 17 && subFunction <= 19;
  return byNumber.get(isOldNumber ? key(1, subFunction - 17) : key(number, subFunction));
}
