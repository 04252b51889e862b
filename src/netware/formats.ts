// Whole buffers, for those who write a driver or call one.
import { concat } from "../base/bytes.js";
import * as buffers from "./buffers.js";
import type * as Fields from "./fields.js";

/** Fields left out are encoded as zero. `decode` throws MALFORMED_REPLY for a buffer that is too short. */
export interface BufferCodec<Values> {
  /** In bytes; for a buffer with entries, the length before them. */
  readonly length: number;
  encode(values: Partial<Values>): Uint8Array;
  decode(buffer: Uint8Array): Values;
}

/** What a caller fills a bare table with, so that it can tell where the driver's entries end. */
export const NO_ENTRY = 0xff;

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

const badBlockInfo: BufferCodec<Fields.BadBlockInfo> = {
  length: buffers.badBlockHeader.length,
  encode: ({ badBlocks = [], ...header }) =>
    concat([buffers.badBlockHeader.encode(header), ...badBlocks.map((run) => buffers.badBlockEntry.encode(run))]),
  decode(buffer) {
    const header = buffers.badBlockHeader.decode(buffer);
    const count = header.endingSequenceNumber - header.beginningSequenceNumber;
    return { ...header, badBlocks: entriesOf(buffer, 12, count, 8, (entry) => buffers.badBlockEntry.decode(entry)) };
  },
};

/** A count beyond the buffer is the driver asking for more room, and no entries came with it. */
function counted<T>(buffer: Uint8Array, size: number, read: (entry: Uint8Array) => T): [number, T[]] {
  const { count } = buffers.mappingHeader.decode(buffer);
  return [count, 4 + count * size > buffer.length ? [] : entriesOf(buffer, 4, count, size, read)];
}

const mediaMapping: BufferCodec<Fields.MediaMapping> = {
  length: buffers.mappingHeader.length,
  encode: ({ present = [], count = present.length }) =>
    concat([buffers.mappingHeader.encode({ count }), Uint8Array.from(present, Number)]),
  decode(buffer) {
    const [count, present] = counted(buffer, 1, ([byte]) => Boolean(byte));
    return { count, present };
  },
};

const deviceMapping: BufferCodec<{ count: number; deviceHandles: number[] }> = {
  length: buffers.mappingHeader.length,
  encode: ({ deviceHandles = [], count = deviceHandles.length }) =>
    concat([count, ...deviceHandles].map((each) => buffers.mappingHeader.encode({ count: each }))),
  decode(buffer) {
    const [count, deviceHandles] = counted(buffer, 4, (entry) => buffers.long(0).read(entry));
    return { count, deviceHandles };
  },
};

const novellMediaMapping: BufferCodec<Fields.MediaMapping> = {
  length: 1,
  encode: ({ present = [] }) => Uint8Array.from(present, Number),
  decode(buffer) {
    const end = buffer.indexOf(NO_ENTRY);
    const present = Array.from(buffer.subarray(0, end < 0 ? undefined : end), Boolean);
    return { count: present.length, present };
  },
};

const codec = <Values>(layout: BufferCodec<Values>): BufferCodec<Values> => ({
  length: layout.length,
  encode: (values) => layout.encode(values),
  decode: (buffer) => layout.decode(buffer),
});

/** The encoder and decoder of each function's buffer. */
export const Buffers = {
  interleave: codec<{ interleave: number }>(buffers.interleaveBuffer),
  /** Device Verify Mode and Identify Device. */
  mode: codec<{ mode: number }>(buffers.modeBuffer),
  badBlockInfo,
  deviceStatus: codec<Fields.DeviceStatus>(buffers.deviceStatusBuffer),
  deviceInfo: codec<Fields.DeviceInfo>(buffers.deviceInfoBuffer),
  mediaInfo: codec<Fields.MediaInfo>(buffers.mediaInfoBuffer),
  deviceParameters: codec<{ paramSelectMask: number; optionValue: number }>(buffers.parametersBuffer),
  tapeDeviceInfo: codec<Fields.TapeDeviceInfo>(buffers.tapeInfoBuffer),
  magazineInfo: codec<{ slots: number }>(buffers.magazineInfoBuffer),
  slot: codec<{ slot: number }>(buffers.slotBuffer),
  changerInfo: codec<{ drives: number; slots: number; mailSlots: number }>(buffers.changerInfoBuffer),
  mediaMapping,
  deviceMapping,
  changerCommand: codec<Fields.ChangerCommand>(buffers.changerCommandBuffer),
  /** With `layouts: "novell"`. The table ends with the buffer, or at a byte of FFh. */
  novellMediaMapping,
  novellChangerCommand: codec<Fields.ChangerCommand>(buffers.novellChangerCommandBuffer),
} as const;
