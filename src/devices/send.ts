// Sends a command that the caller has defined.
import { invalidArgument, requireInteger } from "../base/errors.js";
import type { CommandInfo } from "../scsi/command.js";
import { classifyDefined, type DefinedCommand } from "../scsi/define.js";
import type { Fields, Values } from "../scsi/layout.js";
import type { Sense } from "../scsi/spc/sense-fields.js";
import { onPresentMedium } from "./core/medium-rule.js";
import type { MediumNeed } from "./core/operation.js";
import type { Unit } from "./core/unit.js";
import { checkOptions, type CallOptions } from "./options.js";

export interface SendOptions extends CallOptions {
  /** The buffer for the reply. Without it, one is made for the `allocation` field, or else for the definition's `reply`. */
  dataIn?: Uint8Array;
  dataOut?: Uint8Array;
}

export interface SendResult<ReplyFields> {
  /** Of the definition's `reply`. */
  readonly fields: ReplyFields;
  /** The bytes that arrived. */
  readonly data: Uint8Array;
  readonly status: number;
  readonly transferred: number;
  /** For a command that worked and had more to say, such as a recovered error or a filemark. */
  readonly sense?: Sense;
}

const RULES = { dataIn: "object", dataOut: "object" } as const;

export async function sendDefined<F extends Fields, R extends Fields>(
  unit: Unit,
  defined: DefinedCommand<F, R>,
  values: Partial<Values<F>>,
  options: SendOptions,
  mediumFor: (info: CommandInfo, cdb: Uint8Array) => MediumNeed,
): Promise<SendResult<Values<R>>> {
  if (typeof defined?.encode !== "function") throw invalidArgument("send takes a command that defineCommand has made");
  const { dataOut, dataIn: given } = checkOptions(options, RULES);
  const { name, reply } = defined;
  if (dataOut && reply) throw invalidArgument(`${name} has a reply, and a command cannot carry data both ways`);
  // This checks the values, before one of them is used as a length.
  defined.encode(values);
  const asked = dataOut ? undefined : typeof values.allocation === "number" ? values.allocation : reply?.length;
  if (!given && asked)
    requireInteger(`${name}: the reply's length`, asked, 1, unit.transport.maxTransferBytes ?? 2 ** 24);
  if (given && typeof values.allocation === "number" && values.allocation > given.length)
    throw invalidArgument(`${name}: allocation is ${values.allocation}, and dataIn has only ${given.length} bytes`);
  const dataIn = given ?? (asked ? new Uint8Array(asked) : undefined);
  // What is sent later must be what the guard saw.
  const cdb = new Uint8Array(defined.encode(values, dataIn?.length));
  const info = classifyDefined(unit.state.kind, defined, cdb);
  const needs = {
    access: info.effect === "none" ? "query" : "exclusive",
    medium: mediumFor(info, cdb),
    destructive: info.effect === "destructive" ? info.name : undefined,
    isOwnCommand: true,
    options: RULES,
  } as const;
  return unit.run(needs, options, async (op) => {
    const definition = { ...info, encode: () => cdb, decode: () => ({}) };
    // With a precondition, a move waits for a device that is becoming ready, and is then sent again.
    const sender = info.effect === "motion" && !op.precondition ? onPresentMedium(op) : op;
    const { status, transferred, sense, outcome } = await sender.send(
      definition,
      {},
      { dataIn, dataOut, isDefined: true },
    );
    if (dataOut && transferred < dataOut.length && outcome.verdict === "done")
      throw op.error("MALFORMED_REPLY", `the device took only ${transferred} of ${dataOut.length} bytes`, info.name);
    const data = dataIn?.subarray(0, transferred) ?? new Uint8Array(0);
    const fields = op.naming(info.name, () => reply?.decode(data) ?? ({} as Values<R>));
    return { fields, data, status, transferred, ...(sense && { sense }) };
  });
}
