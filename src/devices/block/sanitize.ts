import { ScsiError } from "../../scsi/errors.js";
import { isIllegalRequest } from "../../scsi/refusals.js";
import { SANITIZE_BITS } from "../../scsi/sat/identify.js";
import { Ata, AtaSanitize, SanitizeStatus } from "../../scsi/sat/pass-through.js";
import * as sbc from "../../scsi/sbc/commands.js";
import { overwriteParameters } from "../../scsi/sbc/pages.js";
import { waitForCompletion } from "../completion.js";
import type { Operation } from "../core/operation.js";
import type { Generation } from "../core/unit-state.js";
import { settle } from "../readiness.js";
import { AtaDrive } from "./ata.js";

export type SanitizeMethod = keyof typeof sbc.SanitizeAction;

const GOES_ON =
  "a sanitize cannot be stopped: it goes on after a reset or a power cycle, and the disk is unusable until it ends";

async function start(op: Operation, method: SanitizeMethod): Promise<void> {
  const dataOut = method === "overwrite" ? overwriteParameters.encode({ passes: 1, patternLength: 4 }) : undefined;
  await op.send(
    sbc.sanitize,
    { immediate: true, action: sbc.SanitizeAction[method], listLength: dataOut?.length },
    { dataOut },
  );
}

async function throughAta(op: Operation, drive: AtaDrive, method: SanitizeMethod): Promise<void> {
  const { onProgress } = op;
  const run = (what: keyof typeof AtaSanitize) =>
    (what === "status" ? drive.via(op.unconditional) : drive).run(
      { command: Ata.sanitize, extend: true, ...AtaSanitize[what] },
      what === "status" ? "none" : "destructive",
    );
  // Without the upper half of the registers there would be no telling whether it worked.
  if (!(await run("status").catch(() => ({ extended: true })))?.extended)
    throw op.error("UNSUPPORTED", "the adapter does not return the drive's sanitize status, so nothing was started");
  op.state.formatStarted();
  await run(method);
  for (let round = 0; ; round++) {
    const { count = 0, lba = 0 } = (await run("status")) ?? {};
    if (!(count & SanitizeStatus.inProgress)) {
      if (count & SanitizeStatus.succeeded) return onProgress?.({ done: 100, total: 100, unit: "percent" });
      throw op.error("CHECK_CONDITION", "the drive does not report that the sanitize succeeded; sanitize it again");
    }
    onProgress?.({ done: Math.floor(((lba % 65536) / 65536) * 1000) / 10, total: 100, unit: "percent" });
    await op.pause(round);
  }
}

/** `load` is the load generation in which the caller asked. */
export async function sanitize(unchecked: Operation, method: SanitizeMethod, load: Generation): Promise<void> {
  await settle(unchecked);
  const op = unchecked.within([load, unchecked.state.mediumGeneration], "the sanitize was not started");
  const refusal = await start(op, method).catch((error: unknown) => {
    if (isIllegalRequest(error)) return error as ScsiError;
    throw error;
  });
  const drive = refusal && (await AtaDrive.find(op));
  const bits = SANITIZE_BITS[method];
  if (refusal && !(drive?.takesLongCommands && (drive.identity.sanitizeBits & bits) === bits))
    throw new ScsiError("UNSUPPORTED", `the drive does not sanitize by ${method}, and nothing was erased`, {
      device: op.runner.settings.address,
      sense: refusal.sense,
    });
  try {
    await (drive ? throughAta(op, drive, method) : waitForCompletion(op, "sanitize", sbc.sanitize, true));
  } catch (error) {
    throw error instanceof ScsiError && error.code !== "UNSUPPORTED" && error.sense?.asc !== 0x31
      ? error.with({}, GOES_ON)
      : error;
  }
}
