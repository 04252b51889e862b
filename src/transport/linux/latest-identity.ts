// The kernel reads a device's identity once, when it finds the device. A later answer to this process replaces that copy.
import { inquiry } from "../../scsi/spc/commands.js";
import { identityAnswered } from "../../scsi/spc/identity-answered.js";
import type { Identity } from "../../scsi/spc/inquiry.js";
import { Status } from "../../scsi/status.js";
import type { Command, Reply } from "../transport.js";
import type { DeviceListing } from "./sysfs.js";

const answers = new Map<string, Identity>();

interface LatestIdentity {
  /** Undefined if sysfs lacks a part of it. */
  readonly identity: Identity | undefined;
  /** Passes a reply on, and remembers it if it is a standard INQUIRY's. */
  watch(command: Command, reply: Promise<Reply>): Promise<Reply>;
}

/** `incarnation` tells a device from an earlier one at the same address. */
export function latestIdentity(listing: DeviceListing, incarnation: number | undefined): LatestIdentity {
  const { hctl, type, vendor, product, revision } = listing;
  const key = `${hctl} ${incarnation}`;
  async function remember({ cdb, dataIn }: Command, replying: Promise<Reply>): Promise<Reply> {
    const reply = await replying;
    const found = reply.status === Status.Good ? identityAnswered(cdb, dataIn, reply.transferred) : undefined;
    if (found?.type === type) answers.set(key, found);
    return reply;
  }
  return {
    identity: answers.get(key) ?? (vendor && product && revision ? { type, vendor, product, revision } : undefined),
    watch: (command, reply) => (command.cdb[0] === inquiry.opcode ? remember(command, reply) : reply),
  };
}
