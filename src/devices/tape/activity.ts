// A drive that is moving its tape may answer TEST UNIT READY with GOOD, and still block other queries until it stops.
import { seconds } from "../../base/time.js";
import { ifAnswered } from "../../scsi/refusals.js";
import type { Operation } from "../core/operation.js";
import { Wait } from "../core/wait.js";
import { readLog } from "../pages.js";

const DEVICE_STATUS_PAGE = 0x11;
/** The page is all that says the drive is busy, and it may be wrong, so the caller soon hears of it. */
const LONGEST_WAIT_MS = seconds(3);

/** ADC's codes. Reading and writing are left out, since a drive answers between two records. */
const LENGTHY: Record<number, string> = {
  0x01: "cleaning",
  0x02: "loading",
  0x03: "unloading",
  0x07: "locating",
  0x08: "rewinding",
  0x09: "erasing",
  0x0a: "formatting",
  0x0b: "calibrating",
};

/** These end within minutes, and so before a query could time out. A load may turn into a calibration of hours. */
const BRIEF = ["cleaning", "unloading", "locating", "rewinding"];

/** The activity in log page 11h, which a drive answers at any time. It is 0 for none, and undefined without the page. */
export async function readActivity(op: Operation): Promise<number | undefined> {
  const { learned } = op.runner;
  if (learned.lacksActivity) return undefined;
  const page = await ifAnswered(readLog(op, DEVICE_STATUS_PAGE));
  const state = page?.fields?.state as { initialized?: boolean; activity?: number } | undefined;
  learned.lacksActivity = state?.activity === undefined;
  return state?.initialized ? state.activity : undefined;
}

/** Runs a query once the drive has stopped. */
export async function whenIdle<T>(op: Operation, query: (op: Operation) => Promise<T>): Promise<T> {
  const wait = Wait.atMost(op, LONGEST_WAIT_MS);
  for (let doing; (doing = LENGTHY[(await readActivity(op)) ?? 0]);) {
    if (await wait.again(`the drive to finish ${doing}`)) continue;
    if (BRIEF.includes(doing) && op.runner.decide("mendsDriveFaults", true)) break;
    throw op.error("DEVICE_BUSY", `the drive is still ${doing}, and a query now could get it reset; ask again later`);
  }
  return query(op);
}
