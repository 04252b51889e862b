import { types } from "node:util";
import { hex } from "../base/bytes.js";
import { hasCode, malformed } from "../base/errors.js";
import type { Effect } from "../scsi/command.js";
import type { Fields, Values } from "../scsi/layout.js";
import { mayLackCommand, optional } from "../scsi/refusals.js";
import { modeSelect10, modeSelect6, modeSense10, modeSense6 } from "../scsi/spc/commands.js";
import {
  ALL_PAGES,
  decodeModeData,
  encodeModeParameters,
  modeDataLength,
  PageControl,
  type ModeData,
  type ModeSize,
  type PageLayout,
} from "../scsi/spc/mode.js";
import type { Operation } from "./core/operation.js";
import type { CallOptions } from "./options.js";

export interface ModeSenseOptions extends CallOptions {
  subpage?: number;
  /** Which values to report; `current` unless given. */
  values?: "current" | "changeable" | "default" | "saved";
  /** Use this size of the command only. By default 10, then 6 if the device lacks it. */
  size?: ModeSize;
}

export interface ModeChange {
  descriptor?: Uint8Array;
  pages?: Uint8Array[];
  save?: boolean;
  effect: Effect;
}

/** The one length that every USB device takes. */
const FIRST_ALLOCATION = 192;
const MAX_ALLOCATION = { 6: 254, 10: 0xfffe };

export const roundUpToEven = (length: number): number => length + (length % 2);

function holdsPage(data: ModeData, page: number): boolean {
  return page === 0 || (page === ALL_PAGES ? data.pages.length > 0 : data.pages[0]?.code === page);
}

function attempt(reply: Uint8Array, size: ModeSize): ModeData | undefined {
  try {
    return decodeModeData(reply, size);
  } catch (error) {
    if (hasCode(error, "MALFORMED_REPLY")) return undefined;
    throw error;
  }
}

/** Some bridges turn the command into the other size and leave the reply's header as it comes. */
function decodeEitherHeader(reply: Uint8Array, size: ModeSize, page: number): { data: ModeData; length: number } {
  for (const header of [size, size === 10 ? 6 : 10] as const) {
    const data = attempt(reply, header);
    if (data && holdsPage(data, page)) return { data, length: modeDataLength(reply, header) };
  }
  const data = decodeModeData(reply, size);
  const [first] = data.pages;
  if (first) throw malformed(`page ${hex(page)}h was asked for, and page ${hex(first.code)}h came back`);
  return { data, length: modeDataLength(reply, size) };
}

type ModeQuery = Omit<ModeSenseOptions, keyof CallOptions>;

async function senseInSize(op: Operation, size: ModeSize, page: number, query: ModeQuery): Promise<ModeData> {
  const values = { page, subpage: query.subpage, control: PageControl[query.values ?? "current"] };
  const ask = (allocation: number) =>
    op.fetch(size === 6 ? modeSense6 : modeSense10, values, allocation, (reply) =>
      decodeEitherHeader(reply, size, page),
    );
  const { data, length } = await ask(FIRST_ALLOCATION);
  if (length <= FIRST_ALLOCATION) return data;
  return (await ask(Math.min(roundUpToEven(length), MAX_ALLOCATION[size], op.maxTransferBytes))).data;
}

/** MODE SENSE, in whichever size the device has. */
export async function senseModes(op: Operation, page: number, query: ModeQuery = {}): Promise<ModeData> {
  const { learned } = op.runner;
  const size = query.size ?? learned.modeSize;
  if (size !== undefined) return senseInSize(op, size, page, query);
  try {
    return await senseInSize(op, 10, page, query);
  } catch (error) {
    if (!mayLackCommand(error)) throw error;
    const data = await senseInSize(op, 6, page, query);
    learned.modeSize = 6;
    return data;
  }
}

/** The header and block descriptor. Page 0 is the usual way to ask for no page, but not every device knows it. */
export async function readModeHeader(op: Operation): Promise<ModeData> {
  const byPageZero = op.state.kind === "tape" ? await optional(senseModes(op, 0)) : undefined;
  return byPageZero ?? senseModes(op, ALL_PAGES);
}

/** The page's fields, as far as the device has them. Undefined if it lacks the page. */
export async function readModePage<F extends Fields>(
  op: Operation,
  layout: PageLayout<F>,
  query?: ModeQuery,
): Promise<Partial<Values<F>> | undefined> {
  const page = (await optional(senseModes(op, layout.code, query)))?.pages[0];
  return page && layout.decodePresent(page.bytes);
}

/** Reads a page, lets `change` alter it in place, and sends it back. */
export async function editModePage(
  op: Operation,
  page: number,
  change: (bytes: Uint8Array) => unknown,
  { subpage, effect, save }: Pick<ModeQuery, "subpage"> & Pick<ModeChange, "effect" | "save">,
): Promise<void> {
  const current = await senseModes(op, page, { subpage });
  const bytes = current.pages[0]?.bytes.slice();
  if (!bytes) throw op.error("UNSUPPORTED", `the device has no mode page ${hex(page)}h`);
  const returned = op.naming("MODE SELECT", () => change(bytes));
  if (types.isPromise(returned) || (returned instanceof Uint8Array && returned.buffer !== bytes.buffer))
    throw op.error("INVALID_ARGUMENT", "the change must be made to the bytes given, and not be async");
  await selectModes(op, current, { pages: [bytes], effect, save });
}

/** `current` is the MODE SENSE that came before. A tape keeps its buffered mode; a disk's flags are reserved here. */
export async function selectModes(
  op: Operation,
  current: ModeData,
  { descriptor, pages, save, effect }: ModeChange,
): Promise<void> {
  const deviceSpecific = op.state.kind === "tape" ? current.deviceSpecific & 0x7f : 0;
  const send = (size: ModeSize) => {
    const dataOut = encodeModeParameters({ deviceSpecific, descriptor, pages }, size);
    const values = { pageFormat: true, save, listLength: dataOut.length };
    return op.send(size === 6 ? modeSelect6 : modeSelect10, values, { dataOut, effect });
  };
  const { modeSize = 10 } = op.runner.learned;
  await send(modeSize).catch((error: unknown) => {
    // tgt's tape has MODE SENSE in both sizes, but only the short MODE SELECT.
    if (modeSize === 6 || !mayLackCommand(error)) throw error;
    return send(6);
  });
}
