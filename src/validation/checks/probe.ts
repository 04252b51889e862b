// What the built-in checks share.
import { hex } from "../../base/bytes.js";
import { LONGEST_REFUSAL_MS } from "../../devices/changer/robot.js";
import { Wait } from "../../devices/core/wait.js";
import type { AnyDevice } from "../../devices/create.js";
import { settle } from "../../devices/readiness.js";
import { requireChosenCartridge } from "../../devices/tape/position-check.js";
import type { CommandDefinition } from "../../scsi/command.js";
import type { Fields, Values } from "../../scsi/layout.js";
import type { Outcome } from "../../scsi/outcomes.js";
import { passingRefusal } from "../../scsi/smc/conditions.js";
import type { DeviceKind } from "../../scsi/spc/inquiry.js";
import type { Sense } from "../../scsi/spc/sense-fields.js";
import { senseIs, SenseKey } from "../../scsi/spc/sense.js";
import { Verdict, type Check, type CheckAnswer, type CheckContext, type ValidationLevel } from "../check.js";

/** Starts a list of checks that share their level and their kinds of device. */
export const checksOf =
  <Kind extends DeviceKind>(level: ValidationLevel, kinds?: readonly Kind[]) =>
  (id: string, rule: string, run: Check<Extract<AnyDevice, { kind: Kind }>>["run"]): Check => ({
    id,
    rule,
    level,
    kinds,
    run,
  });

/** An answer, and what the table of outcomes makes of it. */
export type Probed = CheckAnswer & { readonly outcome: Outcome };

/** Sends one command, and returns any sense but a unit attention. `data` is the room for a reply, or the bytes to send. */
export async function ask<F extends Fields>(
  { device }: CheckContext,
  command: CommandDefinition<F>,
  values: Partial<Values<F>> = {},
  data?: number | Uint8Array,
): Promise<Probed> {
  const dataIn = typeof data === "number" ? new Uint8Array(data) : undefined;
  const dataOut = typeof data === "number" ? undefined : data;
  const accept = ({ verdict }: Outcome, { deferred }: Sense) =>
    !deferred && verdict !== "unitAttention" && verdict !== "retry";
  const needs = { access: command.effect === "none" ? "query" : "shared", medium: "loaded" } as const;
  const result = await device.unit.run(needs, {}, async (op) => {
    if (device.kind === "tape" && command.effect === "destructive") await requireChosenCartridge(op);
    for (const wait = Wait.atMost(op, LONGEST_REFUSAL_MS); ;) {
      const answer = await op.send(command, { allocation: dataIn?.length, ...values }, { dataIn, dataOut, accept });
      const waitingFor = device.kind === "changer" && answer.sense && passingRefusal(answer.sense);
      if (!waitingFor || !(await wait.again(waitingFor))) return answer;
    }
  });
  return { ...result, data: dataIn?.subarray(0, result.transferred) ?? new Uint8Array(0) };
}

export const said = ({ sense }: Probed): string => sense?.text ?? "GOOD";

/** No error, and none of the events that a tape reports with sense key 0. */
export const isGood = ({ outcome }: Probed): boolean => outcome.verdict === "done";

export const isRefused = ({ sense }: Probed): boolean => sense?.key === SenseKey.IllegalRequest;

/** The data of a command that has to work. */
export function good(context: CheckContext, what: string, answer: Probed): Uint8Array {
  context.require(isGood(answer), `${what} failed: ${said(answer)}`);
  return answer.data;
}

/** Only a drive with removable media has a right to be empty. */
export function skipAsEmpty({ device }: CheckContext, detail: string): never {
  const mayBeEmpty = device.kind !== "changer" && (device.kind === "tape" || device.unit.runner.learned.removable);
  throw new Verdict(mayBeEmpty ? "empty" : "notReady", detail);
}

/** A drive may look for its medium before it looks at the command, and then its answer says nothing of the command. */
export function skipIfEmpty(context: CheckContext, answer: Probed): void {
  if (answer.outcome.state === "noMedium") skipAsEmpty(context, `the device is not ready: ${said(answer)}`);
}

/** The data of a command that a device need not have. */
export function goodIfPresent(context: CheckContext, what: string, answer: Probed): Uint8Array {
  if (isRefused(answer)) context.skip(`the device does not support ${what}, which is optional`);
  skipIfEmpty(context, answer);
  return good(context, what, answer);
}

export function requireSense(
  context: CheckContext,
  what: string,
  answer: Probed,
  key: number,
  asc: number,
  ascq = 0,
): void {
  context.require(
    answer.sense?.key === key && senseIs(answer.sense, asc, ascq),
    `${what} should give ${hex(key, 1)}/${hex(asc)}/${hex(ascq)}, but gave ${said(answer)}`,
  );
}

export async function needMedium(context: CheckContext): Promise<void> {
  const { ready, state, sense } = await context.device.unit.query(settle);
  if (ready) return;
  const detail = `the device is not ready: ${sense?.text}`;
  if (state === "noMedium") skipAsEmpty(context, detail);
  throw new Verdict("notReady", detail);
}

/** Bytes that differ from block to block and from seed to seed. */
export const testData = (length: number, seed: number): Uint8Array =>
  Uint8Array.from({ length }, (_, index) => (index * 31 + (index >> 8) * 7 + seed * 101) % 251);
