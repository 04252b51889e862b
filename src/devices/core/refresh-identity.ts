import { messageOf } from "../../base/errors.js";
import { failureOf, succeeded } from "../../scsi/outcomes.js";
import { inquiry } from "../../scsi/spc/commands.js";
import { inquiryData } from "../../scsi/spc/inquiry.js";
import type { CommandRunner } from "./runner.js";
import type { Ticket } from "./unit-lock.js";

/** Sends one INQUIRY, whose answer the runner puts in the state. Its failure does not fail the call that it is part of. */
export async function refreshIdentity({ runner, ticket }: { runner: CommandRunner; ticket: Ticket }): Promise<void> {
  const { identity } = runner.state;
  const dataIn = new Uint8Array(inquiryData.length);
  const command = { cdb: inquiry.encode({}, dataIn.length), dataIn, timeoutMs: runner.timeoutFor(inquiry) };
  identity.asking();
  try {
    const result = await runner.execute({ ticket }, inquiry, command);
    if (["retry", "inProgress", "unitAttention"].includes(result.outcome.verdict)) identity.askLater();
    else if (!succeeded(result.outcome)) throw failureOf(result, result.outcome);
  } catch (error) {
    const { logger, address: device } = runner.settings;
    logger.warn({ device }, `the firmware may have changed, and the identity could not be read: ${messageOf(error)}`);
  }
}
