import { basename, join } from "node:path";
import { ScsiError } from "../../base/errors.js";
import { preventAllow } from "../../scsi/spc/commands.js";
import { Status } from "../../scsi/status.js";
import type { Command, Reply, Transport } from "../transport.js";
import { DiskClaim } from "./disk-claim.js";
import { MediumChanges, unreportedPolling } from "./medium-changes.js";
import { MediumLock } from "./medium-lock.js";
import { PartitionTable } from "./partition-table.js";
import { PendingSense } from "./pending-sense.js";
import type { Target } from "./resolve.js";
import { attribute, BLOCK_CLASS, disksOf, isRemovable } from "./sysfs.js";

/** Just after a hot-plug, the sg node can be there before the disk driver is. */
const LOOK_AGAIN_MS = 1000;

interface Settings {
  readonly send: Transport["execute"];
  readonly warn: (message: string) => void;
  /** The block node, where we have it open for want of sg. */
  readonly ownFd?: number;
  readonly exclusive?: boolean;
}

/** The part of a transport that shares a disk or an optical drive with sd or sr, the kernel's drivers for them. */
export class SharedDisk {
  readonly #pending: PendingSense;
  readonly #claim: DiskClaim;
  readonly #table?: PartitionTable;
  /** Its directory in sysfs, once the kernel has made a block device of it. */
  #directory?: string;
  #lookedAt = -Infinity;
  #changes?: MediumChanges;
  #lock?: MediumLock;
  #hasClaimed = false;

  constructor(
    private readonly target: Target,
    private readonly settings: Settings,
  ) {
    const { send, warn, exclusive, ownFd } = settings;
    this.#pending = new PendingSense(send, false);
    const ownDisk = exclusive && ownFd !== undefined ? { rdev: target.rdev, fd: ownFd } : undefined;
    const beforeOpening = () => this.#beforeOpening();
    this.#claim = new DiskClaim(target.listing?.hctl, { warn, beforeOpening, ownDisk, execute: send });
    if (target.listing?.kind === "disk") this.#table = new PartitionTable(warn);
  }

  /** Call this before the first command. */
  async findBlockDevice(): Promise<void> {
    this.#lookedAt = performance.now();
    const { listing, isSg } = this.target;
    const [disk] = listing ? await disksOf(listing.hctl) : [];
    if (disk === undefined) return;
    const directory = join(BLOCK_CLASS, disk);
    const [removable, size] = await Promise.all([isRemovable(directory), attribute(directory, "size")]);
    if (this.#directory !== undefined) return;
    this.#directory = directory;
    if (!removable) return;
    this.#changes = new MediumChanges(directory, this.#pending, size === "0", async () => this.#lock?.renew());
    if (isSg) this.#lock = new MediumLock(directory, { ...this.settings, beforeOpening: () => this.#beforeOpening() });
  }

  async #beforeOpening(): Promise<void> {
    await (this.#changes?.catchUp() ?? this.#pending.collect());
  }

  get mediumSequence(): string | undefined {
    return this.#changes?.sequence || undefined;
  }

  get isRemovable(): boolean {
    return this.#changes !== undefined;
  }

  get claimHolds(): boolean {
    return this.#claim.holds;
  }

  async claim(): Promise<void> {
    await this.#claim.take();
    if (this.#hasClaimed) return;
    this.#hasClaimed = true;
    const polling = this.#changes && this.#directory && (await unreportedPolling(this.#directory));
    if (polling) this.settings.warn(`${polling.why}. ${polling.remedy}`);
  }

  execute(command: Command): Promise<Reply> {
    if (this.#directory === undefined && performance.now() - this.#lookedAt > LOOK_AGAIN_MS) {
      const copy = { ...command, cdb: new Uint8Array(command.cdb) };
      return this.findBlockDevice().then(() => this.execute(copy));
    }
    if (this.#hasClaimed) this.#table?.sent(command.cdb);
    const replying = (this.#changes ?? this.#pending).execute(command);
    if (!this.#lock || command.cdb[0] !== preventAllow.opcode) return replying;
    return this.#noteLock(this.#lock, preventAllow.decode(command.cdb).prevent, replying);
  }

  async #noteLock(lock: MediumLock, isLocked: boolean, replying: Promise<Reply>): Promise<Reply> {
    const reply = await replying;
    if (reply.status === Status.Good) await lock.changed(isLocked);
    return reply;
  }

  /** Call this while commands can still be sent, and none is running. */
  async close(): Promise<void> {
    const paths = this.#claim.disks;
    await this.#claim.release();
    try {
      await this.#rereadTable(paths).finally(() => this.#lock?.close());
    } catch (error) {
      // The caller's own work has ended, and a device that has gone since is no failure of it.
      if (!(error instanceof ScsiError)) throw error;
    } finally {
      this.#changes?.close();
    }
  }

  async #rereadTable(paths: readonly string[]): Promise<void> {
    const table = this.#table;
    const outdated = (await table?.outdatedAmong(paths)) ?? [];
    if (!table || outdated.length === 0) return;
    // The kernel would start a stopped disk, and wait for one that is being formatted.
    const isReady = await this.#pending.collect();
    for (const disk of outdated) {
      if (isReady) await table.reread(disk, disk === basename(this.#directory ?? "") ? this.settings.ownFd : undefined);
      else if (!this.#pending.lacksMedium) await table.leftOutdated(disk, "the disk is not ready");
    }
  }
}
