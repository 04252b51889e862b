import { layout, type Fields, type Values } from "./layout.js";

/**
 * What sending a command does. `none` and `setting` are safe to repeat; `motion` moves media or the position on
 * them; `destructive` can lose data.
 */
export type Effect = "none" | "setting" | "motion" | "destructive";

export interface CommandInfo {
  readonly name: string;
  readonly opcode: number;
  readonly serviceAction?: number;
  readonly length: number;
  readonly effect: Effect;
  /** Milliseconds, used when neither the caller nor the device names a timeout. */
  readonly timeout: number;
}

export interface CommandDefinition<F extends Fields> extends CommandInfo {
  encode(values?: Partial<Values<F>>): Uint8Array;
  decode(cdb: Uint8Array): Values<F>;
}

export function command<F extends Fields>({ fields, ...info }: CommandInfo & { fields: F }): CommandDefinition<F> {
  const cdbLayout = layout(info.name, info.length, fields);
  return {
    ...info,
    decode: (cdb) => cdbLayout.decode(cdb),
    encode(values = {}) {
      const cdb = new Uint8Array(info.length);
      cdb[0] = info.opcode;
      cdb[1] = info.serviceAction ?? 0;
      return cdbLayout.patch(cdb, values);
    },
  };
}

export function isCommand({ opcode, serviceAction }: CommandInfo, cdb: Uint8Array): boolean {
  return cdb[0] === opcode && (serviceAction === undefined || ((cdb[1] ?? 0) & 0x1f) === serviceAction);
}
