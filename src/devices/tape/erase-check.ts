// GOOD is no proof of an erase: a DLT drive accepts a short one, and does nothing.
import * as ssc from "../../scsi/ssc/commands.js";
import type { Operation } from "../core/operation.js";
import { locate } from "./positioning.js";

/** Some drives end the data with one or two of their own. */
const MOST_FILEMARKS = 2;

/** Whether a record can still be reached from here. The tape ends where it was, or at `block` if the drive knows it. */
export async function holdsRecords(op: Operation, block: number | undefined): Promise<boolean> {
  let [passed, found] = [0, false];
  while (!found) {
    // A drive may call erased tape unreadable.
    const { outcome } = await op.send(
      ssc.space,
      { count: 1 },
      { accept: ({ verdict }, { deferred }) => verdict === "failed" && !deferred },
    );
    if (outcome.verdict !== "done" && outcome.event !== "filemark") break;
    found = ++passed > MOST_FILEMARKS || outcome.verdict === "done";
  }
  if (passed > 0 && block !== undefined) await locate(op, { block });
  else for (; passed > 0; passed--) await op.send(ssc.space, { count: -1 });
  return found;
}
