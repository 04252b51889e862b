import { concat } from "../../base/bytes.js";
import { mergeExtents, type Extent } from "../../scsi/extents.js";
import { optional } from "../../scsi/refusals.js";
import {
  decodeDefect,
  DefectFormat,
  encodeDefects,
  TRANSLATE_ADDRESS_PAGE,
  translateAddressPage,
  type Defect,
  type DefectList,
  type PhysicalDefect,
} from "../../scsi/sbc/defects.js";
import { formatPage, geometryPage } from "../../scsi/sbc/pages.js";
import { receiveDiagnostic, sendDiagnostic } from "../../scsi/spc/commands.js";
import type { Operation } from "../core/operation.js";
import { readModePage } from "../modes.js";
import { readDefects } from "./defects.js";

/** The blocks at a physical address: none if it lies in a spare area, undefined if there is no telling. */
type Translator = (defect: PhysicalDefect, format: number) => Promise<Extent[] | undefined>;

const isWholeTrack = ({ sector, bytesFromIndex }: PhysicalDefect) =>
  sector === undefined && bytesFromIndex === undefined;

/** Arithmetic is exact only if the geometry accounts for every block, with no zones, spares or shuffled sectors. */
async function byGeometry(op: Operation, capacity: number): Promise<Translator | undefined> {
  const {
    sectorsPerTrack = 0,
    interleave = 0,
    spareSectorsPerZone,
    spareTracksPerZone,
    trackSkew,
    cylinderSkew,
  } = (await readModePage(op, formatPage)) ?? {};
  const { cylinders = 0, heads = 0 } = (await readModePage(op, geometryPage)) ?? {};
  const irregular = interleave > 1 || [spareSectorsPerZone, spareTracksPerZone, trackSkew, cylinderSkew].some(Boolean);
  if (irregular || cylinders * heads * sectorsPerTrack !== capacity) return undefined;
  return (defect) => {
    const { cylinder, head, sector = 0, bytesFromIndex } = defect;
    const inside = bytesFromIndex === undefined && cylinder < cylinders && head < heads && sector < sectorsPerTrack;
    const extent = {
      lba: (cylinder * heads + head) * sectorsPerTrack + sector,
      blocks: isWholeTrack(defect) ? sectorsPerTrack : 1,
    };
    return Promise.resolve(inside ? [extent] : undefined);
  };
}

function byDrive(op: Operation, capacity: number): Translator {
  const translatedFormat = capacity > 2 ** 32 ? DefectFormat.LongBlock : DefectFormat.ShortBlock;

  function decode(reply: Uint8Array): Extent[] | undefined {
    const page = translateAddressPage.decode(reply);
    if (page.code !== TRANSLATE_ADDRESS_PAGE || page.translatedFormat !== translatedFormat) return undefined;
    const addresses = reply.subarray(translateAddressPage.length, 4 + page.length);
    return Array.from({ length: page.inReservedArea ? 0 : Math.floor(addresses.length / 8) }, (_, index) =>
      decodeDefect(addresses.subarray(index * 8), translatedFormat),
    ).flatMap((address) => ("lba" in address ? [{ lba: address.lba, blocks: 1 }] : []));
  }

  return async (defect, suppliedFormat) => {
    if (isWholeTrack(defect)) return undefined;
    const header = translateAddressPage.encode({
      code: TRANSLATE_ADDRESS_PAGE,
      length: 10,
      suppliedFormat,
      translatedFormat,
    });
    const dataOut = concat([header, encodeDefects([defect], suppliedFormat)]);
    const asked = await optional(
      op.send(sendDiagnostic, { pageFormat: true, listLength: dataOut.length }, { dataOut, effect: "none" }),
    );
    return (
      asked && optional(op.fetch(receiveDiagnostic, { pageValid: true, page: TRANSLATE_ADDRESS_PAGE }, 254, decode))
    );
  };
}

async function translate(
  { defects, format }: DefectList,
  translators: () => Promise<Translator[]>,
): Promise<Extent[] | undefined> {
  const found: Extent[] = [];
  let ways: Translator[] | undefined;
  let range: { start: Extent; from: PhysicalDefect } | undefined;

  async function blocksOf(defect: Defect): Promise<Extent[] | undefined> {
    if ("lba" in defect) return [{ lba: defect.lba, blocks: 1 }];
    for (const way of (ways ??= await translators())) {
      const extents = await way(defect, format);
      if (extents) return extents;
    }
    return undefined;
  }

  for (const defect of defects) {
    const extents = await blocksOf(defect);
    if (!extents) return undefined;
    found.push(...extents);
    if ("lba" in defect) continue;
    const [here] = extents;
    if (range) {
      // Only along one track are the blocks between two addresses sure to be consecutive.
      if (
        !here ||
        here.lba < range.start.lba ||
        defect.cylinder !== range.from.cylinder ||
        defect.head !== range.from.head
      )
        return undefined;
      found.push({ lba: range.start.lba, blocks: here.lba - range.start.lba + 1 });
    }
    if (defect.startsRange && !here) return undefined;
    range = defect.startsRange && here ? { start: here, from: defect } : undefined;
  }
  return found;
}

export async function readBadBlocks(op: Operation, capacity: number): Promise<Extent[]> {
  const unsupported = (why: string) => op.error("UNSUPPORTED", why, "READ DEFECT DATA");
  const both = await readDefects(op);
  // Apart, the lists may fit where together they did not, and a drive may have just one of them.
  const lists =
    both?.primary && both.grown && !both.truncated
      ? [both]
      : [await readDefects(op, { grown: false }), await readDefects(op, { primary: false })].filter(
          (list) => list !== undefined,
        );
  if (lists.length === 0) throw unsupported("the drive has no defect list");
  const translators = async () =>
    [await byGeometry(op, capacity), byDrive(op, capacity)].filter((way) => way !== undefined);
  const found: Extent[][] = [];
  for (const list of lists) {
    if (list.truncated)
      throw unsupported(`the drive gives only ${list.defects.length} entries of a longer defect list`);
    const extents = list.count === undefined ? undefined : await translate(list, translators);
    if (!extents)
      throw unsupported(
        `the drive lists its defects in format ${list.format}, and has no way to turn them into block addresses`,
      );
    found.push(extents);
  }
  return mergeExtents(found.flat());
}
