import { sleep } from "../../base/clock.js";
import { hasCode, messageOf, ScsiError } from "../../base/errors.js";
import { minutes } from "../../base/time.js";
import { means, optional } from "../../scsi/refusals.js";
import { pauseMs } from "../core/retries.js";
import { CommandRunner } from "../core/runner.js";
import { poll } from "../core/wait.js";
import type { CallOptions } from "../options.js";
import { requireReady } from "../readiness.js";
import { readActivity } from "../tape/activity.js";
import type { Tape } from "../tape/tape.js";
import type { ChangerElement, Inventory, Place } from "./inventory.js";

export interface CleaningResult {
  readonly drive: number;
  readonly slot: number;
  readonly barcode?: string;
  /** False if the drive is not attached: then nobody has heard from it whether the cleaning worked. */
  readonly confirmed: boolean;
}

interface Library {
  readonly runner: CommandRunner;
  inventory(options: CallOptions): Promise<Inventory>;
  move(from: Place, to: Place, options: CallOptions): Promise<unknown>;
}

const CLEANING_MEDIUM = 2;
const LONGEST_CLEANING_MS = minutes(20);
const Alert = { cleanNow: 0x14, expired: 0x16, invalid: 0x17 };

export const isCleaningCartridge = ({ mediumType, barcode }: ChangerElement): boolean =>
  mediumType === CLEANING_MEDIUM || /^CLN/.test(barcode ?? "");

/** "Cleaning cartridge installed" may outlast the cleaning, so the drive's activity decides where it tells that. */
async function isCleaning(tape: Tape, call: CallOptions): Promise<boolean> {
  const { sense, state } = await tape.testUnitReady(call);
  if (means(sense, "cleaningFailed")) requireReady(tape.unit, { sense });
  if (state === "ready")
    throw tape.unit.error("MOVE_IMPOSSIBLE", "the drive took it for a data cartridge, and was not cleaned");
  if (state === "becomingReady" || state === "busy") return true;
  const activity = await tape.unit.query(readActivity, call);
  return activity === undefined ? means(sense, "cleaningCartridgeInstalled") : activity !== 0;
}

export async function clean(
  changer: Library,
  tape: Tape | undefined,
  drive: number,
  wanted: number | string | undefined,
  call: CallOptions,
): Promise<CleaningResult> {
  const refusal = (why: string) => new ScsiError("MOVE_IMPOSSIBLE", why, { device: changer.runner.settings.address });
  const look = () => changer.inventory(call);
  const { drives, slots, mailSlots } = await look();
  if (drives[drive]?.full) throw refusal(`drive ${drive} holds a cartridge; unload it first`);
  const cartridge = [...slots, ...mailSlots].find(
    (each) =>
      each.full && (wanted === undefined ? isCleaningCartridge(each) : [each.number, each.barcode].includes(wanted)),
  );
  if (!cartridge)
    throw refusal(
      wanted === undefined
        ? "no slot holds a cleaning cartridge"
        : `there is no cartridge ${typeof wanted === "number" ? "in slot " : ""}${wanted}`,
    );
  const { number: slot, barcode } = cartridge;
  const name = barcode ?? `the cartridge in slot ${slot}`;
  if (cartridge.mediumType === 1 && !isCleaningCartridge(cartridge)) throw refusal(`${name} is a data cartridge`);
  // Reading the flags clears those of an earlier cleaning.
  if (tape) await optional(tape.alerts(call));
  let failure: unknown;
  try {
    await changer.move(slot, { drive }, call);
    // No lock is held between the questions, so that the robot can serve other drives.
    const waiter = {
      runner: changer.runner,
      pause: () => sleep(pauseMs(Infinity), call.signal, changer.runner.transport.clock),
    };
    const isBusy = async () => (tape ? isCleaning(tape, call) : (await look()).drives[drive]?.accessible === false);
    if (!(await poll(waiter, { limitMs: LONGEST_CLEANING_MS }, async () => !(await isBusy()) || undefined)))
      throw refusal("the cleaning has not ended after 20 minutes");
  } catch (error) {
    if (hasCode(error, "ABORTED") || !(await look()).drives[drive]?.full) throw error;
    failure = error;
  }
  const unstoppable = { timeoutMs: call.timeoutMs };
  const flags = (tape && (await optional(tape.alerts(unstoppable))))?.map(({ flag }) => flag) ?? [];
  await changer.move({ drive }, slot, unstoppable);
  const isUsedUp = flags.includes(Alert.expired) || means(failure, "cleaningCartridgeExpired");
  const fault = isUsedUp
    ? "it is used up (expired); replace it"
    : flags.includes(Alert.invalid)
      ? "it is not one that this drive takes"
      : failure
        ? messageOf(failure)
        : flags.includes(Alert.cleanNow) && "the drive still asks to be cleaned";
  if (typeof fault === "string")
    throw refusal(`${name} is back in slot ${slot}, and did not clean drive ${drive}: ${fault}`);
  return { drive, slot, barcode, confirmed: tape !== undefined };
}
