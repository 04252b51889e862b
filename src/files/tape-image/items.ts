// What the parsers of tape images have in common. They do no input themselves, so one serves files and streams alike.

export type ImageFormat = "simh" | "aws";

/** A parser's request for bytes. It gets fewer only at the end, and never asks for any before those of an earlier request. */
export interface Request {
  readonly position: number;
  readonly count: number;
}

/**
 * `cut` is an item that the image ends in the middle of, `damaged` one whose framing is wrong, and `stray` bytes that
 * were added after the image. Nothing follows these, or an `endOfMedium`.
 */
export interface ImageItem {
  readonly kind: "record" | "badRecord" | "tapeMark" | "endOfMedium" | "cut" | "damaged" | "stray";
  readonly offset: number;
  /** The offset of the next item. */
  readonly end: number;
  readonly length: number;
  readonly data?: Buffer;
  /** What is wrong. */
  readonly reason?: string;
  /** The reserved word that stands here. */
  readonly word?: number;
  /** The image is not as we write one: it is an AWS image, or has a record of odd length without a pad byte. */
  readonly isOfOtherFormat?: boolean;
}

export type Parser = Generator<Request | ImageItem, void, Buffer>;
export type ReadAt = (position: number, count: number) => Buffer;

/** More than this is taken for a damaged part of the image. */
export const MOST_STRAY_BYTES = 2 ** 16;
/** What editors, transfers and file systems add: NUL, FFh, DOS's end of file, and white space. */
const FILLERS = [0x00, 0xff, 0x1a, 0x0a, 0x0d, 0x20];

export const isFiller = (bytes: Uint8Array): boolean => bytes.every((byte) => FILLERS.includes(byte));

export const mark = (kind: ImageItem["kind"], offset: number, bytes: number): ImageItem => ({
  kind,
  offset,
  end: offset + bytes,
  length: 0,
});

export const fault = (kind: "cut" | "damaged", offset: number, reason: string): ImageItem => ({
  ...mark(kind, offset, 0),
  reason,
});

export const strayNote = ({ offset, end }: ImageItem): string =>
  `the last ${end - offset === 1 ? "byte is" : `${end - offset} bytes are`} not part of the tape, and left out`;

const NOTHING = Buffer.alloc(0);

export function* itemsOf(parser: Parser, read: ReadAt): Generator<ImageItem, void> {
  for (let step = parser.next(NOTHING); !step.done;)
    if ("kind" in step.value) {
      yield step.value;
      step = parser.next(NOTHING);
    } else step = parser.next(read(step.value.position, step.value.count));
}

export async function* itemsOfAsync(
  parser: Parser,
  read: (position: number, count: number) => Promise<Buffer>,
): AsyncGenerator<ImageItem, void> {
  for (let step = parser.next(NOTHING); !step.done;)
    if ("kind" in step.value) {
      yield step.value;
      step = parser.next(NOTHING);
    } else step = parser.next(await read(step.value.position, step.value.count));
}
