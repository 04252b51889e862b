// A DDS or AIT drive counts a setmark as a block. Unless it is asked to report them, it passes one in silence.
import { messageOf } from "../../base/errors.js";
import { ifAnswered } from "../../scsi/refusals.js";
import { configurationPage } from "../../scsi/ssc/pages.js";
import type { Operation } from "../core/operation.js";
import { editModePage, readModePage } from "../modes.js";

export const SETMARK_NOTE = "a setmark was passed";

const select = (op: Operation, reportsSetmarks: boolean) =>
  editModePage(op, configurationPage.code, (page) => configurationPage.patch(page, { reportsSetmarks }), {
    effect: "setting",
  });

/** Has the drive report setmarks, if it has them. Resolves with a function that puts its setting back, and never rejects. */
export async function reportSetmarks(op: Operation): Promise<(() => Promise<void>) | undefined> {
  const { learned } = op.runner;
  if (learned.hasSetmarks === false || !op.runner.decide("readsPastAnyDamage", true)) return undefined;
  const read = async (values: "current" | "changeable") =>
    (await ifAnswered(readModePage(op, configurationPage, { values })))?.reportsSetmarks;
  // A drive that does not say what can be changed is left to refuse.
  learned.hasSetmarks ??= (await read("changeable")) !== false;
  if (!learned.hasSetmarks || (await read("current")) !== false) return undefined;
  await ifAnswered(select(op, true), () => (learned.hasSetmarks = false));
  if (!learned.hasSetmarks) return undefined;
  return () =>
    select(op.unstoppable.unconditional, false).catch((error: unknown) =>
      op.warn(`the drive still reports setmarks, since its setting could not be put back: ${messageOf(error)}`),
    );
}

export async function* withSetmarksReported<T>(op: Operation, items: AsyncGenerator<T, void>): AsyncGenerator<T, void> {
  const putBack = await reportSetmarks(op);
  try {
    yield* items;
  } finally {
    await putBack?.();
  }
}
