import type { Tape } from "../../devices/tape/tape.js";
import type { CheckContext } from "../check.js";
import { needMedium } from "./probe.js";

/** Has the tape go back to where it is now when the check ends. Skips the check if there would be no way back. */
export async function keepPlace(context: CheckContext<Tape>): Promise<void> {
  const { device } = context;
  await needMedium(context);
  const { block, partition } = await device.position();
  if (block !== undefined) return context.undo(() => device.locate({ block, ...(partition ? { partition } : {}) }));
  if (context.mayOverwrite) return context.undo(() => device.rewind());
  // Spacing back to feel for the beginning is no way out: some targets answer GOOD there, and the way back then leads astray.
  context.skip("the drive does not report its position, so the tape could not be put back");
}
