import { concat } from "../../base/bytes.js";
import { bit, bits, items, layout, toBigInt, u16, u8 } from "../layout.js";
import type { NamedFields } from "../named.js";

export const LogCode = {
  Supported: 0x00,
  WriteErrors: 0x02,
  ReadErrors: 0x03,
  VerifyErrors: 0x05,
  NonMediumErrors: 0x06,
  SequentialAccess: 0x0c,
  Temperature: 0x0d,
  SelfTests: 0x10,
  SolidState: 0x11,
  BackgroundScan: 0x15,
  VolumeStatistics: 0x17,
  TapeAlert: 0x2e,
  InformationalExceptions: 0x2f,
  TapeCapacity: 0x31,
} as const;

/** LOG SENSE page control 01b, the only one that some disks answer. */
export const CUMULATIVE_VALUES = 1;

/** SPC-4 log page header and log parameter header. */
export const logHeader = layout("log page", 4, {
  hasSubpage: bit(0, 6),
  code: bits(0, 5, 0),
  subpage: u8(1),
  length: u16(2),
});
const parameterHeader = layout("log parameter", 4, { code: u16(0), control: u8(2), length: u8(3) });

export interface LogParameter {
  readonly code: number;
  /** The bytes as one unsigned number, whatever their width. */
  readonly value: bigint;
  readonly bytes: Uint8Array;
}

export interface LogPage {
  readonly code: number;
  readonly subpage: number;
  /** Of a page that we know. */
  readonly name?: string;
  /** The parameters by name. Those that we cannot name are listed in `unnamed`. */
  readonly fields?: NamedFields;
  readonly parameters: LogParameter[];
  /** Page 00h lists page codes in place of parameters. */
  readonly supportedPages?: number[];
  /** The header announced more than arrived. */
  readonly truncated: boolean;
}

const SUBPAGE_LIST = 0xff;

export function decodeLogPage(reply: Uint8Array): LogPage {
  const { code, hasSubpage, subpage, length } = logHeader.decode(reply);
  const body = reply.subarray(4, 4 + length);
  const page = { code, subpage: hasSubpage ? subpage : 0, truncated: body.length < length };
  if (code === LogCode.Supported || page.subpage === SUBPAGE_LIST) {
    const codes = page.subpage === SUBPAGE_LIST ? body.filter((_, index) => index % 2 === 0) : body;
    return { ...page, parameters: [], supportedPages: [...new Set(codes.map((byte) => byte & 0x3f))] };
  }
  const parameters = Array.from(
    items(body, 4, (item) => 4 + parameterHeader.decode(item).length),
    (item) => {
      const bytes = item.subarray(4);
      return { code: parameterHeader.decode(item).code, value: toBigInt(bytes), bytes };
    },
  );
  return { ...page, parameters };
}

/** Each parameter's FORMAT AND LINKING bits. */
export const parameterFormats = (reply: Uint8Array): number[] =>
  Array.from(
    items(reply.subarray(4), 4, (item) => 4 + parameterHeader.decode(item).length),
    (item) => parameterHeader.decode(item).control & 3,
  );

export const findParameter = (page: LogPage | undefined, code: number): LogParameter | undefined =>
  page?.parameters.find((parameter) => parameter.code === code);

export const encodeLogPage = (code: number, body: Uint8Array): Uint8Array =>
  concat([logHeader.encode({ code, length: body.length }), body]);

export const encodeLogParameter = (code: number, value: Uint8Array, control = 0): Uint8Array =>
  concat([parameterHeader.encode({ code, control, length: value.length }), value]);
