import { toHex } from "../../base/bytes.js";
import { outcomeOf, succeeded } from "../../scsi/outcomes.js";
import * as spc from "../../scsi/spc/commands.js";
import { decodeModeData, decodeModeParameters, PageControl, type ModeSize } from "../../scsi/spc/mode.js";
import { decodeSenseIfAny } from "../../scsi/spc/sense.js";
import { dataOf, fromHex, type Recorded } from "./matcher.js";

const SIZES: Record<number, ModeSize> = {
  [spc.modeSense6.opcode]: 6,
  [spc.modeSelect6.opcode]: 6,
  [spc.modeSense10.opcode]: 10,
  [spc.modeSelect10.opcode]: 10,
};

/** A recorded MODE SENSE as it would read after `later`, if that is a MODE SELECT which the device took. */
export function afterSelection(sensed: Recorded, later: Recorded): Recorded {
  const senseCdb = fromHex(sensed.cdb);
  const selectCdb = fromHex(later.cdb);
  const senseSize = SIZES[senseCdb[0] ?? 0];
  const selectSize = SIZES[selectCdb[0] ?? 0];
  const reply = dataOf(sensed);
  const list = dataOf(later);
  const wasTaken = succeeded(
    outcomeOf({ status: later.status, sense: decodeSenseIfAny(fromHex(later.sense ?? "")) }, spc.modeSelect6, "other"),
  );
  if (
    !senseSize ||
    !selectSize ||
    !reply?.length ||
    !list ||
    !wasTaken ||
    spc.modeSense6.decode(senseCdb).control !== PageControl.current
  )
    return sensed;

  // What is decoded are views of the reply, so it changes in place.
  const current = decodeModeData(reply, senseSize);
  const selected = decodeModeParameters(list, selectSize);
  const overlay = (bytes: Uint8Array, from: number, others: Uint8Array | undefined) =>
    others?.length === bytes.length && bytes.set(others.subarray(from), from);
  if (current.descriptor) overlay(current.descriptor.bytes, 1, selected.descriptor?.bytes);
  for (const { code, subpage, bytes } of current.pages)
    overlay(bytes, 2, selected.pages.find((page) => page.code === code && page.subpage === subpage)?.bytes);
  reply[senseSize === 6 ? 2 : 3] = (current.deviceSpecific & 0x80) | selected.deviceSpecific;
  return { ...sensed, data: toHex(reply) };
}
