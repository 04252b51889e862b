import { concat, NO_BYTES } from "../../base/bytes.js";
import { readDefectData10, readDefectData12, reassignBlocks } from "../../scsi/sbc/commands.js";
import {
  decodeDefect,
  DefectFormat,
  defectHeaders,
  defectSize,
  encodeDefects,
  SHORT_LIST_LIMIT,
  TRANSLATE_ADDRESS_PAGE,
  translateAddressPage,
  type Defect,
} from "../../scsi/sbc/defects.js";
import { decodeReassignList } from "../../scsi/sbc/reassign.js";
import { receiveDiagnostic, sendDiagnostic } from "../../scsi/spc/commands.js";
import { HEADS, SECTORS_PER_TRACK } from "./block-pages.js";
import type { BlockUnit } from "./block-unit.js";
import { Condition, fail, failField } from "./conditions.js";
import { orderSelfTest } from "./self-tests.js";

const { ShortBlock, LongBlock, PhysicalSector, ExtendedPhysicalSector, BytesFromIndex, ExtendedBytesFromIndex } =
  DefectFormat;
const ALL_FORMATS: number[] = [
  LongBlock,
  ShortBlock,
  PhysicalSector,
  BytesFromIndex,
  ExtendedPhysicalSector,
  ExtendedBytesFromIndex,
];

/** The header, gap and check bytes that surround each sector on a track. */
const SECTOR_OVERHEAD = 88;

function addressOf(lba: number, format: number, blockSize: number): Defect {
  if (format === ShortBlock || format === LongBlock) return { lba };
  const track = Math.floor(lba / SECTORS_PER_TRACK);
  const place = { cylinder: Math.floor(track / HEADS) % 2 ** 24, head: track % HEADS };
  const sector = lba % SECTORS_PER_TRACK;
  const bySector = format !== BytesFromIndex && format !== ExtendedBytesFromIndex;
  return bySector ? { ...place, sector } : { ...place, bytesFromIndex: sector * (blockSize + SECTOR_OVERHEAD) };
}

function blockAt(address: Defect, blockSize: number): number {
  if ("lba" in address) return address.lba;
  const sector = address.sector ?? Math.floor((address.bytesFromIndex ?? Infinity) / (blockSize + SECTOR_OVERHEAD));
  if (sector >= SECTORS_PER_TRACK || address.head >= HEADS) fail(Condition.invalidParameter);
  return (address.cylinder * HEADS + address.head) * SECTORS_PER_TRACK + sector;
}

/** READ DEFECT DATA, REASSIGN BLOCKS, and the diagnostic page that turns physical addresses into block addresses. */
export function addDefectCommands(unit: BlockUnit): void {
  const formats = unit.description.defectFormats ?? ALL_FORMATS;
  const diagnostic = () => unit.store.document<{ page: number[] }>(`diagnostic/${unit.name}`, () => ({ page: [] }));

  function report(
    request: ReturnType<typeof readDefectData10.decode> & { firstIndex?: number },
    size: 10 | 12,
  ): Uint8Array {
    const { primary, grown, allocation, firstIndex = 0 } = request;
    const { state, defects } = unit.readyMedium();
    const tooWide = (format: number) => format === ShortBlock && state.blocks > 2 ** 32;
    const usable = formats.filter((format) => !tooWide(format));
    const format = usable.includes(request.format) ? request.format : (usable[0] ?? LongBlock);
    const blocks = [...new Set([...(primary ? defects.primary : []), ...(grown ? defects.grown : [])])].sort(
      (a, b) => a - b,
    );
    const step = defectSize(format) ?? 8;
    const length = Math.min(blocks.length * step, size === 10 ? SHORT_LIST_LIMIT : Infinity);
    const wanted = blocks.slice(firstIndex, firstIndex + Math.ceil(Math.min(length, allocation) / step));
    const list = encodeDefects(
      wanted.map((lba) => addressOf(lba, format, state.blockSize)),
      format,
    );
    const data = concat([defectHeaders[size].encode({ primary, grown, format, length }), list]).subarray(0, allocation);
    return format === request.format ? data : fail(Condition.otherDefectFormat, undefined, data);
  }

  unit.on(readDefectData10, (fields) => report(fields, 10));
  unit.on(readDefectData12, (fields) => report(fields, 12));

  if (unit.description.type === "disk" || unit.description.type === "mo")
    unit.on(reassignBlocks, (form, { dataOut }) => {
      const medium = unit.readyMedium();
      if (unit.writeProtected) fail(Condition.writeProtected);
      const lbas = decodeReassignList(dataOut, form) ?? fail(Condition.listLength);
      if (lbas.some((lba) => lba >= medium.state.blocks)) fail(Condition.outOfRange);
      medium.reassign(lbas);
    });

  unit.on(sendDiagnostic, ({ code: selfTest, listLength }, { dataOut }) => {
    if (selfTest !== 0) return orderSelfTest(unit, selfTest);
    if (listLength === 0) return;
    if (Math.min(listLength, dataOut.length) < translateAddressPage.length + 8) fail(Condition.listLength);
    const { code, suppliedFormat, translatedFormat } = translateAddressPage.decode(dataOut);
    const known = ALL_FORMATS.includes(suppliedFormat) && ALL_FORMATS.includes(translatedFormat);
    if (code !== TRANSLATE_ADDRESS_PAGE || !known) fail(Condition.invalidParameter);
    const { blocks, blockSize } = unit.readyMedium().state;
    const lba = blockAt(decodeDefect(dataOut.subarray(translateAddressPage.length), suppliedFormat), blockSize);
    const inReservedArea = lba >= blocks;
    if (translatedFormat === ShortBlock && lba >= 2 ** 32) fail(Condition.invalidParameter);
    const address = inReservedArea
      ? NO_BYTES
      : Buffer.concat([encodeDefects([addressOf(lba, translatedFormat, blockSize)], translatedFormat)], 8);
    const header = translateAddressPage.encode({
      code,
      length: 2 + address.length,
      suppliedFormat,
      translatedFormat,
      inReservedArea,
    });
    diagnostic().page = [...header, ...address];
  });

  unit.on(receiveDiagnostic, ({ pageValid, page }) => {
    if (pageValid && page === 0) return Uint8Array.of(0, 0, 0, 2, 0, TRANSLATE_ADDRESS_PAGE);
    if ((pageValid && page !== TRANSLATE_ADDRESS_PAGE) || diagnostic().page.length === 0) failField(2);
    return Uint8Array.from(diagnostic().page);
  });
}
