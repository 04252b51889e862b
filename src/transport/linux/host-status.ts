import { hex } from "../../base/bytes.js";
import { ScsiError } from "../../base/errors.js";
import { decodeSenseIfAny } from "../../scsi/spc/sense.js";
import { Status } from "../../scsi/status.js";
import type { Reply } from "../transport.js";

const Host = { Ok: 0x00, NoConnection: 0x01, TimedOut: 0x03, BadTarget: 0x04 } as const;
const Driver = { Mask: 0x0f, TimedOut: 0x06, SensePresent: 0x08 } as const;

const hostTexts: Record<number, string> = {
  0x01: "no connection to the device",
  0x02: "the bus stayed busy",
  0x04: "the target does not answer",
  0x05: "the command was aborted",
  0x06: "parity error",
  0x07: "host adapter error",
  0x08: "the bus or device was reset",
  0x0b: "the adapter asked for a retry",
  0x0e: "the transport was disrupted",
  0x0f: "the transport was lost",
  0x14: "the link is marginal",
};

/** What the kernel reported for a command whose host or driver status is not zero. */
export function judgeFlaggedReply(reply: Reply, hostStatus: number, driverStatus: number, timeoutMs: number): Reply {
  const driver = driverStatus & Driver.Mask;
  if (hostStatus === Host.Ok && (driver === 0 || driver === Driver.SensePresent)) return reply;
  const sense = decodeSenseIfAny(reply.sense);
  const details = { hostStatus, driverStatus, ...(sense && { sense }) };
  if (hostStatus === Host.TimedOut || driver === Driver.TimedOut) {
    throw new ScsiError("TIMEOUT", `no answer within ${timeoutMs} ms; the outcome is unknown`, details);
  }
  // Some RAID controllers flag an ordinary CHECK CONDITION, and older kernels a reservation conflict.
  if ((reply.status === Status.CheckCondition && sense) || reply.status === Status.ReservationConflict) {
    return { ...reply, hostStatus, driverStatus };
  }
  const text = hostTexts[hostStatus] ?? "the adapter failed";
  throw new ScsiError(
    hostStatus === Host.NoConnection || hostStatus === Host.BadTarget ? "DEVICE_GONE" : "TRANSPORT_FAILED",
    `${text} (host status ${hex(hostStatus)}h, driver status ${hex(driverStatus)}h); the outcome is unknown`,
    details,
  );
}
