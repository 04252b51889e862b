import { concat } from "../../base/bytes.js";
import type { CommandInfo } from "../command.js";
import { bit, bits, items, layout, u16, u32, u8 } from "../layout.js";
import { opcodeName } from "../opcode-names.js";
import type { DeviceKind } from "./inquiry.js";

const listHeader = layout("supported operation codes", 4, { length: u32(0) });

/** SPC-4 command descriptor of REPORT SUPPORTED OPERATION CODES, and the timeouts descriptor after it. */
const entry = layout("command descriptor", 8, {
  opcode: u8(0),
  serviceAction: u16(2),
  hasTimeouts: bit(5, 1),
  hasServiceAction: bit(5, 0),
  cdbLength: u16(6),
});
const timeouts = layout("command timeouts descriptor", 12, { length: u16(0), recommendedSeconds: u32(8) });

export interface SupportedCommand {
  readonly opcode: number;
  readonly serviceAction?: number;
  readonly name: string;
  readonly cdbLength: number;
  /** The timeout that the device recommends. */
  readonly timeoutSeconds?: number;
}

const descriptorsIn = (reply: Uint8Array) =>
  Array.from(
    items(
      reply.subarray(4, 4 + listHeader.decode(reply).length),
      entry.length,
      (next) => entry.length + (entry.decode(next).hasTimeouts ? timeouts.length : 0),
    ),
    (item) => ({
      ...entry.decode(item),
      seconds: timeouts.decodePresent(item.subarray(entry.length)).recommendedSeconds,
    }),
  );

export function decodeOpcodes(reply: Uint8Array, kind?: DeviceKind): SupportedCommand[] {
  return descriptorsIn(reply).map(({ opcode, hasServiceAction, cdbLength, seconds, ...rest }) => {
    const serviceAction = hasServiceAction ? rest.serviceAction : undefined;
    return {
      opcode,
      serviceAction,
      name: opcodeName(opcode, serviceAction, kind),
      cdbLength,
      timeoutSeconds: seconds || undefined,
    };
  });
}

/** Milliseconds by opcode. Where an opcode has several service actions, the longest. */
export function decodeTimeouts(reply: Uint8Array): Map<number, number> {
  const found = new Map<number, number>();
  for (const { opcode, seconds = 0 } of descriptorsIn(reply))
    if (seconds > 0) found.set(opcode, Math.max(found.get(opcode) ?? 0, seconds * 1000));
  return found;
}

const timeoutsOf = ({ timeout }: CommandInfo) => timeouts.encode({ length: 10, recommendedSeconds: timeout / 1000 });

/** SPC-4 one-command parameter data. Support 1 is "not supported" and 3 "as the standard says". */
const oneCommand = layout("one command", 4, { hasTimeouts: bit(1, 7), support: bits(1, 2, 0), cdbLength: u16(2) });

export const saysNotSupported = (reply: Uint8Array): boolean => oneCommand.decode(reply).support === 1;

export function encodeOneOpcode(
  known: { info: CommandInfo; usage: Uint8Array } | undefined,
  hasTimeouts: boolean,
): Uint8Array {
  if (!known) return oneCommand.encode({ support: 1 });
  const header = oneCommand.encode({ support: 3, hasTimeouts, cdbLength: known.usage.length });
  return concat([header, known.usage, ...(hasTimeouts ? [timeoutsOf(known.info)] : [])]);
}

export function encodeOpcodeList(commands: readonly CommandInfo[], hasTimeouts: boolean): Uint8Array {
  const list = concat(
    commands.flatMap((info) => [
      entry.encode({
        ...info,
        hasServiceAction: info.serviceAction !== undefined,
        hasTimeouts,
        cdbLength: info.length,
      }),
      ...(hasTimeouts ? [timeoutsOf(info)] : []),
    ]),
  );
  return concat([listHeader.encode({ length: list.length }), list]);
}
