// What a device reports once, to whichever command comes next.
import { inquiry, reportLuns, requestSense } from "./commands.js";
import type { Sense } from "./sense-fields.js";
import { SenseKey } from "./sense.js";

const ANSWERED_DESPITE_ATTENTION = [inquiry.opcode, requestSense.opcode, reportLuns.opcode];

export const isAnsweredDespiteAttention = (cdb: Uint8Array): boolean =>
  ANSWERED_DESPITE_ATTENTION.includes(cdb[0] ?? 0);

export const isReportedOnce = (sense: Sense | undefined): boolean =>
  sense?.deferred === true || sense?.key === SenseKey.UnitAttention;
