// Finds where an interrupted image ends, and checks that the tape in the drive is the one that it was read from.
import { fstatSync } from "node:fs";
import { hasCode, type ScsiError } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import type { ItemReader, TapeItem } from "../../../devices/tape/item-reader.js";
import { WORD_BYTES } from "../../../files/simh.js";
import { fileBytes, imageError, imageItems, type ImageItem } from "./image-parser.js";

export interface ImageCounts {
  /** Without the unreadable ones. */
  records: number;
  filemarks: number;
  /** In those records. */
  bytes: number;
  unreadable: number;
}

type Sample = ImageItem & { readonly block: number; readonly file: number };

export interface ExistingImage {
  readonly name: string;
  readonly fd: number;
  readonly counts: ImageCounts;
  /** The offset after its last whole record or tape mark. */
  readonly end: number;
  /** How much it has of an item that was being written. */
  readonly cutBytes: number;
  readonly samples: Sample[];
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
  for await (const item of imageItems(fileBytes(op, name, fd))) {
    if (item.kind === "endOfMedium" && item.end < size)
      throw imageError(name, item.offset, "data follows the end of the medium, and would be overwritten");
    if (item.kind === "cut") {
      end = item.offset;
      cutBytes = size - item.offset;
    }
    if (item.kind === "cut" || item.kind === "endOfMedium") break;
    end = item.end;
    if (item.kind !== "badRecord") samples.push({ ...item, block: blocksOf(counts), file: counts.filemarks });
    if (samples.length > 2 * SAMPLES) samples.splice(SAMPLES, 1);
    if (item.kind === "record") counts.bytes += item.length;
    counts[item.kind === "record" ? "records" : item.kind === "tapeMark" ? "filemarks" : "unreadable"]++;
  }
  return { name, fd, counts, end, cutBytes, samples };
}

export const otherTape = (op: Operation, name: string, why: string): ScsiError =>
  op.error("MISCOMPARE", `this does not seem to be the tape of ${name}, which is unchanged: ${why}`);

async function isSame(op: Operation, { name, fd }: ExistingImage, sample: Sample, found: TapeItem): Promise<boolean> {
  if (sample.kind === "tapeMark") return found.kind === "filemark";
  if (found.kind !== "record" || found.data.length !== sample.length) return false;
  return found.data.equals(await fileBytes(op, name, fd, sample.offset + WORD_BYTES).read(sample.length));
}

/** Leaves the reader at the first item that the image lacks. */
export async function seekToEndOf(op: Operation, image: ExistingImage, reader: ItemReader): Promise<void> {
  const { name, counts, samples } = image;
  async function seek(block: number, file: number): Promise<void> {
    const agrees = await reader.seek(block, file).catch((error: unknown) => {
      throw hasCode(error, "END_OF_DATA") ? otherTape(op, name, `its data ends before block ${block}`) : error;
    });
    if (!agrees) throw otherTape(op, name, `block ${block} is in another file`);
  }
  let matches = 0;
  for (const sample of samples) {
    await seek(sample.block, sample.file);
    const found = await reader.next();
    // A failing tape may have lost a record since it was read.
    if (found.kind === "unreadable") continue;
    if (!(await isSame(op, image, sample, found))) throw otherTape(op, name, `block ${sample.block} differs`);
    if (found.kind === "record") matches++;
  }
  if (matches === 0 && counts.records + counts.unreadable > 0)
    throw op.error(
      "MISCOMPARE",
      `no record could be compared, so ${name} is not known to be of this tape; read the tape into a new image, with a higher --max-errors if need be`,
    );
  await seek(blocksOf(counts), counts.filemarks);
}
