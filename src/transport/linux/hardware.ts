import { realpathSync, statSync } from "node:fs";
import { ScsiError } from "../../base/errors.js";
import type { Logger } from "../../base/logger.js";
import { inquiry } from "../../scsi/spc/commands.js";
import { identityAnswered } from "../../scsi/spc/identity-answered.js";
import type { Identity } from "../../scsi/spc/inquiry.js";
import { Status } from "../../scsi/status.js";
import { checkCommand, type Command, type Reply, type Transport } from "../transport.js";
import { loadAddon } from "./addon.js";
import { CommandQueue, type QueueSettings } from "./command-queue.js";
import { EventLoopBudget } from "./event-loop-budget.js";
import { limitsOf } from "./limits.js";
import { MappedQueue } from "./mapped-queue.js";
import { openOtherNode, openSgNode, type NodeOptions } from "./node.js";
import { describeErrno } from "./os-errors.js";
import { PendingSense } from "./pending-sense.js";
import { deviceNumber, resolveTarget, type Target } from "./resolve.js";
import { listSasDevices, sasAddressOf } from "./sas.js";
import { SharedDisk } from "./shared-disk.js";
import { attribute, busOf, deviceDirectory, type DeviceListing } from "./sysfs.js";
import { besideTapeDriver, closeNode, TapeDriver } from "./tape-driver.js";

// The kernel reads a device's identity once, when it finds the device. A later answer to this process replaces that copy.

const answers = new Map<string, Identity>();

interface LatestIdentity {
  /** Undefined if sysfs lacks a part of it. */
  readonly identity: Identity | undefined;
  /** Passes a reply on, and remembers it if it is a standard INQUIRY's. */
  watch(command: Command, reply: Promise<Reply>): Promise<Reply>;
}

/** `incarnation` tells a device from an earlier one at the same address. */
function latestIdentity(listing: DeviceListing, incarnation: number | undefined): LatestIdentity {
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

export interface HardwareOptions extends NodeOptions {
  shareTape?: boolean;
}

/** An sg descriptor refuses a 17th command. */
const SG_MAX_COMMANDS = 16;

async function queueDepth({ listing }: Target): Promise<number> {
  if (listing?.kind !== "disk" && listing?.kind !== "optical") return 1;
  // Past the device's own depth the kernel can run out of request tags, and write() would then block.
  const depth = Number(await attribute(deviceDirectory(listing.hctl), "queue_depth"));
  return Math.min(SG_MAX_COMMANDS, depth >= 1 ? depth : 1);
}

/** A replugged device gets a new sysfs directory, even under its old names. */
function incarnation({ listing }: Target): number | undefined {
  try {
    return listing && statSync(realpathSync(deviceDirectory(listing.hctl))).ino;
  } catch {
    return -1;
  }
}

const units = new Map<string, object>();

function unitAt(hctl: string): object {
  const unit = units.get(hctl) ?? {};
  units.set(hctl, unit);
  return unit;
}

function restrictionOf({ isSg, path }: Target, { readOnly }: NodeOptions): string | undefined {
  if (!isSg)
    return `the device has no sg node here, and ${path} passes fewer commands, and fewer still without CAP_SYS_RAWIO; run "modprobe sg"`;
  return readOnly ? "a node that is opened readOnly passes only a few commands without CAP_SYS_RAWIO" : undefined;
}

function describeFallback({ listing }: Target, refusal: number): string {
  const risk =
    listing?.kind === "disk" || listing?.kind === "optical"
      ? ""
      : ". If this process is stopped and continued, as by Ctrl-Z, the kernel may then send a command twice, which is not safe for a tape";
  return `the kernel refuses write() or read() on the sg node (${describeErrno(refusal).name}), so commands go by ioctl on a thread${risk}`;
}

export async function openHardware(address: string, options: HardwareOptions, logger: Logger): Promise<Transport> {
  if (process.platform !== "linux") loadAddon();
  const target = await resolveTarget(address);
  loadAddon();
  const depth = await queueDepth(target);
  const { channel, file } = target.isSg
    ? { channel: openSgNode(target, options), file: undefined }
    : await openOtherNode(target, options);
  const limits = await limitsOf(target, channel);
  const warn = (message: string) => logger.warn({ device: address }, message);
  const opened = incarnation(target);
  function requireSameDevice(): void {
    if (incarnation(target) !== opened) throw new ScsiError("DEVICE_GONE", "the device was unplugged; open it again");
  }
  const settings: QueueSettings = {
    depth,
    budget: new EventLoopBudget(),
    threaded: !target.isSg || options.readOnly === true,
    restriction: restrictionOf(target, options),
    onFallback: (refusal) => warn(describeFallback(target, refusal)),
    reopen() {
      requireSameDevice();
      return openSgNode(target, options);
    },
  };
  const queue = new MappedQueue(new CommandQueue(channel, settings), new (loadAddon().MappedBuffers)(), settings);
  const { listing } = target;
  if (!listing)
    warn(
      "sysfs does not show the device, so nothing tells whether another program uses it, and commands that can destroy data are refused; mount /sys",
    );
  const send = (command: Command) => queue.execute(command);
  const mayBeMounted = listing === undefined || listing.kind === "disk" || listing.kind === "optical";
  const disk = mayBeMounted
    ? new SharedDisk(target, { send, warn, ownFd: file?.fd, exclusive: options.exclusive })
    : undefined;
  await disk?.findBlockDevice();
  const stNode = listing?.nodes.find((node) => node.startsWith("/dev/nst"));
  const tapeDriver =
    stNode === undefined ? undefined : new TapeDriver(stNode, { shared: options.shareTape === true, own: file, warn });
  const sharedTape = tapeDriver && besideTapeDriver(new PendingSense(send, true), tapeDriver);
  const latest = listing && latestIdentity(listing, opened);
  let closing: Promise<void> | undefined;
  const largest = limits.maxRecordBytes ?? limits.maxTransferBytes;

  const bus = listing && busOf(listing.hctl);

  async function whyNotPoll(): Promise<string | undefined> {
    requireSameDevice();
    if (bus === "USB" && disk?.isRemovable === false) return "a USB bridge may spin its disk up for any command";
    const user = await tapeDriver?.findOtherUser(`char/${deviceNumber(target.rdev)}`);
    return user && `${user} has the tape open`;
  }

  return {
    backend: "hardware",
    address,
    ...limits,
    identity: latest?.identity,
    claim: disk && (() => disk.claim()),
    claimHolds: disk && (() => disk.claimHolds),
    mediumSequence: disk && (() => disk.mediumSequence),
    holdTapeDriver: sharedTape?.holdTapeDriver,
    lockName: listing?.hctl ?? `sg ${target.rdev}`,
    mapBuffer: settings.threaded || options.exclusive ? undefined : (bytes) => queue.mapBuffer(bytes),
    bus,
    sasAddress: listing && (await sasAddressOf(listing.hctl)),
    listSasDevices: () => listSasDevices(),
    whyNotPoll: tapeDriver || bus === "USB" ? whyNotPoll : undefined,
    unit: listing && unitAt(listing.hctl),
    execute(command) {
      try {
        if (closing) throw new ScsiError("CLOSED", "the device is closed");
        checkCommand(command, largest);
        const reply = (disk ?? sharedTape ?? queue).execute(command);
        return latest ? latest.watch(command, reply) : reply;
      } catch (error) {
        return Promise.reject(error as ScsiError);
      }
    },
    close: () =>
      (closing ??= (async () => {
        await disk?.close();
        await queue.close();
        await tapeDriver?.close();
        await (tapeDriver ? closeNode(file) : file?.close());
      })()),
  };
}
