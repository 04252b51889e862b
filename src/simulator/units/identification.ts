import { crc32 } from "node:zlib";
import { concat, deviceText, fromHexText } from "../../base/bytes.js";
import { bit, u16 } from "../../scsi/layout.js";
import { inquiry, reportLuns, reportOpcodes } from "../../scsi/spc/commands.js";
import { DeviceType, inquiryData, kindOf, type Identity } from "../../scsi/spc/inquiry.js";
import { encodeLunList } from "../../scsi/spc/luns.js";
import { encodeOneOpcode, encodeOpcodeList } from "../../scsi/spc/opcodes.js";
import { encodeDesignator, VpdCode, vpdHeader } from "../../scsi/spc/vpd.js";
import type { UnitDescription } from "../description.js";
import { failField } from "./conditions.js";
import type { Unit } from "./unit.js";

const SPC_4 = 6;
/** Linux's ses driver goes by this bit, and not by the device's type. */
const ENCLOSURE_SERVICES = bit(6, 6);
const VERSION_DESCRIPTORS_AT = 58;
const Standard = { sam5: 0x00a0, spc4: 0x0460, disk: 0x04c0, optical: 0x04c0, tape: 0x0400, changer: 0x0480, other: 0 };

const ascii = (text: string) => Buffer.from(text, "latin1");

export function identityOf(
  description: UnitDescription,
  type: number,
  product: string,
  removable: boolean,
): Identity & { removable: boolean } {
  return {
    type,
    removable,
    vendor: description.vendor ?? "SCSIBRDG",
    product: description.product ?? product,
    revision: description.revision ?? "0001",
  };
}

/** Ten characters, the same in every run. */
export const serialOf = (unit: Unit): string =>
  unit.description.serial ?? `SB${crc32(unit.name).toString(16).toUpperCase().padStart(8, "0")}`;

/** The T10 vendor identification, which a changer also reports for its drives. */
export function t10Designator(unit: Unit): Uint8Array {
  const { vendor, product } = unit.identity;
  return encodeDesignator(1, 2, ascii(vendor.padEnd(8) + product.padEnd(16) + serialOf(unit)));
}

/** A binary NAA name, of a port whose protocol is SAS. */
const SAS_PORT = Uint8Array.of(0x61, 0x93, 0, 8);

/** For a SATA disk, SAT has the translator give the address that the expander has chosen. */
const portDesignators = ({ sasAddress }: Unit) => (sasAddress ? [SAS_PORT, fromHexText(sasAddress)] : []);

function standardData(unit: Unit): Uint8Array {
  const identity = { ...unit.identity, revision: unit.revision };
  if (unit.description.inquiry) return inquiryData.patch(fromHexText(unit.description.inquiry), identity);
  const bytes = new Uint8Array(96);
  inquiryData.patch(bytes, {
    ...identity,
    version: SPC_4,
    responseFormat: 2,
    additionalLength: bytes.length - 5,
    commandQueueing: true,
  });
  ENCLOSURE_SERVICES.write(bytes, unit.identity.type === DeviceType.Enclosure, "EncServ");
  [Standard.sam5, Standard.spc4, Standard[kindOf(unit.identity.type)]].forEach((code, index) =>
    u16(VERSION_DESCRIPTORS_AT + 2 * index).write(bytes, code, "version descriptor"),
  );
  return bytes;
}

/** The bits of a CDB that the unit looks at, found by seeing which ones change the decoded fields. */
function usageMap({
  opcode,
  serviceAction,
  length,
  ...definition
}: Unit["handlers"][number]["definition"]): Uint8Array {
  const blank = JSON.stringify(definition.decode(new Uint8Array(length)));
  const usage = new Uint8Array(length);
  for (let position = 8; position < length * 8; position++) {
    const byte = position >> 3;
    const mask = 1 << (position & 7);
    const probe = new Uint8Array(length).fill(mask, byte, byte + 1);
    if (JSON.stringify(definition.decode(probe)) !== blank) usage[byte] = (usage[byte] ?? 0) | mask;
  }
  usage.set([opcode, (usage[1] ?? 0) | (serviceAction ?? 0)]);
  return usage;
}

/** INQUIRY, REPORT LUNS and REPORT SUPPORTED OPERATION CODES. `extraPages` are VPD bodies without their header. */
export function addIdentification(unit: Unit, extraPages: Record<number, () => Uint8Array> = {}): void {
  const { vpd, serial } = unit.description;
  const own = {
    [VpdCode.Serial]: () => ascii(serialOf(unit)),
    [VpdCode.Identification]: () => concat([t10Designator(unit), ...portDesignators(unit)]),
    ...extraPages,
  };
  const given = Object.entries(vpd ?? {}).map(([code, body]): [number, () => Uint8Array] => [
    parseInt(code, 16),
    () => fromHexText(body),
  ]);
  const pages: Record<number, () => Uint8Array> = {
    [VpdCode.Supported]: () => Uint8Array.from(Object.keys(pages), Number),
    ...(vpd ? Object.fromEntries(given) : own),
  };
  // A serial number that has been edited wins over the page that was copied.
  const copied = pages[VpdCode.Serial]?.();
  if (serial !== undefined && copied?.length && deviceText(copied) !== serial)
    pages[VpdCode.Serial] = own[VpdCode.Serial];

  unit.on(inquiry, ({ evpd, page }) => {
    if (!evpd) return page === 0 ? standardData(unit) : failField(2);
    const body = pages[page]?.() ?? failField(2);
    return concat([vpdHeader.encode({ type: unit.identity.type, code: page, length: body.length }), body]);
  });

  unit.on(reportLuns, () => encodeLunList(1));

  unit.on(reportOpcodes, ({ options, opcode, serviceAction, timeouts }) => {
    const commands = unit.handlers.map(({ definition }) => definition).sort((a, b) => a.opcode - b.opcode);
    if (options === 0) return encodeOpcodeList(commands, timeouts);
    const family = commands.filter((info) => info.opcode === opcode);
    const hasActions = family.some((info) => info.serviceAction !== undefined);
    if (options > 3 || (family.length > 0 && options === (hasActions ? 1 : 2))) failField(2);
    const info = family.find((candidate) => !hasActions || candidate.serviceAction === serviceAction);
    return encodeOneOpcode(info && { info, usage: usageMap(info) }, timeouts);
  });
}
