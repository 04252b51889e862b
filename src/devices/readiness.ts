import { SenseKey, senseIs, type Sense } from "../scsi/spc/sense.js";

/** `busy` is work under way, such as a format. `stopped` needs a start or a load. `notReady` is anything else. */
export type ReadyState = "ready" | "noMedium" | "becomingReady" | "busy" | "stopped" | "notReady";

export interface Readiness {
  readonly ready: boolean;
  readonly state: ReadyState;
  /** Why not, with the progress of work under way. */
  readonly sense?: Sense;
}

const WORK_UNDER_WAY = [0x0404, 0x0407, 0x0408, 0x0409, 0x041b, 0x0016, 0x0018, 0x0019, 0x001a];

export const isBecomingReady = (sense: Sense | undefined): boolean =>
  sense?.key === SenseKey.NotReady && senseIs(sense, 0x04, 0x01);

/** Some drives report work under way with key 0, so the key says little. */
export function readinessOf(sense: Sense | undefined): Readiness {
  if (!sense) return { ready: true, state: "ready" };
  const not = (state: ReadyState) => ({ ready: false, state, sense });
  if (WORK_UNDER_WAY.includes((sense.asc << 8) | sense.ascq)) return not("busy");
  if (sense.key <= SenseKey.RecoveredError) return { ready: true, state: "ready" };
  if (senseIs(sense, 0x3a)) return not("noMedium");
  if (senseIs(sense, 0x04, 0x01)) return not("becomingReady");
  return not(senseIs(sense, 0x04, 0x02) ? "stopped" : "notReady");
}
