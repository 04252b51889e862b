// Tells the formats of tape images apart by their first bytes.
import { ScsiError } from "../../base/errors.js";
import { beginsLikeAws, parseAws } from "./aws.js";
import { itemsOf, type ImageFormat, type ImageItem, type Parser } from "./items.js";
import { parseSimh } from "./simh.js";

/** How much of an image is looked at, where its first six bytes leave a doubt. */
export const HEAD_BYTES = 2 ** 20;

const GZIP = Buffer.of(0x1f, 0x8b, 0x08);

export const parse = (format: ImageFormat, maxDataBytes = 0): Parser =>
  (format === "aws" ? parseAws : parseSimh)(maxDataBytes);

export const needsWholeHead = (start: Buffer): boolean => beginsLikeAws(start) || start.subarray(0, 3).equals(GZIP);

/** The format that a file's name claims, under any `.gz`. */
export function formatNamed(name: string): ImageFormat | undefined {
  const [, extension = ""] = /\.(tap|aws|het)(?:\.gz)?$/i.exec(name) ?? [];
  return extension === "" ? undefined : extension.toLowerCase() === "tap" ? "simh" : "aws";
}

function readingOf(format: ImageFormat, head: Buffer) {
  const items: ImageItem[] = [];
  for (const item of itemsOf(parse(format), (position, count) => head.subarray(position, position + count)))
    items.push(item);
  const last = items.at(-1);
  const fits = last?.kind !== "damaged" && (last?.kind !== "cut" || head.length >= HEAD_BYTES);
  const onTape = items.filter(({ kind }) => kind === "record" || kind === "badRecord" || kind === "tapeMark");
  return { format, fits, reach: onTape.at(-1)?.end ?? 0, hasRecord: onTape.some(({ kind }) => kind !== "tapeMark") };
}

/** The magic number is also a length that a SIMH record can have. */
export const isGzip = (head: Buffer): boolean => head.subarray(0, 3).equals(GZIP) && !readingOf("simh", head).hasRecord;

/** Whether a record with sound framing is near the beginning. */
export const beginsLikeTape = (head: Buffer): boolean =>
  readingOf("simh", head).hasRecord || readingOf("aws", head).hasRecord;

/** `head` is the image's first `HEAD_BYTES` if `needsWholeHead` says so. If neither format fits, the closer one gets to say why. */
export function formatOf(name: string, head: Buffer): ImageFormat {
  if (!beginsLikeAws(head)) return "simh";
  const [simh, aws] = [readingOf("simh", head), readingOf("aws", head)];
  // A record that is longer than the head has not been seen to fit.
  const simhFits = simh.fits && (simh.hasRecord || !aws.fits);
  if (!simhFits || !aws.fits) return simhFits || (!aws.fits && simh.reach > aws.reach) ? "simh" : "aws";
  const named = formatNamed(name);
  if (named) return named;
  throw new ScsiError(
    "INVALID_FILE",
    `${name} can be read both as a SIMH and as an AWS tape image; name it .tap or .aws to say which it is`,
  );
}
