import { requireInteger } from "../../base/errors.js";
import * as ssc from "../../scsi/ssc/commands.js";
import { refusesFormatMedium } from "../../scsi/ssc/density.js";
import { partitionPage, REST_OF_MEDIUM } from "../../scsi/ssc/pages.js";
import type { Operation } from "../core/operation.js";
import { editModePage, readModeHeader, readModePage } from "../modes.js";
import { locate } from "./positioning.js";
import { requireTaken } from "./settings.js";

export interface Partitions {
  readonly count: number;
  readonly maxCount: number;
  /** Of the first two partitions, rounded as the drive rounds them. */
  readonly sizesBytes: number[];
}

const BY_EXPONENT = 3;

export async function readPartitions(op: Operation): Promise<Partitions> {
  const {
    additional = 0,
    maxAdditional = 0,
    sizeUnit = 0,
    unitExponent = 0,
    size0,
    size1,
  } = (await readModePage(op, partitionPage)) ?? {};
  const unit = sizeUnit === BY_EXPONENT ? 10 ** unitExponent : 1000 ** sizeUnit;
  const sizes = [size0, size1].slice(0, additional + 1).filter((size) => size !== undefined);
  const known = sizes.every((size) => size > 0 && size !== REST_OF_MEDIUM);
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

/** One size is that of the partition it names; the other partition gets the rest. The tape is at its beginning. */
async function repartition(
  op: Operation,
  { firstBytes, secondBytes }: { firstBytes?: number; secondBytes?: number },
): Promise<void> {
  const bytes = firstBytes ?? secondBytes;
  let onFormat = false;
  const change = (page: Uint8Array) => {
    const current = partitionPage.decodePresent(page);
    onFormat = current.onFormat === true;
    partitionPage.patch(page, {
      additional: bytes === undefined ? 0 : 1,
      fixed: false,
      selected: false,
      initiatorDefined: true,
    });
    page.fill(0, partitionPage.fields.size0.end - 2);
    if (bytes === undefined) return void partitionPage.patch(page, { size0: REST_OF_MEDIUM });
    const byExponent = current.sizeUnit === BY_EXPONENT;
    const exponent = byExponent
      ? Math.max(current.unitExponent ?? 0, Math.ceil(Math.log10(bytes / (REST_OF_MEDIUM - 1))))
      : 3 * (current.sizeUnit ?? 0);
    const size = requireInteger(
      "the partition's size in the drive's units",
      Math.ceil(bytes / 10 ** exponent),
      1,
      REST_OF_MEDIUM - 1,
    );
    const sizes =
      firstBytes === undefined ? { size0: REST_OF_MEDIUM, size1: size } : { size0: size, size1: REST_OF_MEDIUM };
    partitionPage.patch(page, { ...sizes, ...(byExponent && { unitExponent: exponent }) });
  };
  const timeoutMs = op.timeoutMs ?? ssc.formatMedium.timeout;
  await editModePage(op.with({ timeoutMs }), partitionPage.code, change, { effect: "destructive" });
  if (onFormat) await op.unstoppable.send(ssc.formatMedium, { format: 1 });
  const made = await readModePage(op.unstoppable.unconditional, partitionPage);
  requireTaken(
    op,
    "partition count",
    bytes === undefined ? 1 : 2,
    made?.additional === undefined ? undefined : made.additional + 1,
  );
}

/** Leaves one blank partition or, given the size of one, two. */
export async function formatTape(op: Operation, sizes: { firstBytes?: number; secondBytes?: number }): Promise<void> {
  const splits = (sizes.firstBytes ?? sizes.secondBytes) !== undefined;
  await requireFormattable(op);
  const { count, maxCount } = await readPartitions(op);
  if (splits && maxCount < 2) throw op.error("UNSUPPORTED", "the drive cannot partition a tape");
  await locate(op, count > 1 ? { partition: 0 } : { block: 0 });
  if (splits || count > 1) await repartition(op, sizes);
  else await op.send(ssc.formatMedium);
}
