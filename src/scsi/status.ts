import { hex } from "../base/bytes.js";

/** SAM-5 status codes. */
export const Status = {
  Good: 0x00,
  CheckCondition: 0x02,
  ConditionMet: 0x04,
  Busy: 0x08,
  ReservationConflict: 0x18,
  TaskSetFull: 0x28,
  AcaActive: 0x30,
  TaskAborted: 0x40,
} as const;

/** `ReservationConflict` becomes `RESERVATION CONFLICT`. */
export function standardName(table: Record<string, number>, value: number): string | undefined {
  const key = Object.keys(table).find((name) => table[name] === value);
  return key?.replace(/(?<=.)[A-Z]/g, " $&").toUpperCase();
}

export const statusName = (status: number): string => standardName(Status, status) ?? `status ${hex(status)}h`;
