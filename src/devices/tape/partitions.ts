import { requireInteger } from "../../base/errors.js";
import { isIllegalRequest } from "../../scsi/refusals.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { refusesFormatMedium } from "../../scsi/ssc/density.js";
import { partitionPage, REST_OF_MEDIUM, SizeUnit } from "../../scsi/ssc/pages.js";
import type { Operation } from "../core/operation.js";
import { readModeHeader, readModePage, selectModes, senseModes } from "../modes.js";
import { locate } from "./positioning.js";
import { requireTaken } from "./settings.js";

export interface Partitions {
  readonly count: number;
  readonly maxCount: number;
  /** Of the first two partitions, rounded as the drive rounds them. */
  readonly sizesBytes: number[];
}

/** The page without any size. */
const HEADER_BYTES = 8;

export async function readPartitions(op: Operation): Promise<Partitions> {
  const {
    additional = 0,
    maxAdditional = 0,
    sizeUnit = 0,
    unitExponent = 0,
    size0,
    size1,
  } = (await readModePage(op, partitionPage)) ?? {};
  const unit = sizeUnit === SizeUnit.byExponent ? 10 ** unitExponent : 1000 ** sizeUnit;
  const sizes = [size0, size1].slice(0, additional + 1).filter((size) => size !== undefined);
  // A page with one size has that of the second partition.
  const known = sizes.length === additional + 1 && sizes.every((size) => size > 0 && size !== REST_OF_MEDIUM);
  return {
    count: additional + 1,
    maxCount: maxAdditional + 1,
    sizesBytes: known ? sizes.map((size) => size * unit) : [],
  };
}

/** Refuses what the drive would only refuse after rewinding, or after a page has been changed. */
async function requireFormattable(op: Operation): Promise<void> {
  const density = (await readModeHeader(op)).descriptor?.density ?? 0;
  if (refusesFormatMedium(density))
    throw op.error("UNSUPPORTED", "cartridges up to LTO-4 cannot be formatted or partitioned; erase it instead");
}

interface PartitionSizes {
  firstBytes?: number;
  secondBytes?: number;
}

const resized = (page: Uint8Array, length: number) => Buffer.concat([page], length).fill(length - 2, 1, 2);

/** DDS drives have one size in their page, or none until the tape is split. It is the second partition's, in megabytes. */
function shortPage(op: Operation, page: Uint8Array, { firstBytes, secondBytes }: PartitionSizes): Uint8Array {
  if (firstBytes !== undefined)
    throw op.error(
      "UNSUPPORTED",
      "the drive takes only the size of the second partition, and gives the rest to the first",
    );
  if (secondBytes === undefined) return page;
  const size0 = requireInteger(
    "the partition's size in megabytes",
    Math.ceil(secondBytes / 1e6),
    1,
    REST_OF_MEDIUM - 1,
  );
  return partitionPage.patch(resized(page, HEADER_BYTES + 2), { sizeUnit: SizeUnit.megabytes, size0 });
}

function withSizes(page: Uint8Array, { firstBytes, secondBytes }: PartitionSizes): Uint8Array {
  const bytes = firstBytes ?? secondBytes;
  if (bytes === undefined) return partitionPage.patch(page, { size0: REST_OF_MEDIUM });
  const { sizeUnit, unitExponent } = partitionPage.decode(page);
  const byExponent = sizeUnit === SizeUnit.byExponent;
  const exponent = byExponent
    ? Math.max(unitExponent, Math.ceil(Math.log10(bytes / (REST_OF_MEDIUM - 1))))
    : 3 * sizeUnit;
  const size = requireInteger(
    "the partition's size in the drive's units",
    Math.ceil(bytes / 10 ** exponent),
    1,
    REST_OF_MEDIUM - 1,
  );
  const sizes =
    firstBytes === undefined ? { size0: REST_OF_MEDIUM, size1: size } : { size0: size, size1: REST_OF_MEDIUM };
  return partitionPage.patch(page, { ...sizes, ...(byExponent && { unitExponent: exponent }) });
}

/** One size is that of the partition it names; the other partition gets the rest. The tape is at its beginning. */
async function repartition(op: Operation, sizes: PartitionSizes): Promise<void> {
  const additional = (sizes.firstBytes ?? sizes.secondBytes) === undefined ? 0 : 1;
  const selecting = op.with({ timeoutMs: op.timeoutMs ?? ssc.formatMedium.timeout });
  const current = await senseModes(selecting, partitionPage.code);
  const page = new Uint8Array(current.pages[0]?.bytes ?? []).fill(0, HEADER_BYTES);
  const isShort = page.length < partitionPage.length;
  const wanted = op.naming("MODE SELECT", () => {
    partitionPage.patch(page, { additional, fixed: false, selected: false, initiatorDefined: true });
    return isShort ? shortPage(op, page, sizes) : withSizes(page, sizes);
  });
  const select = (bytes: Uint8Array) => selectModes(selecting, current, { pages: [bytes], effect: "destructive" });
  await select(wanted).catch((error: unknown) => {
    // Seagate's drives take no size for a tape of one partition.
    if (!isShort || additional > 0 || wanted.length <= HEADER_BYTES || !isIllegalRequest(error)) throw error;
    return select(resized(wanted, HEADER_BYTES));
  });
  if (partitionPage.decodePresent(page).onFormat) await op.unstoppable.send(ssc.formatMedium, { format: 1 });
  const made = (await readModePage(op.unstoppable.unconditional, partitionPage))?.additional;
  requireTaken(op, "partition count", additional + 1, made === undefined ? undefined : made + 1);
}

/** Leaves one blank partition or, given the size of one, two. */
export async function formatTape(op: Operation, sizes: PartitionSizes): Promise<void> {
  const splits = (sizes.firstBytes ?? sizes.secondBytes) !== undefined;
  await requireFormattable(op);
  const { count, maxCount } = await readPartitions(op);
  if (splits && maxCount < 2) throw op.error("UNSUPPORTED", "the drive cannot partition a tape");
  await locate(op, count > 1 ? { partition: 0 } : { block: 0 });
  if (splits || count > 1) await repartition(op, sizes);
  else await op.send(ssc.formatMedium);
}
