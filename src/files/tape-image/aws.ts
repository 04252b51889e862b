// AWS tape images, and Hercules' HET. A record is one or more chunks, each after a header of six bytes.
import { inflateSync } from "node:zlib";
import { fault, isFiller, mark, MOST_STRAY_BYTES, type ImageItem, type Parser } from "./items.js";

export const HEADER_BYTES = 6;
const Flag = { starts: 0x80, tapeMark: 0x40, ends: 0x20, zlib: 0x01, bzip2: 0x02 };
const RESERVED_FLAGS = 0x1c;
/** The most that one command can read. */
const MAX_RECORD_BYTES = 2 ** 24;

/** Undefined unless it is a header that can follow a chunk of length `previous`. */
function decodeHeader(bytes: Buffer, previous: number | undefined, isInRecord: boolean) {
  const [length, flags] = [bytes.readUInt16LE(0), bytes.readUInt8(4)];
  const isMark = flags === Flag.tapeMark && length === 0 && !isInRecord;
  const isChunk =
    length > 0 && !(flags & (RESERVED_FLAGS | Flag.tapeMark)) && Boolean(flags & Flag.starts) !== isInRecord;
  const follows = bytes.readUInt16LE(2) === (previous ?? bytes.readUInt16LE(2));
  return (isMark || isChunk) && follows && bytes[5] === 0 ? { length, flags } : undefined;
}

export const beginsLikeAws = (head: Buffer): boolean =>
  head.length >= HEADER_BYTES && decodeHeader(head, 0, false) !== undefined;

function inflated(offset: number, end: number, stored: Buffer, maxDataBytes: number): ImageItem {
  try {
    const data = inflateSync(stored, { maxOutputLength: MAX_RECORD_BYTES });
    if (data.length > 0)
      return { kind: "record", offset, end, length: data.length, data: data.length <= maxDataBytes ? data : undefined };
  } catch {
    // The reason is the same as for an empty one.
  }
  return fault("damaged", offset, "a compressed record cannot be unpacked");
}

/** `start` is the offset of a record or a tape mark. */
export function* parseAws(maxDataBytes: number, start = 0): Parser {
  let previous = start === 0 ? 0 : undefined;
  let chunks: Buffer[] = [];
  for (let [offset, position, length, marks] = [start, start, 0, 0]; ;) {
    const isInRecord = position > offset;
    const head = yield { position, count: HEADER_BYTES };
    if (head.length === 0 && !isInRecord) return;
    const header = head.length === HEADER_BYTES ? decodeHeader(head, previous, isInRecord) : undefined;
    if (!header) {
      const rest = yield { position, count: MOST_STRAY_BYTES };
      if (marks > 0 && rest.length < MOST_STRAY_BYTES && isFiller(rest))
        return void (yield mark("stray", offset, rest.length));
      if (marks >= 2 && rest.length < HEADER_BYTES) return void (yield mark("stray", offset, rest.length));
      if (head.length < HEADER_BYTES)
        return void (yield fault("cut", offset, "the file ends inside a record or its header"));
      return void (yield fault("damaged", position, "a header does not follow from the chunk before it"));
    }
    const { flags } = header;
    position += HEADER_BYTES;
    previous = header.length;
    marks = flags === Flag.tapeMark ? marks + 1 : 0;
    if (flags & Flag.bzip2)
      return void (yield fault(
        "damaged",
        offset,
        "a record is packed with bzip2; unpack the image with Hercules' hetupd -d",
      ));
    if ((length += header.length) > MAX_RECORD_BYTES)
      return void (yield fault("damaged", offset, `a record has more than ${MAX_RECORD_BYTES} bytes`));
    // Of a chunk that is not wanted, the last byte shows that it is whole.
    const count = length <= maxDataBytes || flags & Flag.zlib ? header.length : Math.min(1, header.length);
    position += header.length;
    const chunk = yield { position: position - count, count };
    if (chunk.length < count) return void (yield fault("cut", offset, "the file ends inside a record"));
    chunks.push(chunk);
    if (marks === 0 && !(flags & Flag.ends)) continue;
    const data = length <= maxDataBytes || flags & Flag.zlib ? Buffer.concat(chunks) : undefined;
    const item: ImageItem =
      marks > 0
        ? mark("tapeMark", offset, HEADER_BYTES)
        : data && flags & Flag.zlib
          ? inflated(offset, position, data, maxDataBytes)
          : { kind: "record", offset, end: position, length, data };
    yield { ...item, isOfOtherFormat: true };
    if (item.kind === "damaged") return;
    [offset, length, chunks] = [position, 0, []];
  }
}
