// Reads the bad records of an image again. The image is replaced whole, or not at all.
import { fstatSync } from "node:fs";
import { invalidArgument } from "../../../base/errors.js";
import type { Operation } from "../../../devices/core/operation.js";
import type { ItemReader, TapeItem } from "../../../devices/tape/item-reader.js";
import { Draft, writeAll } from "../../../files/draft.js";
import { isSameFile } from "../../../files/in-use.js";
import { regularFileAt } from "../../../files/replace-file.js";
import { recordParts } from "../../../files/tape-image/simh.js";
import { fileBytes, piecesOf } from "./image-source.js";
import { compare, otherTape, seek, type ExistingImage, type ImageCounts, type Sample } from "./resume.js";

async function readAgain(
  op: Operation,
  image: ExistingImage,
  reader: ItemReader,
  { block, file }: Sample,
  tries: number,
): Promise<TapeItem> {
  for (let tried = 1; ; tried++) {
    await seek(op, image, reader, block, file);
    const item = await reader.next();
    if (item.kind === "record") await reader.confirm();
    if (item.kind !== "unreadable" || tried === tries) return item;
  }
}

/** The items beside each bad record are compared too, so that nothing is filled in from another tape. */
export async function retryBadRecords(
  op: Operation,
  image: ExistingImage,
  reader: ItemReader,
  tries: number,
): Promise<ImageCounts & { recovered: number }> {
  const { name, fd, damage } = image;
  const counts = { ...image.counts, recovered: 0 };
  const source = fileBytes(op, name, fd);
  let draft: Draft | undefined;
  let copied = 0;
  async function copyUpTo(end: number): Promise<Draft> {
    draft ??= new Draft(regularFileAt(name) ?? name);
    for await (const piece of piecesOf(source, copied, end)) writeAll(draft.fd, piece);
    return draft;
  }
  try {
    for (const sample of damage) {
      if (sample.kind !== "badRecord") {
        await compare(op, image, reader, sample);
        continue;
      }
      const item = await readAgain(op, image, reader, sample, tries);
      if (item.kind === "unreadable") continue;
      if (item.kind !== "record") {
        const rest = damage.filter(({ block }) => block >= sample.block);
        // A drive may give errors in place of the end of data, and those were never records.
        const isPastEnd = item.kind === "end" && rest.every(({ kind }) => kind === "badRecord");
        if (!isPastEnd) throw otherTape(op, name, `block ${sample.block} is not a record`);
        await copyUpTo(sample.offset);
        copied = image.end;
        counts.unreadable -= rest.length;
        break;
      }
      writeAll((await copyUpTo(sample.offset)).fd, Buffer.concat(recordParts(item.data)));
      copied = sample.end;
      counts.bytes += item.data.length;
      counts.records++;
      counts.unreadable--;
      counts.recovered++;
    }
    if (!draft) return counts;
    const whole = await copyUpTo(Infinity);
    if (!isSameFile(name, fstatSync(fd, { bigint: true })))
      throw invalidArgument(`${name} has been moved or replaced meanwhile, so it is left alone`);
    whole.commit();
    return counts;
  } finally {
    draft?.discard();
  }
}
