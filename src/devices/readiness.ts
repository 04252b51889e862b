import { hasCode, requireInteger, tolerate } from "../base/errors.js";
import { MAX_TIMEOUT_MS } from "../base/time.js";
import { failureOf, outcomeOf, succeeded, type ReadyState } from "../scsi/outcomes.js";
import { isNoMedium, means, optional, senseOf } from "../scsi/refusals.js";
import { preventAllow, reportOpcodes, requestSense, testUnitReady } from "../scsi/spc/commands.js";
import { decodeTimeouts } from "../scsi/spc/opcodes.js";
import type { Sense } from "../scsi/spc/sense-fields.js";
import { decodeRequestedSense } from "../scsi/spc/sense.js";
import { Status } from "../scsi/status.js";
import type { Operation, ReadyWait } from "./core/operation.js";
import type { CommandRunner, Result } from "./core/runner.js";
import { NOTICE_MS, NOTICING, Wait } from "./core/wait.js";

export interface Readiness {
  readonly ready: boolean;
  readonly state: ReadyState;
  /** Why not, with the progress of work under way. */
  readonly sense?: Sense;
}

/** What the changer says is in the drive. */
export type Arrival = "medium" | "cleaningCartridge" | "nothing";

/** What a changer needs of a drive. */
export interface MediumHandling {
  /** Writes out what the drive has buffered. Rejects if any of it may be lost. */
  prepareForMove(op: Operation, isSource: boolean): Promise<void>;
  /** Unlocks and unloads. */
  unload(op: Operation): Promise<void>;
  /** Waits for the medium that has just been put in, and rejects if the drive cannot use it. */
  waitForLoad(op: Operation, askChanger: () => Promise<Arrival>): Promise<void>;
}

const OPCODE_LIST_BYTES = 4096;

/** The first of these waits is of a little over a second. */
const ROUNDS_BETWEEN_LOADS = 7;

/** How the device stands once it has stopped becoming ready, or the wait has run out. */
export async function settle(op: Operation, wait?: ReadyWait): Promise<Readiness> {
  const { outcome, sense } = await op.awaitReady(wait);
  const { state = "notReady" } = outcome;
  return state === "ready" ? { ready: true, state } : { ready: false, state, sense };
}

/** How the device stands now. */
export const readReadiness = (op: Operation): Promise<Readiness> => settle(op, { readyTimeoutMs: 0 });

/** Throws the failure that a TEST UNIT READY with this sense stands for, if it stands for one. */
export function requireReady({ runner }: { runner: CommandRunner }, { sense }: Pick<Readiness, "sense">): void {
  if (!sense) return;
  const answer = { status: Status.CheckCondition, sense };
  const outcome = outcomeOf(answer, testUnitReady, runner.state.kind);
  if (!succeeded(outcome))
    throw failureOf(answer, outcome).with({ device: runner.settings.address, command: testUnitReady.name });
}

export async function waitUntilReady(op: Operation, readyTimeoutMs?: number): Promise<void> {
  if (readyTimeoutMs !== undefined) requireInteger("readyTimeoutMs", readyTimeoutMs, 0);
  requireReady(op, await settleWithMedium(op, { readyTimeoutMs, patient: true }));
}

export const readSense = (op: Operation): Promise<Sense> => op.fetch(requestSense, {}, 252, decodeRequestedSense);

/** `settle`, for a drive that may just have been given its medium and not have noticed yet. */
export const settleWithMedium = (op: Operation, wait?: ReadyWait): Promise<Readiness> =>
  settle(op, { ...wait, noticeMs: op.noticeMs });

/**
 * For a drive that a robot has just filled. Most draw the medium in by themselves, some a moment late, so `load` is sent
 * only to one that asks for it or goes on saying that it is empty. Its refusal decides nothing.
 */
export async function awaitMedium(
  op: Operation,
  load: () => Promise<unknown>,
  noticeMs = NOTICE_MS.sure,
): Promise<void> {
  let result: Result;
  let nextLoad: number | undefined;
  for (const wait = Wait.atMost(op, noticeMs); ;) {
    result = await op.awaitReady({ patient: true, noticeMs: 0 });
    const { state } = result.outcome;
    // An old drive says no more than "not ready" while it loads.
    if (state === "notReady" && means(result.sense, "noAdditionalSense") && (await wait.again(NOTICING))) continue;
    if (state !== "stopped" && state !== "noMedium") break;
    const asksForLoad = state === "stopped" || means(result.sense, "mediumLoadable");
    const isLoadDue = wait.rounds >= (nextLoad ?? (asksForLoad ? 0 : ROUNDS_BETWEEN_LOADS));
    if (!isLoadDue && (await wait.again(NOTICING))) continue;
    if (!isLoadDue && nextLoad !== undefined) break;
    nextLoad = wait.rounds + ROUNDS_BETWEEN_LOADS;
    await tolerate(load(), (error) => hasCode(error, "CHECK_CONDITION") && !means(error, "loadOrEjectFailed"));
  }
  // A cleaning cartridge never becomes ready, and a blank disc not before its format. Their load has worked all the same.
  const needsFormat = op.state.kind !== "tape" && result.outcome.unformatted;
  if (!result.outcome.cleaning && !needsFormat) requireReady(op, result);
}

export async function setMediumLock(op: Operation, prevent: boolean): Promise<void> {
  // Even if unlocking fails, the caller no longer wants a lock restored.
  if (!prevent) op.state.mediumLockChanged(false);
  await op.send(preventAllow, { prevent });
  op.state.mediumLockChanged(prevent);
}

/** Some drives refuse ALLOW when they are empty or cannot lock. */
export async function unlockIfLockable(op: Operation): Promise<void> {
  await tolerate(optional(setMediumLock(op, false)), isNoMedium);
}

/** Asks once for the timeouts that the device recommends. */
export async function learnTimeouts(op: Operation): Promise<void> {
  const { learned } = op.runner;
  if (learned.timeouts) return;
  const plain = op.with({ timeoutMs: undefined, precondition: undefined });
  const length = Math.min(OPCODE_LIST_BYTES, op.maxTransferBytes);
  const isRefusal = (error: unknown) =>
    hasCode(error, "CHECK_CONDITION", "MALFORMED_REPLY", "PERMISSION_DENIED") && !senseOf(error)?.deferred;
  const reported =
    (await tolerate(plain.fetch(reportOpcodes, { timeouts: true }, length, decodeTimeouts), isRefusal)) ?? [];
  learned.timeouts = new Map([...reported].map(([opcode, ms]) => [opcode, Math.min(ms, MAX_TIMEOUT_MS)]));
}
