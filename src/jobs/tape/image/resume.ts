// Finds where an interrupted image ends, and checks that the tape in the drive is the one that it was read from.
import { fstatSync } from "node:fs";
import { hasCode, type ScsiError } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import type { ItemReader, TapeItem } from "../../../devices/tape/item-reader.js";
import { formatOf, isGzip } from "../../../files/tape-image/formats.js";
import type { ImageItem } from "../../../files/tape-image/items.js";
import { WORD_BYTES } from "../../../files/tape-image/simh.js";
import { damageError, fileBytes, headOf, imageError, imageItems } from "./image-source.js";

export interface ImageCounts {
  /** Without the unreadable ones. */
  records: number;
  filemarks: number;
  /** In those records. */
  bytes: number;
  unreadable: number;
}

export type Sample = ImageItem & { readonly block: number; readonly file: number };

export interface ExistingImage {
  readonly name: string;
  readonly fd: number;
  readonly counts: ImageCounts;
  /** The offset after its last whole record or tape mark. */
  readonly end: number;
  /** How much it has of an item that was being written. */
  readonly cutBytes: number;
  readonly samples: Sample[];
  /** Each bad record, and the items on either side of it. */
  readonly damage: Sample[];
  /** It has its end-of-medium marker. */
  readonly isComplete: boolean;
}

/** So many items are compared at each end of the image. */
const SAMPLES = 16;

const blocksOf = ({ records, filemarks, unreadable }: ImageCounts) => records + filemarks + unreadable;

export async function examineImage(op: Operation, name: string, fd: number): Promise<ExistingImage> {
  const counts = { records: 0, filemarks: 0, bytes: 0, unreadable: 0 };
  const samples: Sample[] = [];
  const { size } = fstatSync(fd);
  let end = 0;
  let cutBytes = 0;
  let isComplete = false;
  let previous: Sample | undefined;
  const damage: Sample[] = [];
  const source = fileBytes(op, name, fd);
  const head = await headOf(source);
  const notOurs = () =>
    imageError(name, 0, "the image is gzipped or of another format, and only a plain SIMH image can be continued");
  if (size > 0 && (isGzip(head) || formatOf(name, head) !== "simh")) throw notOurs();
  for await (const item of imageItems(op, source)) {
    if (item.isOfOtherFormat) throw notOurs();
    if (item.kind === "damaged") throw damageError(name, item);
    isComplete = item.kind === "endOfMedium";
    if (item.kind === "endOfMedium" && item.end < size)
      throw imageError(name, item.offset, "data follows the end of the medium, and would be overwritten");
    if (item.kind === "cut" || item.kind === "stray") [end, cutBytes] = [item.offset, size - item.offset];
    if (cutBytes > 0 || isComplete) break;
    end = item.end;
    const sample = { ...item, block: blocksOf(counts), file: counts.filemarks };
    if (item.kind !== "badRecord") samples.push(sample);
    else if (previous && damage.at(-1) !== previous) damage.push(previous);
    if (item.kind === "badRecord" || previous?.kind === "badRecord") damage.push(sample);
    previous = sample;
    if (samples.length > 2 * SAMPLES) samples.splice(SAMPLES, 1);
    if (item.kind === "record") counts.bytes += item.length;
    counts[item.kind === "record" ? "records" : item.kind === "tapeMark" ? "filemarks" : "unreadable"]++;
  }
  return { name, fd, counts, end, cutBytes, samples, damage, isComplete };
}

export const otherTape = (op: Operation, name: string, why: string): ScsiError =>
  op.error("MISCOMPARE", `this does not seem to be the tape of ${name}, which is unchanged: ${why}`);

async function isSame(op: Operation, { name, fd }: ExistingImage, sample: Sample, found: TapeItem): Promise<boolean> {
  if (sample.kind === "tapeMark") return found.kind === "filemark";
  if (found.kind !== "record" || found.data.length !== sample.length) return false;
  return found.data.equals(await fileBytes(op, name, fd).read(sample.offset + WORD_BYTES, sample.length));
}

export async function seek(
  op: Operation,
  { name }: ExistingImage,
  reader: ItemReader,
  block: number,
  file: number,
): Promise<void> {
  const agrees = await reader.seek(block, file).catch((error: unknown) => {
    throw hasCode(error, "END_OF_DATA") ? otherTape(op, name, `its data ends before block ${block}`) : error;
  });
  if (!agrees) throw otherTape(op, name, `block ${block} is in another file`);
}

/** Rejects if the tape has something else in this item's place. Resolves with whether a record was compared. */
export async function compare(
  op: Operation,
  image: ExistingImage,
  reader: ItemReader,
  sample: Sample,
): Promise<boolean> {
  await seek(op, image, reader, sample.block, sample.file);
  const found = await reader.next();
  // A failing tape may have lost a record since it was read.
  if (found.kind === "unreadable") return false;
  if (await isSame(op, image, sample, found)) return found.kind === "record";
  const hint = "; but an image keeps no setmarks, so one of a tape that has them cannot be continued";
  throw otherTape(op, image.name, `block ${sample.block} differs${op.runner.learned.hasSetmarks ? hint : ""}`);
}

export async function requireSameTape(op: Operation, image: ExistingImage, reader: ItemReader): Promise<void> {
  const { name, counts, samples } = image;
  let matches = 0;
  for (const sample of samples) if (await compare(op, image, reader, sample)) matches++;
  if (matches === 0 && counts.records + counts.unreadable > 0)
    throw op.error(
      "MISCOMPARE",
      `no record could be compared, so ${name} is not known to be of this tape; read the tape into a new image, with a higher --max-errors if need be`,
    );
}

/** Leaves the reader at the first item that the image lacks. */
export async function seekToEndOf(op: Operation, image: ExistingImage, reader: ItemReader): Promise<void> {
  await requireSameTape(op, image, reader);
  await seek(op, image, reader, blocksOf(image.counts), image.counts.filemarks);
}
