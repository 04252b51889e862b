import type { Changer } from "../../devices/changer/changer.js";
import { transportAddress } from "../../devices/changer/robot.js";
import type { CallOptions } from "../../devices/options.js";
import { learnTimeouts, settle } from "../../devices/readiness.js";
import type { CommandDefinition } from "../../scsi/command.js";
import type { Fields, Values } from "../../scsi/layout.js";
import * as smc from "../../scsi/smc/commands.js";
import { DeviceType } from "../../scsi/spc/inquiry.js";
import { failMove } from "./failures.js";

/** What mtx's words `invert`, `invert2` and `eepos` have set for the moves that follow. */
export interface MoveFlags {
  invert: boolean;
  invert2: boolean;
  eepos: number;
}

/** For the forms of a motion that the library has no call for. */
export async function sendMotion<F extends Fields>(
  changer: Changer,
  definition: CommandDefinition<F>,
  values: Partial<Values<F>>,
  call: CallOptions,
): Promise<void> {
  await changer.unit.run({ access: "exclusive", medium: "any" }, call, async (op) => {
    await settle(op);
    await learnTimeouts(op);
    await op.send(definition, values);
  });
}

/** Byte 10 has the invert bits, and `eepos` is the vendor's two bits of the control byte. */
function withFlags<F extends Fields>(command: CommandDefinition<F>, inverts: number, eepos: number): typeof command {
  return {
    ...command,
    encode: (values) => Uint8Array.of(...command.encode(values).subarray(0, 10), inverts, eepos << 6),
  };
}

export async function move(
  changer: Changer,
  [source, destination]: [number, number],
  { invert, eepos }: MoveFlags,
  call: CallOptions,
): Promise<void> {
  const fail = failMove("MOVE MEDIUM", source, destination);
  if (!invert && eepos === 0)
    return void (await changer.move({ address: source }, { address: destination }, call).catch(fail));
  const command = changer.identity.type === DeviceType.Changer ? smc.moveMedium : smc.moveMediumAttached;
  const values = { transport: transportAddress(await changer.layout(call)), source, destination };
  await sendMotion(changer, withFlags(command, Number(invert), eepos), values, call).catch(fail);
}

/** One EXCHANGE MEDIUM. Unlike `Changer.exchange`, mtx takes a third slot, and does not fall back on three moves. */
export async function exchange(
  changer: Changer,
  [source, destination, secondDestination]: [number, number, number],
  { invert, invert2, eepos }: MoveFlags,
  call: CallOptions,
): Promise<void> {
  const command = withFlags(smc.exchangeMedium, 2 * Number(invert) + Number(invert2), eepos);
  const values = { transport: transportAddress(await changer.layout(call)), source, destination, secondDestination };
  await sendMotion(changer, command, values, call).catch(failMove("EXCHANGE MEDIUM", source, destination));
}
